"""One node's process, as the launcher sees it. `bdlt.daemons.supervised` is the other end."""

import asyncio
import json
import os
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import bdlt
from nodes.addresses import HostPort
from protocol.errors import InputError, RunError

_LONGEST_LINE = 2**27


class Child:
    def __init__(
        self, name: str, process: asyncio.subprocess.Process, on_change: Callable[["Child"], None]
    ) -> None:
        self.name, self.pid = name, process.pid
        self.address: HostPort | None = None
        """Known once the node is ready."""
        self.control: HostPort | None = None
        self.counters: dict[str, Any] = {}
        self.notices: list[str] = []
        self.running = True
        self.failure: str | None = None
        self.crashed = False
        """It ended with no last word."""
        self.error: InputError | RunError | None = None
        """Why it could not start."""
        self.killed = False
        self._process, self._on_change = process, on_change
        self.ended = asyncio.create_task(self._listen())

    @classmethod
    async def spawn(
        cls, name: str, arguments: Sequence[str], on_change: Callable[["Child"], None]
    ) -> "Child":
        # -P keeps the working directory out of the import path. A session of its own keeps Ctrl-C
        # from the child, so that the launcher decides how it ends.
        search_path = [str(Path(bdlt.__file__).parent.parent), os.environ.get("PYTHONPATH", "")]
        try:
            process = await asyncio.create_subprocess_exec(
                sys.executable, "-P", "-m", "bdlt", *arguments,
                stdin=asyncio.subprocess.PIPE, stdout=asyncio.subprocess.PIPE,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, search_path))},
                start_new_session=True, limit=_LONGEST_LINE,
            )  # fmt: skip
        except OSError as error:
            raise RunError(f"cannot start a process for {name}: {error.strerror}") from None
        return cls(name, process, on_change)

    def tell(self, **message: str) -> None:
        stdin = self._process.stdin
        if self.running and stdin is not None and not stdin.is_closing():
            stdin.write(json.dumps(message).encode() + b"\n")

    def kill(self) -> None:
        self.killed = True
        with suppress(ProcessLookupError):
            if self._process.returncode is None:
                os.kill(self.pid, signal.SIGKILL)

    async def _listen(self) -> None:
        process, spoke_last = self._process, False
        assert process.stdout is not None and process.stdin is not None
        async for line in process.stdout:
            try:
                message = json.loads(line)
            except ValueError:  # It died in the middle of a line.
                continue
            spoke_last = spoke_last or "failure" in message or "error" in message
            self._take(message)
            self._on_change(self)
        status = await process.wait()
        process.stdin.close()
        self.running, self.crashed = False, not spoke_last
        if self.crashed:
            by_signal = status < 0 and -status in set(signal.Signals)
            how = f"was killed by {signal.Signals(-status).name}" if by_signal else None
            self.failure = f"its process {how or f'ended with status {status}'}"
        self._on_change(self)

    def _take(self, message: dict[str, Any]) -> None:
        if "address" in message:
            self.address = HostPort.parse(message["address"])
            self.control = message["control"] and HostPort.parse(message["control"])
        elif "error" in message:
            self.failure = message["error"]
            self.error = (InputError if message["bad_input"] else RunError)(message["error"])
        else:
            self.counters, self.failure = message["counters"], message.get("failure")
            self.notices += message["notices"]
