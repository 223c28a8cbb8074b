"""Labels keep to their room in DejaVu Sans, which a reader without Helvetica or Arial gets."""

import string

import pytest
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from bdlt.report.svg import FONT_SIZE, Drawing, text_width


def drawn_width(text, bold=False):
    font = FontProperties(family="DejaVu Sans", size=FONT_SIZE, weight="bold" if bold else "normal")
    return text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]


def test_no_character_is_wider_than_its_estimate():
    chars = string.ascii_letters + string.digits + string.punctuation + "→…éßΩ"
    assert [char for char in chars if drawn_width(char * 20) > text_width(char * 20)] == []


@pytest.mark.parametrize("bold", [False, True])
@pytest.mark.parametrize("name", ['<b>&"x', "0123456789", "ground-station", "UPLINK", "a+b=c"])
def test_a_long_name_is_cut_to_its_room(name, bold):
    shown = Drawing("Names").text(0, 0, name * 10, bold=bold, room=150).text
    assert 90 < drawn_width(shown, bold) <= 150
