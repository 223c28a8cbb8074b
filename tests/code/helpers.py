import numpy as np

from bdlt import load_scenario
from bdlt.scenario.building import build_config, relay_mixes
from protocol.arrays import Ragged, starts_of
from protocol.code.packets import split_members
from protocol.code.rules import RULES
from tests.support.scenarios import generated

OMEGA = {1: 0.05, 2: 0.5, 3: 0.4, 4: 0.05}


def config_of(sizes, **keys):
    return build_config(load_scenario(generated(sizes, **keys)))


def combiner_of(sizes, **keys):
    scenario = load_scenario(generated(sizes, **keys))
    combiner = RULES[scenario.code.combining](build_config(scenario), 0, relay_mixes(scenario, 0))
    combiner.admit(dict(enumerate(sizes)))
    return combiner


def ragged(lists):
    lengths = np.array([len(row) for row in lists], np.int64)
    return Ragged(starts_of(lengths), np.array([item for row in lists for item in row], np.int64))


def members_by_round(packets):
    return {
        number: [split_members(member) for member in members]
        for number, members in zip(packets.numbers.tolist(), packets.members.tolist(), strict=True)
    }
