"""The benchmark's files: an entry a sub-unit with lists of hits, or a row a hit."""

import awkward as ak
import numpy as np
import uproot

SEGMENTS = 32
COLUMNS = {"event": "event", "channel": "segment", "time": "time", "zenith": "zenith", "azimuth": "azimuth"}
UNITS = {"time": "ns", "angle": "deg"}
_STEP = 250_000
_PER_ENTRY = {"event": "int64", "zenith": "float32", "azimuth": "float32"}


def entries_of(count, first_event, rng, more_particles=0.6):
    """Sub-units with at least one particle, which clips by the paper's fit."""
    zenith = np.degrees(np.arcsin(np.sqrt(rng.uniform(0, 0.7, count))))
    azimuth = rng.uniform(0, 360, count)
    theta = np.radians(zenith)
    p_cc = (0.25 * np.tan(theta) - 0.21 * np.sin(theta)) * np.abs(np.sin(np.radians(azimuth))) + 0.0138
    owner = np.repeat(np.arange(count), 1 + rng.poisson(more_particles, count))
    segment = rng.integers(SEGMENTS, size=len(owner))
    time = 2000 + rng.exponential(80, len(owner))
    other = segment + rng.choice([-1, 1], len(owner))
    clips = (rng.random(len(owner)) < p_cc[owner]) & (other >= 0) & (other < SEGMENTS)
    owner = np.append(owner, owner[clips])
    segment = np.append(segment, other[clips])
    time = np.append(time, time[clips])
    order = np.argsort(owner, kind="stable")
    hits = {"segment": segment[order].astype("int32"), "time": rng.normal(time[order], 2).astype("float32")}
    values = (first_event + np.arange(count), zenith, azimuth)
    entries = {name: column.astype(kind) for (name, kind), column in zip(_PER_ENTRY.items(), values, strict=True)}
    return entries, hits, np.bincount(owner)


def write_file(path, n_hits, layout, seed):
    """``layout`` is jagged, flat, or shuffled (flat, with event ids in no order). A seed fixes the hits."""
    rng = np.random.default_rng(seed)
    written = 0
    events = 0
    kinds = {"segment": "int32", "time": "float32"}
    if layout == "jagged":
        kinds = {"hit": ak.types.from_datashape("var * {segment: int32, time: float32}", highlevel=False)}
    with uproot.recreate(path, compression=uproot.ZSTD(1)) as file:
        tree = file.mktree("hits", _PER_ENTRY | kinds, field_name=lambda outer, inner: inner)
        while written < n_hits:
            entries, hits, lengths = entries_of(min(_STEP, int((n_hits - written) / 1.7) + 1), events, rng)
            written += lengths.sum()
            events += len(lengths)
            if layout == "jagged":
                tree.extend(entries | {"hit": ak.unflatten(ak.zip(hits), lengths)})
                continue
            rows = {name: np.repeat(column, lengths) for name, column in entries.items()} | hits
            if layout == "shuffled":
                order = np.random.default_rng(events).permutation(len(rows["event"]))
                rows = {name: column[order] for name, column in rows.items()}
            tree.extend(rows)
