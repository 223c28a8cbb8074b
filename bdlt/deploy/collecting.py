"""Finishes an output folder whose parts were brought together from several hosts."""

import os
from pathlib import Path

from bdlt.report import write_report
from bdlt.results import Result, collect, read_result
from bdlt.view import print_summary
from nodes.storage import claim_folder


def collect_and_show(out: Path) -> Result:
    """Merge the counters into the result, draw the report from it, and print the summary."""
    read_result(out)  # A mistyped folder must not be made by the claim.
    claim = claim_folder(out)
    try:
        result = collect(out)
        write_report([out])
    finally:
        os.close(claim)
    print_summary(result, out)
    return result
