"""Makes sure that `protocol` and `nodes` are ours.

They are top-level packages with common names, so a `protocol.py` or a `nodes/` beside the user's
script, or in the working directory, would otherwise be imported in their place.
"""

import importlib.machinery
import importlib.util
import sys
from pathlib import Path


def bind() -> None:
    home = Path(__file__).parent.parent
    for name in ("protocol", "nodes"):
        spec = importlib.machinery.PathFinder.find_spec(name, [str(home)])
        if spec is None or spec.loader is None:
            continue
        present = getattr(sys.modules.get(name), "__file__", None)
        if present is None or Path(present).resolve() != Path(spec.origin or "").resolve():
            sys.modules[name] = module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
