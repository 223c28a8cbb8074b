"""Runs the benchmarks and prints their figures as one JSON object."""

import argparse
import importlib
import json
import os
import platform
import sys

import bdlt
from benchmarks.common import UnavailableError

NAMES = [
    "codec",
    "datagrams",
    "shaped",
    "delay",
    "loopback",
    "scaling",
    "large",
    "overhead",
    "schemes",
    "tuning",
    "trials",
]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}")
    names = parser.parse_args().names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"there is no benchmark {unknown.pop()!r}; choose from {', '.join(NAMES)}")
    machine = {"cores": os.cpu_count(), "system": platform.platform()}
    figures = {"bdlt": bdlt.__version__, "python": platform.python_version(), "machine": machine}
    for name in names:
        try:
            figures[name] = importlib.import_module(f"benchmarks.{name}").measure()
        except UnavailableError as reason:
            figures[name] = {"skipped": str(reason)}
        print(f"{name}: {json.dumps(figures[name])}", file=sys.stderr, flush=True)
    print(json.dumps(figures, indent=1))


if __name__ == "__main__":
    main()
