"""`python -m bdlt.deploy.warming ROLE...` loads what these roles need, once, at installation.

That fills Python's cache of compiled modules, and for the destination Numba's of its kernels, so
that no run waits for either.
"""

import importlib
import sys

_EVERY_ROLE = [
    "bdlt.cli.app",
    "bdlt.cli.daemons",
    "bdlt.daemons.standalone",
    "bdlt.daemons.supervised",
    "protocol.wire.seal",
]
_DESTINATION = ["bdlt.analysis.programs", "bdlt.report", "bdlt.view", "protocol.code.kernels"]

if __name__ == "__main__":
    for module in _EVERY_ROLE + (_DESTINATION if "destination" in sys.argv else []):
        importlib.import_module(module)
