"""`docker-compose up` for real, on the root file and on one written with only the wheel."""

import json
import os
import secrets
import shutil
import subprocess
import sys
import zipfile
from contextlib import closing

import pytest

import bdlt
from tests.deploy.conftest import BUILD_PATIENCE
from tests.deploy.helpers import ROOT, assert_arrived, need, oddly_named, run
from tests.support.processes import PATIENCE, read_result, save, wait_for

pytestmark = [
    pytest.mark.system,
    pytest.mark.xdist_group("docker"),
    pytest.mark.timeout(2 * BUILD_PATIENCE),
]

USER = 4321
SOURCES = ["north", "east", "south", "west"]
NODES = [*SOURCES, "r1", "r2", "destination", "proxy"]


class Project:
    """A folder with a Compose file, and an image and containers that no one else has."""

    def __init__(self, folder, base_image):
        need("docker-compose")
        self.folder, self.out = folder, folder / "out"
        self.name = f"bdlt-test-{secrets.token_hex(4)}"
        self.env = {
            "BDLT_BASE_IMAGE": base_image,
            "BDLT_IMAGE": self.name,
            "COMPOSE_PROJECT_NAME": self.name,
        }
        self._attached = None

    def compose(self, *arguments):
        options = {"cwd": self.folder, "env": self.env, "timeout": BUILD_PATIENCE}
        return run("docker-compose", *arguments, **options).stdout

    def start(self):
        """Type `up`, and return once data is arriving."""
        log = self.folder / "up.log"
        with log.open("w") as file:
            self._attached = subprocess.Popen(
                ["docker-compose", "up"],
                cwd=self.folder,
                env=os.environ | self.env | {"PYTHONUNBUFFERED": "1"},
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
            )
        wait_for(lambda: "overhead" in log.read_text() or self._attached.poll() is not None)
        assert self._attached.poll() is None, log.read_text()

    def wait(self):
        self._attached.wait(PATIENCE)

    def containers(self):
        label = f"label=com.docker.compose.project={self.name}"
        ids = run("docker", "ps", "--all", "--quiet", "--filter", label).stdout.split()
        found = json.loads(run("docker", "inspect", *ids).stdout)
        return {entry["Config"]["Labels"]["com.docker.compose.service"]: entry for entry in found}

    def statuses(self):
        return {name: entry["State"]["ExitCode"] for name, entry in self.containers().items()}

    def users(self):
        pids = [entry["State"]["Pid"] for entry in self.containers().values()]
        return {os.stat(f"/proc/{pid}").st_uid for pid in pids}  # noqa: PTH116

    def close(self):
        if self._attached is not None:
            self._attached.kill()
            self._attached.wait()
        self.compose("down", "--volumes", "--timeout", "0")
        run("docker", "rmi", self.name, check=False)


def give_to(user, folder):
    run("chown", "-R", f"{user}:{user}", folder)


@pytest.fixture(scope="module")
def built(base_image, tmp_path_factory):
    folder = tmp_path_factory.mktemp("compose") / "clone"
    left_out = shutil.ignore_patterns(".git", ".venv", ".*_cache", "__pycache__", "out", "build")
    shutil.copytree(ROOT, folder, ignore=left_out)
    with closing(Project(folder, base_image)) as project:
        yield project


@pytest.fixture
def clone(built):
    """A user's fresh clone. Only the image is kept from one test to the next."""
    shutil.rmtree(built.out, ignore_errors=True)
    shutil.copytree(
        ROOT / "examples/compose", built.folder / "examples/compose", dirs_exist_ok=True
    )
    give_to(USER, built.folder)
    return built


def example():
    return bdlt.load_scenario(ROOT / "examples/compose/scenario.toml").to_dict()


def slow_down(clone, rate):
    scenario = clone.folder / "examples/compose/scenario.toml"
    scenario.write_text(scenario.read_text().replace("[[relays]]", f'[[relays]]\nrate = "{rate}"'))


def test_up_builds_delivers_and_returns_and_does_so_again(clone):
    simulated, runs = bdlt.simulate(example()), set()
    for _ in range(2):
        log = clone.compose("up")
        result = read_result(clone.out)
        runs.add(result["run_id"])

        assert clone.statuses() == dict.fromkeys(NODES, 0), log
        assert_arrived(example(), clone.out)
        assert "Complete: 4 sources" in log
        assert "warning:" not in log
        assert result["scenario"]["code"]["combining"] == "overwrite"
        assert result["trace"] == simulated["trace"]
        assert list(result["nodes"]) == NODES
        assert all(link["erased"] > 0 for link in result["links"])
        assert (clone.out / "report.html").is_file()
        assert {path.stat().st_uid for path in [clone.out, *clone.out.rglob("*")]} == {USER}
    assert len(runs) == 2
    run("rm", "-r", "out", cwd=clone.folder, user=USER, group=USER, extra_groups=[])


def test_the_files_arrive_though_a_relay_is_killed(clone):
    slow_down(clone, "400kbit")
    clone.start()
    relay = clone.containers()["r1"]["Id"]
    assert clone.users() == {USER}
    run("docker", "kill", relay)
    clone.wait()

    assert clone.statuses() == dict.fromkeys(NODES, 0) | {"r1": 137}
    assert_arrived(example(), clone.out)
    came = read_result(clone.out)["nodes"]["destination"]["received"]
    assert 0 < came["r1"] < 0.8 * came["r2"]


@pytest.mark.thorough
def test_in_roots_clone_no_node_is_root_and_sigterm_ends_each_cleanly(clone):
    slow_down(clone, "20kbit")
    give_to(0, clone.folder)
    clone.start()
    assert clone.users() == {10001}
    clone.compose("stop", "--timeout", "60")
    clone.wait()

    assert clone.statuses() == dict.fromkeys(NODES, 1)
    assert "SIGTERM" in read_result(clone.out)["failure"]


def test_the_images_user_is_not_root_and_finds_every_kernel_compiled(clone):
    if run("docker", "image", "inspect", clone.name, check=False).returncode:
        clone.compose("build")
    script = """
import os, numba
from protocol.code import kernels, stripes
functions = (vars(kernels) | vars(stripes)).values()
found = [f.stats for f in functions if isinstance(f, numba.core.dispatcher.Dispatcher)]
print(os.getuid(), sum(len(s.cache_hits) for s in found), sum(len(s.cache_misses) for s in found))
"""
    command = ["docker", "run", "--rm", "--network=none", "--entrypoint=python", clone.name]
    user, loaded, compiled = map(int, run(*command, "-c", script).stdout.split())
    assert user != 0
    assert loaded > 0
    assert compiled == 0


@pytest.mark.thorough
def test_the_wheel_alone_writes_a_project_that_runs_with_any_names(
    built, base_image, wheel, tmp_path
):
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "installed")
    folder = tmp_path / "my $work"
    scenario = oddly_named(folder)
    scenario["sources"][0]["address"] = "127.0.0.1:7001"
    save(scenario, folder / "my scenario.toml").chmod(0o600)
    command = [sys.executable, "-P", "-m", "bdlt", "compose", "my scenario.toml"]
    run(*command, cwd=folder, env={"PYTHONPATH": str(tmp_path / "installed")})
    assert str(ROOT) not in (folder / "docker-compose.yml").read_text(encoding="utf-8")
    shutil.rmtree(tmp_path / "installed")
    give_to(USER, folder)

    with closing(Project(folder, base_image)) as project:
        log = project.compose("up")
        assert set(project.statuses().values()) == {0}, log
    assert_arrived(scenario, project.out)
    assert read_result(project.out)["trace"] == bdlt.simulate(scenario)["trace"]
