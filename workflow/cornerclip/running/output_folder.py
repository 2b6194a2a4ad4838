"""Keep an output folder current without losing a user's file.

The rule: a run deletes or overwrites only what its records show that it made. A name that looks like ours is no
proof. Anything else stays where it is, or, if it is in the way or would pass for a current result, is moved.
"""

import json
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from cornerclip.errors import CornerclipError, listing
from cornerclip.publishing.figures.catalogue import FIGURES
from cornerclip.running.batches import saved_batches
from cornerclip.running.staleness import Step
from cornerclip.storage.atomic import partial_path, remove, write_text
from cornerclip.storage.outdated import Outdated
from cornerclip.storage.provenance import FOLDER, Provenance
from cornerclip.system.folders import OUTDATED

_INTERMEDIATE = ("hits", "cache", "logs")
"""Folders whose files are deleted when they lapse. Results are moved instead, since someone may have quoted them."""

_BATCH = "[0-9a-f]" * 12
_NAMES_IN_RELEASE_1_0 = (
    f"cache/counts/{_BATCH}.pickle",
    "cache/tally.pickle",
    f"particle_counts/{_BATCH}.parquet",
    "validation/count_bias.*",
    *(f"figures/{name}.{suffix}" for name in FIGURES for suffix in ("pdf", "png")),
    *(f"tables/{name}.csv" for name in ("grid", "paper_comparison", "by_shower_type", "lateral_distribution")),
)
"""What that release made under some configs and not under others, beside hit lists. It kept no records."""

_OUT_OF_DATE = "out of date"
_UNPROVEN = "edited, or not recorded as cornerclip's"


class OutputFolder:
    """All that a run moves or deletes goes through here. What Snakemake deletes has been through ``make_room``."""

    def __init__(
        self, provenance: Provenance, steps: Sequence[Step], batch_file: str, reads: Iterable[str], dry_run: bool
    ) -> None:
        """Refuses a run that would write over one of its ``reads``. A ``dry_run`` only keeps the account."""
        self._provenance = provenance
        self._steps = steps
        self._batch_file = batch_file
        self._dry_run = dry_run
        self._planned = {batch_file, *(path for step in steps for path in self._written_by(step))}
        self._read_places = _places_of(reads)
        self._outdated: Outdated | None = None
        self._moved: dict[Path, str] = {}
        """With the reason for each."""
        self._deleted: list[Path] = []
        self._check_inputs_are_elsewhere()

    def _written_by(self, step: Step) -> list[str]:
        """A user's own rule may have put a log elsewhere, and it is then the user's concern."""
        return [*step.outputs, *(log for log in step.logs if Path(log).is_relative_to(self._provenance.folder))]

    def _input_at(self, path: str | Path) -> str | None:
        """A file that the run reads, and that is at this place or below it."""
        return self._read_places.get(os.path.realpath(path))

    def _check_inputs_are_elsewhere(self) -> None:
        """Hit lists of earlier batches count too: they must go, or they would be read beside the new ones."""
        records = map(self._provenance.record_path, self._planned)
        for place in sorted({*map(Path, self._planned), *records, *self._batch_folders()}):
            if read := self._input_at(place):
                raise CornerclipError(
                    f"{read}: the run reads this file, but it is among the run's own outputs ({place}). "
                    "Move it elsewhere and name that place in the config, or choose another output."
                )

    def _batch_folders(self) -> list[Path]:
        return [manifest.parent for manifest in self._provenance.folder.glob(f"hits/{_BATCH}/manifest.json")]

    def check_folder(self, needed: Path) -> None:
        """Refuse if a file, or a link that leads nowhere, stands in the place of this folder or of one above it."""
        for folder in (needed, *needed.parents):
            if os.path.lexists(folder) and not folder.is_dir():
                kind = "a file" if folder.exists() else "a link that leads nowhere"
                raise CornerclipError(
                    f"{folder}: is {kind}, and the run needs a folder there. Mend or rename it, or change output."
                )

    def check_all_is_ours(self, step: Step) -> None:
        """For Snakemake's ``--delete-all-output``, which goes by names."""
        if unproven := [str(place) for path in step.outputs for place in self._provenance.unproven(path)]:
            raise CornerclipError(
                f"{listing(unproven, 3)}: is {_UNPROVEN}, and --delete-all-output would delete it. Move it first."
            )

    def clear_leftovers(self) -> None:
        """Before the first job, since a user's rule might read them: the remains of kills, and what has lapsed."""
        self.check_folder(self._provenance.folder / OUTDATED)
        records = self._provenance.recorded()
        for path, record in records.items():
            if record.process_mark:
                self._delete(partial_path(Path(path), record.process_mark))
        if not records and self._holds_a_run():
            self.retire(self._named_as_in_release_1_0())
        self.retire(sorted(records.keys() - self._planned))

    def _holds_a_run(self) -> bool:
        """Asked of a folder without records. If no run was ever in it, names like ours mean nothing."""
        try:
            summary = json.loads((self._provenance.folder / "summary.json").read_bytes())
            return "cornerclip" in summary["provenance"]["versions"]
        except (OSError, ValueError, KeyError, TypeError):
            return any(batch.files for batch in saved_batches(Path(self._batch_file)))

    def _named_as_in_release_1_0(self) -> list[str]:
        folder = self._provenance.folder
        found = [path for pattern in _NAMES_IN_RELEASE_1_0 for path in folder.glob(pattern)]
        found += self._batch_folders()
        return sorted({*map(str, found), *(path for step in self._steps for path in step.outputs)})

    def make_room(self, step: Step) -> None:
        """Move aside all that the step's job would destroy, and that is not proven ours."""
        for path in self._written_by(step):
            self._make_room_for(path)
        for folder in {Path(path).parent for path in step.outputs}:
            if folder.is_symlink() and not self._dry_run:
                # After a failure Snakemake removes empty folders, and ends in a traceback if one is a link.
                (folder / ".cornerclip").open("a").close()

    def _make_room_for(self, path: str) -> None:
        record_path = self._provenance.record_path(path)
        self.check_folder(Path(path).parent)
        self.check_folder(record_path.parent)
        for place in self._provenance.unproven(path):
            self._move(place, _UNPROVEN)
        if self._provenance.load(path) is None:
            self._move(record_path, _UNPROVEN)

    def write_note(self, path: str, text: str) -> None:
        """Write and record a file that is no job's output."""
        self._make_room_for(path)
        if not self._dry_run and not (Path(path).exists() and Path(path).read_text() == text):
            write_text(path, text)
            self._provenance.record([path], rule="plan")

    def is_recorded_result(self, path: str) -> bool:
        """Only these are set aside when they go out of date. A file of such a name without a record is a user's."""
        return not self._is_intermediate(path) and self._provenance.load(path) is not None

    def _is_intermediate(self, path: str) -> bool:
        return Path(self._provenance.name(path)).parts[0] in _INTERMEDIATE

    def retire(self, paths: Iterable[str]) -> None:
        """Take away what no longer follows from the config, with its record. Whatever holds an input file stays."""
        provenance = self._provenance
        for path in paths:
            if self._input_at(path) or self._would_be_gone(Path(path)):
                continue
            provenance.forget(path)
            record = provenance.load(path)
            if self._is_intermediate(path):
                for place in provenance.unproven(path):
                    self._move(place, _UNPROVEN)
                self._delete(Path(path))
            else:
                self._move(Path(path), _UNPROVEN if provenance.unproven(path) else _OUT_OF_DATE)
            if record and Path(path) in self._moved:
                self._move(provenance.record_path(path), _OUT_OF_DATE)
            elif record and record.name:  # one of version 1 has none, and might be a user's copy
                self._delete(provenance.record_path(path))

    def _is_there(self, path: Path) -> bool:
        return os.path.lexists(path) and not self._would_be_gone(path)

    def _would_be_gone(self, path: Path) -> bool:
        """A dry run leaves on the disk what it has counted as moved."""
        return self._dry_run and path in self._moved

    def _move(self, path: Path, reason: str) -> None:
        if self._is_there(path):
            self._outdated = self._outdated or Outdated(self._provenance.folder)
            if not self._dry_run:
                self._outdated.take(path)
            self._moved[path] = reason

    def _delete(self, path: Path) -> None:
        if self._is_there(path):
            if not self._dry_run:
                remove(path)
            self._deleted.append(path)

    @property
    def has_moved_any(self) -> bool:
        """Whether a listing of the folder from before this run may be wrong."""
        return bool(self._moved)

    def short_account(self) -> list[str]:
        """A line for each reason. Our own results are named by their folder, and what may be a user's by its path."""
        names: dict[str, list[str]] = {_UNPROVEN: [], _OUT_OF_DATE: []}
        for path, reason in self._moved.items():
            name = self._provenance.name(path)
            top = Path(name).parts[0]
            if reason == _UNPROVEN:
                names[reason].append(name)
            elif top != FOLDER:  # a result's record goes with it
                names[reason].append(top)
        lines = []
        for reason, moved in names.items():
            shown = sorted(set(moved), key=_results_first)
            if shown and self._outdated:
                lines.append(f"{reason}, and moved to {self._outdated.folder}: {listing(shown)}")
        return lines

    def full_account(self) -> list[str]:
        """A line for each file, for a dry run."""
        target = self._outdated.folder if self._outdated else None
        moves = [f"would move {path} to {target}: it is {reason}" for path, reason in self._moved.items()]
        return moves + [f"would delete {path}: a run made it, and it has lapsed" for path in self._deleted]


def _results_first(name: str) -> tuple[bool, str]:
    return name.startswith((*_INTERMEDIATE, FOLDER)), name


def _places_of(reads: Iterable[str]) -> dict[str, str]:
    """The real path of each file, and of each folder and link on the way to it, with the file's name as given."""
    places: dict[str, str] = {}
    folders: dict[Path, str] = {}
    for read in reads:
        real = os.path.realpath(read)
        places[real] = read
        folders[Path(real).parent] = read
        folders[Path(read).absolute().parent] = read
    for folder, read in folders.items():
        places |= {os.path.realpath(place): read for place in (folder, *folder.parents)}
    return places
