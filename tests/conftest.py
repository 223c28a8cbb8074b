"""What every test shares. Builders of scenarios and networks are in `support/`."""

import os
from contextlib import AsyncExitStack, closing

import pytest
from hypothesis import HealthCheck, settings

import bdlt
from tests.support.processes import Daemons

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "quick",
    max_examples=50,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """CI installs all that the tests need, so a skip there hides a fault."""
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"a skip is a failure in CI: {report.longrepr}"
    return report


@pytest.fixture
async def network(tmp_path):
    """`await network(scenario)` brings up a whole network on free ports, writing to tmp/out."""
    async with AsyncExitStack() as stack:

        async def start(scenario, **options):
            started = bdlt.Network(scenario, tmp_path / "out", **options)
            return await stack.enter_async_context(started)

        yield start


@pytest.fixture
def daemons(tmp_path):
    with closing(Daemons(tmp_path)) as started:
        yield started
