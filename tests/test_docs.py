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

from cornerclip.analysis.checks.codes import WARNING_CODES
from harness import ROOT, analyse, config_for, toy_rows, write_tree

LIBRARY = ROOT / "workflow" / "cornerclip"
PAGES = [ROOT / "README.md", ROOT / "config" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# The recipes need files of their own, and tests/workflow/test_variations.py follows them.
PAGES_WITHOUT_RECIPES = [page for page in PAGES if page.name != "comparing.md"]


def blocks(page, language):
    """Return the code blocks of a page that are in this language."""
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def shell(command, folder):
    """The tests already run in the environment that ``envs/run`` would enter."""
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    command = command.partition("#")[0].strip().removeprefix("envs/run ")
    done = subprocess.run(command, shell=True, cwd=folder, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, f"{command}: {done.stderr[-1500:]}"
    return done.stdout + done.stderr


def complete_config(path):
    """Fill in the line that ``cornerclip inspect`` leaves open, as the manual says."""
    line = blocks(ROOT / "docs" / "your-data.md", "yaml")[0]
    path.write_text(re.sub(r" +time: +# FILL IN.*\n", line, path.read_text()))


@pytest.fixture(scope="module")
def walked(tmp_path_factory):
    """A checkout in which the walk from an unknown file has been followed, word for word."""
    folder = tmp_path_factory.mktemp("manual")
    page = ROOT / "docs" / "your-data.md"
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
    lines = set()
    for page in PAGES_WITHOUT_RECIPES:
        for line in "".join(blocks(page, "sh")).splitlines():
            lines.add(line.partition("#")[0].strip())
    commands = sorted(line for line in lines if re.match(r"(envs/run )?(snakemake|cornerclip) ", line))
    assert len(commands) >= 6
    for command in commands:
        if "--profile" in command:
            assert (ROOT / "workflow/profiles" / Path(re.search(r"--profile (\S+)", command)[1]).name).is_dir()
        elif command == "cornerclip init":
            assert "Wrote" in shell(command, tmp_path)
        elif "snakemake density" in command:
            continue  # it needs the tutorial's second file, and test_tutorial.py runs it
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
    clone = tmp_path / "clone"
    own = tmp_path / "own"
    subprocess.run(["git", "clone", "--quiet", ROOT, clone], check=True)
    venv.create(own, with_pip=True)
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "PYTEST"))}
    environment["PATH"] = os.pathsep.join([str(own / "bin"), os.defpath])

    def run(command, folder=clone):
        done = subprocess.run(command, shell=True, cwd=folder, env=environment, capture_output=True, check=False)
        assert done.returncode == 0, f"{command}: {done.stdout[-1500:]} {done.stderr[-1500:]}"

    walk = ROOT / "docs" / "your-data.md"
    subprocess.run([sys.executable, "-c", blocks(walk, "python")[0]], cwd=clone, check=True)
    for page in dict.fromkeys([walk, *PAGES_WITHOUT_RECIPES]):
        for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
            command = line.partition("#")[0]
            if "snakemake density" in command:
                continue
            more = [words for part, words in SHORTER.items() if part in command and "install" not in command]
            command = command.replace("/tmp/", f"{tmp_path}/")
            run(" ".join([command, *more]), tmp_path if "cornerclip init" in command else clone)
            if "inspect" in command:
                complete_config(clone / "mine.yaml")
    assert all((clone / "results" / name / "report.html").exists() for name in ("run1", "paper"))


def test_the_split_of_the_manual_makes_its_table(tmp_path):
    rows = toy_rows(2000)
    path = write_tree(tmp_path / "a.root", rows | {"lg_energy": 17.6 + rows["event"] % 2})
    split = yaml.safe_load(blocks(ROOT / "docs" / "field.md", "yaml")[0])
    table = analyse(config_for(path), **split).tables["by_lg_energy"]
    assert table["low"].tolist() == [17.5, 18]
    assert table["n_1seg"].all()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not Path(page.parent, target).exists()] == []


def source_of_warnings():
    """Return the text of all files that may give a warning. The table of codes is not one of them."""
    paths = [*(LIBRARY / "analysis" / "checks").rglob("*.py"), *(LIBRARY / "reading").rglob("*.py")]
    paths += [LIBRARY / "analysis" / "systematics" / "declared.py", LIBRARY / "publishing" / "summary.py"]
    paths += (LIBRARY / "density").glob("*.py")
    table = LIBRARY / "analysis" / "checks" / "codes.py"
    return "".join(path.read_text() for path in paths if path != table)


def test_every_warning_that_is_given_is_in_the_table_of_codes():
    given = re.findall(r'Notice\(\s*(?:code=)?"(\w+)"', source_of_warnings())
    assert len(given) > len(WARNING_CODES) / 2
    assert [code for code in given if code not in WARNING_CODES] == []


def test_every_warning_in_the_table_of_codes_is_given():
    source = source_of_warnings()
    assert [code for code in WARNING_CODES if f'"{code}"' not in source] == []


def test_a_warning_explains_only_codes_of_the_table():
    for code, entry in WARNING_CODES.items():
        assert set(entry.explains) <= set(WARNING_CODES), code


def test_every_warning_has_its_cause_size_and_cure():
    page = (ROOT / "docs" / "warnings.md").read_text()
    rows = re.findall(r"^\| `(\w+)` \| \S.* \| \S.* \| \S.* \|$", page, re.MULTILINE)
    assert sorted(rows) == sorted(WARNING_CODES)


@pytest.mark.parametrize("name", ["method.md", "warnings.md"])
def test_the_source_files_that_a_page_names_exist(name):
    paths = re.findall(r"`([\w/]+\.py)`", (ROOT / "docs" / name).read_text())
    assert [path for path in paths if not (LIBRARY / path).exists() and not (ROOT / path).exists()] == []


def test_the_functions_named_for_the_equations_of_the_paper_exist():
    page = (ROOT / "docs" / "method.md").read_text()
    rows = re.findall(r"\| (`[^|]+) \| `([\w/]+\.py)` \|$", page, re.MULTILINE)
    assert len(rows) >= 20
    for functions, path in rows:
        defined = re.findall(r"(?:def|class) (\w+)", (LIBRARY / path).read_text())
        assert set(re.findall(r"`(\w+)`", functions)) <= set(defined), path


def test_the_manual_names_every_check_with_its_file():
    rows = (ROOT / "docs" / "warnings.md").read_text().partition("### Where a check belongs")[2].splitlines()
    for path in (LIBRARY / "analysis" / "checks").glob("*.py"):
        row = "".join(row for row in rows if f"| `analysis/checks/{path.name}` |" in row)
        defined = re.findall(r"^def (check_\w+)", path.read_text(), re.MULTILINE)
        assert set(re.findall(r"`(check_\w+)`", row)) == set(defined), path.name


def test_every_rule_has_a_section():
    headings = "".join(re.findall(r"^### .*", (ROOT / "docs" / "architecture.md").read_text(), re.MULTILINE))
    assert [path.stem for path in (ROOT / "scripts").glob("*.py") if f"`{path.stem}`" not in headings] == []
