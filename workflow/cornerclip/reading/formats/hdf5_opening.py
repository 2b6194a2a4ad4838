"""Open an HDF5 file even if its writer has not closed it, and explain the library's errors.

A writer marks its file as open, and in the newer versions of the format the library then refuses it. Yet all that was
flushed is sound, whether the writer has died or is still at work.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import hdf5plugin  # noqa: F401 (registers Blosc and the other filters)

from cornerclip.errors import CornerclipError, UnreadableFile

CLOSE_IT = "Let its writer finish. If that has ended, mark the file as closed with `h5clear -s`."


def open_hdf5(path: Path, is_unclosed: bool, open_files: ExitStack) -> Any:
    """Open a file for reading, and leave it to ``open_files`` to close it. The file is never changed."""
    if not is_unclosed:
        return open_files.enter_context(open_closed(path))
    with suppress(OSError):  # This works if the writer has allowed for readers ("single writer, multiple readers").
        return open_files.enter_context(h5py.File(path, "r", locking=False, swmr=True))
    # The library does not look at the mark if it reads through a stream of Python's.
    stream = open_files.enter_context(path.open("rb"))
    return open_files.enter_context(h5py.File(stream, "r"))


def open_closed(path: Path) -> Any:
    """Open a file as the library opens the targets of links.

    A file that is open already must be opened with the same locking, and older h5py locks the files of links.
    """
    try:
        return h5py.File(path, "r", locking=False)
    except OSError:
        return h5py.File(path, "r")


def require_own_path(file: Any) -> None:
    """Refuse to follow a link from a file that is read through a stream. It would lead into that same stream."""
    if file.driver == "fileobj":
        raise UnreadableFile(f"links to other files, and was not closed. {CLOSE_IT}")


@contextmanager
def explaining_errors(what: str) -> Iterator[None]:
    """Turn h5py's errors into messages with a cause and a cure."""
    try:
        yield
    except CornerclipError:
        raise
    except (TypeError, ValueError) as error:
        raise UnreadableFile(f"{what} has a type that cannot be read ({error}). Convert it in input.reader.") from None
    except (OSError, RuntimeError, KeyError) as error:
        raise UnreadableFile(
            f"cannot read {what} ({error}). The HDF5 file is truncated or damaged, was not flushed by its writer, or "
            "needs a filter that hdf5plugin lacks. Copy it again, or repack it with h5repack."
        ) from None
