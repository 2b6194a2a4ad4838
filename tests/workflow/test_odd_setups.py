"""Names in Latin-1, folders that cannot be written, runs that stop early on purpose, and the stated limits."""

import errno
import json
import os
from pathlib import Path
from types import SimpleNamespace

import pyarrow.parquet as pq
import pytest

from cornerclip import CornerclipError, read_hit_lists
from cornerclip.config.loading import check_config
from cornerclip.running.job import explain_os_error
from cornerclip.running.output_folder import OutputFolder
from cornerclip.running.plan import Plan
from cornerclip.steps.fits import _refuse_too_many_replicas
from cornerclip.storage.provenance import Provenance
from harness import COLUMNS, Project, config_for, toy_rows


def latin_1(name):
    return os.fsdecode(name.encode("latin-1"))


def write_csv(path, seed=1):
    rows = toy_rows(2000, seed)
    lines = [",".join(COLUMNS)]
    for cells in zip(*(rows[name] for name in COLUMNS), strict=True):
        lines.append(",".join(str(cell) for cell in cells))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines))


def test_files_and_folders_named_in_latin_1(tmp_path):
    project = Project(tmp_path / latin_1("café"), config_for("data"))
    write_csv(project.folder / latin_1("data/día.csv"), seed=1)
    write_csv(project.folder / latin_1("data/año/a.csv"), seed=2)
    names = [r"data/a\xf1o/a.csv", r"data/d\xeda.csv"]

    terminal = project.run("summary", "particle_counts", "--batch", "plateau=1/2")
    assert "did not finish" not in terminal
    terminal += project.run("summary", "particle_counts")
    assert "Traceback" not in terminal
    assert project.pending("summary", "particle_counts") == {}

    json.dumps(project.summary, ensure_ascii=False).encode()  # it is valid Unicode
    assert [file["path"] for file in project.summary["provenance"]["inputs"]] == names
    assert names[1] in (project.output / "tables" / "by_file.csv").read_text()
    assert sorted(set(read_hit_lists(project.output / "hits").file.tolist())) == names
    (counts,) = project.output.glob("particle_counts/*.parquet")
    with counts.open("rb") as stream:
        assert sorted(set(pq.read_table(stream)["file"].to_pylist())) == names


@pytest.mark.parametrize("entry", ["año", "año/*.csv", "año/**", "a?o"])
def test_the_config_may_name_a_folder_that_is_in_latin_1(here, entry):
    path = Path(latin_1("año/a.csv"))
    write_csv(path)
    assert Plan(check_config(config_for(entry))).users_files == [str(path)]


@pytest.mark.parametrize(
    ("number", "cure"), [(errno.EACCES, "permission"), (errno.EROFS, "permission"), (errno.ENOSPC, "Free some space")]
)
def test_the_cure_fits_the_fault_of_the_disk(number, cure):
    message = explain_os_error(OSError(number, os.strerror(number), "out/cache"), "out")
    assert message.startswith("out/cache: ")
    assert cure in message
    assert ("space" in message) == (number == errno.ENOSPC)


def test_a_read_only_subfolder_is_found_before_any_job(here, monkeypatch):
    """No permission stops root, so the system's answer is stood in for."""
    Path("out/tables").mkdir(parents=True)
    job = SimpleNamespace(outputs=["out/summary.json", "out/tables/new/a.csv"], logs=[])
    folder = OutputFolder(Provenance("out"), [job], "out/cache/batches.json", reads=[], dry_run=False)
    folder.check_permissions(job)
    monkeypatch.setattr(os, "access", lambda path, mode: Path(path).name != "tables")
    with pytest.raises(PermissionError, match="out/tables"):
        folder.check_permissions(job)


def test_the_stated_limit_on_replicas_and_bins_is_allowed():
    calibration = SimpleNamespace(grid=SimpleNamespace(size=1000), dt_edges_ns=range(50))
    _refuse_too_many_replicas(2500, calibration)
    with pytest.raises(CornerclipError, match=r"2501 replicas of 1000 angular bins .* at most 2500"):
        _refuse_too_many_replicas(2501, calibration)
