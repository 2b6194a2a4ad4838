"""The workflow as a part of a user's own."""

import json
import re
import subprocess
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import pyarrow.parquet as pq
import pytest

from cornerclip.running.configuration import config_from_host
from harness import ROOT, analyse, config_for, numbers, toy_rows, write_tree

EXAMPLES = re.findall(r"```snakemake\n(.*?)```", (ROOT / "docs" / "workflow.md").read_text(), re.DOTALL)
MODULE, TWICE, INCLUDE = EXAMPLES
MINE = {"output": "clip"} | config_for("a.root")


def snakemake(snakefile, config, *arguments, succeeds=True):
    """``config`` is a text, or else the content of the config."""
    Path("Snakefile").write_text(snakefile.replace("cornerclip.snakefile()", repr(str(ROOT / "Snakefile"))))
    Path("config.yaml").write_text(config if isinstance(config, str) else json.dumps(config))
    command = [sys.executable, "-m", "snakemake", *arguments, "--cores", "2"]
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, check=False)
    assert (done.returncode == 0) == succeeds, done.stdout
    return done.stdout


@pytest.fixture(autouse=True)
def data(here, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT / "workflow"))
    write_tree("a.root", toy_rows(2000))


def test_two_modules_between_rules_of_the_user():
    """The user makes the second one's input, and it counts with the first one's correction."""
    physics = {"output": "physics", "counting": {"correction": "clip/correction.json"}} | config_for("b.root")
    snakefile = TWICE + '\nrule skim:\n    output: "b.root"\n    shell: "cp a.root {output}"\n'
    snakefile += '\nonstart:\n    print("my own handler")\n'
    config = {"calibration": MINE, "physics": physics}
    terminal = snakemake(snakefile, config)
    assert numbers(json.loads(Path("clip/summary.json").read_text())) == numbers(analyse(MINE).summary)
    assert set(pq.read_table("physics/particle_counts")["file"].to_pylist()) == {"b.root"}
    assert all(text in terminal for text in ("my own handler", "rule skim:", "] physics_plateau", "p_cc corrected"))
    assert len(terminal.splitlines()) <= 80
    assert "Nothing to be done" in snakemake(snakefile, config, "--dry-run")
    config["calibration"] = MINE | {"seed": 2}
    Path(".snakemake").rename("forgotten")
    planned = set(re.findall(r"^rule (\w+):", snakemake(snakefile, config, "--dry-run"), re.MULTILINE))
    assert planned == {
        "calibration_fits",
        "calibration_estimates",
        "calibration_export",
        "physics_count_particles",
        "all",
    }


def test_a_module_by_url_with_an_altered_rule():
    class Quiet(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Quiet, directory=ROOT)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        snakefile = MODULE.replace("cornerclip.snakefile()", f'"http://127.0.0.1:{server.server_port}/Snakefile"')
        snakefile += "\nuse rule plateau from clip as clip_plateau with:\n    threads: 2\n"
        try:
            assert "output: clip/summary.json" in snakemake(snakefile, {"cornerclip": MINE}, "--dry-run")
            absent = snakefile.replace("import cornerclip", "import sys; sys.modules['cornerclip'] = None")
            assert "need the Python package" in snakemake(absent, {"cornerclip": MINE}, "--dry-run", succeeds=False)
        finally:
            server.shutdown()


def test_a_module_leaves_the_users_first_rule_the_default():
    snakefile = 'rule first:\n    input: "clip/macros.tex"\n\n' + MODULE.partition("rule all:")[0]
    terminal = snakemake(snakefile, {"cornerclip": MINE}, "--dry-run")
    assert "rule first:" in terminal
    assert "clip_report" not in terminal


def test_include_takes_our_keys_from_among_the_users():
    own = '\nrule mine:\n    output: "{batch}.txt"\n    shell: "touch {output}"\n'
    terminal = snakemake(INCLUDE + own, MINE | {"samples": ["x"]}, "everything", "any.txt", "--dry-run")
    assert "output: clip/summary.json" in terminal
    assert "simulate" not in terminal


@pytest.mark.parametrize(
    ("theirs", "is_ours"),
    [
        ({"samples": {"a": {"input": "a.fastq"}}, "comparison": "x", "density": 2.7, "sample": {"b": 1}}, False),
        ({"samples": {"a": {}, "b": {"analysis": {"dt_cut_ns": 5}}}, "comparison": {"reference": "a"}}, True),
    ],
)
def test_a_host_keeps_its_own_samples(theirs, is_ours):
    workflow = SimpleNamespace(configfiles=[], config_settings=SimpleNamespace(config={}))
    config = config_from_host(workflow, MINE | theirs)
    assert bool(config.samples) == bool(config.comparison.reference) == is_ours


def test_include_alone_asks_for_a_target():
    assert "no default target" in snakemake(INCLUDE.partition("rule everything")[0], MINE, "--dry-run")


@pytest.mark.parametrize(
    ("snakefile", "config", "message"),
    [
        (INCLUDE, MINE | {"analysys": {"dt_cut_ns": 3}}, "Did you mean 'analysis'"),
        (MODULE, "cornerclip:\n  simulation: {}\n  seed: 1\n  seed: 2\n", "line 4: the key 'seed' is given twice"),
        (MODULE.replace("    config:", '    prefix: "x"\n    config:'), {"cornerclip": MINE}, "set output"),
    ],
    ids=["misspelt", "twice", "prefix"],
)
def test_what_is_refused(snakefile, config, message):
    assert message in snakemake(snakefile, config, "--dry-run", succeeds=False)
