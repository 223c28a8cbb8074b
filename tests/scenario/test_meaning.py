"""A scenario means what docs/scenario.md says, and nothing reasonable is refused."""

import tomllib
from pathlib import Path

import pytest

import bdlt
from bdlt.scenario.building import build_config, fingerprint, relay_mixes
from bdlt.scenario.checks import warnings_for
from bdlt.scenario.loading import to_toml
from bdlt.simulation.single import simulate_files, simulate_statistics
from protocol.code.selection import shares
from protocol.links.settings import Burst, LinkSettings
from tests.scenario.helpers import CLEAN, refusal, saved
from tests.support.scenarios import G4, G8, generated, of_files

FORMAT_1 = Path(__file__).parent / "data/format-1.toml"
RULES = ["overwrite", "shift", "conventional", "one-slot", "forward", "soliton-like", "fresh"]


def links_of(scenario):
    config = build_config(bdlt.load_scenario(scenario))
    return {(config.names[a], config.names[b]): link for (a, b), link in config.links.items()}


def test_the_stored_format_1_scenario_keeps_its_meaning():
    scenario = bdlt.load_scenario(FORMAT_1)
    config = build_config(scenario, read_traces=False)
    assert config.names == ("north", "south", "r1", "destination", "proxy")
    assert (config.seed, config.symbol_bits, config.pace, config.timeout) == (7, 4096, 500, 30)
    assert (config.code.buffer_slots, config.code.all_relays_send) == (6, True)
    assert (config.silence, config.reorder_window) == (2, 0.05)
    assert scenario.sources[0].file == str(FORMAT_1.parent.resolve() / "logs/north.log")
    assert (scenario.sources[0].rate, scenario.sources[0].metrics) == (1e7, "127.0.0.1:9001")
    assert [window.probability for window in scenario.windows] == [0.2, 0.8]
    [mix] = relay_mixes(scenario, 0)
    assert (mix.sources, mix.degrees.table[1]) == ((0, 1), 0.6021)
    assert (
        config.links[0, 2] == config.links[2, 0] == LinkSettings(burst=Burst(0.1, 0.4, 0.9, 0.01))
    )
    assert (config.links[1, 2], config.links[2, 1].down) == (LinkSettings(loss=0.05), True)
    assert config.links[3, 2] == LinkSettings()
    assert config.links[2, 3] == LinkSettings(
        loss=0.1, burst=Burst(p=0.1 / 3.6, r=0.25), delay=0.02, jitter=0.005, reorder=0.01,
        duplicate=0.02, corrupt=0.03, rate=1e8, queue=50, outages=((1, 2.5),),
    )  # fmt: skip


def test_a_loaded_scenario_is_the_same_after_a_trip_through_toml():
    written = bdlt.load_scenario(FORMAT_1).to_dict()
    assert bdlt.load_scenario(tomllib.loads(to_toml(written))).to_dict() == written


@pytest.mark.parametrize("precode", [False, True])
@pytest.mark.parametrize("rule", RULES)
def test_every_rule_takes_every_code_key_and_equal_weights(rule, precode):
    code = {"combining": rule, "buffer": 4, "relay_degrees": G8, "precode": precode}
    code |= {"source_degrees": {1: 0.05, 2: 0.5, 3: 0.4, 4: 0.05}, "relay_turns": "all"}
    plain = generated([100, 100], relays=2, code=code, stop={"reception_overhead": 0.9})
    results = [
        simulate_statistics(bdlt.load_scenario(plain, changes))
        for changes in ({}, {"sources.*.share": 0.5}, {"sources.s1.weight": 1})
    ]
    assert {(result["received"], result["trace"]) for result in results} == {
        (180, results[0]["trace"])
    }


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ([{}, {}, {}, {}], [0.05, 0.20, 0.30, 0.45]),
        ([{"share": q} for q in (0.08, 0.29, 0.27, 0.36)], [0.08, 0.29, 0.27, 0.36]),
        ([{"weight": w} for w in (1.6, 1.45, 0.9, 0.8)], [0.08, 0.29, 0.27, 0.36]),
        ([{"weight": w} for w in (16, 14.5, 9, 8)], [0.08, 0.29, 0.27, 0.36]),
        ([{"share": 0.24}, {}, {}, {}], [0.24, 0.16, 0.24, 0.36]),
        ([{"weight": 6}, {}, {}, {}], [0.24, 0.16, 0.24, 0.36]),
    ],
)
def test_shares_and_weights_give_the_papers_q(keys, expected):
    sizes = [1200, 4800, 7200, 10800]
    sources = [{"symbols": size} | own for size, own in zip(sizes, keys, strict=True)]
    config = build_config(bdlt.load_scenario({"sources": sources}))
    assert shares(config, sizes) == pytest.approx(expected)


def test_a_rule_that_picks_uniformly_refuses_unequal_protection():
    scenario = generated([10, 10], code={"combining": "conventional"})
    assert "picks sources uniformly" in refusal(scenario, {"sources.s1.weight": 2})


def test_a_link_has_its_own_loss_both_ways_and_the_others_keep_the_default():
    links = links_of(tomllib.loads(CLEAN))
    assert {ends: link.mean_loss for ends, link in links.items()} == {
        ("north", "r1"): 0.2, ("r1", "north"): 0.2,
        ("south", "r1"): 0.05, ("r1", "south"): 0.05,
        ("r1", "destination"): 0.1, ("destination", "r1"): 0.1,
    }  # fmt: skip


def test_an_entry_for_one_direction_beats_one_for_both_and_keeps_what_it_leaves_out():
    entries = [{"from": "r1", "to": "s1", "loss": 0}, {"from": "s1", "to": "r1", "loss": 0.3}]
    links = links_of(generated([1], loss=({"delay": "5ms", "loss": 0.1}, 0), links=entries))
    assert links["s1", "r1"] == LinkSettings(loss=0.3, delay=0.005)
    assert links["r1", "s1"] == LinkSettings(loss=0.0, delay=0.005)


def test_a_trace_is_read_as_people_save_it(tmp_path):
    trace = saved(tmp_path, "# 1 is lost\r\n0, 1\r\n1 0\r\n".encode("utf-16"), "trace.txt")
    scenario = generated([1], loss=({"trace": str(trace)}, 0))
    assert links_of(scenario)["s1", "r1"].trace == (False, True, True, False)
    trace.write_text("0.5")
    with pytest.raises(bdlt.InputError, match=r"loss\.source_relay: .*trace\.txt must hold a 1"):
        links_of(scenario)


@pytest.mark.parametrize("outer", [[], [{"sources": ["s1", "s2"], "probability": 0}]])
def test_a_source_that_is_never_picked_is_a_legal_experiment_with_a_warning(outer):
    windows = [{"sources": ["s1"], "probability": 1}, *outer]
    scenario = bdlt.load_scenario(
        generated([2000, 2000], symbol_bits=8, windows=windows, stop={"reception_overhead": 1.5})
    )
    assert "holds s2" in warnings_for(scenario)[0]
    for result in (simulate_statistics(scenario), simulate_files(scenario, None)):
        assert result["sources"]["s1"]["erasure_rate"] < 0.05
        assert result["sources"]["s2"]["erasure_rate"] == 1


@pytest.mark.parametrize(
    ("windows", "words"),
    [
        ([["s1"], ["s2"]], "windows[2].sources: add 's1'"),
        ([["s1", "S2"]], "did you mean 's2'?"),
    ],
)
def test_windows_must_expand_and_name_sources(windows, words):
    assert words in refusal(generated([1, 1], windows=[{"sources": w} for w in windows]))


def test_default_names_never_clash():
    files = ["a/x.log", "b/X.log", "r1.bin", "destination.txt"]
    sources = [*({"file": file} for file in files), {"name": "s2", "symbols": 1}]
    assert list(bdlt.load_scenario({"sources": sources}).nodes) == (
        ["x", "s3", "s4", "s5", "s2", "r1", "destination", "proxy"]
    )
    assert bdlt.load_scenario({"sources": [{"name": "r1", "symbols": 1}]}).relays[0].name == "r2"


def test_changes_reach_entries_by_name_default_name_position_or_star():
    sources = [{"file": "north.log"}, {"name": "v1.2", "symbols": 1}, {"symbols": 1}]
    changes = {"sources.north.weight": 2, "sources.v1.2.weight": 3, "sources.3.weight": 4}
    changes |= {"sources.*.rate": "1Mbit", "relays.r1.rate": "2Mbit"}
    scenario = bdlt.load_scenario({"sources": sources}, changes)
    assert [(s.weight, s.rate) for s in scenario.sources] == [(2, 1e6), (3, 1e6), (4, 1e6)]
    assert scenario.relays[0].rate == 2e6
    assert "did you mean 'north'?" in refusal(scenario, {"sources.nort.weight": 1})


def test_defaults_follow_a_key_that_is_changed_later():
    first = bdlt.load_scenario(generated([10]))
    assert bdlt.load_scenario(first, {"code.combining": "fresh"}).code.precode
    assert not first.code.precode


def test_nodes_compare_the_code_and_not_what_belongs_to_one_host():
    def of(changes):
        return fingerprint(bdlt.load_scenario(generated([10, 10]), changes))

    local = {"sources.s1.address": "10.0.0.1:1", "stop.timeout": 5, "loss.source_relay": 0.5}
    assert of(local | {"sources.s1.symbols": None, "sources.s1.file": "x"}) == of({})
    shared = [{"seed": 2}, {"symbol_bits": 8}, {"code.buffer": 4}, {"sources.s1.weight": 2}]
    shared += [{"pace": 9}, {"relays.r1.name": "x"}, {"windows": [{"sources": ["s1", "s2"]}]}]
    assert len({of(changes) for changes in [{}, *shared]}) == 1 + len(shared)


WINDOWS = [{"sources": ["s1"], "probability": 0.2}, {"sources": ["s1", "s2"]}]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"code.combining": "fresh"},
        {"code.combining": "soliton-like"},
        {"code.combining": "conventional", "windows": WINDOWS},
        {"windows": WINDOWS, "relays.r1.window": 1, "relays.r2.relay_degrees": G4},
        {"code.relay_degrees": "ideal-soliton", "loss.source_relay.burst_length": 3},
    ],
    ids=lambda changes: ",".join(changes) or "defaults",
)
def test_a_result_repeats_its_run_from_another_folder(tmp_path, changes):
    keys = of_files(tmp_path / "in", [900, 2000], relays=2, loss=(0.05, 0.1), symbol_bits=64)
    for source in keys["sources"]:
        source["file"] = f"{source.pop('name')}.bin"
    keys["stop"] = {"reception_overhead": 1.3}
    scenario = bdlt.load_scenario(saved(tmp_path / "in", to_toml(keys)), changes)
    first = simulate_files(scenario, tmp_path / "first")
    again = simulate_files(bdlt.load_scenario(tmp_path / "first/result.json"), tmp_path / "again")
    assert first["received"] > 300
    for field in ("trace", "received", "rounds", "sources", "links", "scenario"):
        assert again[field] == first[field], field
