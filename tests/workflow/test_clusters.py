"""Where clusters differ from a laptop. Real schedulers are tried by the programs in tests/cluster."""

import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml
from snakemake.settings.types import ConfigSettings, StorageSettings

import cornerclip
from cornerclip.running.configuration import own_config, pass_overrides_in_a_file
from cornerclip.running.session import open_session
from cornerclip.storage.lock import Lock
from harness import ROOT, Project


def test_a_second_run_on_one_folder_is_refused(tmp_path):
    project = Project(tmp_path, {"simulation": {}})
    lock = Lock(tmp_path / "out" / "cache" / "lock")
    assert lock.acquire()
    terminal = project.run(succeeds=False)
    lock.release()
    assert "cornerclip error: another run is writing to" in terminal
    assert "Traceback" not in terminal
    assert [path.name for path in project.output.rglob("*")] == ["cache", "lock"]


def test_a_home_that_cannot_be_written(tmp_path):
    (tmp_path / "home").touch()  # a file stops root too
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("XDG", "MPL"))}
    environment |= {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path), "PYTHONPATH": str(ROOT / "workflow")}
    figure = "results/paper/figures/schematic_path.pdf"
    command = [sys.executable, "-c", "from cornerclip.cli import main; main()", "run", figure]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True)
    assert (tmp_path / figure).exists()
    assert "Matplotlib created a temporary" not in done.stderr


def test_config_values_with_spaces_reach_a_job_in_a_file(here):
    submitted = ConfigSettings(config={"analysis": {"dt_cut_ns": "20"}}, config_args=["analysis={dt_cut_ns: 20}"])
    pass_overrides_in_a_file(submitted)
    assert submitted.config_args == []
    on_node = SimpleNamespace(config_settings=ConfigSettings(configfiles=[Path(submitted.configfiles[0])]))
    config = own_config(on_node, ROOT / "config" / "config.yaml")
    assert (config.analysis.dt_cut_ns, config.output) == (20, "results/paper")


def test_a_default_storage_provider_is_refused():
    workflow = SimpleNamespace(storage_settings=StorageSettings(default_storage_provider="s3"))
    with pytest.raises(SystemExit, match="found by listing folders"):
        open_session({"workflow": workflow, "config": {}}, "Snakefile")


def test_the_rules_ask_for_this_release_of_the_package():
    assert f'CORNERCLIP_RELEASE = "{cornerclip.__version__}"' in (ROOT / "Snakefile").read_text()


def test_the_htcondor_profile_asks_for_our_files_and_for_named_variables():
    profile = yaml.safe_load((ROOT / "workflow" / "profiles" / "htcondor" / "config.yaml").read_text())
    resources = profile["default-resources"]
    assert "FileSystemDomain" in resources["requirements"]
    assert {"PATH", "PYTHON*", "HDF5_*"} <= set(resources["getenv"].split(","))
    assert profile["htcondor-held-timeout"] < 3600
