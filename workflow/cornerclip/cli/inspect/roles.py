"""``cornerclip inspect``, second part: which column plays which role. A name suggests it; the values must agree."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from cornerclip.cli.inspect.contents import Leaf

# For each role, patterns for the end of a name, best first.
_PATTERNS = {
    "trace": (r"traces?$|^ones$",),
    "time": (r"^toa", r"^(hit|tdc)?(time|t)(stamp|tag)?s?([nup]?s)?$", r"(?<!unix)time(?!.*second)|^tdc$|^leadingedge"),
    "channel": (
        r"scintillator(id|no|number)$",
        r"(channel|chan|strip|segment|copyno|scin|pixel|wire|paddle|^ch|^pad|^bar|^cell)s?(id|no|number|index)?$",
        r"^det(ector)?(id|no|number)?$",
    ),
    "module": (r"(module|layer|plane|chamber|board|^brd|^pmt?)s?(id|no|number)?$",),
    "event": (r"^(event|evt|ev|shower)(id|no|num|number)?$", r"^(trg|trig|trigger)(id|no|num|number)$", r"^tstamp"),
    "zenith": (r"^(zenith|theta)(deg|rad)?$", r"zenith(angle)?(deg|rad)?$"),
    "azimuth": (r"^(azimuth|phi)(deg|rad)?$", r"(?<!module)azimuth(angle)?(deg|rad)?$"),
    "module_azimuth": (r"module(azimuth|phi)",),
    "masked": (r"^(is)?masked$",),
    "epoch": (r"gpsseconds?$|^run(id|no|number)?$|^unixtime$",),
    "amplitude": (r"^(edep|amplitude|adc|charge|energy)",),
    "particle": (r"^(muon|particle|track)(id)?$",),
}
_ABOUT_A_VALUE = re.compile(
    r"err(or)?|sigma|uncert|resid|resol|correl|delta|chi2|cos|sin(?!gle)|^(min|max|n)(?=zen|azi)"
)
"""Such as the zenith's error."""


def _is_id(leaf: Leaf) -> bool:
    return leaf.dtype == "text" or leaf.is_whole


def _varies(leaf: Leaf) -> bool:
    return leaf.low is not None and (leaf.low < leaf.high or (leaf.values < 10 and leaf.high != 0))


_FITS: dict[str, Callable[[Leaf], bool]] = {
    "trace": lambda leaf: leaf.depth > 0 and leaf.is_whole and leaf.low >= 0 and leaf.high > 0,
    "time": _varies,
    "channel": lambda leaf: leaf.is_whole and _varies(leaf) and leaf.dtype != "bool",
    "module": _is_id,
    "event": lambda leaf: leaf.dtype == "text" or _varies(leaf) or leaf.values < 1000,
    "zenith": lambda leaf: leaf.low is not None and 0 < leaf.high <= 180.001 and np.median(leaf.sample) >= -999,
    "azimuth": lambda leaf: leaf.low is not None and leaf.high <= 720,
    "masked": lambda leaf: leaf.is_whole,
}


@dataclass
class Guess:
    roles: dict[str, list[Leaf]] = field(default_factory=dict)
    """A list of times is a column for each channel."""
    no_hit: list[float] = field(default_factory=list)
    words: Leaf | None = None
    """Perhaps packed."""

    @property
    def signal(self) -> Leaf | None:
        return next((self.roles[role][0] for role in ("trace", "time") if role in self.roles), None)


def _word(name: str) -> str:
    """The last part of a name, plain; with its parent where it is only an id."""
    parts = [re.sub(r"^f(?=[A-Z])|[\W_]", "", part).lower() for part in re.split(r"[./]", name)]
    return "".join(parts[-2:]) if parts[-1] == "id" else parts[-1]


def _goes_with(leaf: Leaf, signal: Leaf | None, depth: int) -> bool:
    """Its lists must be the signal's own, or enclose them."""
    shared = zip(leaf.first_lengths, signal.first_lengths if signal else (), strict=False)
    return not signal or (leaf.depth <= depth and all(a[: len(b)] == b[: len(a)] for a, b in shared))


def _by_name(leaves: list[Leaf]) -> Guess:
    guess = Guess()
    for role, patterns in _PATTERNS.items():
        signal, taken = guess.signal, [own[0] for own in guess.roles.values()]
        depth = signal.depth - ("trace" in guess.roles) if signal else 0
        usable = [leaf for leaf in leaves if leaf.values and leaf not in taken and _goes_with(leaf, signal, depth)]
        usable = [leaf for leaf in usable if _FITS.get(role, _varies)(leaf)]
        if role in ("time", "zenith", "azimuth"):
            usable = [leaf for leaf in usable if not _ABOUT_A_VALUE.search(_word(leaf.name))]
        if role == "time" and any(_word(leaf.name).startswith("toa") for leaf in leaves):
            usable = [leaf for leaf in usable if "stamp" not in _word(leaf.name)]  # that is the trigger's
        if role == "amplitude":
            usable = [leaf for leaf in usable if leaf.depth == depth]
        for pattern in () if role == "time" and signal else patterns:
            if found := [leaf for leaf in usable if re.search(pattern, _word(leaf.name))]:
                guess.roles[role] = [max(found, key=lambda leaf: leaf.values)]
                break
    return guess


def _series(leaves: list[Leaf]) -> list[Leaf]:
    """The most columns of times whose names differ only in a number, in its order."""
    groups = defaultdict(list)
    for leaf in leaves:
        parts = re.fullmatch(r"(\D*)(\d{1,6})(\D*)", _word(leaf.name))
        if parts and leaf.low is not None and re.search(r"^t$|time|tdc|toa|^(t?ch|channel)t?$", parts[1] + parts[3]):
            groups[re.sub(r"\d+(?=\D*$)", "", leaf.name), leaf.depth].append((int(parts[2]), leaf))
    longest = max(groups.values(), key=len, default=[])
    return [leaf for _, leaf in sorted(longest, key=lambda pair: pair[0])] if len(longest) > 2 else []


def _markers(times: list[Leaf]) -> list[float]:
    """Values at either end that are far too common for times."""
    values, counts = np.unique(np.concatenate([leaf.sample for leaf in times]), return_counts=True)
    common = counts > max(0.1 * counts.sum(), 5 * np.median(counts))
    return list(values[common & ((values <= 0) | (values == values.max(initial=0)))].tolist())


def _channel_by_value(leaves: list[Leaf], guess: Guess) -> list[Leaf]:
    """The only list of small whole numbers that pairs up with the times."""
    signal, taken = guess.signal, [own[0] for own in guess.roles.values()]
    if not signal or not signal.depth:
        return []
    paired = [leaf for leaf in leaves if leaf.depth == signal.depth and _goes_with(leaf, signal, signal.depth)]
    found = [leaf for leaf in paired if leaf not in taken and _FITS["channel"](leaf) and leaf.high - leaf.low < 4096]
    return found if len(found) == 1 else []


def _enclosing_ids(leaves: list[Leaf], module: Leaf) -> list[Leaf]:
    """Without them a module's id may repeat."""
    ids = [leaf for leaf in leaves if 0 < leaf.depth < module.depth and re.search(r"[./]f?id$", leaf.name, re.I)]
    return [leaf for leaf in ids if module.name.startswith(re.sub(r"\w+$", "", leaf.name))]


def guess_roles(leaves: list[Leaf]) -> Guess:
    guess = _by_name(leaves)
    roles = guess.roles
    if "channel" not in roles and "trace" not in roles:
        if series := _series(leaves):
            roles["time"], guess.no_hit = series, _markers(series)
            roles.pop("amplitude", None)
        elif channel := _channel_by_value(leaves, guess):
            roles["channel"] = channel
        elif "time" in roles and roles["time"][0].has_fixed_length:
            guess.no_hit = _markers(roles["time"])
        else:
            wide = [leaf for leaf in leaves if "int" in leaf.dtype and leaf.values and leaf.high >= 2**24]
            guess.words = next((leaf for leaf in wide if leaf.depth or "word" in _word(leaf.name)), None)
    if guess.words and guess.signal and guess.signal.depth < guess.words.depth:
        roles.pop("time", None)
    if "module" in roles:
        roles["module"] = [*_enclosing_ids(leaves, roles["module"][0]), *roles["module"]]
    if "zenith" not in roles or "azimuth" not in roles:
        guess.roles = {role: own for role, own in roles.items() if role not in ("zenith", "azimuth")}
        for leaf in leaves:
            if leaf.high and (match := re.fullmatch(r"(.*axis\w*)[./]f?z", leaf.name, re.IGNORECASE)):
                guess.roles.setdefault("axis", [Leaf(match[1])])
    return guess
