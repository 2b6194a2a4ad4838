"""``envs/run`` clears only a .venv that it has built."""

import runpy
import shutil
from unittest.mock import patch

from harness import ROOT


def test_a_users_own_environment_is_kept(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)  # so that what the script adds to the path is undone
    shutil.copytree(ROOT / "envs", tmp_path / "envs")
    (tmp_path / ".venv").mkdir()
    (tmp_path / ".venv" / "mine.py").write_text("mine")
    build = runpy.run_path(str(tmp_path / "envs" / "run"))["build"]
    with patch("subprocess.run") as installer, patch("venv.EnvBuilder._setup_pip"):
        installer.return_value.returncode = 0
        build("first lock")
        build("second lock")
    assert [path.read_text() for path in tmp_path.glob(".venv.kept-*/.venv/*")] == ["mine"]
    assert (tmp_path / ".venv" / "built-from").read_text() == "second lock"
