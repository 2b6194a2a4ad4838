import subprocess
import sys
from pathlib import Path

import pytest

from cornerclip.cli import main
from cornerclip.cli.run import run_plain, snakemake_arguments


def test_init_makes_plain_snakemake_work_and_overwrites_nothing(here):
    main(["init", "mine"])
    done = subprocess.run(
        [sys.executable, "-m", "snakemake", "-n"], cwd="mine", capture_output=True, text=True, check=True
    )
    assert "results/paper/report.html" in done.stdout
    assert "profiles/default" in done.stderr
    Path("mine/config.yaml").write_text("edited")
    with pytest.raises(SystemExit, match="exists already"):
        main(["init", "mine"])
    assert Path("mine/config.yaml").read_text() == "edited"


def test_run_recodes_configs_and_finds_profiles_and_targets(here):
    Path("a.yaml").write_text("output: día\n", encoding="utf-16")
    arguments = snakemake_arguments(["--profile=slurm", "--configfile", "a.yaml", "summary"])
    assert Path(arguments[-1]).read_text() == "output: día\n"
    assert Path(arguments[arguments.index("--profile") + 1], "config.yaml").is_file()
    assert arguments.index("summary") < arguments.index("--configfile")


@pytest.mark.parametrize(
    ("folder", "profile", "flags", "adds_cores"),
    [
        ("unused", "cores: 1", [], True),
        ("unused", "cores: 1", ["-kc1"], False),
        ("unused", "cores: 1", ["--jobs=1"], False),
        ("profiles/default", "cores: 1", [], False),
        ("mine", "cores: 1", ["--workflow-profile", "mine"], False),
        ("mine", "jobs: 1", ["--profile", "mine"], False),
        ("mine", "keep-going: true", ["--profile", "mine"], True),
    ],
)
def test_run_takes_all_cores_only_if_nothing_else_gives_them(here, folder, profile, flags, adds_cores):
    Path(folder).mkdir(parents=True)
    Path(folder, "config.yaml").write_text(profile)
    assert ("all" in snakemake_arguments(flags)) == adds_cores


def test_a_config_is_checked_before_snakemake_fails_on_it(here):
    Path("a.yaml").write_text("output: 2025-13-45")
    with pytest.raises(SystemExit, match=r"a\.yaml, line 1: .* put it in quotes"):
        run_plain(["--configfile=a.yaml"])
