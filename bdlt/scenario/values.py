"""The kinds of value in a scenario, as people write them: "10%", "20ms", "100Mbit", "Overwrite"."""

import difflib
import math
import re
import reprlib
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from nodes.addresses import HostPort
from protocol.code import degrees
from protocol.code.degrees import Degrees, Distribution, Soliton
from protocol.limits import MAX_SOURCE_DEGREE
from protocol.wire.messages import why_unsafe

SUM_TOLERANCE = 0.002
"""Chances printed to three or four digits seldom sum to exactly 1."""

_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,3})?)\s*(\S*)")


def shown(value: object) -> str:
    """A value for a message: short, and with true and false as a scenario spells them."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return repr(value if len(value) <= 60 else value[:57] + "...")
    return reprlib.repr(value) if isinstance(value, int | list | dict) else str(value)


def suggestion(word: str, options: Iterable[str]) -> str:
    by_folded = {option.casefold(): option for option in options}
    if close := difflib.get_close_matches(word[:200].casefold(), by_folded, n=1):
        return f"did you mean {by_folded[close[0]]!r}?"
    listed = list(by_folded.values())
    return f"choose from {', '.join(listed[:20])}{', ...' if len(listed) > 20 else ''}"


def _quantity(units: Mapping[str, str], example: str) -> Callable[[object], float]:
    def parse(value: object) -> float:
        if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300:
            return float(value)
        text = value.strip().lower() if isinstance(value, str) else ""
        if re.fullmatch(r"\d{1,20},\d{1,20} ?\S{0,6}", text):
            raise ValueError(
                f"{shown(value)} has a decimal comma; write {text.replace(',', '.')!r}"
            )
        match = _QUANTITY.fullmatch(text)
        if match is None or (match[2] and match[2] not in units):
            raise ValueError(f"{shown(value)} is not a number such as {example}")
        number = float(Decimal(match[1]) * Decimal(units.get(match[2], "1")))
        if not math.isfinite(number):
            raise ValueError(f"{shown(value)} is too large")
        return number

    return parse


_fraction = _quantity({"%": "0.01"}, '0.1 or "10%"')
_RATE_UNITS = {
    prefix + unit: scale
    for prefix, scale in {"": "1", "k": "1e3", "m": "1e6", "g": "1e9"}.items()
    for unit in ("bit", "bit/s")
}


def _probability(value: object) -> float:
    number = _fraction(value)
    if not 0 <= number <= 1:
        fix = f'; for {number:g}% write {number / 100:g} or "{number:g}%"'
        raise ValueError(f"{shown(value)} is not between 0 and 1{fix if 1 < number <= 100 else ''}")
    return number


def _rate(value: object) -> float:
    rate = _quantity(_RATE_UNITS, '1e6 or "100Mbit"')(value)
    if rate < 10_000 and rate != 0:
        raise ValueError(f'{shown(value)} is under 10 kbit/s; give a unit, such as "100Mbit"')
    return rate


def _whole(value: object) -> int:
    if isinstance(value, str) and re.fullmatch(r"[-+]?[0-9]{1,30}", value.strip()):
        return int(value)
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if not isinstance(value, int) or isinstance(value, bool):
        raise ValueError(f"{shown(value)} is not a whole number such as 8")
    return value


def _name(value: str) -> str:
    name = unicodedata.normalize("NFC", value.strip())
    if problem := why_unsafe(name):
        raise ValueError(f"{shown(value)} cannot be a name because {problem}")
    if len(name.encode()) > 200:
        raise ValueError("a name can have at most 200 bytes")
    return name


def _word(value: object) -> str:
    return re.sub(r"[\s_]+", "-", value.strip().lower()) if isinstance(value, str) else ""


def one_of(options: Callable[[], Iterable[str]]) -> PlainValidator:
    def parse(value: object) -> str:
        if _word(value) not in options():
            raise ValueError(f"{shown(value)} is not known; {suggestion(_word(value), options())}")
        return _word(value)

    return PlainValidator(parse)


def _address(value: object) -> str:
    return str(HostPort.parse(value if isinstance(value, str) else ""))


def _local_address(value: object) -> str:
    """A bare port is on loopback."""
    bare = isinstance(value, int | str) and str(value).strip().isdigit()
    return _address(f"127.0.0.1:{str(value).strip()}" if bare else value)


Probability = Annotated[float, BeforeValidator(_probability)]
Real = Annotated[float, BeforeValidator(_quantity({}, "1.5"))]
Whole = Annotated[int, BeforeValidator(_whole)]
Seconds = Annotated[
    float,
    Field(ge=0, le=1e7),
    BeforeValidator(_quantity({"s": "1", "ms": "1e-3", "us": "1e-6", "min": "60"}, '2 or "20ms"')),
]
RateOrNone = Annotated[float, BeforeValidator(_rate)]
"""Bits per second, with 0 for no limit."""
Rate = Annotated[RateOrNone, Field(gt=0)]
Name = Annotated[str, AfterValidator(_name)]
Place = Annotated[str, BeforeValidator(_address)]
LocalPlace = Annotated[str, BeforeValidator(_local_address)]

NAMED_DEGREES: dict[str, Distribution] = {
    "paper": degrees.PAPER_SOURCE,
    "paper-equal": degrees.PAPER_EQUAL,
    "paper-unequal": degrees.PAPER_UNEQUAL,
    "raptor": degrees.RAPTOR,
    "ideal-soliton": Soliton(c=0.0, delta=0.5),
    "robust-soliton": Soliton(c=0.05, delta=0.5),
}


def _named(name: object, settings: Mapping[str, object]) -> dict[str, Any]:
    found = NAMED_DEGREES.get(_word(name))
    if found is None:
        raise ValueError(f"{shown(name)} is not known; {suggestion(_word(name), NAMED_DEGREES)}")
    allowed = [] if isinstance(found, Degrees) else ["size", "c", "delta"] if found.c else ["size"]
    if extra := sorted(settings.keys() - allowed):
        raise ValueError(f"{shown(name)} takes no {extra[0]!r}; remove it")
    if isinstance(found, Degrees):
        return table_of(found)
    table: dict[str, Any] = {"name": _word(name)}
    if found.c:
        table["c"] = _fraction(settings.get("c", found.c))
        table["delta"] = _probability(settings.get("delta", found.delta))
        if not 0 < table["c"] <= 10 or table["delta"] < 1e-12:
            raise ValueError("c must be above 0 and at most 10, and delta above 0")
    if "size" in settings:
        table["size"] = _whole(settings["size"])
        if not 1 <= table["size"] <= MAX_SOURCE_DEGREE:
            raise ValueError(f"size must be from 1 to {MAX_SOURCE_DEGREE}")
    return table


def _degree_table(value: object) -> dict[str, Any]:
    if isinstance(value, str):
        return _named(value, {})
    if not isinstance(value, Mapping):
        raise ValueError("must be a table such as { 1 = 0.25, 2 = 0.75 }, or a name")
    if "name" in value:
        return _named(value["name"], {key: item for key, item in value.items() if key != "name"})
    table = {_whole(degree): _probability(weight) for degree, weight in value.items()}
    if len(table) < len(value):
        raise ValueError("a degree is given twice; keep one")
    if not all(1 <= degree <= MAX_SOURCE_DEGREE for degree in table):
        raise ValueError(f"degrees must be from 1 to {MAX_SOURCE_DEGREE}")
    if abs((total := math.fsum(table.values())) - 1) > SUM_TOLERANCE:
        raise ValueError(f"the probabilities sum to {total:g}, and must sum to 1")
    return table_of(Degrees.of(table))


DegreeTable = Annotated[dict[str, Any], BeforeValidator(_degree_table)]
"""{"1": 0.05, ...}, or a soliton as {"name": ..., "c": ..., "delta": ..., "size": ...}."""


def table_of(distribution: Degrees) -> dict[str, Any]:
    return {str(degree): weight for degree, weight in distribution.table.items()}


def distribution_of(table: Mapping[str, Any]) -> Distribution:
    if "name" in table:
        return Soliton(table.get("c", 0.0), table.get("delta", 0.5), table.get("size"))
    return Degrees.of({int(degree): weight for degree, weight in table.items()})
