"""The keys of a scenario, with their types and ranges. docs/scenario.md describes each."""

import os
import re
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Annotated, Any, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    ValidationInfo,
    model_validator,
)

from bdlt.scenario.values import (
    DegreeTable,
    LocalPlace,
    Name,
    Place,
    Probability,
    Rate,
    RateOrNone,
    Real,
    Seconds,
    Whole,
    one_of,
    shown,
    suggestion,
)
from protocol import limits
from protocol.code.rules import RULES
from protocol.config import DESTINATION, PROXY
from protocol.errors import InputError

SCENARIO_FORMAT = 1
LISTS_OF_TABLES = ("sources", "relays", "links", "windows")


class UnknownKeyError(ValueError):
    def __init__(self, key: str, problem: str) -> None:
        super().__init__(problem)
        self.key = key


def _absolute(value: str, info: ValidationInfo) -> str:
    if not value.strip() or "\0" in value:
        raise ValueError(f'{shown(value)} is not a path such as "logs/north.log"')
    base: Path = (info.context or {}).get("base", Path.cwd())
    # Unlike pathlib's, this expansion does not raise for a user who has no home.
    path = base / (os.path.expanduser(value) if value.startswith("~/") else value)  # noqa: PTH111
    # The last part is kept, so that a file reached by a link is sent under the link's name.
    folder, name = (path, "") if path.name == ".." else (path.parent, path.name)
    absolute = str(Path(os.path.realpath(folder), name))
    if absolute.encode(errors="replace").decode() != absolute:
        raise ValueError(f"{absolute!r} is not valid UTF-8, so no result can hold it; rename it")
    return absolute


def _not_a_key(value: str) -> str:
    """A path would be repeated in messages and results."""
    if re.fullmatch(r"[0-9a-fA-F]{64}", value.strip()):
        raise ValueError("this is a key itself; put it in a file, and give that file's path")
    return value


def _readable_format(value: int) -> int:
    if value != SCENARIO_FORMAT:
        raise ValueError(f"this bdlt reads format {SCENARIO_FORMAT}, not {shown(value)}")
    return value


FilePath = Annotated[str, AfterValidator(_absolute)]


class Table(BaseModel):
    model_config = ConfigDict(defer_build=True, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys_only(cls, value: object) -> object:
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        if isinstance(value, cls):
            return value
        if not isinstance(value, Mapping):
            hint = "; a single table takes single brackets" if isinstance(value, list) else ""
            raise ValueError(f"must be a table, with keys from {', '.join(keys)}{hint}")
        for key in (str(key) for key in value if key not in keys):
            fix = suggestion(key, keys)
            homes = [path for path in _outer_keys() if path[-1] == key]
            if homes and cls not in (Impairments, GilbertElliott):
                places = " or ".join(_heading(home[:-1]) for home in homes)
                fix = f"it belongs {places}" + (f", or {fix}" if fix.endswith("?") else "")
            raise UnknownKeyError(key, f"unknown key; {fix}")
        return value

    def to_dict(self) -> dict[str, Any]:
        """The same keys and values as plain data, which TOML and JSON can both hold."""
        return self.model_dump(mode="json", by_alias=True, exclude_none=True)


class Code(Table):
    combining: Annotated[str, one_of(lambda: [*RULES, "fresh"])] = "overwrite"
    buffer: Annotated[Whole, Field(ge=1, le=limits.MAX_BUFFER)] | None = None
    source_degrees: DegreeTable | None = None
    relay_degrees: DegreeTable | None = None
    relay_turns: Annotated[str, one_of(lambda: ["one", "all"])] = "one"
    precode: bool | None = None
    inactivation: bool | None = None
    block_symbols: Annotated[Whole, Field(ge=8, le=2**20, multiple_of=8)] | None = None


class NodeTable(Table):
    address: Place | None = None
    listen: Place | None = None
    metrics: LocalPlace | None = None


class SourceTable(NodeTable):
    name: Name = ""
    file: FilePath | None = None
    symbols: Annotated[Whole, Field(ge=0, le=8 * limits.MAX_FILE_BYTES)] | None = None
    bytes: Annotated[Whole, Field(ge=0, le=limits.MAX_FILE_BYTES)] | None = None
    share: Annotated[Probability, Field(ge=1e-9)] | None = None
    weight: Annotated[Real, Field(ge=1e-6, le=1e6)] | None = None
    rate: Rate | None = None


class RelayTable(NodeTable):
    name: Name = ""
    relay_degrees: DegreeTable | None = None
    window: Annotated[Whole, Field(ge=1, le=limits.MAX_WINDOWS)] | None = None
    rate: Rate | None = None


class ProxyTable(NodeTable):
    control: LocalPlace | None = None


class GilbertElliott(Table):
    p: Probability
    r: Annotated[Probability, Field(gt=0)]
    bad_loss: Probability = 1.0
    good_loss: Probability = 0.0


class Impairments(Table):
    """A key that is left out keeps what a more general table gave it."""

    direction: Annotated[str, one_of(lambda: ["both", "forward", "backward"])] | None = None
    loss: Probability | None = None
    burst_length: Annotated[Real, Field(ge=1, le=1e6)] | None = None
    gilbert_elliott: GilbertElliott | None = None
    trace: FilePath | None = None
    delay: Annotated[Seconds, Field(le=60)] | None = None
    jitter: Seconds | None = None
    reorder: Probability | None = None
    duplicate: Probability | None = None
    corrupt: Probability | None = None
    rate: RateOrNone | None = None
    queue: Annotated[Whole, Field(ge=1, le=65536)] | None = None
    outages: Annotated[list[tuple[Seconds, Seconds]], Field(max_length=1000)] | None = None
    down: bool | None = None


class LinkTable(Impairments):
    sender: Name = Field(alias="from")
    to: Name


Hop = Annotated[
    Annotated[Probability, Tag("  ")] | Annotated[Impairments, Tag(" ")],
    Discriminator(lambda value: " " if isinstance(value, Mapping | Impairments) else "  "),
]
"""A loss, or a table. The tags are blank so that they stay out of error messages."""


class Loss(Table):
    source_relay: Hop = 0.0
    relay_destination: Hop = 0.0


class WindowTable(Table):
    sources: Annotated[list[Name], Field(min_length=1)]
    probability: Probability | None = None
    relay_degrees: DegreeTable | None = None


class Stop(Table):
    reception_overhead: Annotated[Real, Field(gt=0, le=1e6)] | None = None
    transmission_overhead: Annotated[Real, Field(gt=0, le=1e6)] | None = None
    timeout: Annotated[Seconds, Field(ge=0.5)] = 60.0


class Network(Table):
    silence: Annotated[Seconds, Field(ge=0.1)] | None = None
    reorder_window: Annotated[Seconds, Field(le=200)] | None = None
    endpoint: Annotated[str, one_of(lambda: ["batched", "portable"])] = "batched"
    receive_buffer: Annotated[Whole, Field(ge=4096, le=2**28)] = 4 * 2**20


class Scenario(Table):
    """A checked scenario. Get one from `bdlt.load_scenario`, and read it with `to_dict`."""

    format: Annotated[Whole, AfterValidator(_readable_format)] = SCENARIO_FORMAT
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 1
    symbol_bits: Annotated[Whole, Field(ge=1)] = 8192
    pace: Annotated[Real, Field(ge=0.1, le=1e7)] | None = None
    key_file: Annotated[str, AfterValidator(_not_a_key), AfterValidator(_absolute)] | None = None
    code: Code = Field(default_factory=Code)
    sources: Annotated[list[SourceTable], Field(min_length=1, max_length=limits.MAX_SOURCES)]
    relays: Annotated[list[RelayTable], Field(max_length=limits.MAX_RELAYS)] = []
    destination: NodeTable = Field(default_factory=NodeTable)
    proxy: ProxyTable = Field(default_factory=ProxyTable)
    loss: Loss = Field(default_factory=Loss)
    links: list[LinkTable] = []
    windows: Annotated[list[WindowTable], Field(max_length=limits.MAX_WINDOWS)] = []
    stop: Stop = Field(default_factory=Stop)
    network: Network = Field(default_factory=Network)

    _origin: str = "scenario"
    _base: Path = Path()
    _written: dict[str, Any] = {}
    """As it was written, so that defaults follow a key that is changed later."""

    @property
    def origin(self) -> str:
        """The file that it came from, for messages."""
        return self._origin

    @property
    def nodes(self) -> dict[str, NodeTable]:
        """Every node by name, in the order of their numbers on the wire."""
        named: dict[str, NodeTable] = {source.name: source for source in self.sources}
        named |= {relay.name: relay for relay in self.relays}
        return named | {DESTINATION: self.destination, PROXY: self.proxy}

    def refuse(self, key: str, problem: str) -> InputError:
        return InputError(f"{self._origin}: {key}: {problem}")


def key_paths(table: type[Table]) -> Iterator[tuple[str, ...]]:
    """Every key in a table and in the tables inside it, such as ("code", "buffer")."""
    for name, field in table.model_fields.items():
        key = field.alias or name
        yield (key,)
        for inner in _tables_in(field.annotation):
            yield from ((key, *path) for path in key_paths(inner))


@cache
def _outer_keys() -> list[tuple[str, ...]]:
    return [path for path in key_paths(Scenario) if len(path) < 3]


def _tables_in(annotation: object) -> list[type[Table]]:
    if isinstance(annotation, type) and issubclass(annotation, Table):
        return [annotation]
    return [table for inner in get_args(annotation) for table in _tables_in(inner)]


def _heading(path: tuple[str, ...]) -> str:
    if not path:
        return "at the top, before any [table]"
    return f"under [[{path[0]}]]" if path[0] in LISTS_OF_TABLES else f"under [{path[0]}]"
