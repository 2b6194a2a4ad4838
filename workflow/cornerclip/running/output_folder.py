"""Keep an output folder current without losing a user's file.

The rule is that a run deletes or overwrites only what its records show that it made. A name that looks like ours is
no proof. Anything else stays where it is. If it is in the way, or would pass for a current result, it is moved to
``outdated/``.

All that a run moves or deletes in the output folder goes through this file. Snakemake itself deletes a job's outputs
and log before it starts the job, so ``OutputFolder.make_room`` must have seen them first.
"""

import errno
import json
import os
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path

from cornerclip.errors import CornerclipError, listing
from cornerclip.publishing.figures.catalogue import FIGURES
from cornerclip.running.batches import saved_batches
from cornerclip.running.staleness import PlannedJob
from cornerclip.storage.atomic import partial_path, remove, write_text
from cornerclip.storage.provenance import RECORDS_FOLDER, Provenance
from cornerclip.system.folders import OUTDATED

_INTERMEDIATE_FOLDERS = ("hits", "cache", "logs")
"""Our obsolete files in these folders are deleted. Results are moved instead, since someone may have quoted them."""

_BATCH_NAME = "[0-9a-f]" * 12
"""A glob pattern for the name of any batch."""

# The two reasons for which a file is moved, as the user is told them.
_OUT_OF_DATE = "out of date"
_UNPROVEN = "edited, or not recorded as cornerclip's"


class OutputFolder:
    """Clears the way for the jobs of one run, and keeps a list of what it has moved and deleted."""

    def __init__(
        self, provenance: Provenance, jobs: Sequence[PlannedJob], batch_file: str, reads: Iterable[str], dry_run: bool
    ) -> None:
        """Refuse the run if it would write over one of the files that it ``reads``.

        ``jobs`` are all that the config implies. A ``dry_run`` lists what it would move or delete, and does neither.
        """
        self._provenance = provenance
        self._folder = provenance.folder
        self._jobs = jobs
        self._batch_file = batch_file
        self._dry_run = dry_run
        self._input_at_place = _places_of(reads)
        self._planned = {batch_file}
        for job in jobs:
            self._planned.update(self._written_by(job))

        self._outdated: _Outdated | None = None  # made when the first file is moved
        self._moved: dict[Path, str] = {}  # with the reason for each
        self._deleted: list[Path] = []
        self._check_inputs_are_elsewhere()

    # Refusing a run

    def check_folder(self, needed: Path) -> None:
        """Refuse if a file, or a link that leads nowhere, stands in the place of this folder or of one above it."""
        for folder in (needed, *needed.parents):
            if os.path.lexists(folder) and not folder.is_dir():
                kind = "a file" if folder.exists() else "a link that leads nowhere"
                raise CornerclipError(
                    f"{folder}: is {kind}, and the run needs a folder there. Mend or rename it, or change output."
                )

    def check_permissions(self, job: PlannedJob) -> None:
        """Refuse if the job may not write into one of its folders. Snakemake would end in a traceback."""
        for path in self._written_by(job):
            for folder in (Path(path).parent, self._provenance.record_path(path).parent):
                nearest = next(place for place in (folder, *folder.parents) if place.exists())
                if nearest.is_dir() and not os.access(nearest, os.W_OK):
                    raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(nearest))

    def check_all_is_ours(self, job: PlannedJob) -> None:
        """Refuse Snakemake's ``--delete-all-output``, which goes by names, if it would delete what is not ours."""
        unproven = []
        for path in job.outputs:
            unproven += self._provenance.unproven(path)
        if unproven:
            raise CornerclipError(
                f"{listing(unproven, 3)}: is {_UNPROVEN}, and --delete-all-output would delete it. Move it first."
            )

    def _check_inputs_are_elsewhere(self) -> None:
        places = {Path(path) for path in self._planned}
        places |= {self._provenance.record_path(path) for path in self._planned}
        # The hit lists of earlier batches must go too, or they would be read beside the new ones.
        places |= set(self._batch_folders())
        for place in sorted(places):
            input_file = self._input_at(place)
            if input_file:
                raise CornerclipError(
                    f"{input_file}: the run reads this file, but it is among the run's own outputs ({place}). "
                    "Move it elsewhere and name that place in the config, or choose another output."
                )

    # Clearing the way

    def clear_leftovers(self) -> None:
        """Take away the temporary files of killed jobs, and the outputs of jobs that the config no longer implies.

        This is done before the first job, since a user's own rule might read them.
        """
        self.check_folder(self._folder / OUTDATED)
        records = self._provenance.load_all()
        for path, record in records.items():
            if record.process_mark:
                self._delete(partial_path(Path(path), record.process_mark))
        for temporary in self._provenance.half_written(records.values()):
            self._delete(temporary)
        if not records and self._has_held_a_run():
            self.retire(self._named_as_in_release_1_0())
        self.retire(sorted(records.keys() - self._planned))

    def make_room(self, job: PlannedJob) -> None:
        """Move aside all that the job would destroy, and that is not proven to be ours."""
        for path in self._written_by(job):
            self._make_room_for(path)
        for folder in {Path(path).parent for path in job.outputs}:
            if folder.is_symlink() and not self._dry_run:
                # After a failure Snakemake removes empty folders, and it ends in a traceback if one is a link.
                (folder / ".cornerclip").open("a").close()

    def write_batch_file(self, text: str) -> None:
        """Write and record the list of batches, which is no job's output."""
        path = Path(self._batch_file)
        self._make_room_for(self._batch_file)
        if self._dry_run or (path.exists() and path.read_text() == text):
            return
        write_text(path, text)
        self._provenance.record([self._batch_file], rule="plan")

    def is_recorded_result(self, path: str) -> bool:
        """Tell whether a file is one to retire when it goes out of date. A file without a record is a user's."""
        return not self._is_intermediate(path) and self._provenance.load(path) is not None

    def retire(self, paths: Iterable[str]) -> None:
        """Take away outputs that no longer follow from the config, with their records.

        An output stays if it is, or holds, a file that this run reads.
        """
        for path in paths:
            if not self._input_at(path) and not self._would_be_gone(Path(path)):
                self._retire(path)

    def _retire(self, path: str) -> None:
        provenance = self._provenance
        provenance.forget(path)  # the file may have changed since the run began
        record = provenance.load(path)
        unproven = provenance.unproven(path)
        if self._is_intermediate(path):
            for place in unproven:
                self._move(place, _UNPROVEN)
            self._delete(Path(path))
        else:
            self._move(Path(path), _UNPROVEN if unproven else _OUT_OF_DATE)

        if record is None:
            return
        if Path(path) in self._moved:
            self._move(provenance.record_path(path), _OUT_OF_DATE)
        elif record.name:  # a record of format version 1 has no name, and so might be a user's copy
            self._delete(provenance.record_path(path))

    def _make_room_for(self, path: str) -> None:
        record_path = self._provenance.record_path(path)
        self.check_folder(Path(path).parent)
        self.check_folder(record_path.parent)
        for place in self._provenance.unproven(path):
            self._move(place, _UNPROVEN)
        if self._provenance.load(path) is None:  # then a file in the record's place is not a record of ours
            self._move(record_path, _UNPROVEN)

    def _move(self, path: Path, reason: str) -> None:
        if not self._is_there(path):
            return
        if self._outdated is None:
            self._outdated = _Outdated(self._folder)
        if not self._dry_run:
            self._outdated.take(path)
        self._moved[path] = reason

    def _delete(self, path: Path) -> None:
        if not self._is_there(path):
            return
        if not self._dry_run:
            remove(path)
        self._deleted.append(path)

    # Folders of release 1.0, which kept no records

    def _has_held_a_run(self) -> bool:
        """If no run was ever made in the folder, names like ours mean nothing, and such files stay."""
        try:
            summary = json.loads((self._folder / "summary.json").read_bytes())
            return "cornerclip" in summary["provenance"]["versions"]
        except (OSError, ValueError, KeyError, TypeError):
            return any(batch.files for batch in saved_batches(Path(self._batch_file)))

    def _named_as_in_release_1_0(self) -> list[str]:
        """This config's outputs, all hit lists, and all that release 1.0 made only under some other config."""
        patterns = [
            f"cache/counts/{_BATCH_NAME}.pickle",
            "cache/tally.pickle",
            f"particle_counts/{_BATCH_NAME}.parquet",
            "validation/count_bias.*",
            "tables/grid.csv",
            "tables/paper_comparison.csv",
            "tables/by_shower_type.csv",
            "tables/lateral_distribution.csv",
        ]
        for name in FIGURES:
            patterns += [f"figures/{name}.pdf", f"figures/{name}.png"]

        paths = {str(folder) for folder in self._batch_folders()}
        for pattern in patterns:
            paths.update(str(path) for path in self._folder.glob(pattern))
        for job in self._jobs:
            paths.update(job.outputs)
        return sorted(paths)

    # Telling the user

    @property
    def has_moved_any(self) -> bool:
        """Whether any file was moved, so that an earlier listing of the folder may be wrong."""
        return bool(self._moved)

    def short_account(self) -> list[str]:
        """Return a line for each reason for which files were moved.

        A file that may be a user's is named by its path, and our own results only by their folder.
        """
        if self._outdated is None:
            return []
        names: dict[str, set[str]] = {_UNPROVEN: set(), _OUT_OF_DATE: set()}
        for path, reason in self._moved.items():
            name = self._provenance.name(path)
            top = Path(name).parts[0]
            if reason == _UNPROVEN:
                names[reason].add(name)
            elif top != RECORDS_FOLDER:  # a result's record goes with it, and needs no mention
                names[reason].add(top)

        lines = []
        for reason, moved in names.items():
            if moved:
                shown = listing(sorted(moved, key=_results_first))
                lines.append(f"{reason}, and moved to {self._outdated.folder}: {shown}")
        return lines

    def full_account(self) -> list[str]:
        """Return a line for each file that a real run would move or delete."""
        target = self._outdated.folder if self._outdated else None
        moves = [f"would move {path} to {target}: it is {reason}" for path, reason in self._moved.items()]
        deletions = [f"would delete {path}: a run made it, and it is no longer needed" for path in self._deleted]
        return moves + deletions

    # Questions about paths

    def _written_by(self, job: PlannedJob) -> list[str]:
        """A host workflow may have put a log outside the output folder. It is then the user's concern."""
        logs = [log for log in job.logs if Path(log).is_relative_to(self._folder)]
        return [*job.outputs, *logs]

    def _input_at(self, path: str | Path) -> str | None:
        """A file that the run reads, and that is at this place or below it."""
        return self._input_at_place.get(os.path.realpath(path))

    def _batch_folders(self) -> list[Path]:
        return [manifest.parent for manifest in self._folder.glob(f"hits/{_BATCH_NAME}/manifest.json")]

    def _is_intermediate(self, path: str) -> bool:
        return Path(self._provenance.name(path)).parts[0] in _INTERMEDIATE_FOLDERS

    def _is_there(self, path: Path) -> bool:
        return os.path.lexists(path) and not self._would_be_gone(path)

    def _would_be_gone(self, path: Path) -> bool:
        """A dry run leaves on the disk what it has listed as moved."""
        return self._dry_run and path in self._moved


class _Outdated:
    """The folder to which one run moves files: ``outdated/`` if that is empty, and else ``outdated/2/`` and so on.

    So nothing there is overwritten, and the particle counts of two runs never open as one table.
    """

    def __init__(self, output: Path) -> None:
        self._output = output
        self._top = output / OUTDATED
        is_in_use = self._top.is_dir() and any(self._top.iterdir())
        self.folder = self._unused_folder() if is_in_use else self._top

    def take(self, path: Path) -> None:
        """Move a file, a folder or a link here. From another disk, it is deleted only when its copy is whole."""
        name = path.relative_to(self._output)
        if not _is_free(self.folder / name):  # a file has come back to a place that this run has already cleared
            self.folder = self._unused_folder()
        target = self.folder / name
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.move(path, target)

    def _unused_folder(self) -> Path:
        number = 2
        while os.path.lexists(self._top / str(number)):
            number += 1
        return self._top / str(number)


def _is_free(path: Path) -> bool:
    """Whether nothing is at this place, and nothing but folders is on the way to it."""
    if os.path.lexists(path):
        return False
    return all(parent.is_dir() or not os.path.lexists(parent) for parent in path.parents)


def _results_first(name: str) -> tuple[bool, str]:
    """A key for sorting. A long list is cut short, and the results matter most to the user."""
    is_no_result = name.startswith((*_INTERMEDIATE_FOLDERS, RECORDS_FOLDER))
    return is_no_result, name


def _places_of(reads: Iterable[str]) -> dict[str, str]:
    """The real path of each file, and of each folder and link on the way to it, with the file's name as given."""
    places: dict[str, str] = {}
    folders: dict[Path, str] = {}
    for name in reads:
        real = os.path.realpath(name)
        places[real] = name
        folders[Path(real).parent] = name
        folders[Path(name).absolute().parent] = name
    for folder, name in folders.items():
        for place in (folder, *folder.parents):
            places[os.path.realpath(place)] = name
    return places
