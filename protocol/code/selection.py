"""Steps 2 and 3 of Algorithms 1 and 3: sample Γ, then sample q. Also windows and turns."""

from collections.abc import Sequence

import numpy as np

from protocol import streams
from protocol.arrays import Flags, Floats, Ints, Ragged, Words, spread, starts_of
from protocol.config import Config, Mix

_WINDOW_LANE, _DEGREE_LANE, _FIRST_SOURCE_LANE = 0, 1, 2


def shares(config: Config, lengths: Sequence[int] | Ints) -> Floats:
    """q, for sources with these numbers of symbols. A source with none gets no share.

    Fixed shares come first, and the other sources divide the rest by weight times size.
    """
    sizes = np.asarray(lengths, np.float64)
    fixed = np.array([source.share or 0.0 for source in config.sources])
    free = np.array([source.weight for source in config.sources]) * sizes * (fixed == 0)
    if free.any():
        free *= (1 - np.cumsum(fixed)[-1]) / np.cumsum(free)[-1]
    chances: Floats = (fixed + free) * (sizes > 0)
    return chances / np.cumsum(chances)[-1] if chances.any() else chances


def has_turn(config: Config, relay: int, rounds: Ints) -> Flags:
    """Whether this relay sends in each of these rounds."""
    if config.code.all_relays_send or len(config.relays) == 1:
        return np.ones(len(rounds), bool)
    states = streams.step(streams.stream_key(config.seed, "turn"), rounds)
    turns: Flags = streams.below(streams.draw(states, 0), len(config.relays)) == relay
    return turns


class Selector:
    """One relay's draws of the sources that each of its packets mixes."""

    def __init__(self, config: Config, relay: int, mixes: Sequence[Mix]) -> None:
        self._config = config
        self._key = streams.stream_key(config.seed, "relay", config.relays[relay])
        self._mixes = mixes
        self._windows: list[tuple[Mix, Ints, Ints]] = []
        self._window_edges = np.empty(0, np.int64)

    def admit(self, lengths: Ints) -> None:
        """Draw from now on among the sources with symbols, and the windows that hold any."""
        chances = shares(self._config, lengths)
        self._windows = []
        for mix in self._mixes:
            sources = np.array([source for source in mix.sources if chances[source] > 0])
            if len(sources) and mix.probability > 0:
                self._windows.append((mix, sources, streams.thresholds(chances[sources])))
        if self._windows:
            self._window_edges = streams.thresholds([mix.probability for mix, *_ in self._windows])

    @property
    def idle(self) -> bool:
        return not self._windows

    def states(self, numbers: Ints) -> Words:
        return streams.step(self._key, numbers)

    def sources(self, numbers: Ints, *, different: bool = False) -> Ragged:
        """For each packet, d sources in ascending order.

        They follow q and may repeat. With `different` they are uniform and d is cut to fit.
        """
        states = self.states(numbers)
        windows = streams.choose(streams.draw(states, _WINDOW_LANE), self._window_edges)
        pairs = [np.empty(0, np.int64)]
        for window, (mix, sources, edges) in enumerate(self._windows):
            packets = np.flatnonzero(windows == window)
            own = states[packets]
            degrees = mix.degrees.sample(streams.draw(own, _DEGREE_LANE))
            if different:
                bounds = np.full(len(own), len(sources))
                picks = streams.distinct(
                    own, np.minimum(degrees, bounds), bounds, _FIRST_SOURCE_LANE
                )
            else:
                owner, place = spread(degrees)
                draws = streams.draw(own[owner], place + _FIRST_SOURCE_LANE)
                picks = Ragged(starts_of(degrees), streams.choose(draws, edges))
            pairs.append(packets[picks.rows] << 16 | sources[picks.values])
        ordered = np.sort(np.concatenate(pairs))
        return Ragged.from_rows(ordered >> 16, ordered & 0xFFFF, len(numbers))
