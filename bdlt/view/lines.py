"""Progress for logs and for programs: lines that are only ever added."""

import json
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from bdlt import units
from bdlt.terminal import say
from bdlt.view.base import State, View

_MOST_NAMED = 8
_LONGEST_PAUSE = 30.0


def say_json(event: str, fields: Mapping[str, Any]) -> None:
    say(json.dumps({"event": event, **fields}), sys.stdout)


def loss_range(links: Sequence[Mapping[str, Any]]) -> str | None:
    losses = [link["measured_loss"] for link in links if link.get("measured_loss") is not None]
    if not losses:
        return None
    least, most = units.percent(min(losses)), units.percent(max(losses))
    return least if least == most else f"{least} to {most}"


class JsonView(View):
    def __init__(self, names: Sequence[str]) -> None:
        super().__init__(names)
        self._shown: State | None = None

    def update(self, state: State) -> None:
        if state != self._shown:
            self._shown = dict(state)
            say_json("progress", state)

    def notice(self, text: str) -> None:
        say_json("notice", {"text": text})


class PlainView(View):
    """The pause between lines grows with the run, so that a long one does not flood its log."""

    def __init__(self, names: Sequence[str]) -> None:
        super().__init__(names)
        self._due: float | None = None
        self._shown: object = None

    def update(self, state: State) -> None:
        if self._due is None:
            self._due = 0.0
            if not state.get("received"):
                say(f"waiting for {units.count_of(len(self._names), 'source')}", sys.stdout)
        news = (state.get("received"), state.get("silent"))
        if not state.get("received") or state["seconds"] < self._due or news == self._shown:
            return
        seconds, self._shown = state["seconds"], news
        self._due = seconds + min(_LONGEST_PAUSE, max(1.0, seconds / 3))
        parts = [
            self._progress(state),
            f"overhead {state['reception_overhead']:.3f}",
            units.speed(state["goodput"]),
        ]
        if loss := loss_range(state.get("links", [])):
            parts.append(f"link loss {loss}")
        if state.get("silent"):
            parts.append(f"silent: {', '.join(state['silent'])}")
        say(f"{seconds:6.1f} s  {' | '.join(parts)}", sys.stdout)

    def _progress(self, state: State) -> str:
        sources, head = self._sources(state), ""
        if len(sources) > _MOST_NAMED:
            lacking = [source for source in sources if source.status != "complete"]
            head = f"{len(sources) - len(lacking)} of {len(sources)} sources complete"
            head += ", slowest: " if lacking else ""
            sources = sorted(lacking, key=lambda source: source.share)[:3]
        return head + ", ".join(
            f"{source.name} {'waiting' if source.status == 'waiting' else source.percent}"
            for source in sources
        )
