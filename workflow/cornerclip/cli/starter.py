"""``cornerclip inspect``, second part: a starter config, guessed from branch names. Units are left blank."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from cornerclip.cli.listing import Leaf, TreeListing, comment, value_range
from cornerclip.config.detector import MAX_SEGMENTS_PER_SUBUNIT

Roles = dict[str, Leaf]

# For each role, patterns for the end of a name, best first.
_PATTERNS = {
    "trace": (r"traces?$|^ones$",),
    "time": (r"^(hit|tdc)?(time|t)(stamp)?s?(ns|ps)?$", r"time|^tdc$"),
    "channel": (
        r"(channel|chan|strip|segment|copyno|scin|pixel|wire|paddle|^ch|^pad|^bar|^cell)s?(id|no|number|index)?$",
    ),
    "module": (r"(module|layer|plane|chamber|board)s?(id|no|number)?$",),
    "event": (r"^(event|evt|ev|shower)(id|no|num|number)?$",),
    "zenith": (r"^(zenith|theta)(deg|rad)?$", r"zenith"),
    "azimuth": (r"^(azimuth|phi)(deg|rad)?$", r"(?<!module)azimuth"),
    "module_azimuth": (r"module(azimuth|phi)",),
    "amplitude": (r"^(edep|amplitude|adc|charge|energy)",),
    "particle": (r"^(muon|particle|track)(id)?$",),
}
_OPTIONAL = {"amplitude": "needs input.threshold", "particle": "Monte-Carlo truth"}
_GUESS = "# guessed"


def _word(name: str) -> str:
    """The last part of a name, plain; with its parent where it is only an id."""
    parts = [re.sub(r"^f(?=[A-Z])|[\W_]", "", part).lower() for part in re.split(r"[./]", name)]
    return "".join(parts[-2:]) if parts[-1] == "id" else parts[-1]


def _guess(leaves: list[Leaf]) -> Roles:
    roles: Roles = {}
    for role, patterns in _PATTERNS.items():
        signal = roles.get("trace") or roles.get("time")
        if role == "time" and signal:
            continue
        usable = [leaf for leaf in leaves if leaf.values and leaf not in roles.values()]
        if role not in ("event", "module", "module_azimuth"):  # a branch of zeros was never filled
            usable = [leaf for leaf in usable if leaf.low or leaf.high]
        if role == "trace":
            usable = [leaf for leaf in usable if leaf.depth and leaf.low is not None and "float" not in leaf.dtype]
        elif signal and role == "amplitude":
            usable = [leaf for leaf in usable if leaf.depth == signal.depth]
        elif signal:
            usable = [leaf for leaf in usable if leaf.depth <= signal.depth - ("trace" in roles)]
        for pattern in patterns:
            if found := [leaf for leaf in usable if re.search(pattern, _word(leaf.name))]:
                roles[role] = max(found, key=lambda leaf: leaf.values)
                break
    if module := roles.get("module"):
        ids = [leaf for leaf in leaves if 0 < leaf.depth < module.depth and re.search(r"[./]f?id$", leaf.name, re.I)]
        parents = [leaf.name for leaf in ids if module.name.startswith(re.sub(r"\w+$", "", leaf.name))]
        roles["module"] = replace(module, parents=tuple(parents))
    if "zenith" not in roles or "azimuth" not in roles:
        roles = {role: leaf for role, leaf in roles.items() if role not in ("zenith", "azimuth")}
        for leaf in leaves:
            if leaf.high and (match := re.fullmatch(r"(.*axis\w*)[./]f?z", leaf.name, re.IGNORECASE)):
                roles.setdefault("axis", Leaf(match[1]))
    return roles


def _text(name: object) -> str:
    return json.dumps(str(name), ensure_ascii=not str(name).isprintable())


def _columns(roles: Roles, indent: str) -> Iterator[str]:
    for role, leaf in roles.items():
        if role in _OPTIONAL:
            yield f"{indent}# {role}: {_text(leaf.name)}  {_GUESS}, optional; {_OPTIONAL[role]}"
        elif leaf.parents:
            yield f"{indent}{role}: [{', '.join(map(_text, (*leaf.parents, leaf.name)))}]  {_GUESS}"
        else:
            yield f"{indent}{role}: {_text(leaf.name)}  {_GUESS}"


def _detector(channel: Leaf | None, has_traces: bool) -> Iterator[str]:
    yield "detector:"
    if channel and channel.low is not None and 2 <= channel.high - channel.low < MAX_SEGMENTS_PER_SUBUNIT:
        yield f"  first_channel: {int(channel.low)}  {_GUESS} from the channels seen, {value_range(channel)}"
        yield f"  segments_per_subunit: {int(channel.high - channel.low) + 1}  {_GUESS}: CHECK, segments that touch"
    else:
        yield "  segments_per_subunit: 32  # CHECK: segments that touch"
    yield "  subunits_per_module: 1  # CHECK: more if a module has parts that share no boundary"
    yield "  # channel_map: map.csv  # columns channel, segment; needed unless channels run in the segments' order"
    yield "  # modules: modules.csv  # columns module, azimuth_deg; needed unless all strips lie along azimuth 0"
    yield "  sample_ns:  # FILL IN the clock period" if has_traces else "  # dead_time_ns: 0"


def _units(roles: Roles) -> Iterator[str]:
    yield "  units:"
    if "trace" in roles:
        yield "    time: sample  # traces count in clock samples"
    else:
        seen = f"; the values run from {value_range(roles['time'])}" if "time" in roles else ""
        yield f"    time:  # FILL IN ps, ns, us, s or sample{seen}"
    if angle := roles.get("zenith") or roles.get("module_azimuth"):
        yield f"    angle:  {comment(f'FILL IN deg or rad; {angle.name} runs from {value_range(angle)}')}"


def starter_config(path: Path, trees: list[TreeListing]) -> Iterator[str]:
    guesses = {tree.name: _guess(tree.leaves) for tree in trees}
    name = max(guesses, key=lambda name: (len({"trace", "time", "channel"} & guesses[name].keys()), len(guesses[name])))
    roles, events = guesses[name], {}
    directions = {"zenith", "azimuth", "axis"}
    others = [other for other, found in guesses.items() if "event" in found and directions & found.keys()]

    yield "# A starter config. Check each line marked guessed or CHECK, and complete those marked FILL IN."
    yield f"output: {_text('results/' + re.sub(r'[{}<>]', '', path.stem))}"
    yield from _detector(roles.get("channel"), "trace" in roles)
    yield "input:"
    yield f"  files: [{_text(path)}]  # paths, globs or folders"
    if name:
        yield f"  tree: {_text(name)}" + (f"  {_GUESS}" if len(trees) > 1 else "")
    yield "  columns:"
    if "channel" not in roles:
        yield "    channel:  # FILL IN the branch of channel numbers"
    if not {"time", "trace"} & roles.keys():
        yield "    time:  # FILL IN the branch of hit times, or replace this key by trace"
    if "event" not in roles:
        yield "    # event:  # the event id; without it each entry is an event"
    yield from _columns(roles, "    ")
    if "event" in roles and others and not directions & roles.keys():
        events = {role: leaf for role, leaf in guesses[others[0]].items() if role in ("event", *directions)}
        yield from ("  events:", f"    tree: {_text(others[0])}  {_GUESS}", "    columns:")
        yield from _columns(events, "      ")
    yield from _units(roles | events)
    yield '  # select: ["BRANCH == 1"]'
