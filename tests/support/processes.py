"""Real `bdlt` processes for tests. The fixtures `network` and `daemons` of conftest use these."""

import json
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import tomli_w

BDLT = [sys.executable, "-P", "-m", "bdlt"]
PATIENCE = 150


def bdlt(*arguments, cwd=None):
    """Run a command to its end. Whatever happens, it must not show a traceback."""
    done = subprocess.run(
        [*BDLT, *map(str, arguments)], capture_output=True, text=True, cwd=cwd, timeout=PATIENCE
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done


def save(scenario, path):
    """Write a scenario mapping as TOML."""
    path.write_text(tomli_w.dumps(json.loads(json.dumps(scenario, default=str))), encoding="utf-8")
    return path


def read_result(out):
    return json.loads((out / "result.json").read_text(encoding="utf-8"))


def free_ports(count):
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(count)]
        for sock in sockets:
            sock.bind(("127.0.0.1", 0))
        return [sock.getsockname()[1] for sock in sockets]


def wait_for(condition, what="the condition"):
    """Poll until `condition()` gives something, and give that."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return value


class Daemons:
    """Daemons started by hand, as a user would, each with a log of both its streams."""

    def __init__(self, folder):
        self.folder, self.out = folder, folder / "out"
        self.processes = {}
        self._all = []

    def plan(self, scenario, *, proxy=True):
        """Save the scenario, with a free loopback port for each node that has no address."""
        scenario = json.loads(json.dumps(scenario, default=str))
        tables = [*scenario["sources"], *scenario["relays"], scenario.setdefault("destination", {})]
        tables += [scenario.setdefault("proxy", {})] if proxy else []
        for table, port in zip(tables, free_ports(len(tables)), strict=True):
            table.setdefault("address", f"127.0.0.1:{port}")
        self.scenario, self.path = scenario, save(scenario, self.folder / "scenario.toml")
        self.roles = {source["name"]: "source" for source in scenario["sources"]}
        self.roles |= {relay["name"]: "relay" for relay in scenario["relays"]}
        self.roles |= {name: name for name in ["destination", "proxy"][: 1 + proxy]}

    def start(self, *names, options=(), path=None):
        """Start these nodes, or all of them."""
        for name in names or self.roles:
            role = self.roles[name]
            command = [*BDLT, role, path or self.path, "--out", self.out, *options]
            command += ["--progress", "json", "--no-report"] if role == "destination" else []
            command += ["--name", name] if role != name else []
            with (self.folder / f"{name}.log").open("w") as log:
                self.processes[name] = subprocess.Popen(command, stdout=log, stderr=log)
            self._all.append(self.processes[name])

    def log(self, name):
        return (self.folder / f"{name}.log").read_text(encoding="utf-8")

    def kill(self, name):
        self.processes[name].kill()
        self.processes[name].wait()

    def wait(self, *names):
        """The exit status of these nodes, or of all that were started."""
        statuses = {name: self.processes[name].wait(PATIENCE) for name in names or self.processes}
        for name in statuses:
            assert "Traceback" not in self.log(name), self.log(name)
        return statuses

    def close(self):
        for process in self._all:
            process.kill()
            process.wait()
