"""Clear an output folder of what no longer follows from the config, so that nobody reads it as current."""

import shutil
from collections.abc import Collection, Iterable
from pathlib import Path

from cornerclip.pipeline.head_start import EARLY
from cornerclip.publishing.figures.catalogue import FIGURES
from cornerclip.storage.atomic import PARTIAL, remove
from cornerclip.storage.provenance import FOLDER, Provenance

OUTDATED = "outdated"
_INTERMEDIATE = ("hits", "cache")
_BATCH = "[0-9a-f]" * 12
# What may stand there without a record: it was made by release 1.0, or by a job that was killed as it finished.
_UNRECORDED = (
    f"hits/{_BATCH}",
    f"cache/*/{_BATCH}.pickle",
    "cache/tally.pickle",
    f"cache/{_BATCH}.*{EARLY}",
    f"particle_counts/{_BATCH}.parquet",
    "validation/count_bias.*",
    *(f"figures/{name}.{suffix}" for name in FIGURES for suffix in ("pdf", "png")),
    *(f"tables/{name}.csv" for name in ("grid", "paper_comparison", "by_shower_type", "lateral_distribution")),
)


def is_intermediate(provenance: Provenance, path: str) -> bool:
    return Path(path).relative_to(provenance.folder).parts[0] in _INTERMEDIATE


def no_longer_made(provenance: Provenance, planned: Collection[str]) -> list[str]:
    """Only files of the workflow's own making; what a user has put into the folder is never among them."""
    found = [str(path) for pattern in _UNRECORDED for path in provenance.folder.glob(pattern)]
    found += [path for path in provenance.recorded() if path not in planned and provenance.load(path)]
    return sorted(set(found) - set(planned))


def remove_partial_files(provenance: Provenance, planned: Iterable[str]) -> None:
    """Those of killed jobs."""
    folders = {Path(path).parent for path in planned}
    records = {provenance.folder / FOLDER / folder.relative_to(provenance.folder) for folder in folders}
    for folder in folders | records:
        for path in folder.glob(f".*{PARTIAL}"):
            remove(path)


def set_aside(provenance: Provenance, paths: Iterable[str], needed: Iterable[str]) -> list[str]:
    """Move results with their records into ``outdated``, delete intermediates, and return the names of the results.

    Whatever holds one of the ``needed`` input files stays.
    """
    if not (paths := list(paths)):
        return []
    kept = {place for path in map(Path.resolve, map(Path, needed)) for place in (path, *path.parents)}
    moved = []
    for path in paths:
        if Path(path).resolve() in kept:
            continue
        is_result = Path(path).exists() and not is_intermediate(provenance, path)
        for file in (Path(path), provenance.record_path(path)):
            if is_result and file.exists():
                target = provenance.folder / OUTDATED / file.relative_to(provenance.folder)
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.move(file, target)
            remove(file)
        moved += [Path(path).relative_to(provenance.folder).parts[0]] if is_result else []
    return list(dict.fromkeys(moved))
