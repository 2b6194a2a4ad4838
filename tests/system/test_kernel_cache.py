"""Damage to the cache of compiled code costs a compilation, and nothing else."""

import os
import subprocess
import sys

from harness import ROOT

LOOP = "from cornerclip.system.compiled import kernel\n@kernel\ndef loop(x):\n    return x + 1\n"
DAMAGE = {
    "emptied_index": (".nbi", lambda content: b""),
    "short_index": (".nbi", lambda content: content[:-9]),
    "emptied_code": (".nbc", lambda content: b""),
    "overwritten_code": (".nbc", lambda content: content.replace(b"\x7fELF", bytes(4))),
    "emptied_before_its_checksum": (".nbc", lambda content: b""),
    "emptied_checksum": (".checksum", lambda content: b""),
    "sound": (".nbc", lambda content: content),
}


def test_each_damaged_file_is_compiled_again_and_no_other(tmp_path):
    for name in DAMAGE:
        (tmp_path / f"{name}.py").write_text(LOOP)
    paths = os.pathsep.join([str(tmp_path), str(ROOT / "workflow")])
    environment = os.environ | {"PYTHONPATH": paths, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    program = "".join(f"from {name} import loop; print(loop(1), len(loop.stats.cache_hits))\n" for name in DAMAGE)

    def call():
        return subprocess.check_output([sys.executable, "-c", program], env=environment, text=True).splitlines()

    assert call() == ["2 0"] * len(DAMAGE)
    for name, (suffix, damage) in DAMAGE.items():
        (path,) = tmp_path.rglob(f"{name}.*{suffix}")
        path.write_bytes(damage(path.read_bytes()))
    next(tmp_path.rglob("emptied_before*.checksum")).unlink()
    assert call() == ["2 0"] * (len(DAMAGE) - 1) + ["2 1"]
    assert call() == ["2 1"] * len(DAMAGE)
