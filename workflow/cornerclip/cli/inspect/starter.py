"""``cornerclip inspect``, last part: a starter config. Units are left blank."""

import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

from cornerclip.cli.inspect.contents import Leaf, TreeListing, comment, value_range
from cornerclip.cli.inspect.roles import Guess, guess_roles
from cornerclip.config.detector import MAX_SEGMENTS_PER_SUBUNIT

Roles = Mapping[str, list[Leaf]]

_OPTIONAL = {"amplitude": "needs input.threshold", "particle": "Monte-Carlo truth", "epoch": "must grow with time"}
_DIRECTIONS = {"zenith", "azimuth", "axis"}
_GUESS = "# guessed"


def _text(name: object) -> str:
    return json.dumps(str(name), ensure_ascii=not str(name).isprintable())


def _columns(roles: Roles, indent: str) -> Iterator[str]:
    for role, leaves in roles.items():
        names = ", ".join(_text(leaf.name) for leaf in leaves)
        if role in _OPTIONAL:
            yield f"{indent}# {role}: {names}  {_GUESS}, optional; {_OPTIONAL[role]}"
        else:
            yield f"{indent}{role}: {f'[{names}]' if len(leaves) > 1 else names}  {_GUESS}"


def _places(guess: Guess) -> int:
    """How many channels have a column, or a place in a list, of their own."""
    times = guess.roles.get("time", [])
    if "channel" in guess.roles or not times:
        return 0
    return len(times) if len(times) > 1 else times[0].first_lengths[-1][0] if times[0].has_fixed_length else 0


def _detector(guess: Guess) -> Iterator[str]:
    yield "detector:"
    channel = guess.roles["channel"][0] if "channel" in guess.roles else None
    if channel and 2 <= channel.high - channel.low < MAX_SEGMENTS_PER_SUBUNIT:
        yield f"  first_channel: {int(channel.low)}  {_GUESS} from the channels seen, {value_range(channel)}"
        yield f"  segments_per_subunit: {int(channel.high - channel.low) + 1}  {_GUESS}: CHECK, segments that touch"
    else:
        yield f"  segments_per_subunit: {_places(guess) or 32}  # CHECK: segments that touch"
    yield "  subunits_per_module: 1  # CHECK: more if a module has parts that share no boundary"
    yield "  # channel_map: map.csv  # columns channel, segment; needed unless channels run in the segments' order"
    yield "  # modules: modules.csv  # columns module, azimuth_deg; needed unless all strips lie along azimuth 0"
    yield "  sample_ns:  # FILL IN the clock period" if "trace" in guess.roles else "  # dead_time_ns: 0"


def _hit_columns(guess: Guess) -> Iterator[str]:
    if words := guess.words:
        yield f"  # define:  {comment(f'if {words.name} packs channel and time into one word; CHECK the bits')}"
        for name, bits in (("strip", f"(`{words.name}` >> 24) & 0xff"), ("count", f"`{words.name}` & 0xffffff")):
            yield f"  #   {name}: {_text(bits)}"
    yield "  columns:"
    if _places(guess) and len(guess.roles["time"]) == 1:
        yield f'    channel: "@index"  {_GUESS}: the place in the list'
    elif "channel" not in guess.roles and not _places(guess):
        yield "    channel:  # FILL IN the branch of channel numbers; leave it out if time lists a column for each"
    if not guess.signal:
        yield "    time:  # FILL IN the branch of hit times, or replace this key by trace"
    if "event" not in guess.roles:
        yield "    # event:  # the event id; without it each entry is an event"
    yield from _columns(guess.roles, "    ")
    if missing := [role for role in ("module", "zenith", "azimuth", "epoch") if role not in guess.roles]:
        yield f"    # Not found here: {', '.join(missing)}. Add those that you have; a fit needs directions."
    if guess.no_hit:
        yield f"  no_hit: {guess.no_hit}  {_GUESS}: times that mean that there was no hit"
    if "event" not in guess.roles and "channel" in guess.roles and guess.signal and not guess.signal.depth:
        yield "  event_gap_ns:  # FILL IN the pause between time stamps that starts a new event, or name an event id"


def _units(roles: Roles) -> Iterator[str]:
    yield "  units:"
    if "trace" in roles:
        yield "    time: sample  # traces count in clock samples"
    elif "time" in roles and roles["time"][0].dtype == "time":
        yield "    time: ns  # the file stores the unit, so this one is not used"
    else:
        seen = f"; the values run from {value_range(roles['time'][0])}" if "time" in roles else ""
        yield f"    time:  # FILL IN ps, ns, us, ms, s or sample{seen}"
    for angle in roles.get("zenith") or roles.get("module_azimuth") or ():
        yield f"    angle:  {comment(f'FILL IN deg or rad; {angle.name} runs from {value_range(angle)}')}"


def starter_config(path: Path, trees: list[TreeListing], reader: str | None = None) -> Iterator[str]:
    guesses = {tree.name: guess_roles(tree.leaves) for tree in trees}

    def promise(tree: TreeListing) -> tuple[int, int]:
        roles = guesses[tree.name].roles
        return len({"trace", "time", "channel"} & roles.keys()), len(roles)

    tree = max(trees, key=promise)
    guess, events = guesses[tree.name], {}
    others = [name for name, other in guesses.items() if "event" in other.roles and _DIRECTIONS & other.roles.keys()]

    yield "# A starter config. Check each line marked guessed or CHECK, and complete those marked FILL IN."
    yield f"output: {_text('results/' + re.sub(r'[{}<>]', '', path.stem))}"
    yield from _detector(guess)
    yield "input:"
    yield f"  files: [{_text(path)}]  # paths, globs or folders"
    if reader:
        yield f"  reader: {_text(reader)}"
    if tree.name:
        yield f"  tree: {_text(tree.name)}" + (f"  {_GUESS}" if len(trees) > 1 else "")
    if not tree.has_header:
        yield "  header: none  # the columns are c0, c1, …; or give a list of names"
    yield from _hit_columns(guess)
    if "event" in guess.roles and others and not _DIRECTIONS & guess.roles.keys():
        events = {role: own for role, own in guesses[others[0]].roles.items() if role in ("event", *_DIRECTIONS)}
        yield from ("  events:", f"    tree: {_text(others[0])}  {_GUESS}", "    columns:")
        yield from _columns(events, "      ")
    yield from _units(guess.roles | events)
    yield '  # select: ["BRANCH == 1"]'
