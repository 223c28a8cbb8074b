"""Buffer-based distributed LT codes on real sockets. docs/python.md describes what is exported.

Each name is imported when it is first used, so that a daemon loads only what its role needs.
"""

import importlib
from typing import TYPE_CHECKING, Any

from bdlt import _siblings

_siblings.bind()

if TYPE_CHECKING:
    from bdlt.analysis.api import design, predict
    from bdlt.codec import Decoder, Encoder
    from bdlt.launcher.api import run
    from bdlt.launcher.network import Network
    from bdlt.scenario.loading import load_scenario
    from bdlt.scenario.model import Scenario
    from bdlt.simulation.api import simulate
    from protocol.errors import InputError, RunError

__version__ = "1.0.0"

__all__ = [
    "Decoder",
    "Encoder",
    "InputError",
    "Network",
    "RunError",
    "Scenario",
    "design",
    "load_scenario",
    "predict",
    "run",
    "simulate",
]

_HOMES = {
    "Decoder": "bdlt.codec",
    "Encoder": "bdlt.codec",
    "InputError": "protocol.errors",
    "Network": "bdlt.launcher.network",
    "RunError": "protocol.errors",
    "Scenario": "bdlt.scenario.model",
    "load_scenario": "bdlt.scenario.loading",
    "design": "bdlt.analysis.api",
    "predict": "bdlt.analysis.api",
    "run": "bdlt.launcher.api",
    "simulate": "bdlt.simulation.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bdlt' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
