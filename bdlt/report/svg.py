"""Drawings that carry their own styles, so that each can be saved and used apart from the page.

Text goes in only through ElementTree, which escapes it: a user's name cannot become markup.
"""

import base64
import unicodedata
from xml.etree import ElementTree

from protocol.wire.messages import printable

WIDTH = 520
FONT_SIZE = 12
INK, MUTED, FAINT, PAPER = "#1c2430", "#5d6878", "#e3e7ed", "#f4f6f9"
GOOD, BAD = "#00835f", "#c9372c"

_PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6f4ba8", "#7f7f2a")
"""The first six are Okabe and Ito's, which colour-blind readers can tell apart."""
COLOURS = len(_PALETTE)

_EMS = {
    **dict.fromkeys(" .,:;'|/ijlI", 0.34),
    **dict.fromkeys("()[]!-frt", 0.42),
    **dict.fromkeys('"*_csz', 0.56),
    **dict.fromkeys("MWmw@%→…", 1.0),
}
"""Widths that hold DejaVu Sans, the wide font that stands in where Helvetica is missing."""
_BOLD_WIDENING = 1.25

Attribute = str | float | None


def colour(index: int) -> str:
    return _PALETTE[index] if index < COLOURS else f"hsl({index * 137.5 % 360:.0f},55%,42%)"


def text_width(text: str, size: float = FONT_SIZE) -> float:
    """An estimate that errs on the wide side, as the reader's fonts are not known."""
    return size * sum(map(_ems, text))


def _ems(char: str) -> float:
    if char in _EMS:
        return _EMS[char]
    if unicodedata.east_asian_width(char) in "WF":
        return 1.0
    return 0.64 if char.islower() or char.isdigit() else 0.84


def fit(text: str, width: float, size: float = FONT_SIZE) -> str:
    """Cut from the middle, as names that are alike mostly differ at an end."""
    if text_width(text, size) <= width:
        return text
    keep = min(len(text) // 2, int(width / size * 1.6))
    while keep > 1 and text_width(f"{text[:keep]}…{text[-keep:]}", size) > width:
        keep -= 1
    return f"{text[:keep]}…{text[-keep:]}"


class Drawing:
    def __init__(self, title: str, width: float = WIDTH, height: float = 0) -> None:
        self.title, self.width, self.height = printable(title), width, height
        self._root = ElementTree.Element("svg")

    def add(
        self,
        tag: str,
        *,
        parent: ElementTree.Element | None = None,
        tip: str | None = None,
        **attributes: Attribute,
    ) -> ElementTree.Element:
        """An underscore in an attribute's name stands for a hyphen."""
        element = ElementTree.SubElement(self._root if parent is None else parent, tag)
        for name, value in attributes.items():
            if value is not None:
                text = value if isinstance(value, str) else f"{round(value, 2):g}"
                element.set(name.replace("_", "-"), text)
        if tip is not None:
            ElementTree.SubElement(element, "title").text = printable(tip)
        return element

    def line(
        self, x1: float, y1: float, x2: float, y2: float, stroke: str, **more: Attribute
    ) -> None:
        self.add("line", parent=None, tip=None, x1=x1, y1=y1, x2=x2, y2=y2, stroke=stroke, **more)

    def text(
        self,
        x: float,
        y: float,
        text: str,
        anchor: str | None = None,
        *,
        fill: str = INK,
        size: float = FONT_SIZE,
        bold: bool = False,
        room: float | None = None,
    ) -> ElementTree.Element:
        """`y` is the middle of the line. Text wider than `room` is cut, and whole in a tip."""
        shown = text if room is None else fit(text, room, size * _BOLD_WIDENING if bold else size)
        element = self.add(
            "text", tip=None if shown == text else text, x=x, y=y + 0.35 * size, fill=fill,
            text_anchor=anchor, font_size=None if size == FONT_SIZE else size,
            font_weight="bold" if bold else None,
        )  # fmt: skip
        element.text = printable(shown)
        return element

    def __html__(self) -> str:
        """What Jinja puts into the page."""
        self._root.attrib |= {
            "viewBox": f"0 0 {self.width:g} {self.height:g}",
            "width": f"{self.width:g}",
            "height": f"{self.height:g}",
            "role": "img",
            "aria-label": self.title,
            "font-family": "Helvetica, Arial, sans-serif",
            "font-size": str(FONT_SIZE),
        }
        return ElementTree.tostring(self._root, encoding="unicode")

    @property
    def as_address(self) -> str:
        """The drawing as a file of its own, inside a link."""
        file = self.__html__().replace("<svg", '<svg xmlns="http://www.w3.org/2000/svg"', 1)
        return "data:image/svg+xml;base64," + base64.b64encode(file.encode()).decode()
