"""How a text table is laid out, from its first lines: separator, header, lists in cells, and rows that continue."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from cornerclip.reading.formats.text_cells import MISSING, NUMBER

COMMENT, SPREADSHEET_ERROR = r'\s*(//|"?#)', r'\s*"?#(N/A|[A-Z/0]+[!?])'
"""An error value such as #REF! starts like a comment, but must not make its row vanish."""
WHITESPACE = " "

_SEPARATORS = (",", ";", "\t", "|", WHITESPACE)
_NUMBER = re.compile(NUMBER)
_LIST = re.compile(rf"[\[{{][-+.,\s\deE]*[\]}}]|({NUMBER};)+({NUMBER})?")
_GEANT4_LINE = re.compile(r'"?#(column|separator|vector_separator)[\s,;|]+(.*?)[\s,;|"]*', re.IGNORECASE)
_JANUS_TRIGGER = re.compile(r"(rel_?)?tstamp\w*|trg_?id|n(um)?_?(hits|chs)")
_UNIT = re.compile(r"[\[(].*[\])]|[mµμunp]?s|deg(rees?)?|°|rad|samples?|ticks?|lsb|id", re.IGNORECASE)
_FREE_TEXT = re.compile(r"comments?|notes?|remarks?")


@dataclass(frozen=True)
class Layout:
    separator: str
    names: Sequence[str]
    skipped: int
    """Lines before the first row."""
    has_header: bool = True
    units: Sequence[str] = ()
    lists: frozenset[int] = frozenset()
    """Columns with a list in each cell."""
    list_separator: str = ";"
    carried_down: Sequence[int] = ()
    """Columns that only the first row of a group has, as in CAEN's Janus lists."""
    optional: frozenset[int] = frozenset()
    """Columns of free text, which a row may leave out at its end."""
    geant4: bool = False
    """A row of empty cells is an entry."""

    @property
    def width(self) -> int:
        return max((i + 1 for i, name in enumerate(self.names) if name), default=0)

    @property
    def open_ended(self) -> bool:
        """CAEN's CoMPASS writes a cell for each sample of a waveform under one heading."""
        return bool(self.width) and plain(self.names[self.width - 1]) == "samples"


def plain(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", name.strip().casefold())


def is_comment(line: str) -> bool:
    return bool(re.match(COMMENT, line)) and not re.match(SPREADSHEET_ERROR, line)


def is_row(line: str) -> bool:
    return bool(line.strip(" \t,;|")) and not is_comment(line)


def split_quoted(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == WHITESPACE:
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=False)


def _cells(line: str, separator: str) -> list[str]:
    if '"' in line:
        with suppress(csv.Error):
            return [cell.strip() for cell in next(split_quoted([line], separator), [])]
    return line.split() if separator == WHITESPACE else [cell.strip() for cell in line.split(separator)]


def _is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _LIST.fullmatch(cell) or re.fullmatch(r"0[xX][\da-fA-F]+", cell))


def _separator_of(rows: Sequence[str], width: int | None = None) -> tuple[str, int]:
    """The one that cuts the rows most evenly and into the most numbers, and their usual number of cells."""

    def judge(separator: str) -> tuple[tuple[float, ...], int]:
        cells = [_cells(row, separator) for row in rows[-20:]] or [[""]]
        usual, times = Counter(map(len, cells)).most_common(1)[0]
        numbers = sum(bool(_NUMBER.fullmatch(cell)) for row in cells for cell in row)
        is_even, share = times >= 0.8 * len(cells), numbers / max(sum(map(len, cells)), 1)
        return (usual == width, usual > 1, is_even, separator == "\t", share), usual  # cells may hold spaces, not tabs

    best = max(_SEPARATORS, key=lambda separator: judge(separator)[0])
    return best, judge(best)[1]


def _geant4(head: Sequence[str]) -> Layout | None:
    matches = [(i, m) for i, line in enumerate(head) if (m := _GEANT4_LINE.fullmatch(line))]
    with_values = (
        i for i, line in enumerate(head) if is_row(line) and any(map(_is_value, re.split(r'[,;|\t"]', line)))
    )
    first_row = next(with_values, len(head))
    declared = [(m[1].lower(), m[2]) for i, m in matches if i < first_row]
    columns = [re.split(r"[\s,;|]+", text, maxsplit=1) for key, text in declared if key == "column"]
    if not columns or any(len(column) != 2 for column in columns):
        return None
    codes = {key: chr(int(text)) for key, text in declared if re.fullmatch(r"[0-9]{1,3}", text) and 0 < int(text) < 128}
    separator, rows = codes.get("separator", ","), list(filter(is_row, head[first_row:]))
    if rows and len(_cells(rows[0], separator)) != len(columns):  # saved again with another one
        separator = _separator_of(rows, len(columns))[0]
    lists = frozenset(i for i, (kind, _) in enumerate(columns) if "[]" in kind or "vector" in kind.lower())
    names, skipped = [name for _, name in columns], max(i for i in range(first_row) if head[i].strip(" \t,;|")) + 1
    return Layout(separator, names, skipped, True, (), lists, codes.get("vector_separator", ";"), geant4=True)


def _without_header(head: Sequence[str], names: Sequence[str] = ()) -> Layout:
    """Lines without any number before the first row are titles, or a header that ``names`` replace."""
    separator, width = _separator_of(list(filter(is_row, head)), len(names))
    rows = (i for i, line in enumerate(head) if is_row(line) and any(map(_is_value, _cells(line, separator))))
    first = next(rows, 0)
    width = max(width, len(_cells(head[first], separator))) if head else width
    return Layout(separator, names or [f"c{i}" for i in range(width)], first, has_header=False)


def _header_with(head: Sequence[str], wanted: set[str]) -> Layout | None:
    """The line that names most of the ``wanted`` columns, if any does."""
    best, layout = (0, True, True), None
    for number, line in enumerate(head):
        for separator in _SEPARATORS:
            cells = _cells(line.lstrip("#/ "), separator)
            score = (len(wanted & set(map(plain, cells))), not is_comment(line), separator != WHITESPACE)
            if score > best:
                best, layout = score, Layout(separator, cells, number + 1)
        if best[:2] == (len(wanted), True):
            break
    return layout


def _any_header(head: Sequence[str]) -> Layout:
    """The first line above the rows that has a name for each of their cells, or else the last such comment."""
    bare = _without_header(head)
    above = range(bare.skipped or (bool(head) and not any(map(_is_value, _cells(head[0], bare.separator)))))
    for i in [i for i in above if is_row(head[i])] + [i for i in above if is_comment(head[i])][-1:]:
        cells = _cells(head[i].lstrip("#/ "), bare.separator)
        fits = len(cells) == bare.width if is_comment(head[i]) else sum(map(bool, cells)) >= max(bare.width - 1, 2)
        layout = Layout(bare.separator, cells, i + 1)
        if (fits or layout.open_ended) and not any(map(_is_value, cells)):
            return layout
    return bare


def _skip_units(head: Sequence[str], layout: Layout) -> Layout:
    below = next((i for i in range(layout.skipped, len(head)) if is_row(head[i])), None)
    cells = [] if below is None else _cells(head[below], layout.separator)
    has_data = any(_is_value(cell) or re.match(r"[-+−]?[.,]?\d(?!/)", cell) for cell in cells)
    words = [cell for cell in cells if cell.lower() not in MISSING]
    if below is None or has_data or (len(cells) < 3 and words and not any(map(_UNIT.fullmatch, words))):
        return layout
    return replace(layout, skipped=below + 1, units=cells)


def _carried_down(rows: Sequence[str], layout: Layout) -> list[int]:
    """Known by the indent of a short row under a full one, or by the names that Janus uses."""
    if layout.separator == WHITESPACE and rows:
        ends = [match.end() for match in re.finditer(r"\S+", rows[0].expandtabs())]
        short = next((row.expandtabs() for row in rows if len(row.split()) < len(ends)), "")
        lacking = len(ends) - len(short.split())
        if short and len(ends) == layout.width and not short[: ends[lacking - 1]].strip():
            return list(range(lacking))
    names = [plain(name) for name in layout.names]
    return [i for i, name in enumerate(names) if _JANUS_TRIGGER.fullmatch(name)] if "ch" in names else []


def find_layout(head: Sequence[str], wanted: Sequence[str] = (), header: str | Sequence[str] = "auto") -> Layout:
    """``header`` is auto, none, or a list of names."""
    if header != "auto":
        layout = _without_header(head, () if header == "none" else header)
    elif geant4 := _geant4(head):
        return geant4
    else:
        layout = _header_with(head, set(map(plain, wanted))) or _any_header(head)
        layout = _skip_units(head, layout) if layout.has_header else layout
    lines = list(filter(is_row, head[layout.skipped :]))
    rows = [_cells(line, layout.separator) for line in lines]
    columns = [[row[i] for row in rows if len(row) > i and row[i]] for i in range(layout.width)]
    is_text = [
        not any(map(_is_value, cells)) if cells else _FREE_TEXT.fullmatch(plain(name))
        for name, cells in zip(layout.names, columns, strict=False)
    ]
    return replace(
        layout,
        lists=frozenset(i for i, cells in enumerate(columns) if any(map(_LIST.fullmatch, cells))),
        carried_down=_carried_down(lines, layout),
        optional=frozenset(i for i, text in enumerate(is_text) if text),
    )
