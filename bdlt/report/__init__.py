"""`report.html`: one page with no scripts and nothing to fetch, drawn from `result.json` alone."""

import logging
from collections.abc import Sequence
from pathlib import Path

import jinja2

from bdlt import units
from bdlt.report import degrees, erasure, tables, timeline, topology
from bdlt.report.runs import load_runs
from bdlt.results import REPORT_FILE
from nodes.files import write_atomically
from protocol.errors import InputError, RunError


def write_report(folders: Sequence[Path]) -> Path:
    """Write the report into the first folder. The runs of several are laid over each other."""
    runs = load_runs(folders)
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = templates.get_template("page.html").render(
        runs=runs, units=units, tables=tables,
        erasure=erasure, degrees=degrees, topology=topology, timeline=timeline,
    )  # fmt: skip
    path = runs[0].folder / REPORT_FILE
    write_atomically(path, page + "\n")
    return path


def leave_report(out: Path) -> None:
    """At the end of a run. The files and the result count for more, so a failure only warns."""
    try:
        write_report([out])
    except (InputError, RunError) as error:
        logging.getLogger("bdlt").warning("there is no report: %s", error)
