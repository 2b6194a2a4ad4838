"""A cached kernel follows edits to all that it uses, wherever the cache has to live."""

import os
import shutil
import subprocess
import sys

import pytest

from cornerclip.system.sources import PACKAGE, used_files

FILES = {
    "constant.py": "STEP = 1\n",
    "unrelated.py": "MESSAGE = 'a'\n",
    "helper.py": "from cornerclip.system.compiled import kernel\nfrom cornerclip.constant import STEP\n"
    "@kernel\ndef step(x):\n    return x + STEP\n",
    "loop.py": "from cornerclip.system.compiled import kernel\nfrom cornerclip.helper import step\n"
    "@kernel\ndef loop(x):\n    return step(x)\n",
}
CALL = "from cornerclip.loop import loop; import numba; print(loop(10), repr(numba.config.CACHE_DIR))"


@pytest.mark.slow
def test_edits_in_other_files_recompile_with_no_writable_installation_or_home(tmp_path):
    package = tmp_path / "cornerclip"
    shutil.copytree(PACKAGE / "system", package / "system", ignore=shutil.ignore_patterns("__pycache__"))
    # A file in a folder's place stops root too, which permissions would not.
    for name, text in (FILES | {"__init__.py": "", "__pycache__": "", "../home": ""}).items():
        (package / name).write_text(text)
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("XDG", "NUMBA"))}
    environment |= {"PYTHONPATH": str(tmp_path), "HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path)}

    def call():
        printed = subprocess.check_output([sys.executable, "-c", CALL], env=environment, text=True)
        return printed.strip(), {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nbc")}

    value, compiled = call()
    assert (value, len(compiled)) == ("11 ''", 2)  # the loop and its helper
    (package / "unrelated.py").write_text("MESSAGE = 'b'\n")
    assert call() == (value, compiled)
    (package / "constant.py").write_text("STEP = 2\n")
    assert call()[0] == "12 ''"


def test_every_form_of_import_is_followed(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "from cornerclip.system import (\n    folders,\n    parallel as p,\n)\nimport cornerclip.errors\n"
        "def f(name):\n    from .beside import x\n    import_module(f'cornerclip.config.{name}')\n"
    )
    (tmp_path / "beside.py").write_text("x = 1\n")
    always = {"folders", "parallel", "errors", "beside"}
    assert {path.stem for path in used_files(script)} >= always | {"detector", "schema"}
    chosen = {path.stem for path in used_files(script, "cornerclip.config.detector")}
    assert chosen >= always | {"detector", "base"}
    assert "schema" not in chosen
