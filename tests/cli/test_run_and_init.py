import subprocess
import sys
from pathlib import Path

import pytest

from cornerclip.cli import main
from cornerclip.cli.run import snakemake_arguments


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
