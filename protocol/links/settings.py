"""What one direction of one link does to its packets. Times are in seconds."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple


class Burst(NamedTuple):
    """A Gilbert-Elliott channel, in netem's terms."""

    p: float
    """The chance of going from good to bad."""
    r: float
    """The chance of going from bad to good."""
    bad_loss: float = 1.0
    """netem's 1-h."""
    good_loss: float = 0.0
    """netem's 1-k."""

    @classmethod
    def of(cls, loss: float, length: float) -> "Burst":
        """The channel with this mean loss, whose bursts last `length` packets on average."""
        return cls(p=loss / (length * (1 - loss)), r=1 / length)

    @property
    def mean_loss(self) -> float:
        return (self.p * self.bad_loss + self.r * self.good_loss) / (self.p + self.r)


@dataclass(frozen=True)
class LinkSettings:
    loss: float = 0.0
    burst: Burst | None = None
    """Replaces `loss`."""
    trace: tuple[bool, ...] | None = None
    """Replaces `loss`. True is a lost packet, and the trace repeats."""
    delay: float = 0.0
    jitter: float = 0.0
    """Each delay is uniform within this much of `delay`."""
    reorder: float = 0.0
    """The chance that a packet is held back by `REORDER_DELAY`, so that others overtake it."""
    duplicate: float = 0.0
    corrupt: float = 0.0
    """The chance that one bit of a packet is flipped."""
    rate: float | None = None
    """Bits per second."""
    queue: int = 1000
    """The packets that may wait for `rate`."""
    outages: tuple[tuple[float, float], ...] = ()
    """(start, end), counted from the first data packet on any link."""
    down: bool = False

    @cached_property
    def mean_loss(self) -> float:
        if self.trace is not None:
            return sum(self.trace) / len(self.trace)
        return self.loss if self.burst is None else self.burst.mean_loss

    @property
    def severed(self) -> bool:
        return self.down or self.corrupt == 1 or self.mean_loss == 1

    @property
    def disorder(self) -> float:
        """How long a packet may trail a later one."""
        return 2 * self.jitter + (REORDER_DELAY if self.reorder else 0.0)

    @cached_property
    def impairs(self) -> bool:
        """Whether it does more than lose packets and delay them all alike."""
        return bool(self.rate or self.corrupt or self.duplicate or self.disorder)

    def blacked_out(self, elapsed: float | None) -> bool:
        if self.down or elapsed is None or not self.outages:
            return self.down
        return any(start <= elapsed < end for start, end in self.outages)

    @property
    def timeless(self) -> bool:
        """Whether the packets that get through are the same at any speed."""
        return self.rate is None and not self.outages


REORDER_DELAY = 0.005
