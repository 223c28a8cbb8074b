"""The `bdlt` command: it runs a subcommand, and turns our errors into a line and an exit status."""

import gc
import os
import sys

_OBJECTS_PER_COLLECTION = 100_000


def main() -> None:
    # Nothing here gains from BLAS threads, and starting them costs every daemon CPU time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects and no garbage. Python's default spends a sixth of start-up looking.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    from bdlt.cli.app import build_app
    from bdlt.cli.common import complain
    from protocol.errors import InputError, RunError

    try:
        build_app(sys.argv[1] if len(sys.argv) > 1 else None)(prog_name="bdlt")
    except (InputError, RunError) as error:
        sys.exit(complain(error))


if __name__ == "__main__":
    main()
