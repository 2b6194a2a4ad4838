"""The text files of two programs that have conventions of their own: CAEN's Janus, and Geant4."""

import re
from collections.abc import Sequence
from dataclasses import replace

from cornerclip.reading.formats.text_layout import (
    BLANKS,
    WHITESPACE,
    Layout,
    cells_of,
    filled_cells,
    find_separator,
    is_row,
    is_value,
    normalised,
    rows_of_cells,
)

_JANUS_LIST_NAMES = {"brd", "ch"}
_JANUS_CSV_NAMES = {"board_id", "ch_id"}
_JANUS_TIME_NAME = re.compile(r"to[at](_\w+)?")
_JANUS_TRIGGER_NAME = re.compile(r"(rel_?)?tstamp\w*|trg_?id|n(um)?_?(hits|chs)")
_GEANT4_DECLARATION = re.compile(
    r'"?#(?P<key>column|separator|vector_separator)[\s,;|]+(?P<text>.*?)[\s,;|"]*', re.IGNORECASE
)
"""Matches a line such as "#column int[] Strip", also with the quotes and separators that a spreadsheet adds."""


# Janus writes two kinds of text: a list that is aligned with spaces, and a CSV file.


def janus_list_header(head: Sequence[str]) -> Layout | None:
    """Return the header of a Janus list, or None. Its lines hold both spaces and tabs, and tabs alone would mislead."""
    for number, line in enumerate(head):
        names = line.split()
        if is_row(line) and {normalised(name) for name in names} >= _JANUS_LIST_NAMES:
            return Layout(separator=WHITESPACE, names=names, lines_above=number + 1)
    return None


def with_janus_conventions(head: Sequence[str], layout: Layout) -> Layout:
    """Add what the file does not say itself, if the header has the names that Janus uses."""
    names = {normalised(name) for name in layout.names}
    if names >= _JANUS_LIST_NAMES or names >= _JANUS_CSV_NAMES:
        layout = _with_unnamed_tot(head, layout)
    if names >= _JANUS_CSV_NAMES:
        # A channel that was read out without firing its discriminator has a row, with −1 for its times.
        times = _positions_matching(_JANUS_TIME_NAME, layout)
        layout = replace(layout, minus_one_is_missing=frozenset(times))
    if "ch" in names:
        layout = replace(layout, carried_down=_positions_matching(_JANUS_TRIGGER_NAME, layout))
    return layout


def _with_unnamed_tot(head: Sequence[str], layout: Layout) -> Layout:
    """With the time over threshold (ToT) switched off, Janus drops its name but still writes a cell after the ToA."""
    times = _positions_matching(_JANUS_TIME_NAME, layout)
    rows = rows_of_cells(head[layout.lines_above :], layout.separator)
    longest = max((len(cells) for cells in rows), default=0)
    if len(times) != 1 or longest != layout.width + 1:
        return layout
    position = times[0] + 1
    if any(is_value(cell) and cell != "-1" for cell in filled_cells(rows, position)):
        return layout  # The further cell is something else, so the rows will be refused.
    return replace(layout, names=[*layout.names[:position], "unused_ToT", *layout.names[position:]])


def _positions_matching(pattern: re.Pattern[str], layout: Layout) -> list[int]:
    return [position for position, name in enumerate(layout.names) if pattern.fullmatch(normalised(name))]


# Geant4's CSV


def geant4_layout(head: Sequence[str]) -> Layout | None:
    """Return the layout that Geant4 declares in comments above the data, or None if there are no such comments."""
    first_row = _first_row_with_any_value(head)
    columns = []  # each as its type and its name
    separators = {"separator": ",", "vector_separator": ";"}
    for line in head[:first_row]:
        declaration = _GEANT4_DECLARATION.fullmatch(line)
        if not declaration:
            continue
        key = declaration["key"].lower()
        text = declaration["text"]
        if key == "column":
            columns.append(re.split(r"[\s,;|]+", text, maxsplit=1))
        elif _is_ascii_code(text):
            separators[key] = chr(int(text))
    if not columns or any(len(column) != 2 for column in columns):
        return None

    separator = separators["separator"]
    rows = [line for line in head[first_row:] if is_row(line)]
    if rows and len(cells_of(rows[0], separator)) != len(columns):  # The file was saved again with another separator.
        separator, _ = find_separator(rows, expected_width=len(columns))
    list_columns = set()
    for position, (type_name, _) in enumerate(columns):
        if "[]" in type_name or "vector" in type_name.lower():
            list_columns.add(position)
    # Rows of empty cells above the first value are events too, so the data start after the last line with any text.
    last_text_line = max(number for number in range(first_row) if head[number].strip(BLANKS))
    return Layout(
        separator=separator,
        names=[name for _, name in columns],
        lines_above=last_text_line + 1,
        list_columns=frozenset(list_columns),
        list_separator=separators["vector_separator"],
        is_geant4=True,
    )


def _first_row_with_any_value(head: Sequence[str]) -> int:
    """Return the number of the first row that has a value between any separators, or else the number of lines."""
    for number, line in enumerate(head):
        if is_row(line) and any(is_value(cell) for cell in re.split(r'[,;|\t"]', line)):
            return number
    return len(head)


def _is_ascii_code(text: str) -> bool:
    return bool(re.fullmatch(r"[0-9]{1,3}", text)) and 0 < int(text) < 128
