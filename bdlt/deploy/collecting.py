"""Finishes an output folder whose parts were brought together from several hosts."""

from pathlib import Path

from bdlt.counters import merge_counters
from bdlt.report import write_report
from bdlt.results import Result, read_result
from bdlt.view import print_summary
from nodes.files import claimed


def collect_and_show(out: Path) -> Result:
    """Merge the counters into the result, draw the report from it, and print the summary."""
    read_result(out)  # A mistyped folder must not be made by the claim.
    with claimed(out):
        result = merge_counters(out)
        write_report([out])
    print_summary(result, out)
    return result
