"""Write a config to start from. Each guess is marked, and units are left blank, since they are never guessed."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from cornerclip.cli.inspect.contents import ColumnSummary, TableSummary, comment
from cornerclip.cli.inspect.roles import Guess
from cornerclip.cli.inspect.shapes import guess_table
from cornerclip.config.detector import MAX_SEGMENTS_PER_SUBUNIT, Detector
from cornerclip.reading.rows.roles import INDEX, OUTER_INDEX
from cornerclip.reading.rows.slips import skip_numbers
from cornerclip.system.file_names import as_pattern, printable

Roles = Mapping[str, list[ColumnSummary]]

_OPTIONAL_ROLES = {
    "amplitude": "needs input.threshold",
    "particle": "Monte-Carlo truth",
    "epoch": "must grow with time",
}
"""These are written as comments, each with what the user should know before using it."""
_HIT_ROLES = ("trace", "time", "channel")
_DIRECTION_ROLES = ("zenith", "azimuth", "axis")
_LEAST_CHANNELS_TO_GUESS = 3
"""A choice: one or two channels that were seen say nothing about the detector's size."""
_GUESSED = "# guessed"


def starter_config(path: Path, tables: list[TableSummary], reader: str | None = None) -> Iterator[str]:
    """Yield the lines of a config that reads the table which looks most like one of hits."""
    guesses = {table.name: guess_table(table.columns) for table in tables}
    table = max(tables, key=lambda table: _likeness_to_hits(guesses[table.name]))
    guess = guesses[table.name]
    name = path.resolve().name if path.is_dir() else path.stem
    output = "results/" + re.sub(r"[{}<>\\]", "", printable(name))

    yield "# A starter config. Check each line marked guessed or CHECK, and complete those marked FILL IN."
    yield f"output: {_quoted(output)}"
    yield from _detector_lines(guess)
    yield "input:"
    yield f"  files: [{_quoted(as_pattern(str(path)))}]  # paths, globs or folders"
    if reader:
        yield f"  reader: {_quoted(reader)}"
    if table.name:
        mark = f"  {_GUESSED}" if len(tables) > 1 else ""
        yield f"  tree: {_quoted(table.name)}{mark}"
    if not table.has_header:
        yield "  header: none  # the columns are c0, c1, …; or give a list of names, or first if line 1 has them"
    if guess.packed_words:
        yield from _define_lines(guess.packed_words)
    yield from _column_lines(guess)

    event_roles = {}
    events_table = _table_with_directions(guess, guesses)
    if events_table is not None:
        for role, columns in guesses[events_table].roles.items():
            if role == "event" or role in _DIRECTION_ROLES:
                event_roles[role] = columns
        yield "  events:"
        yield f"    tree: {_quoted(events_table)}  {_GUESSED}"
        yield "    columns:"
        yield from _role_lines(_names_by_role(event_roles), indent="      ")
    yield from _unit_lines(guess.roles | event_roles)
    yield '  # select: ["BRANCH == 1"]'


def _likeness_to_hits(guess: Guess) -> tuple[int, int]:
    """Rank a table by the roles of a hit that it has, and then by all its roles."""
    hit_roles = [role for role in _HIT_ROLES if role in guess.roles]
    return len(hit_roles), len(guess.roles)


def _table_with_directions(hits: Guess, guesses: Mapping[str, Guess]) -> str | None:
    """If the hits have an event id but no direction, return the name of a table that has both."""
    if "event" not in hits.roles or _has_directions(hits):
        return None
    for name, guess in guesses.items():
        if "event" in guess.roles and _has_directions(guess):
            return name
    return None


def _has_directions(guess: Guess) -> bool:
    return any(role in guess.roles for role in _DIRECTION_ROLES)


def _detector_lines(guess: Guess) -> Iterator[str]:
    yield "detector:"
    yield from _size_lines(guess)
    yield "  subunits_per_module: 1  # CHECK: more if a module has parts that share no boundary"
    yield "  # channel_map: map.csv  # columns channel, segment; needed unless channels run in the segments' order"
    yield "  # modules: modules.csv  # columns module, azimuth_deg; needed unless all strips lie along azimuth 0"
    if "trace" in guess.roles:
        yield "  sample_ns:  # FILL IN the clock period"
    else:
        yield "  # dead_time_ns: 0"


def _size_lines(guess: Guess) -> Iterator[str]:
    if "channel" in guess.roles:
        channel = guess.roles["channel"][0]
        channels = int(channel.high - channel.low) + 1
        if _LEAST_CHANNELS_TO_GUESS <= channels <= MAX_SEGMENTS_PER_SUBUNIT:
            yield f"  first_channel: {int(channel.low)}  {_GUESSED} from the channels seen, {channel.value_range}"
            yield f"  segments_per_subunit: {channels}  {_GUESSED}: CHECK, segments that touch"
            return
        if channels > MAX_SEGMENTS_PER_SUBUNIT:
            yield f"  # The channels run from {channel.value_range}: give a channel_map, or use input.define."
    segments = guess.channels_by_position or Detector().segments_per_subunit
    yield f"  segments_per_subunit: {segments}  # CHECK: segments that touch"


def _define_lines(words: ColumnSummary) -> Iterator[str]:
    """Suggest, as comments, how to take packed words apart."""
    remark = comment(f"if {words.name} packs channel and time into one word; CHECK the bits")
    top_byte = f"(`{words.name}` >> 24) & 0xff"
    lower_bytes = f"`{words.name}` & 0xffffff"
    yield f"  # define:  {remark}"
    yield f"  #   strip: {_quoted(top_byte)}"
    yield f"  #   count: {_quoted(lower_bytes)}"


def _column_lines(guess: Guess) -> Iterator[str]:
    """Yield the key ``columns``, and the further keys that the columns call for."""
    roles = guess.roles
    signal = guess.signal
    yield "  columns:"
    if guess.channels_by_position:
        if len(guess.by_channel) == 1:
            position = OUTER_INDEX if guess.valid_items else INDEX
            yield f"    channel: {_quoted(position)}  {_GUESSED}: the place in the list"
    elif "channel" not in roles:
        yield "    channel:  # FILL IN the branch of channel numbers; leave it out if time lists a column for each"
    if signal is None:
        yield "    time:  # FILL IN the branch of hit times, or replace this key by trace"
    if "event" not in roles and not guess.event_offsets:
        yield "    # event:  # the event id; without it each entry is an event"
    names = _names_by_role(roles)
    if guess.has_outer_boards:
        names["module"] = [*names.get("module", []), OUTER_INDEX]
    yield from _role_lines(names, indent="    ", required=["amplitude"] if guess.needs_threshold else [])
    if guess.constant_module and "module" not in names:
        yield f"    # module: {_quoted(guess.constant_module.name)}  # it has one value here; other files may differ"
    missing = [role for role in ("module", "zenith", "azimuth", "epoch") if role not in names]
    if missing:
        yield f"    # Not found here: {', '.join(missing)}. Add those that you have; a fit needs directions."
    if skip_numbers([column.name for column in guess.by_channel]):
        yield "  # CHECK: the columns' numbers leave some out, so a channel_map must give each position its segment."
    if any(column.is_from_folders for column in roles.get("channel", [])):
        yield f"  events_span_files: true  {_GUESSED}: the folders divide the channels"
    if guess.needs_threshold:
        yield "  threshold:  # FILL IN the least amplitude of a hit"
    if guess.no_hit:
        yield f"  no_hit: {guess.no_hit}  {_GUESSED}: times that mean that there was no hit"
    if guess.valid_items:
        yield f"  valid_items: {_quoted(guess.valid_items.name)}  {_GUESSED}: how many items of each list are filled"
    if guess.event_offsets:
        yield f"  event_offsets: {_quoted(guess.event_offsets.name)}  {_GUESSED}: the first row of each event"
    has_one_hit_per_entry = "channel" in roles and signal is not None and signal.depth == 0
    if has_one_hit_per_entry and "event" not in roles and not guess.event_offsets:
        yield "  event_gap_ns:  # FILL IN the pause between time stamps that starts a new event, or name an event id"


def _names_by_role(roles: Roles) -> dict[str, list[str]]:
    return {role: [column.name for column in columns] for role, columns in roles.items()}


def _role_lines(roles: Mapping[str, list[str]], indent: str, required: Sequence[str] = ()) -> Iterator[str]:
    """Yield a line for each role. An optional one becomes a comment, unless it is ``required`` here."""
    for role, columns in roles.items():
        names = ", ".join(_quoted(name) for name in columns)
        if len(columns) > 1:
            names = f"[{names}]"
        if role in _OPTIONAL_ROLES and role not in required:
            yield f"{indent}# {role}: {names}  {_GUESSED}, optional; {_OPTIONAL_ROLES[role]}"
        else:
            yield f"{indent}{role}: {names}  {_GUESSED}"


def _unit_lines(roles: Roles) -> Iterator[str]:
    yield "  units:"
    fill_in_time = "    time:  # FILL IN ps, ns, us, ms, s or sample"
    if "trace" in roles:
        yield "    time: sample  # traces count in clock samples"
    elif "time" not in roles:
        yield fill_in_time
    elif roles["time"][0].dtype == "time":
        yield "    time: ns  # the file stores the unit, so this one is not used"
    else:
        yield f"{fill_in_time}; the values run from {roles['time'][0].value_range}"
    angles = roles.get("zenith") or roles.get("module_azimuth")
    if angles:
        remark = comment(f"FILL IN deg or rad; {angles[0].name} runs from {angles[0].value_range}")
        yield f"    angle:  {remark}"


def _quoted(text: str) -> str:
    """Quote any text for YAML, which takes JSON's strings. Letters such as é are escaped only if others must be."""
    return json.dumps(text, ensure_ascii=not text.isprintable())
