"""``envs/run`` clears only a .venv that it has built, and falls back on pip. No installer is really started."""

import runpy
import shutil
import tomllib
from pathlib import Path
from subprocess import CompletedProcess
from unittest.mock import patch

import pytest
import yaml

from harness import ROOT


@pytest.fixture
def build(tmp_path, monkeypatch):
    """A function that builds the environment in a copy of ``envs``. It returns the calls that install the lock."""
    monkeypatch.syspath_prepend(tmp_path)  # so that what the script adds to the path is undone
    shutil.copytree(ROOT / "envs", tmp_path / "envs")
    script = runpy.run_path(str(tmp_path / "envs" / "run"))

    def build(digest="lock", pip_settings="", fails=lambda command: False):
        calls = {}

        def run(command, env=None, **_):
            if "-r" in command:
                calls[Path(command[0]).name] = env
            return CompletedProcess(command, 1 if fails(command) else 0, stdout=pip_settings, stderr="")

        with patch("subprocess.run", run), patch("subprocess.Popen"), patch("venv.EnvBuilder._setup_pip"):
            script["build"](digest)
        return calls

    return build


def test_a_users_own_environment_is_kept(tmp_path, build):
    (tmp_path / ".venv").mkdir()
    (tmp_path / ".venv" / "mine.py").write_text("mine")
    build("first lock")
    build("second lock")
    assert [path.read_text() for path in tmp_path.glob(".venv.kept-*/.venv/*")] == ["mine"]
    assert (tmp_path / ".venv" / "built-from").read_text() == "second lock"


def test_uv_gets_pips_index_and_certificates(build):
    settings = ":env:.index-url='file:///near'\nglobal.cert='/my ca.pem'\nglobal.index-url='file:///far'\n"
    calls = build(pip_settings=settings)
    assert list(calls) == ["uv"]
    assert calls["uv"]["UV_DEFAULT_INDEX"] == "file:///near"
    assert calls["uv"]["SSL_CERT_FILE"] == "/my ca.pem"


def test_pip_takes_over_wherever_uv_does_not_work(build):
    assert list(build(fails=lambda command: Path(command[0]).name == "uv")) == ["uv", "python"]
    assert list(build(fails=lambda command: str(command[-1]).startswith("uv=="))) == ["python"]
    assert list(build(pip_settings="install.no-index='true'\n")) == ["python"]
    with pytest.raises(SystemExit, match="pip failed"):
        build(fails=lambda command: True)


def test_the_range_of_python_is_the_same_everywhere(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(tmp_path)
    script = runpy.run_path(str(ROOT / "envs" / "run"))
    oldest = script["OLDEST_PYTHON"][1]
    newest = script["NEWEST_PYTHON"][1]
    bounds = f">=3.{oldest},<3.{newest + 1}"
    words = f"Python 3.{oldest} to 3.{newest}"
    assert f'requires-python = "{bounds}"' in (ROOT / "pyproject.toml").read_text()
    assert f"python {bounds}" in (ROOT / "envs" / "environment.yaml").read_text()
    assert words in (ROOT / "README.md").read_text()
    script["check_python"]((3, newest))
    for minor in (oldest - 1, newest + 1):
        with pytest.raises(SystemExit, match=words):
            script["check_python"]((3, minor))


def test_conda_gets_the_same_bounds_as_pip():
    *from_conda, from_pip = yaml.safe_load((ROOT / "envs" / "environment.yaml").read_text())["dependencies"]
    listed = set()
    for entry in [*from_conda, *from_pip["pip"]]:
        listed.add(entry.replace(" ", "").replace("-base", "").removeprefix("python-"))
    assert listed >= set(tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
