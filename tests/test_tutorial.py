"""The tutorial can be followed word for word, and it quotes what the commands really print."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from harness import ROOT


def run(command, folder):
    """Run a command, and return all that it prints. The tests already have the environment of ``envs/run``."""
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        command, cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, check=False
    )
    assert done.returncode == 0, f"{command}: {done.stdout[-1500:]}"
    return done.stdout


def follow_the_tutorial(folder):
    """Do what each block of the page says. For each block of quoted output, give it and the real output."""
    for name in ("Snakefile", "workflow", "scripts", "profiles", "config", "envs", "docs"):
        (folder / name).symlink_to(ROOT / name)
    page = (ROOT / "docs" / "tutorial.md").read_text()
    config = {}
    printed = ""
    for language, block in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
        if language == "yaml":
            config |= yaml.safe_load(block)  # a later block replaces whole sections
            (folder / "mine.yaml").write_text(yaml.safe_dump(config))
        elif language == "sh":
            printed = run(block.removeprefix("envs/run ").split(), folder)
        elif language == "python":
            printed = run(["python", "-c", block], folder)
        else:
            yield block, printed


@pytest.mark.slow
def test_the_tutorial_quotes_true_output(tmp_path):
    for quoted, printed in follow_the_tutorial(tmp_path):
        # The page breaks long lines, so only the words are compared.
        words = " ".join(printed.split())
        untrue = [line for line in quoted.splitlines() if " ".join(line.split()) not in words]
        assert untrue == [], printed[-3000:]
