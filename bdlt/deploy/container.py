"""How a container of `bdlt compose` starts its node: `python -m bdlt.deploy.container ROLE ...`.

Compose cannot say who typed `up`, and makes a missing output folder as root. So this starts as
root, hands the folder to the owner of the scenario file, and becomes that user before it reads
anything. It then fits the scenario to the container, and runs the `bdlt` command in this process.
"""

import json
import os
import pwd
import secrets
import signal
import stat
import sys
import tempfile
from contextlib import suppress
from pathlib import Path, PurePosixPath

from bdlt.__main__ import main
from bdlt.cli.common import complain
from nodes.keys import write_key
from protocol.config import PROXY
from protocol.errors import InputError, RunError

SCENARIO = Path("/scenario.toml")
INPUT = Path("/input")
OUT = Path("/out")
KEYS = Path("/key")
SIZES_VARIABLE = "BDLT_BYTES"

_PROXY_ADDRESS = f"{PROXY}:7000"
_IMAGE_USER = "bdlt"


def _shared_key() -> Path:
    """The first container to get here makes the key, which no other may see half written."""
    key, draft = KEYS / "bdlt.key", KEYS / secrets.token_hex(8)
    write_key(draft)
    draft.chmod(0o444)  # The volume is these containers' alone, and their user may change.
    with suppress(FileExistsError):
        key.hardlink_to(draft)
    draft.unlink()
    return key


def _only_root_can_read(*paths: Path) -> bool:
    inside = [*paths, *(entry for path in paths for entry in path.rglob("*"))]
    statuses = [path.stat() for path in inside if path.exists()]
    return not all(s.st_mode & (stat.S_IRGRP if s.st_gid == 0 else stat.S_IROTH) for s in statuses)


def _become_owner() -> None:
    owner = SCENARIO.stat()
    user, group = owner.st_uid, owner.st_gid
    for folder in (OUT, OUT / "nodes"):
        folder.mkdir(exist_ok=True)
        if folder.stat().st_uid == 0:
            with suppress(OSError):  # A shared folder of a virtual machine has no real owners.
                os.chown(folder, user, group)
                if user == 0:
                    folder.chmod(folder.stat().st_mode | stat.S_IRWXG)
    if user == 0 and not _only_root_can_read(SCENARIO, INPUT):
        # Rootless engines show the user's files as root's, and the group lets the user delete ours.
        user = pwd.getpwnam(_IMAGE_USER).pw_uid
        os.umask(0o002)
    os.setgroups([])
    os.setgid(group)
    os.setuid(user)
    os.environ["HOME"] = tempfile.mkdtemp()


def _fit_scenario(name: str | None, key: Path) -> Path:
    from bdlt.deploy.placing import moved
    from bdlt.scenario.loading import load_scenario
    from nodes.files import write_json

    scenario = load_scenario(SCENARIO)
    files = {
        source.name: PurePosixPath(INPUT, Path(source.file).name)
        for source in scenario.sources
        if source.file is not None
    }
    if name in files:  # A path such as "." has another last part here than on the host.
        files[name] = PurePosixPath(next(INPUT.glob("*"), files[name]))
    sizes = json.loads(os.environ.get(SIZES_VARIABLE, "{}"))
    places = {PROXY: (_PROXY_ADDRESS, None)}
    path = Path.home() / "scenario.json"
    write_json(path, moved(scenario, files, sizes, places, str(key), PurePosixPath(INPUT)))
    return path


def start() -> None:
    # Process 1 ignores a signal that has no handler, and the daemon sets its own only later.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: sys.exit(1))
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    names = [word.removeprefix("--name=") for word in sys.argv if word.startswith("--name=")]
    try:
        key = _shared_key()
        _become_owner()
        sys.argv[sys.argv.index(str(SCENARIO))] = str(_fit_scenario(next(iter(names), None), key))
    except (InputError, RunError) as error:
        sys.exit(complain(error))
    main()


if __name__ == "__main__":
    start()
