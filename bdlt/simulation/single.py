"""One simulated run: of real files in virtual time, or for its statistics alone."""

import tempfile
from pathlib import Path

from bdlt import results
from bdlt.scenario.building import build_config, relay_mixes, with_designed_degrees
from bdlt.scenario.inputs import check_output, check_sizes, source_symbols
from bdlt.scenario.model import Scenario
from bdlt.simulation import lockstep
from bdlt.simulation.virtual import VirtualNetwork
from nodes.files import claimed, write_json
from nodes.storage import FolderStore


def simulate_files(scenario: Scenario, out: Path | None) -> results.Result:
    """Move the payloads and check the hashes. With no `out`, the files are thrown away."""
    if out is None:
        with tempfile.TemporaryDirectory(prefix="bdlt-") as folder:
            return simulate_files(scenario, Path(folder))
    check_output(scenario, out)
    names = [source.name for source in scenario.sources]
    network = VirtualNetwork(scenario, lambda: FolderStore(out, names))
    check_sizes(scenario, network.config, source_symbols(scenario))
    network.start()
    with claimed(out):
        results.remove_stale(out)
        result = _finish(network)
        write_json(out / results.RESULT_FILE, result)
    return result


def simulate_statistics(scenario: Scenario) -> results.Result:
    """The same run with no files: it needs their sizes only, and checks no hash."""
    config, sizes = build_config(scenario), source_symbols(scenario)
    check_sizes(scenario, config, sizes)
    if lockstep.suits(config):
        mixes = [relay_mixes(scenario, relay) for relay in range(len(config.relays))]
        summary = lockstep.run_lockstep(config, mixes, sizes)
        return results.new_result(scenario, summary, "simulation", None) | {"unplanned_loss": 0}

    stand_in = scenario.model_copy(deep=True)
    stand_in.key_file = None
    for source, size in zip(stand_in.sources, sizes, strict=True):
        source.file, source.bytes, source.symbols = None, None, size
    rates = [link.rate for link in config.links.values()]
    rates += [source.rate for source in scenario.sources] + [r.rate for r in scenario.relays]
    if not any(rates):  # Only a rate makes the size of a packet matter.
        stand_in.symbol_bits = 8
    network = VirtualNetwork(stand_in)
    network.start()
    result = _finish(network)
    for entry in result["sources"].values():
        for key in entry.keys() - {"symbols", "erasure_rate"}:
            del entry[key]
    del result["seconds"], result["goodput"]
    return result | {"scenario": with_designed_degrees(scenario).to_dict()}


def _finish(network: VirtualNetwork) -> results.Result:
    network.run()
    summary = network.summary or results.lost_summary(
        network.config, {}, network.outcomes["destination"].failure or "the destination failed"
    )
    result = results.new_result(network.scenario, summary, "simulation", None)
    return results.with_counters(result, network.config, network.counters)
