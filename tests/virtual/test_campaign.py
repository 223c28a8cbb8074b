"""Random networks, impairments and crashes end with intact files or a stated failure.

`BDLT_CAMPAIGN=1000 pytest tests/virtual/test_campaign.py` plays a thousand seeds.
"""

import os

import pytest

from tests.support.campaign import run_seed

SEEDS = int(os.environ.get("BDLT_CAMPAIGN", "20"))
HARD_SEEDS = [437]  # A paced relay whose rate cap is below what its sources send.


@pytest.mark.parametrize("seed", sorted({*range(SEEDS), *HARD_SEEDS}))
def test_a_random_run_ends_with_intact_files_or_a_stated_failure(seed, tmp_path, record_property):
    record_property("ending", run_seed(seed, tmp_path))
