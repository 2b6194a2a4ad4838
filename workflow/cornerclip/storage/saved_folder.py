"""Put the files of ``Result.save`` into a folder without losing a user's file.

As in a run, only what is proven to be ours is replaced. The proof is a list of checksums that each save leaves in the
folder. It is kept apart from a run's records, so that a run never takes a saved result for its own and overwrites it.
"""

import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from cornerclip.errors import CornerclipError, listing
from cornerclip.storage.atomic import PARTIAL, write_text
from cornerclip.storage.provenance import Provenance
from cornerclip.storage.signatures import sha256

FORMAT_VERSION = 1
CHECKSUMS_FILE = ".cornerclip-saved.json"
"""It holds the SHA-256 of each saved file, by the file's path within the folder."""


@contextmanager
def replacing_earlier_save(folder: Path) -> Iterator[Path]:
    """Yield an empty folder for the caller to fill. Its files then take the place of the last save in ``folder``.

    If the caller fails, or if a user's file is in the way, the files in ``folder`` stay as they were.
    """
    try:
        _check_may_write(folder, names=[])  # what can be refused at once should not wait for the figures
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".", suffix=PARTIAL, dir=folder) as draft:
            yield Path(draft)
            _move_in(Path(draft), folder)
    except OSError as error:
        raise CornerclipError(f"{folder}: cannot be saved to ({error}). Mend that, or choose another folder.") from None


def _move_in(draft: Path, folder: Path) -> None:
    """The order is such that, if it is interrupted, the list still proves every file, and two saves never mix."""
    files = sorted(path for path in draft.rglob("*") if path.is_file())
    checksums = {path.relative_to(draft).as_posix(): sha256(str(path)) for path in files}
    _check_may_write(folder, checksums)

    # A figure or a table that the new result lacks goes too, or it would pass for one of that result.
    for name in _earlier_checksums(folder):
        (folder / name).unlink(missing_ok=True)
    content = {"format_version": FORMAT_VERSION, "sha256": checksums}
    write_text(folder / CHECKSUMS_FILE, json.dumps(content, indent=1) + "\n")
    for name in checksums:
        (folder / name).parent.mkdir(exist_ok=True)
        shutil.move(draft / name, folder / name)


def _check_may_write(folder: Path, names: Iterable[str]) -> None:
    """Refuse unless the earlier save can be deleted, and files of these names be written, with no loss."""
    if Provenance(folder).load_all():
        raise CornerclipError(
            f"{folder}: is the output folder of a run, whose results would be lost. Save to another folder."
        )
    earlier = _earlier_checksums(folder)
    in_the_way = set()
    for name in {*earlier, *names}:
        path = folder / name
        if os.path.lexists(path.parent) and not path.parent.is_dir():
            in_the_way.add(str(Path(name).parent))
        elif os.path.lexists(path) and not _is_as_saved(path, earlier.get(name)):
            in_the_way.add(name)
    if in_the_way:
        raise CornerclipError(
            f"{folder}: saving would replace what was edited, or was not written by save: "
            f"{listing(sorted(in_the_way))}. Move that away, or save to another folder."
        )


def _is_as_saved(path: Path, checksum: str | None) -> bool:
    if checksum is None or path.is_symlink():
        return False
    return sha256(str(path)) == checksum


def _earlier_checksums(folder: Path) -> dict[str, str]:
    """Return the list that the last save left. It says what to delete, so it may name nothing outside the folder."""
    path = folder / CHECKSUMS_FILE
    if not os.path.lexists(path):
        return {}
    try:
        content = json.loads(path.read_bytes())
        checksums = dict(content["sha256"])
        leads_outside = any(Path(name).is_absolute() or ".." in Path(name).parts for name in checksums)
        is_valid = content["format_version"] == FORMAT_VERSION and not leads_outside
    except (ValueError, KeyError, TypeError):
        is_valid = False
    if not is_valid:
        raise CornerclipError(f"{path}: is damaged, or of a later release. Save to another folder.")
    return checksums
