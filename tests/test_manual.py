"""The manual works as written, and the package works when it is installed outside the checkout."""

import filecmp
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
import typer.main

import bdlt
from bdlt.cli.app import build_app
from protocol.code import rules
from tests.support.processes import read_result
from tests.support.scenarios import generated

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

pytestmark = pytest.mark.xdist_group("manual")


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text_of(page), re.DOTALL)


def install(folder, *requirement):
    """A new environment with bdlt itself installed, and this one's copies of its dependencies."""
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
    pip = [sys.executable, "-m", "pip", "--python", folder / "bin" / "python", "install"]
    subprocess.run([*pip, "--quiet", "--no-deps", *requirement], check=True)
    (packages,) = folder.glob("lib/python*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    return os.environ | {"PATH": f"{folder / 'bin'}{os.pathsep}{os.environ['PATH']}"}


def shell(script, folder, environment):
    done = subprocess.run(
        ["bash", "-euc", script], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    folder = tmp_path_factory.mktemp("checkout")
    for name in ("bdlt", "nodes", "protocol", "deploy"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    return folder


@pytest.fixture(scope="module")
def from_wheel(checkout, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    pip = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", folder]
    subprocess.run([*pip, checkout], check=True)
    return install(folder / "venv", *folder.glob("*.whl"))


def assert_demo_delivered(folder):
    out = folder / "out" / "demo"
    scenario = read_result(out)["scenario"]
    assert (len(scenario["sources"]), len(scenario["relays"])) == (4, 2)
    assert scenario["code"]["combining"] == "overwrite"
    for source in scenario["sources"]:
        sent = Path(source["file"])
        assert filecmp.cmp(sent, out / "files" / source["name"] / sent.name, shallow=False)


@pytest.mark.thorough
def test_the_demo_works_from_a_git_url(checkout, tmp_path):
    commit = "git init -q && git add . && git -c user.name=t -c user.email=t@t commit -qm t"
    shell(commit, checkout, os.environ)
    shell("bdlt demo", tmp_path, install(tmp_path / "venv", f"git+{checkout.as_uri()}"))
    assert_demo_delivered(tmp_path)


def test_the_readme_works_from_a_wheel_beside_a_users_own_protocol_and_nodes(from_wheel, tmp_path):
    first_screen, installed = blocks("README.md", "sh")
    ours = [line.partition("#")[0].strip() for line in first_screen.splitlines()]
    assert ours == ["make demo", "docker-compose up", "make test"]  # tests/deploy runs the second.
    assert "make demo" in text_of(".ci/run")

    (tmp_path / "protocol.py").write_text("raise SystemExit('the wrong protocol')")
    (tmp_path / "nodes").mkdir()
    (tmp_path / "nodes" / "__init__.py").write_text("raise SystemExit('the wrong nodes')")
    (tmp_path / "photos").mkdir()
    (tmp_path / "north.log").write_text("north\n" * 9000)
    shell(re.sub(r"(?m)^pip install .*", "", installed), tmp_path, from_wheel)
    assert_demo_delivered(tmp_path)
    assert read_result(tmp_path / "out" / "mine")["complete"]

    for example in blocks("docs/python.md", "python"):
        (tmp_path / "mine.py").write_text(example)
        shell("python mine.py", tmp_path, from_wheel)


def test_the_tutorial_works_in_an_empty_folder_and_says_what_happens(from_wheel, tmp_path):
    shell("\n".join(blocks("docs/tutorial.md", "sh")), tmp_path, from_wheel)
    results = {folder.name: read_result(folder) for folder in (tmp_path / "out").iterdir()}
    assert all(results[name]["reception_overhead"] < 1.02 for name in ("fresh", "rough"))
    assert results["rough"]["transmission_overhead"] > 1.5
    assert results["paper"]["trace"] == results["simulated"]["trace"]
    assert (tmp_path / "out" / "paper" / "partial" / "north" / "north.log.partial").exists()
    assert results["trials"]["erasure_rate"] > bdlt.predict(tmp_path / "paper.toml")["erasure_rate"]


def test_the_integration_test_passes_where_a_user_copies_it(from_wheel, tmp_path):
    shutil.copy(ROOT / "examples" / "test_integration.py", tmp_path)
    assert "1 passed" in shell("python -m pytest test_integration.py", tmp_path, from_wheel)


def test_the_worked_example_adds_a_rule(monkeypatch):
    monkeypatch.setitem(rules.RULES, "oldest-slots", None)
    exec(blocks("docs/architecture.md", "python")[0], dict(vars(rules)))
    new, old = (
        bdlt.simulate(generated([200, 100], code={"combining": rule}))
        for rule in ("oldest-slots", "overwrite")
    )
    assert new["complete"]
    assert new["trace"] != old["trace"]


def test_the_references_name_every_command_public_name_and_result_field():
    commands = typer.main.get_command(build_app()).commands
    assert [name for name in commands if f"`bdlt {name}" not in text_of("docs/commands.md")] == []
    members = [name for name in vars(bdlt.Network) if not name.startswith("_")]
    assert [n for n in [*bdlt.__all__, *members] if n not in text_of("docs/python.md")] == []

    result = bdlt.simulate(generated([100], loss=(0.1, 0.1), stop={"reception_overhead": 0.9}))
    tables = [result, result["sources"]["s1"], result["links"][0], result["nodes"]["r1"]]
    documented = set(re.findall(r"`(\w+)`", text_of("docs/results.md")))
    fields = {field for table in tables for field in table} - documented
    assert {re.sub("^(configured|measured)_", "", field) for field in fields} <= documented


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_in_the_manual_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text_of(page)):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", text_of(path).lower())
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
