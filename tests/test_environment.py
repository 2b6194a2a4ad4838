"""``envs/run`` clears only a .venv that it has built, and falls back on pip. No installer is really started."""

import runpy
import shutil
from pathlib import Path
from subprocess import CompletedProcess
from unittest.mock import patch

import pytest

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
