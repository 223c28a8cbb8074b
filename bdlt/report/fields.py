"""The fields of a result that a report draws. Those that some kinds of run lack have defaults."""

from typing import Annotated, Any

from pydantic import BaseModel, Field

Amount = Annotated[float, Field(ge=0, le=1e30)]
Count = Amount
"""Over trials it is a mean, so it need not be whole."""
Interval = tuple[Amount, Amount] | None


class Source(BaseModel):
    symbols: Count
    erasure_rate: Amount
    complete: bool | None = None
    failure: str | None = None
    name: str | None = None
    bytes: Count | None = None
    sha256: str | None = None

    @property
    def unheard(self) -> bool:
        return bool(self.erasure_rate and not self.symbols)


class Point(BaseModel):
    reception_overhead: Amount
    erasure_rate: Amount
    sources: dict[str, Amount]
    erasure_rate_ci: Interval = None
    sources_ci: dict[str, Interval] = {}


class Backward(BaseModel):
    offered: Count
    erased: Count


class Link(BaseModel):
    sender: str = Field(alias="from")
    to: str
    configured_loss: Amount
    measured_loss: Amount | None = None
    offered: Count | None = None
    erased: Count | None = None
    blacked_out: Count = 0
    overflowed: Count = 0
    corrupted: Count = 0
    duplicated: Count = 0
    reordered: Count = 0
    configured_burst_length: Amount | None = None
    measured_burst_length: Amount | None = None
    configured_delay: Amount | None = None
    measured_delay: Amount | None = None
    configured_outages: list[tuple[Amount, Amount]] = []
    backward: Backward | None = None

    @property
    def label(self) -> str:
        return f"{self.sender} → {self.to}"


class Event(BaseModel):
    seconds: Amount
    node: str
    event: str


class Fields(BaseModel):
    bdlt: str | None = None
    mode: str = "sockets"
    run_id: str | None = None
    trace: str | None = None
    trials: int | None = None
    completed: int | None = None
    confidence: Amount | None = None
    complete: bool
    failure: str | None = None
    symbols: Count
    received: Count
    rounds: Count
    reception_overhead: Amount
    transmission_overhead: Amount
    erasure_rate: Amount
    reception_overhead_ci: Interval = None
    transmission_overhead_ci: Interval = None
    erasure_rate_ci: Interval = None
    seconds: Amount | None = None
    goodput: Amount | None = None
    unplanned_loss: Count | None = None
    sources: dict[str, Source]
    curve: list[Point] = []
    relay_degrees: dict[int, Count] = {}
    links: list[Link] = []
    events: list[Event] = []
    scenario: dict[str, Any]
