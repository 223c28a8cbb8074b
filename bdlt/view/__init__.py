"""What a run shows in the terminal: its progress as it goes, and a summary at the end."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from bdlt.scenario.model import Scenario
from bdlt.view.base import View
from bdlt.view.lines import JsonView, PlainView
from bdlt.view.summary import print_summary

__all__ = ["View", "open_view", "print_summary"]


@contextmanager
def open_view(scenario: Scenario, style: str) -> Iterator[View]:
    """`style` is "auto", "plain", "json" or "none"."""
    names = [source.name for source in scenario.sources]
    if style == "auto" and _can_redraw():
        from bdlt.view.live import LiveView  # Only a terminal pays for loading Rich.

        view: View = LiveView(names)
    else:
        view = {"auto": PlainView, "plain": PlainView, "json": JsonView, "none": View}[style](names)
    try:
        yield view
    finally:
        view.close()


def _can_redraw() -> bool:
    return bool(sys.stdout) and sys.stdout.isatty() and os.environ.get("TERM") != "dumb"
