"""One seeded whole-network run with a random topology, scheme, links and crashes, and its checks.

`python -m tests.support.campaign SEED` plays one seed and shows what was drawn and what happened.
"""

import pprint
import random
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from bdlt.simulation import lockstep
from bdlt.simulation.single import simulate_statistics
from protocol.code.rules import RULES
from tests.support.scenarios import G4
from tests.support.virtual import Network

TIMEOUT = 9
LONGEST_RUN = 20 * TIMEOUT
"""Virtual seconds. A run that takes longer has hung."""


@dataclass
class Crash:
    node: str
    after_packets: int | None
    """Data packets sent to the destination, or None to go by the clock alone."""
    after_seconds: float
    downtime: float | None
    """None for a node that is gone for good."""
    happened: bool = False


@dataclass
class Plan:
    scenario: dict
    direct: bool
    capacity: int
    job_seconds: float
    starts: dict[str, float]
    crashes: list[Crash]
    one_way: bool


def random_link(dice):
    link = {"loss": dice.choice([0, 0, 0.05, 0.1, 0.3, 0.5])}
    if dice.random() < 0.2:
        link["burst_length"] = dice.choice([2, 10])
    if dice.random() < 0.3:
        link["delay"] = dice.choice([0.002, 0.02, 0.1])
        link["jitter"] = min(link["delay"], dice.choice([0, 0, 0.002, 0.01]))
    for key, value in (("reorder", 0.1), ("duplicate", 0.1), ("corrupt", 0.02)):
        if dice.random() < 0.15:
            link[key] = value
    if dice.random() < 0.08:
        link |= {"rate": dice.choice([1e6, 1e7]), "queue": dice.choice([50, 1000])}
    if dice.random() < 0.08:
        start = dice.uniform(0, 0.2)
        link["outages"] = [[start, start + dice.choice([0.1, 1, 5])]]
    return link


def random_code(dice, sources):
    if dice.random() < 0.5:
        code = {"combining": "fresh", "precode": dice.random() < 0.85, "relay_degrees": G4}
        if code["precode"] and dice.random() < 0.7:
            del code["relay_degrees"]
        return code | ({"block_symbols": dice.choice([16, 64])} if dice.random() < 0.6 else {})
    rules = [rule for rule in RULES if rule != "soliton-like" or sources == 2]
    code = {
        "combining": dice.choice([*rules, "overwrite", "shift"]),
        "precode": dice.random() < 0.4,
    }
    if RULES[code["combining"]].fixed_degree is None:
        code["relay_degrees"] = G4
    return code | {"buffer": dice.choice([4, 8]), "relay_turns": dice.choice(["one", "all"])}


def draw_plan(seed, folder):
    dice = random.Random(seed)
    bits = dice.choice([1, 7, 8, 13, 64, 100, 512])
    sources, symbols = [], 0
    for number in range(1, dice.choice([1, 1, 2, 2, 2, 3, 4]) + 1):
        size = dice.choice(
            [0, 1, -(-bits // 8) + 1, *(dice.randint(1, 100) * bits // 8 for _ in "123456")]
        )
        path = folder / f"s{number}.bin"
        path.write_bytes(dice.randbytes(size))
        sources.append({"name": path.stem, "file": str(path)})
        symbols += size * 8 // bits
    relays = [{"name": f"r{number}"} for number in range(1, dice.choice([1, 1, 1, 2, 2, 2, 3]) + 1)]
    for node in sources + relays:
        if dice.random() < 0.05:
            node["rate"] = dice.choice([1e6, 1e7])
    scenario = {
        "seed": seed,
        "symbol_bits": bits,
        "sources": sources,
        "relays": relays,
        "code": random_code(dice, len(sources)),
        "stop": {"timeout": TIMEOUT},
        "network": {"silence": 4},
        "links": [],
    }
    if dice.random() < 0.25:
        (folder / "key").write_text(dice.randbytes(32).hex())
        scenario["key_file"] = str(folder / "key")

    direct, one_way = dice.random() < 0.1, False
    if not direct:
        scenario["loss"] = {hop: random_link(dice) for hop in ("source_relay", "relay_destination")}
        if len(relays) > 1 and dice.random() < 0.15:
            scenario["links"].append({"from": "s1", "to": relays[-1]["name"], "down": True})
    if dice.random() < 0.3:
        scenario["pace"] = dice.choice([1000, 2500])
        one_way = not direct and dice.random() < 0.4
        if one_way or dice.random() < 0.3:
            scenario["stop"]["transmission_overhead"] = dice.choice([1, 4, 12])
        if one_way:
            receivers = [(r["name"], s["name"]) for r in relays for s in sources]
            receivers += [("destination", relay["name"]) for relay in relays]
            scenario["links"] += [{"from": a, "to": b, "down": True} for a, b in receivers]
    elif dice.random() < 0.1:
        scenario["stop"][dice.choice(["reception_overhead", "transmission_overhead"])] = 0.9

    names = [node["name"] for node in sources + relays] + ["destination"] + ["proxy"] * (not direct)
    spread = dice.choice([0, 0, 0, 0, 0.2, 0.2, 0.2, 3])
    crashes = [
        Crash(
            node=node,
            after_packets=int(dice.uniform(0, 1.3) * symbols) if dice.random() < 0.8 else None,
            after_seconds=dice.choice([0, 0.003, dice.uniform(0, 0.5)]),
            downtime=dice.choice([None, 0, 0, 0.05, 0.05, 0.5, 5]),
        )
        for node in dice.choices(names, k=dice.choice([0, 0, 1, 1, 1, 2, 3]))
    ]
    # In rounds a window of a few packets on a long link is slower than any time-out allows for.
    slow = any(link.keys() & {"delay", "reorder"} for link in scenario.get("loss", {}).values())
    capacity = (
        4096 if slow and scenario["code"]["combining"] != "fresh" else dice.choice([200, 4096])
    )
    return Plan(
        scenario, direct, capacity, dice.choice([0, 0, 0.002, 0.03]),
        {name: dice.uniform(0, spread) for name in names}, crashes, one_way,
    )  # fmt: skip


def play(plan):
    network = Network(plan.scenario, direct=plan.direct)
    network.capacity, network.job_seconds = plan.capacity, plan.job_seconds
    for name, moment in plan.starts.items():
        network.at(moment, lambda name=name: network.start(name))

    def strike(crash):
        if crash.node in network.machines and network.summary is None:
            crash.happened = True
            network.kill(crash.node)
            if crash.downtime is not None:
                network.at(network.now + crash.downtime, lambda: network.start(crash.node))

    waiting, packets = [crash for crash in plan.crashes if crash.after_packets is not None], 0

    def count(sender, receiver, datagrams):
        nonlocal packets
        if receiver == "destination" and datagrams[0, 4] == 0:
            packets += len(datagrams)
            for crash in [crash for crash in waiting if crash.after_packets < packets]:
                waiting.remove(crash)
                network.at(network.now + crash.after_seconds / 50, lambda c=crash: strike(c))

    network.wiretap = count
    for crash in plan.crashes:
        if crash.after_packets is None:
            network.at(plan.starts[crash.node] + crash.after_seconds, lambda c=crash: strike(c))
    network.run(until=lambda: network.now > LONGEST_RUN, most_steps=400_000)
    return network


def reachable_sources(plan, gone):
    """The sources that still have a path to the destination."""
    scenario = plan.scenario
    cut = {(link["from"], link["to"]) for link in scenario["links"]}
    relays = [relay["name"] for relay in scenario["relays"] if relay["name"] not in gone]
    return {
        source["name"]
        for source in scenario["sources"]
        if not gone & {source["name"], "destination", "proxy"}
        and any((source["name"], relay) not in cut for relay in relays)
    }


def check(plan, network):
    """Say how the run ended. `Disk` has compared every block with what was sent."""
    assert not network.machines, f"{list(network.machines)} hung"
    assert set(network.disk.writes.values()) <= {1}, "a block was fetched twice"
    crashed = {crash.node for crash in plan.crashes if crash.happened}
    gone = {crash.node for crash in plan.crashes if crash.happened and crash.downtime is None}
    if "destination" in gone:
        return "the destination is gone"
    summary, stop, config = network.summary, plan.scenario["stop"], network.config
    assert summary["failure"] == network.outcomes["destination"].failure
    for source, entry in enumerate(summary["sources"].values()):
        assert entry["complete"] == (source in network.disk.files)
        for start, end in entry.get("recovered_ranges", []):
            assert network.disk.bytes[source][start:end] == network.disk.sent[source][start:end]

    # Senders that stop at an overhead promise nothing, unless it is ample and all goes well.
    overhead = stop.get("reception_overhead") or stop.get("transmission_overhead")
    calm = not crashed and all(
        link.timeless and link.mean_loss <= 0.1 for link in config.links.values()
    )
    ample = overhead == 12 and calm and config.code.precode and summary["symbols"] > 50
    if overhead is None or ample:
        reachable = reachable_sources(plan, gone)
        if reachable:
            network.assert_delivered(*reachable)
        if len(reachable) == len(config.sources):
            assert summary["complete"]
            assert summary["failure"] is None
    outages = [end - start for link in config.links.values() for start, end in link.outages]
    halt_heard = max(outages, default=0) < config.silence and not plan.one_way
    if not crashed and halt_heard and (summary["complete"] or not config.pace):
        assert not network.failures
    if not crashed and lockstep.suits(config):
        assert summary["trace"] == simulate_statistics(network.scenario)["trace"]

    if summary["complete"]:
        return "intact"
    if summary["failure"] is None:
        assert overhead and not config.pace, "an unfinished run gave no reason"
        return "stopped at its overhead"
    lost = [s for s in gone if s in summary["sources"] and not summary["sources"][s]["complete"]]
    if reachable_sources(plan, gone - set(lost)) and overhead is None:
        assert all(source in summary["failure"] for source in lost)
    return "stated failure"


def run_seed(seed, folder):
    plan = draw_plan(seed, folder)
    return check(plan, play(plan))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        drawn = draw_plan(int(sys.argv[1]), Path(scratch))
        played = play(drawn)
        pprint.pprint(drawn, compact=True, width=100, sort_dicts=False)
        pprint.pprint((played.now, played.outcomes, played.notices), compact=True, width=100)
        print(check(drawn, played))
