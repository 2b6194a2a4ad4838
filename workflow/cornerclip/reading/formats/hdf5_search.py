"""Where the HDF5 library looks for the files that an HDF5 file names.

This module does not import h5py, so the workflow can use it while it plans a run.
"""

import os
from collections.abc import Iterator
from pathlib import Path

# The library's environment variables that name further folders to search.
LINK_PREFIX = "HDF5_EXT_PREFIX"
VIRTUAL_PREFIX = "HDF5_VDS_PREFIX"
RAW_FILE_PREFIX = "HDF5_EXTFILE_PREFIX"


def hdf5_search_paths() -> dict[str, str]:
    """Return those of the variables that are set. If one changes, a link may lead to other data."""
    variables = (LINK_PREFIX, VIRTUAL_PREFIX, RAW_FILE_PREFIX)
    return {variable: os.environ[variable] for variable in variables if os.environ.get(variable)}


def places_to_search(name: Path, parent: Path, variable: str) -> Iterator[Path]:
    """Yield the places where the library looks for an HDF5 file that the file ``parent`` names, in its order.

    ``variable`` is ``LINK_PREFIX`` for an external link, and ``VIRTUAL_PREFIX`` for a source of a virtual data set.
    """
    if name.is_absolute():
        yield name
        name = Path(name.name)
    for prefix in os.environ.get(variable, "").split(os.pathsep):
        if prefix:
            yield Path(_with_origin(prefix, parent), name)
    yield parent.parent / name
    yield name
    yield parent.resolve().parent / name


def place_of_raw_file(name: str, parent: Path) -> Path:
    """Return the one place where the library looks for a plain binary file that the file ``parent`` names."""
    prefix = os.environ.get(RAW_FILE_PREFIX, "")
    return Path(_with_origin(prefix, parent), name)


def _with_origin(prefix: str, parent: Path) -> str:
    """In a prefix, ``${ORIGIN}`` stands for the folder of the file that holds the link."""
    return prefix.replace("${ORIGIN}", str(parent.parent))
