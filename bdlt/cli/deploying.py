"""Commands that prepare a deployment, and gather what it leaves."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from bdlt.cli.common import ScenarioArgument
from bdlt.terminal import warn


def compose(
    scenario: ScenarioArgument,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")] = Path(
        "docker-compose.yml"
    ),
) -> None:
    """Write a Compose file that runs each node of a scenario in a container of its own.

    Example: `bdlt compose scenario.toml && docker-compose up --build`
    """
    from bdlt.deploy.compose import write_compose
    from bdlt.scenario.checks import warnings_for

    for warning in warnings_for(write_compose(scenario, out)):
        warn(warning)
    print(f"Wrote {out}. Run it with: docker-compose -f {shlex.quote(str(out))} up --build")


def keygen(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="Where to write the key.")] = Path(
        "bdlt.key"
    ),
) -> None:
    """Write a new shared key to a file that only you can read.

    Name the file as `key_file` in the scenario, and give every node a copy.

    Example: `bdlt keygen testbed.key`
    """
    from nodes.keys import write_key

    write_key(path)
    print(f"Wrote a key to {path}. Name it as key_file in the scenario, and keep it secret.")


def collect(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The destination's output folder.")],
) -> None:
    """Merge the counters in DIR/nodes into DIR/result.json, and draw the report again.

    First copy there the nodes/NAME.json that each daemon left in its own output folder.

    Example: `bdlt collect out`
    """
    from bdlt.deploy.collecting import collect_and_show

    result = collect_and_show(folder)
    scenario = result["scenario"]
    names = [node["name"] for node in (*scenario["sources"], *scenario["relays"])]
    names += ["proxy"] if scenario["proxy"].get("address") else []
    if missing := [name for name in names if name not in result["nodes"]]:
        warn(f"{folder / 'nodes'} has no counters of this run from {', '.join(missing)}")
