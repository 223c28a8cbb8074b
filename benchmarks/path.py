"""Three network namespaces in a line, whose last hop is shaped by tbf and then loses packets."""

import json
import os
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from benchmarks.common import UnavailableError

RATE = 100 * 10**6
RELAY, DESTINATION = "10.201.1.2", "10.201.2.2"


def inside(role: str) -> list[str]:
    """What to put before a command to run it on the source's, relay's or destination's host."""
    return ["ip", "netns", "exec", _namespace(role)]


def _namespace(role: str) -> str:
    return f"bdlt-bench-{os.getpid()}-{role}"


def _do(role: str, command: str, text: str | None = None) -> str:
    words = [*inside(role), *command.split()]
    return subprocess.run(words, input=text, text=True, check=True, stdout=subprocess.PIPE).stdout


@contextmanager
def shaped_path(percent_lost: int) -> Iterator[None]:
    if os.geteuid() or not all(map(shutil.which, ("ip", "tc", "nft"))):
        raise UnavailableError("it needs root, iproute2 and nftables")
    with ExitStack() as stack:
        for role in ("source", "relay", "destination"):
            subprocess.run(["ip", "netns", "add", _namespace(role)], check=True)
            stack.callback(subprocess.run, ["ip", "netns", "delete", _namespace(role)])
            _do(role, "ip link set lo up")
        for net, (near, far) in enumerate([("source", "relay"), ("relay", "destination")], start=1):
            _do(near, f"ip link add out type veth peer name in netns {_namespace(far)}")
            for role, device, host in ((near, "out", 1), (far, "in", 2)):
                _do(role, f"ip address add 10.201.{net}.{host}/24 dev {device}")
                _do(role, f"ip link set dev {device} up")
        _do("source", f"ip route add default via {RELAY}")
        _do("destination", "ip route add default via 10.201.2.1")
        _do("relay", "tee /proc/sys/net/ipv4/ip_forward", "1")
        # One packet at a time, as on a wire. Otherwise the firewall would drop whole batches.
        _do("relay", "ip link set dev out gso_max_segs 1")
        _do("relay", f"tc qdisc add dev out root tbf rate {RATE}bit burst 64kb latency 50ms")
        rules = f"counter; numgen random mod 100 < {percent_lost} counter drop"
        chain = f"chain c {{ type filter hook prerouting priority 0; {rules}; }}"
        _do("destination", "nft -f -", f"table ip loss {{ {chain}; }}")
        yield


def measured_loss() -> float:
    listing = json.loads(_do("destination", "nft -j list ruleset"))["nftables"]
    steps = (step for entry in listing for step in entry.get("rule", {}).get("expr", []))
    offered, dropped = (step["counter"]["packets"] for step in steps if "counter" in step)
    return dropped / offered
