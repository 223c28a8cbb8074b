"""`python -m bdlt.deploy.warming ROLE...` loads what these roles need, once, at installation.

That fills Python's cache of compiled modules, and for the destination Numba's of its kernels, so
that no run waits for either. The role "image" adds what only nodes in containers do: design Γ and
draw the report.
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
_FURTHER = {
    "destination": ["bdlt.view", "protocol.code.decoder"],
    "image": ["bdlt.analysis.programs", "bdlt.deploy.placing", "bdlt.report"],
}

if __name__ == "__main__":
    for module in _EVERY_ROLE + [name for role in sys.argv[1:] for name in _FURTHER.get(role, [])]:
        importlib.import_module(module)
