"""The rules that involve more than one key of a scenario."""

import math

from bdlt.scenario import links
from bdlt.scenario.building import mix_plans, widest_mix
from bdlt.scenario.model import Scenario
from bdlt.scenario.values import SUM_TOLERANCE, distribution_of, shown, suggestion
from protocol import limits
from protocol.code.rules import RULES
from protocol.config import DESTINATION, PROXY
from protocol.wire.datagram import datagram_size
from protocol.wire.members import MOST_PLANES


def check(scenario: Scenario) -> None:
    _check_names(scenario)
    _check_addresses(scenario)
    _check_sources(scenario)
    _check_windows(scenario)
    _check_relay_degrees(scenario)
    largest = largest_symbol_bits(scenario, limits.MAX_DATAGRAM)
    if scenario.symbol_bits > largest:
        raise scenario.refuse(
            "symbol_bits",
            f"{shown(scenario.symbol_bits)} does not fit a UDP datagram; the largest is {largest}",
        )
    _check_code(scenario)
    links.link_settings(scenario, read_traces=False)


def largest_symbol_bits(scenario: Scenario, datagram_bytes: int) -> int:
    framing = datagram_size(1000, sealed=scenario.key_file is not None) - 1000
    return 8 * (datagram_bytes - framing - MOST_PLANES * widest_mix(scenario))


def warnings_for(scenario: Scenario) -> list[str]:
    """What is legal, and yet may not be meant."""
    warnings = []
    fitting = largest_symbol_bits(scenario, limits.SAFE_DATAGRAM)
    if scenario.symbol_bits > fitting:
        warnings.append(
            f"with symbol_bits = {scenario.symbol_bits}, datagrams exceed a 1280-byte MTU and may "
            f"be fragmented or dropped; {fitting} is the most that fits"
        )
    plans = [plan for relay in scenario.relays for plan in mix_plans(scenario, relay)]
    mixed = {source for plan in plans if plan.probability for source in plan.sources}
    if unpicked := [s.name for number, s in enumerate(scenario.sources) if number not in mixed]:
        warnings.append(
            f"no relay draws a window that holds {', '.join(unpicked)}, "
            "so none of that data can arrive"
        )
    return warnings


def _check_names(scenario: Scenario) -> None:
    seen = set()
    for kind, tables in (("sources", scenario.sources), ("relays", scenario.relays)):
        for number, name in enumerate((table.name for table in tables), start=1):
            key, folded = f"{kind}[{number}].name", name.casefold()
            if folded in (DESTINATION, PROXY):
                raise scenario.refuse(key, f"{name!r} is the {folded}'s name; choose another")
            if folded in seen:
                raise scenario.refuse(key, f"duplicate name {name!r}; give each node its own")
            seen.add(folded)


def _check_addresses(scenario: Scenario) -> None:
    keys = [f"sources[{number + 1}]" for number in range(len(scenario.sources))]
    keys += [f"relays[{number + 1}]" for number in range(len(scenario.relays))]
    owners: dict[str, str] = {}
    for key, (name, node) in zip([*keys, DESTINATION, PROXY], scenario.nodes.items(), strict=True):
        if node.address is None:
            continue
        if node.address.startswith(":") or node.address.endswith(":0"):
            raise scenario.refuse(
                f"{key}.address", 'needs a host and a port above 0, such as "10.0.0.5:7001"'
            )
        if owners.setdefault(node.address, name) != name:
            raise scenario.refuse(
                f"{key}.address",
                f"{owners[node.address]} has {node.address} already; give each node its own port",
            )


def _check_relay_degrees(scenario: Scenario) -> None:
    tables = {"code": scenario.code.relay_degrees}
    tables |= {f"relays[{n}]": r.relay_degrees for n, r in enumerate(scenario.relays, start=1)}
    tables |= {f"windows[{n}]": w.relay_degrees for n, w in enumerate(scenario.windows, start=1)}
    for key, table in tables.items():
        if table and (most := distribution_of(table).sized(1).largest) > limits.MAX_RELAY_DEGREE:
            raise scenario.refuse(
                f"{key}.relay_degrees",
                f"a degree must be at most {limits.MAX_RELAY_DEGREE}, not {most}",
            )


def _check_sources(scenario: Scenario) -> None:
    for number, source in enumerate(scenario.sources, start=1):
        if source.file is None and source.symbols is None:
            raise scenario.refuse(f"sources[{number}]", "give it a `file`, or `symbols` to make up")
        if source.file is not None and source.symbols is not None:
            raise scenario.refuse(f"sources[{number}]", "give `file` or `symbols`, not both")
        if source.file is None and source.bytes is not None:
            raise scenario.refuse(f"sources[{number}].bytes", "is the size of a `file`; remove it")
        if source.share is not None and source.weight is not None:
            raise scenario.refuse(f"sources[{number}]", "give `share` or `weight`, not both")
    shares = [source.share for source in scenario.sources if source.share is not None]
    total = math.fsum(shares)
    if len(shares) == len(scenario.sources) and abs(total - 1) > SUM_TOLERANCE:
        raise scenario.refuse("sources.share", f"the shares sum to {total:g}, and must sum to 1")
    if len(shares) < len(scenario.sources) and total > 1 - 1e-6:
        raise scenario.refuse(
            "sources.share", f"the shares sum to {total:g}, which leaves the other sources none"
        )


def _check_windows(scenario: Scenario) -> None:
    names, inner = [source.name for source in scenario.sources], set[str]()
    for number, window in enumerate(scenario.windows, start=1):
        key = f"windows[{number}].sources"
        for name in window.sources:
            if name not in names:
                raise scenario.refuse(
                    key, f"no source is named {name!r}; {suggestion(name, names)}"
                )
        if lacking := sorted(inner - set(window.sources)):
            raise scenario.refuse(key, f"add {lacking[0]!r}: a window holds all of the one before")
        inner = set(window.sources)
    total = math.fsum(window.probability or 0.0 for window in scenario.windows)
    if scenario.windows and abs(total - 1) > SUM_TOLERANCE:
        raise scenario.refuse(
            "windows.probability", f"the probabilities sum to {total:g}, and must sum to 1"
        )
    for number, relay in enumerate(scenario.relays, start=1):
        if (relay.window or 0) > len(scenario.windows):
            raise scenario.refuse(
                f"relays[{number}].window",
                f"must be at most {len(scenario.windows)}, the number of [[windows]]",
            )


def _check_code(scenario: Scenario) -> None:
    code, rule = scenario.code, RULES.get(scenario.code.combining)
    unequal = len({(source.share, source.weight or 1.0) for source in scenario.sources}) > 1
    if code.precode and not code.inactivation:
        raise scenario.refuse("code.inactivation", "the precode needs it; leave this key out")
    if rule is not None and code.block_symbols is not None:
        raise scenario.refuse(
            "code.block_symbols", 'only combining = "fresh" sends files in blocks; remove this key'
        )
    if code.combining == "soliton-like" and len(scenario.sources) != 2:
        raise scenario.refuse("code.combining", '"soliton-like" needs exactly two sources')
    if code.combining == "soliton-like" and (unequal or scenario.windows):
        raise scenario.refuse("code.combining", '"soliton-like" takes no share, weight or windows')
    if rule is not None and rule.different_sources and unequal:
        raise scenario.refuse(
            "code.combining",
            f'"{code.combining}" picks sources uniformly; remove `share` and `weight`, '
            'or use "overwrite"',
        )
    shared = any(source.share is not None for source in scenario.sources)
    if rule is None and scenario.pace and (unequal or shared or scenario.windows):
        raise scenario.refuse(
            "pace", 'a paced "fresh" relay mixes what arrives; remove share, weight and windows'
        )
    if code.block_symbols is not None:
        most = min(limits.MAX_DECODER_SYMBOLS, limits.MAX_DECODER_BYTES * 8 // scenario.symbol_bits)
        if code.block_symbols * len(scenario.sources) > most:
            raise scenario.refuse(
                "code.block_symbols",
                f"a block of every source must fit one decoder; the most is "
                f"{most // len(scenario.sources) // 8 * 8}",
            )
