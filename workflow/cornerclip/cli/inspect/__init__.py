"""``cornerclip inspect``: list what a file holds, and print a config to start from.

``contents.py`` looks at the file's columns, ``roles.py`` guesses which plays which role, ``shapes.py`` guesses how the
hits are laid out, and ``starter.py`` writes the config. The guesses are only printed for the user to check. No result
depends on them.
"""

from pathlib import Path

from cornerclip.cli.inspect.contents import TableSummary, comment, describe_file, listing_lines, with_folder_columns
from cornerclip.cli.inspect.shapes import guess_table
from cornerclip.cli.inspect.starter import starter_config
from cornerclip.errors import CornerclipError
from cornerclip.reading.formats.registry import find_hit_files

_MOST_FILES_TO_TRY = 20
"""So many files of a folder are opened in search of one with data. A choice, to keep the answer quick."""


def inspect_file(path: Path, tree: str | None = None, reader: str | None = None) -> str:
    """Return the command's output. All of it is YAML: the list of columns as comments, and then the config.

    Of a folder, the first file with data is listed, and the config reads them all.
    """
    lines = []
    files = [path]
    if path.is_dir():
        files = _files_in(path, has_reader=reader is not None)
        lines.append(comment(f"{path} holds {len(files)} files that input.files takes. One of them is listed here."))
    shown, tables = _first_with_data(files, tree, reader)
    tables = with_folder_columns(tables, shown, files)
    lines += [*listing_lines(shown, tables), "", *starter_config(path, tables, reader)]
    return "\n".join(lines)


def _files_in(folder: Path, has_reader: bool) -> list[Path]:
    try:
        return [Path(file) for file in find_hit_files([str(folder)], has_reader)]
    except CornerclipError:
        raise CornerclipError(
            f"{folder}: holds no file with the ending of a known format. Name one of its files, or give --reader."
        ) from None


def _first_with_data(files: list[Path], tree: str | None, reader: str | None) -> tuple[Path, list[TableSummary]]:
    """Return the first file that seems to have times, or else the last that was tried, and its tables."""
    for file in files[:_MOST_FILES_TO_TRY]:
        tables = describe_file(file, tree, reader)
        if any(guess_table(table.columns).signal for table in tables):
            break
    return file, tables
