"""The manual's examples run, and its links and lists are whole."""

import json
import os
import re
import subprocess
import sys
import venv
from pathlib import Path

import pytest
import yaml

from harness import ROOT, analyse, config_for, toy_rows, write_tree

PAGES = [ROOT / "README.md", ROOT / "config" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def shell(command, folder):
    """The tests already run in the environment that ``envs/run`` would enter."""
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    command = command.partition("#")[0].strip().removeprefix("envs/run ")
    done = subprocess.run(command, shell=True, cwd=folder, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, f"{command}: {done.stderr[-1500:]}"
    return done.stdout + done.stderr


def complete_config(path):
    line = blocks(ROOT / "docs" / "your-data.md", "yaml")[0]
    path.write_text(re.sub(r" +time: +# FILL IN.*\n", line, path.read_text()))


@pytest.fixture(scope="module")
def walked(tmp_path_factory):
    """A checkout in which the walk from an unknown file has been followed, word for word."""
    folder, page = tmp_path_factory.mktemp("manual"), ROOT / "docs" / "your-data.md"
    for name in ("Snakefile", "workflow", "scripts", "profiles", "config", "envs"):
        (folder / name).symlink_to(ROOT / name)
    subprocess.run([sys.executable, "-c", blocks(page, "python")[0]], cwd=folder, check=True)
    look, run = blocks(page, "sh")
    shell(look, folder)
    complete_config(folder / "mine.yaml")
    return folder, shell(run, folder)


@pytest.mark.xdist_group("manual")
def test_the_walk_from_an_unknown_file(walked):
    folder, terminal = walked
    p_cc = json.loads((folder / "results/run1/summary.json").read_text())["p_cc_corrected"]
    assert p_cc["value"] == pytest.approx(0.1 * 31 / 32, abs=3 * p_cc["error"])
    assert "no warnings\nsee results/run1/report.html" in terminal


@pytest.mark.xdist_group("manual")
def test_every_command_of_cornerclip_in_the_manual(walked, tmp_path):
    """Runs of minutes are only planned here; the next test makes them."""
    lines = {
        line.partition("#")[0].strip() for page in PAGES for block in blocks(page, "sh") for line in block.splitlines()
    }
    commands = sorted(line for line in lines if re.match(r"(envs/run )?(snakemake|cornerclip) ", line))
    assert len(commands) >= 6
    for command in commands:
        if "--profile" in command:
            assert (ROOT / "workflow/profiles" / Path(re.search(r"--profile (\S+)", command)[1]).name).is_dir()
        elif command == "cornerclip init":
            assert "Wrote" in shell(command, tmp_path)
        elif "--configfile mine.yaml" in command:
            assert "p_cc corrected" in shell(command, walked[0])
        elif "inspect" not in command:
            assert "Job stats" in shell(f"{command} --dry-run", walked[0])


SHORTER = {
    "snakemake validation": "--configfile config/smoke.yaml",
    "pytest": "tests/analysis/test_trials.py tests/storage",
    "benchmark/run.py": "peer --hits 2e5 --repeats 1",
    "--profile": "--dry-run",  # tests/cluster runs them
}


@pytest.mark.slow
def test_every_shell_block_of_the_manual_in_a_fresh_clone(tmp_path):
    """With real installations, so it needs the package index. Only what ``SHORTER`` lists is not run as it stands."""
    clone, own = tmp_path / "clone", tmp_path / "own"
    subprocess.run(["git", "clone", "--quiet", ROOT, clone], check=True)
    venv.create(own, with_pip=True)
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "PYTEST"))}
    environment["PATH"] = os.pathsep.join([str(own / "bin"), os.defpath])

    def run(command, folder=clone):
        done = subprocess.run(command, shell=True, cwd=folder, env=environment, capture_output=True, check=False)
        assert done.returncode == 0, f"{command}: {done.stdout[-1500:]} {done.stderr[-1500:]}"

    walk = ROOT / "docs" / "your-data.md"
    subprocess.run([sys.executable, "-c", blocks(walk, "python")[0]], cwd=clone, check=True)
    for page in dict.fromkeys([walk, *PAGES]):
        for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
            command = line.partition("#")[0]
            more = [words for part, words in SHORTER.items() if part in command and "install" not in command]
            command = command.replace("/tmp/", f"{tmp_path}/")
            run(" ".join([command, *more]), tmp_path if "cornerclip init" in command else clone)
            if "inspect" in command:
                complete_config(clone / "mine.yaml")
    assert all((clone / "results" / name / "report.html").exists() for name in ("run1", "paper"))


def test_the_split_of_the_manual_makes_its_table(tmp_path):
    rows = toy_rows(2000)
    path = write_tree(tmp_path / "a.root", rows | {"lg_energy": 17.6 + rows["event"] % 2})
    table = analyse(config_for(path), **yaml.safe_load(blocks(ROOT / "docs" / "field.md", "yaml")[0])).tables[
        "by_lg_energy"
    ]
    assert (table["low"].tolist(), table["n_1seg"].all()) == ([17.5, 18], True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not Path(page.parent, target).exists()] == []


def test_every_warning_has_its_cause_size_and_cure():
    library = ROOT / "workflow" / "cornerclip"
    source = "".join(
        path.read_text() for path in [*library.glob("analysis/checks/*.py"), *library.glob("reading/*.py")]
    )
    codes = {*re.findall(r'Notice\(\s*"(\w+)"', source), *re.findall(r'\("(\w+_outliers)"', source)}
    rows = re.findall(
        r"^\| `(\w+)` \| \S.* \| \S.* \| \S.* \|$", (ROOT / "docs" / "warnings.md").read_text(), re.MULTILINE
    )
    assert codes | {"dead_channels", "hot_channels"} <= set(rows)
    assert [code for code in rows if f'"{code}"' not in source and not code.endswith("_channels")] == []


def test_every_rule_has_a_section():
    headings = "".join(re.findall(r"^### .*", (ROOT / "docs" / "architecture.md").read_text(), re.MULTILINE))
    assert [path.stem for path in (ROOT / "scripts").glob("*.py") if f"`{path.stem}`" not in headings] == []
