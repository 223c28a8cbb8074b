"""The CSV files of an experiment. docs/experiments.md has their columns."""

import csv
import io
import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from bdlt.results import Result
from bdlt.simulation.averages import MEASURES
from nodes.files import write_atomically

Row = dict[str, Any]

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(path: Path, rows: Sequence[Row], columns: Sequence[str] = ()) -> None:
    """`columns` defaults to the keys of the rows."""
    columns = columns or list(dict.fromkeys(key for row in rows for key in row))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    write_atomically(path, text.getvalue())


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula, so that gets an apostrophe."""
    if isinstance(value, bool | list | dict):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, str) and value.startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value


def _with_interval(key: str, mean: float | None, interval: Sequence[float] | None) -> Row:
    low, high = interval or (None, None)
    return {key: mean, f"{key}_low": low, f"{key}_high": high}


CURVE_COLUMNS = (
    "source",
    "reception_overhead",
    "transmission_overhead",
    *_with_interval("erasure_rate", None, None),
)


def curve_rows(result: Result) -> Iterator[Row]:
    """The source is "*" for all the symbols together."""
    for name in ("*", *result["sources"]):
        for point in result["curve"]:
            mean, interval = (
                (point["erasure_rate"], point["erasure_rate_ci"])
                if name == "*"
                else (point["sources"][name], point["sources_ci"][name])
            )
            overheads = {key: point[key] for key in CURVE_COLUMNS[1:3]}
            yield {"source": name} | overheads | _with_interval("erasure_rate", mean, interval)


def trial_rows(trials: Sequence[Row]) -> Iterator[Row]:
    for number, trial in enumerate(trials, start=1):
        rates = {f"sources.{name}.erasure_rate": rate for name, rate in trial["sources"].items()}
        yield {"trial": number} | {key: trial[key] for key in trial if key != "sources"} | rates


def sweep_row(point: Mapping[str, Any]) -> Row:
    result = point["result"]
    row = {"folder": point["folder"], **point["values"]}
    row |= {key: result[key] for key in ("trials", "completed", "failure", "symbols")}
    for key in MEASURES:
        row |= _with_interval(key, result[key], result[f"{key}_ci"])
    for name, source in result["sources"].items():
        key = f"sources.{name}.erasure_rate"
        row |= _with_interval(key, source["erasure_rate"], source["erasure_rate_ci"])
    return row
