"""``cornerclip inspect``: list what a file holds, and print a config to start from.

``contents.py`` looks at the file's columns, ``roles.py`` guesses which plays which role, and ``starter.py`` writes the
config. The guesses are only printed for the user to check. No result depends on them.
"""

from pathlib import Path

from cornerclip.cli.inspect.contents import describe_file, listing_lines
from cornerclip.cli.inspect.starter import starter_config


def inspect_file(path: Path, tree: str | None = None, reader: str | None = None) -> str:
    """Return the command's output. All of it is YAML: the list of columns as comments, and then the config."""
    tables = describe_file(path, tree, reader)
    lines = [*listing_lines(path, tables), "", *starter_config(path, tables, reader)]
    return "\n".join(lines)
