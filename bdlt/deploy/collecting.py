"""Finishes an output folder whose parts were brought together from several hosts."""

from pathlib import Path

from bdlt.report import write_report
from bdlt.results import Result, collect, read_result
from bdlt.view import print_summary
from nodes.files import claimed


def collect_and_show(out: Path) -> Result:
    """Merge the counters into the result, draw the report from it, and print the summary."""
    read_result(out)  # A mistyped folder must not be made by the claim.
    with claimed(out):
        result = collect(out)
        write_report([out])
    print_summary(result, out)
    return result
