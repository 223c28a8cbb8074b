"""Builds a node's state machine from a scenario, for the daemons and the simulator alike."""

from collections.abc import Callable
from pathlib import Path

from bdlt.scenario.building import relay_mixes
from bdlt.scenario.inputs import check_sizes, open_source, source_symbols
from bdlt.scenario.model import Scenario
from nodes.keys import read_key
from protocol.config import Config
from protocol.errors import InputError
from protocol.roles.holdings import Store
from protocol.roles.machine import Identity, Machine
from protocol.roles.proxy import Proxy
from protocol.roles.registry import destination_type, relay_type
from protocol.roles.source import Source
from protocol.roles.summary import Summary
from protocol.wire.datagram import Wire

Output = tuple[Store, Callable[[Summary], None]]
"""Where the destination puts files, and its summary."""


def make_wire(scenario: Scenario) -> Wire:
    if scenario.key_file is None:
        return Wire()
    from protocol.wire.seal import Seal  # Only a network with a key loads the cryptography.

    try:
        return Wire(Seal(read_key(Path(scenario.key_file))))
    except InputError as error:
        raise scenario.refuse("key_file", str(error)) from None


def make_machine(
    scenario: Scenario, config: Config, node: int, identity: Identity, output: Output | None = None
) -> Machine:
    wire, relay = make_wire(scenario), node - len(scenario.sources)
    if node == config.proxy:
        return Proxy(config, identity, wire)
    if node == config.destination:
        assert output is not None
        return destination_type(config)(config, identity, wire, *output)
    if relay >= 0:
        mixes, rate = relay_mixes(scenario, relay), scenario.relays[relay].rate
        return relay_type(config)(config, relay, identity, wire, mixes, rate)

    content = open_source(scenario, node)
    check_sizes(scenario, config, [content.symbols])
    all_symbols, mean_mix = None, 1.0
    if config.pace and not config.in_rounds:
        mixes = [relay_mixes(scenario, relay)[0] for relay in range(len(scenario.relays))]
        mean_mix = sum(mix.degrees.mean for mix in mixes) / len(mixes)
    elif config.pace and config.transmission_overhead:
        try:
            all_symbols = sum(source_symbols(scenario))
        except InputError as error:
            raise InputError(
                f"{error}; to stop at a transmission overhead, a paced source needs every "
                "source's size, so give `bytes` beside each file that is not on this host"
            ) from None
    return Source(
        config, node, identity, wire, content,
        rate=scenario.sources[node].rate, all_symbols=all_symbols, mean_mix=mean_mix,
    )  # fmt: skip
