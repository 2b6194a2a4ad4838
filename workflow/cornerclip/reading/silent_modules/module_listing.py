"""While a file is read, note every module and event that it names, with or without hits.

``silent_lists.py`` describes the form of this module listing, and the counts that are added to the cut flow here.
"""

import numpy as np

from cornerclip.config.source import Input
from cornerclip.hits import HitLists
from cornerclip.reading.cut_flow import CutFlow
from cornerclip.reading.events.whole_events import WholeEvents, values_differ, values_from_events_tree
from cornerclip.reading.hit_lists.assembly import Assembler
from cornerclip.reading.rows.hit_rows import CARRIED, HitRows, Kind, Rows, concatenate, event_ids, size, take
from cornerclip.reading.rows.offsets import offsets_of_equal_keys
from cornerclip.reading.silent_modules.silent_lists import FAILED, MODULE_AZIMUTH, STARTS_EVENT, STATE, State


def hit_lists_and_module_listing(
    chunk: WholeEvents, assembler: Assembler, cut_flow: CutFlow
) -> tuple[HitLists | None, HitLists | None]:
    """Return the hit lists of some events and their module listing. Either is None if it would be empty."""
    hit_lists = None
    rows = None
    if chunk.hits is not None:
        # Number the rows, to see which of them enter a hit list.
        numbered = chunk.hits.with_own(number=np.arange(chunk.hits.n_rows))
        usable = assembler.usable_rows(numbered, chunk.events, cut_flow)
        hit_lists = assembler.hit_lists(usable, cut_flow)
        is_in_list = np.zeros(chunk.hits.n_rows, dtype=bool)
        is_in_list[usable.own["number"]] = True
        rows = _without_repeats(chunk.hits.with_own(is_in_list=is_in_list))

    if assembler.source.events:
        rows = _with_all_selected_events(rows, chunk.events, assembler.source.events.tree)
    if rows is None or size(rows) == 0:
        return hit_lists, None

    names, rows = _by_event_and_module(rows, assembler)
    entry_starts = offsets_of_equal_keys(rows["event"], rows["module"])[:-1]
    _note_what_the_file_lists(rows, entry_starts, cut_flow)
    _note_what_varies(rows, entry_starts, cut_flow)
    if chunk.events is not None and np.any(rows["kind"] == Kind.NO_MODULE.value):
        # An event that has only its row in the events tree has no value in the columns of the hits' tree.
        cut_flow.update(f"varies:{name}" for name in assembler.source.carry if CARRIED + name not in chunk.events)
    return hit_lists, _module_listing(rows, entry_starts, names, assembler.source, assembler.file)


def _without_repeats(hits: HitRows) -> Rows:
    """Return the rows as a flat table, less each that tells the listing no more than the one before it does.

    Most rows are further hits of the same module. Without them, the steps below need a fraction of the memory.
    """
    starts_anew = np.zeros(hits.n_rows, dtype=bool)
    starts_anew[:1] = True
    for values in hits.shared.values():
        starts_anew[hits.offsets[1:-1]] |= values_differ(values[1:], values[:-1])
    for role, values in hits.own.items():
        if role in ("kind", "failed", "is_in_list") or role.startswith(CARRIED):
            starts_anew[1:] |= values_differ(values[1:], values[:-1])
    return hits.keep_rows(starts_anew).flat()


def _with_all_selected_events(rows: Rows | None, events: Rows | None, tree: str) -> Rows | None:
    """Give the rows their events' values, add a row for each event that has none, and keep the selected events."""
    if events is None:
        return None
    without_rows = events
    if rows is not None:
        without_rows = take(events, ~np.isin(events["event"], rows["event"]))
    without_rows = without_rows | {"kind": np.full(size(without_rows), Kind.NO_MODULE, dtype=np.int8)}
    if rows is None:
        return take(without_rows, without_rows["selected"])

    for role in ("zenith", "azimuth", "epoch"):
        if role in rows and role not in events:
            without_rows[role] = np.full(size(without_rows), np.nan, dtype=np.float32)
    has_no_signal = rows["kind"] >= Kind.NO_HIT.value
    rows = rows | values_from_events_tree(rows, events, tree, may_be_absent=has_no_signal)
    joined = concatenate([rows, without_rows])
    return take(joined, joined["selected"])


def _by_event_and_module(rows: Rows, assembler: Assembler) -> tuple[tuple[str, ...], Rows]:
    """Return the modules' names, and the rows sorted by event, module and kind. ``module`` is now a position.

    The rows of an event without a module get one more module, whose name is empty.
    """
    has_module = rows["kind"] != Kind.NO_MODULE.value
    names, position = assembler.modules(take(rows, has_module))
    module = np.full(size(rows), len(names), dtype=np.int32)
    module[has_module] = position

    # Rows that come only from the events tree lack these two roles.
    defaults = {"failed": np.zeros(size(rows), dtype=np.int64), "is_in_list": np.zeros(size(rows), dtype=bool)}
    rows = defaults | rows | {"module": module}
    return (*names, ""), take(rows, np.lexsort([rows["kind"], rows["module"], rows["event"]]))


def _note_what_the_file_lists(rows: Rows, entry_starts: np.ndarray, cut_flow: CutFlow) -> None:
    """Count the modules that are listed without a hit, and the events that are listed without a module."""
    says_no_hit = rows["kind"] == Kind.NO_HIT.value
    if "particle" not in rows:  # A simulation may list an empty trace only for the particle that it names.
        says_no_hit |= rows["kind"] == Kind.NO_PATTERN.value
    cut_flow["silent_modules_listed"] += int(np.count_nonzero(np.logical_and.reduceat(says_no_hit, entry_starts)))
    cut_flow["empty_events_listed"] += int(np.count_nonzero(rows["kind"][entry_starts] == Kind.NO_MODULE.value))


def _note_what_varies(rows: Rows, entry_starts: np.ndarray, cut_flow: CutFlow) -> None:
    """Note the conditions and carried values that differ within a module or an event. Only the data can show that."""
    event_starts = offsets_of_equal_keys(rows["event"])[:-1]
    for what, starts in (("modules", entry_starts), ("events", event_starts)):
        failed_by_any = np.bitwise_or.reduceat(rows["failed"], starts)
        failed_by_all = np.bitwise_and.reduceat(rows["failed"], starts)
        failed_by_some = int(np.bitwise_or.reduce(failed_by_any & ~failed_by_all))
        for bit in range(failed_by_some.bit_length()):
            if failed_by_some & (1 << bit):
                cut_flow[f"splits_{what}:{bit}"] += 1

    is_same_event = rows["event"][1:] == rows["event"][:-1]
    for role, values in rows.items():
        if role.startswith(CARRIED) and np.any(is_same_event & values_differ(values[1:], values[:-1])):
            cut_flow[f"varies:{role.removeprefix(CARRIED)}"] += 1


def _module_listing(rows: Rows, entry_starts: np.ndarray, names: tuple[str, ...], source: Input, file: int) -> HitLists:
    """Make an entry for each event and module, with the values of its first row."""
    entries = take(rows, entry_starts)
    n_entries = len(entry_starts)
    unknown = np.full(n_entries, np.nan, dtype=np.float32)

    state = np.full(n_entries, State.SILENT, dtype=np.int8)
    state[np.logical_or.reduceat(rows["is_in_list"], entry_starts)] = State.HAS_LIST
    state[entries["kind"] == Kind.NO_MODULE.value] = State.NO_MODULE
    starts_event = np.zeros(n_entries, dtype=np.int8)
    starts_event[offsets_of_equal_keys(entries["event"])[:-1]] = 1

    columns = {name: entries.get(CARRIED + name, np.zeros(n_entries, dtype=np.int64)) for name in source.carry}
    columns[STATE] = state
    columns[STARTS_EVENT] = starts_event
    columns[FAILED] = np.bitwise_and.reduceat(rows["failed"], entry_starts)
    columns[MODULE_AZIMUTH] = entries.get("module_azimuth", unknown)

    zenith_deg = np.empty(0, dtype=np.float32)
    azimuth_deg = np.empty(0, dtype=np.float32)
    if source.has_directions:
        zenith_deg = entries.get("zenith", unknown).astype(np.float32)
        azimuth_deg = entries.get("azimuth", unknown).astype(np.float32)
    return HitLists(
        module_names=names,
        file=np.full(n_entries, file, dtype=np.int32),
        event=event_ids(entries),
        module=entries["module"],
        block=np.zeros(n_entries, dtype=np.int16),
        n_hits=np.zeros(n_entries, dtype=np.int32),
        zenith_deg=zenith_deg,
        dphi_deg=azimuth_deg,
        segment=np.empty(0, dtype=np.int16),
        time_ns=np.empty(0),
        event_label=entries.get("event_label"),
        epoch=entries.get("epoch", unknown).astype(float) if source.has_epochs else None,
        carried=columns,
    )
