"""Which packets a link loses or damages. The proxy and the simulator share these decisions."""

import numpy as np

from protocol import streams
from protocol.arrays import Flags, Ints, Words
from protocol.config import Config
from protocol.links.settings import Burst, LinkSettings

LOSS, STATE, CORRUPT, BIT, DUPLICATE, JITTER, REORDER = range(7)
"""The lane of each decision."""

_AHEAD = 256
"""Control messages come one at a time, so their fates are drawn this many at once."""


class LossModel:
    """One direction of one link.

    Independent loss is keyed by the packet's number. Bursts and traces move on by one for each
    data packet offered. Control messages come at no fixed moments, so they are lost independently
    at the mean rate and leave the data's pattern alone.
    """

    def __init__(self, config: Config, sender: int, receiver: int) -> None:
        ends = config.names[sender], config.names[receiver]
        self._data_key = streams.stream_key(config.seed, "link", *ends)
        self._control_key = streams.stream_key(config.seed, "control", *ends)
        self._offered = self._controls = 0
        self._bad = False
        self._ahead: tuple[Words, Ints] = np.empty(0, np.uint64), np.empty(0, np.int64)

    def data(self, settings: LinkSettings, numbers: Ints) -> tuple[Words, Flags]:
        """Each data packet's random state, and whether it is erased."""
        states = streams.step(self._data_key, numbers)
        first, self._offered = self._offered, self._offered + len(numbers)
        if settings.trace is not None:
            trace = settings.trace
            return states, np.array(
                [trace[n % len(trace)] for n in range(first, self._offered)], bool
            )
        draws = streams.draw(states, LOSS)
        if settings.burst is None or not len(numbers):
            return states, streams.happens(draws, settings.loss)
        burst = settings.burst
        return states, np.where(
            self._walk(burst, streams.draw(states, STATE)),
            streams.happens(draws, burst.bad_loss),
            streams.happens(draws, burst.good_loss),
        )

    def control(self, settings: LinkSettings) -> tuple[Words, bool]:
        """The same for the next control message."""
        place = self._controls % _AHEAD
        if not place:
            states = streams.step(self._control_key, self._controls + np.arange(_AHEAD))
            self._ahead = states, streams.draw(states, LOSS)
        self._controls += 1
        states, draws = self._ahead
        return states[place : place + 1], bool(streams.happens(draws[place], settings.mean_loss))

    def _walk(self, burst: Burst, draws: Ints) -> Flags:
        """Whether the channel is bad at each packet. It moves first, and starts out good."""
        from_good = streams.happens(draws, burst.p)
        from_bad = streams.happens(draws, 1 - burst.r)
        # Where both lead to the same state, the past is forgotten. In between, the state either
        # stays or flips at every step.
        forgets = np.concatenate([[True], from_good == from_bad])
        anchor = np.maximum.accumulate(np.where(forgets, np.arange(len(forgets)), 0))
        flips = np.concatenate([[0], np.cumsum(from_good & ~from_bad)])
        bad: Flags = np.concatenate([[self._bad], from_good])[anchor] ^ (
            (flips - flips[anchor]) % 2 == 1
        )
        self._bad = bool(bad[-1])
        return bad[1:]


def corrupted(settings: LinkSettings, states: Words) -> Flags:
    return streams.happens(streams.draw(states, CORRUPT), settings.corrupt)
