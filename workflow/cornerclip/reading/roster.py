"""Write the roster, from which ``silent`` tells the modules that were read out and not hit."""

from collections import Counter

import numpy as np

from cornerclip.hits import HitLists
from cornerclip.reading.assembly import Assembler
from cornerclip.reading.cut_flow import Flow
from cornerclip.reading.joining import Block, join
from cornerclip.reading.rows import CARRIED, Kind, Rows, concatenate, event_ids, run_starts, size, take
from cornerclip.reading.silent import FAILED, HAS_LIST, MODULE_AZIMUTH, NO_MODULE, SILENT, STARTS_EVENT, STATE, Seen


def _with_every_event(block: Block, assembler: Assembler) -> Rows | None:
    """The rows with their events' values, and one for each event of the events tree that has none."""
    rows, events = block
    if not assembler.source.events:
        return rows
    if not events:
        return None
    others = take(events, ~np.isin(events["event"], rows["event"])) if rows else events
    parts = [others | {"kind": np.full(size(others), Kind.NO_MODULE, dtype=np.int8)}]
    if rows:
        parts.insert(0, join(rows, events, assembler.source.events.tree))
    for part in parts:  # what only the hits' tree holds is unknown for the others
        unknown = [role for role in ("zenith", "azimuth", "epoch") if rows and role in rows and role not in part]
        part |= {role: np.full(size(part), np.nan, dtype=np.float32) for role in unknown}
    joined = concatenate(parts)
    return take(joined, joined["selected"])


def _note_what_varies(rows: Rows, starts: np.ndarray, event_starts: np.ndarray, flow: Flow) -> None:
    """Which conditions and carried values belong to a whole module or event shows only in the data."""
    for name, at in (("splits_modules", starts), ("splits_events", event_starts)):
        mixed = np.bitwise_or.reduceat(rows["failed"], at) ^ np.bitwise_and.reduceat(rows["failed"], at)
        bits = int(np.bitwise_or.reduce(mixed))
        flow.update(f"{name}:{bit}" for bit in range(bits.bit_length()) if bits >> bit & 1)
    in_event = np.diff(rows["event"]) == 0
    for role in (role for role in rows if role.startswith(CARRIED)):
        a, b = rows[role][1:], rows[role][:-1]
        flow[f"varies:{role.removeprefix(CARRIED)}"] += int(np.any(in_event & (a != b) & ((a == a) | (b == b))))


def assemble_with_roster(block: Block, assembler: Assembler) -> tuple[HitLists | None, HitLists | None, Flow]:
    """The block's hit lists and its roster."""
    flow: Flow = Counter()
    source, lists = assembler.source, None
    if block.rows:
        numbered = block.rows | {"row": np.arange(size(block.rows))}
        placed, names = assembler.placed(numbered, block.events, flow)
        lists = assembler.lists(placed, names, flow)
        block = block._replace(rows=block.rows | {"is_placed": np.isin(numbered["row"], placed["row"])})
    rows = _with_every_event(block, assembler)
    if not rows or not size(rows):
        return lists, None, flow
    rows = {"failed": np.zeros(size(rows), np.int64), "is_placed": np.zeros(size(rows), bool)} | rows
    has_module = rows["kind"] != Kind.NO_MODULE
    names, own = assembler.modules(take(rows, has_module))
    rows["module"] = np.full(size(rows), len(names), dtype=np.int32)
    rows["module"][has_module] = own
    rows = take(rows, np.lexsort([rows["kind"], rows["module"], rows["event"]]))
    event_starts = run_starts(rows["event"])
    starts = np.union1d(event_starts, run_starts(rows["module"]))
    _note_what_varies(rows, starts, event_starts, flow)
    says_no_hit = (rows["kind"] == Kind.NO_HIT) | ((rows["kind"] == Kind.NO_PATTERN) & ("particle" not in rows))
    flow["silent_modules_listed"] += int(np.logical_and.reduceat(says_no_hit, starts).sum())

    first, zeros = take(rows, starts), np.zeros(len(starts), dtype=np.int32)
    flow["empty_events_listed"] += int((first["kind"] == Kind.NO_MODULE).sum())
    state = np.where(np.logical_or.reduceat(rows["is_placed"], starts), HAS_LIST, SILENT)
    own_columns = {
        STATE: np.where(first["kind"] == Kind.NO_MODULE, NO_MODULE, state).astype(np.int8),
        STARTS_EVENT: np.isin(starts, event_starts).astype(np.int8),
        FAILED: np.bitwise_and.reduceat(rows["failed"], starts),
        MODULE_AZIMUTH: first.get("module_azimuth", np.full(len(starts), np.nan, dtype=np.float32)),
    }
    if block.events and source.events and (first["kind"] == Kind.NO_MODULE).any():
        flow.update(f"varies:{name}" for name in source.carry if CARRIED + name not in block.events)
    unknown = np.full(len(starts) if source.has_directions else 0, np.nan, dtype=np.float32)
    roster = HitLists(
        (*names, ""),
        zeros + assembler.file,
        event_ids(first),
        first["module"],
        zeros.astype(np.int16),
        zeros,
        first.get("zenith", unknown).astype(np.float32),
        first.get("azimuth", unknown).astype(np.float32),
        np.empty(0, np.int16),
        np.empty(0),
        event_label=first.get("event_label"),
        epoch=first.get("epoch", zeros + np.nan).astype(float) if source.has_epochs else None,
        carried={name: first.get(CARRIED + name, zeros.astype(np.int64)) for name in source.carry} | own_columns,
    )
    return lists, roster, flow


def modules_in(roster: HitLists) -> dict[str, Seen]:
    selected = np.bincount(roster.module[roster.carried[FAILED] == 0], minlength=len(roster.module_names))
    azimuth = np.full(len(selected), np.nan, dtype=np.float32)
    np.fmin.at(azimuth, roster.module, roster.carried[MODULE_AZIMUTH])
    modules = zip(roster.module_names, selected.tolist(), azimuth.tolist(), strict=True)
    return {name: Seen(count > 0, angle if np.isfinite(angle) else None) for name, count, angle in modules if name}
