"""The step ``comparison``: load the samples' results, for the package ``comparison`` to set them side by side."""

from collections.abc import Sequence
from pathlib import Path

from cornerclip.comparison.sample import Sample
from cornerclip.storage.manifest import batch_folders, file_records
from cornerclip.storage.result_files import StoredResults


def load_sample(name: str, at: float | None, folder: str | Path, hits: Sequence[str]) -> Sample:
    """Load the results in a sample's ``folder``. Its hit lists lie in or below the folders ``hits``, if at all."""
    stored = StoredResults(folder)
    has_grid = Path(folder, "tables", "grid.csv").is_file()
    hit_folders = [found for place in hits if Path(place).is_dir() for found in batch_folders(place)]
    return Sample(
        name=name,
        at=at,
        summary=stored.summary,
        grid=stored.table("grid") if has_grid else None,
        files=file_records(hit_folders),
    )
