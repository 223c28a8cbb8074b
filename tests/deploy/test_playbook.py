"""The playbook for real, over SSH, against three containers that share no disk."""

import json
import re
import secrets
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml

import bdlt
from tests.deploy.conftest import BUILD_PATIENCE
from tests.deploy.helpers import ODD_NAMES, ROOT, assert_arrived, need, oddly_named, run
from tests.support.processes import read_result, save, wait_for
from tests.support.scenarios import of_files

pytestmark = [
    pytest.mark.system,
    pytest.mark.xdist_group("docker"),
    pytest.mark.timeout(2 * BUILD_PATIENCE),
]

HOSTS = ["field", "hilltop", "lab"]
START_HOST = """
useradd --create-home --password '*' tester
install -d -o tester /home/tester/.ssh /home/tester
echo "$0" > /home/tester/.ssh/authorized_keys
mkdir -p /run/sshd
exec /usr/sbin/sshd -D -e -o UsePAM=no
"""
DROP_A_TENTH = """
table inet lossy {
    chain input {
        type filter hook input priority 0
        iifname "eth0" meta l4proto udp numgen random mod 10 0 counter drop
    }
}
"""


class Unsafe(str):
    """Text that an inventory marks as no template."""


yaml.SafeDumper.add_representer(
    Unsafe, lambda dumper, text: dumper.represent_scalar("!unsafe", text)
)


class Hosts:
    def __init__(self, stack, image, folder):
        self.name, self.folder = f"bdlt-test-{secrets.token_hex(4)}", folder
        run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / "id")
        run("docker", "network", "create", "--internal", self.name)
        stack.callback(run, "docker", "network", "rm", self.name)
        self.addresses, self._pids = {}, {}
        for host in HOSTS:
            name = f"{self.name}-{host}"
            stack.callback(run, "docker", "rm", "--force", "--volumes", name, check=False)
            run(
                *("docker", "run", "--detach", "--init", "--name", name, "--network", self.name),
                *("--network-alias", host, "--volume", "/home", image),
                *("sh", "-ec", START_HOST, (folder / "id.pub").read_text()),
            )
            [found] = json.loads(run("docker", "inspect", name).stdout)
            self.addresses[host] = found["NetworkSettings"]["Networks"][self.name]["IPAddress"]
            self._pids[host] = found["State"]["Pid"]
            wait_for(lambda name=name: "listening" in run("docker", "logs", name).stdout, "sshd")

    def play(self, folder, scenario, places, *options, **variables):
        """Run the playbook from `folder`. Afterwards no node, key or input may be left."""
        save(scenario, folder / "my $scenario.toml")
        hosts = {
            host: {"ansible_host": self.addresses[host], "bdlt_nodes": list(map(Unsafe, nodes))}
            for host, nodes in zip(HOSTS, places, strict=True)
        }
        hosts["hilltop"]["bdlt_address"] = "hilltop"
        variables |= {
            "ansible_user": "tester",
            "ansible_ssh_private_key_file": str(self.folder / "id"),
            "ansible_python_interpreter": "/usr/bin/python3",
            "bdlt_scenario": "my $scenario.toml",
        }
        inventory = {"all": {"hosts": hosts, "vars": variables}}
        (folder / "inventory.yml").write_text(yaml.safe_dump(inventory))
        (folder / "tmp").mkdir(exist_ok=True)
        done = run(
            *(Path(sys.executable).with_name("ansible-playbook"), "-i", "inventory.yml"),
            *(ROOT / "deploy" / "playbook.yml", *options),
            cwd=folder,
            check=False,
            timeout=BUILD_PATIENCE,
            env={
                "ANSIBLE_HOME": str(self.folder),
                "ANSIBLE_SSH_CONTROL_PATH_DIR": str(self.folder),
                "ANSIBLE_HOST_KEY_CHECKING": "false",
                "ANSIBLE_SSH_COMMON_ARGS": "-F /dev/null -o UserKnownHostsFile=/dev/null",
                "LC_ALL": "C.UTF-8",
                "TMPDIR": str(folder / "tmp"),
            },
        )
        for host in HOSTS:
            processes = run("docker", "top", f"{self.name}-{host}").stdout
            assert "bin/bdlt" not in processes, processes + done.stdout
            left = self.shell(host, f"ls -A /home/tester/.bdlt/{host} 2>/dev/null || true")
            assert set(left.split()) <= {"venv"}, done.stdout
        assert not list((folder / "tmp").glob("bdlt-*"))
        return done

    def shell(self, host, script):
        command = ["docker", "exec", "--user", "tester", f"{self.name}-{host}"]
        return run(*command, "sh", "-c", script).stdout

    def nft(self, host, script):
        return run("nsenter", "--net", "--target", self._pids[host], "nft", script).stdout


@pytest.fixture(scope="module")
def hosts(base_image, tmp_path_factory):
    need("ssh", "ssh-keygen", "nft", "nsenter")
    with ExitStack() as stack:
        yield Hosts(stack, base_image, tmp_path_factory.mktemp("ssh"))


def test_with_the_proxy_the_trace_is_the_simulators_whatever_the_names(hosts, tmp_path):
    folder = tmp_path / "my work"
    scenario = oddly_named(folder)
    places = [ODD_NAMES[:2], [ODD_NAMES[3], "proxy", ODD_NAMES[2]], ["destination", ODD_NAMES[4]]]
    done = hosts.play(folder, scenario, places)

    assert done.returncode == 0, done.stdout
    out = folder / "out"
    assert_arrived(scenario, out)
    result = read_result(out)
    assert result["trace"] == bdlt.simulate(scenario)["trace"]
    assert result["trace"] == bdlt.simulate(out / "result.json")["trace"]
    assert list(result["nodes"]) == [*ODD_NAMES, "destination", "proxy"]
    assert all(link["erased"] > 0 for link in result["links"])
    assert (out / "report.html").is_file()
    logs = [path.read_text(encoding="utf-8") for path in (out / "logs").iterdir()]
    assert len(logs) == 7
    assert all("is listening on" in log and "without a key" not in log for log in logs)


@pytest.mark.thorough
def test_a_failed_run_is_stopped_and_brings_back_its_logs_but_never_the_key(hosts, wheel, tmp_path):
    key = "5ec2e7" * 10 + "0123"
    (tmp_path / "my.key").write_text(key)
    scenario = of_files(tmp_path, [10**6], key_file="my.key", pace=1)
    places = [["s1"], ["r1"], ["destination"]]
    options = {"bdlt_time_limit": 3, "bdlt_wheel": str(wheel)}
    done = hosts.play(tmp_path, scenario, places, "-vvv", "--diff", **options)

    assert done.returncode != 0
    assert "still running after bdlt_time_limit" in done.stdout
    assert "r1 on hilltop exited" in done.stdout
    out = tmp_path / "out"
    assert not (out / "files").exists()
    assert {path.stem for path in (out / "logs").iterdir()} == {"s1", "r1", "destination"}
    assert key not in done.stdout
    assert all(key.encode() not in path.read_bytes() for path in out.rglob("*.*"))


@pytest.mark.thorough
def test_no_node_starts_if_one_host_cannot_be_set_up(hosts, wheel, tmp_path):
    home = "{{ '/etc/bdlt' if inventory_hostname == 'lab' else '~/.bdlt' }}"
    places = [["s1"], ["r1"], ["destination"]]
    done = hosts.play(
        tmp_path, of_files(tmp_path, [10]), places, bdlt_home=home, bdlt_wheel=str(wheel)
    )

    assert done.returncode != 0
    assert "Permission denied" in done.stdout
    assert "no node was started" in done.stdout


@pytest.mark.thorough
def test_without_a_proxy_the_files_cross_a_network_that_drops_a_tenth(hosts, wheel, tmp_path):
    # The portable endpoint sends one datagram at a time, so the rule drops them one at a time.
    scenario = of_files(tmp_path, [300_000, 200_000], network={"endpoint": "portable"})
    with ExitStack() as stack:
        for host in HOSTS:
            hosts.nft(host, DROP_A_TENTH)
            stack.callback(hosts.nft, host, "delete table inet lossy")
        places = [["s1", "s2"], ["r1"], ["destination"]]
        done = hosts.play(tmp_path, scenario, places, bdlt_wheel=str(wheel))
        rules = [hosts.nft(host, "list table inet lossy") for host in HOSTS[1:]]

    assert done.returncode == 0, done.stdout
    assert_arrived(scenario, tmp_path / "out")
    assert all(int(re.findall(r"packets (\d+)", rule)[0]) > 20 for rule in rules)
    result = read_result(tmp_path / "out")
    assert list(result["nodes"]) == ["s1", "s2", "r1", "destination"]
    assert all(0.04 < link["measured_loss"] < 0.18 for link in result["links"])
