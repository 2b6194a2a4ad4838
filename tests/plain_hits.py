"""A plain generator of hits for the tests of the warnings. It shares nothing with the validation's toy."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from harness import config_for

ARRIVAL_NS = 1000
READOUT_NS = [0, 4000]
WINDOW_NS = [980, 1900]


def plain_hits(events=20_000, particles=0.6, p_cc=0.1, n=32, lit=None, layers=1, modules=1, noise=0.0, seed=1):
    """Return the rows of a detector as columns. A particle clips into the next segment, or at the end the one before.

    ``p_cc`` may be a function of the zenith angle and the azimuth, in radians; the rows then have directions.
    ``lit`` lists the segments on which particles fall and between which they clip. If it has only one, they clip into
    the segment above. Each particle crosses all ``layers``. ``noise`` is the number of flat hits in a module.
    """
    rng = np.random.default_rng(seed)
    lit = np.arange(n) if lit is None else np.array(lit)
    place = np.repeat(np.arange(events * modules), rng.poisson(particles, events * modules))
    time = np.repeat(ARRIVAL_NS + rng.exponential(100, len(place)), layers)
    first_of_layer = np.tile(n * np.arange(layers), len(place))
    place = np.repeat(place, layers)

    zenith = rng.uniform(0, 1, events)
    azimuth = rng.uniform(0, 2 * np.pi, events)
    chance = p_cc(zenith, azimuth)[place // modules] if callable(p_cc) else p_cc
    clips = rng.random(len(place)) < chance
    segment = rng.choice(lit, len(place))
    side = rng.choice([-1, 1], len(place))
    other = np.where(np.isin(segment + side, lit), segment + side, segment - side)
    other = np.where(np.isin(other, lit), other, segment + 1)

    n_noise = rng.poisson(noise * events * modules)
    place = np.concatenate([place, place[clips], rng.integers(events * modules, size=n_noise)])
    channel = [first_of_layer + segment, (first_of_layer + other)[clips], rng.integers(n * layers, size=n_noise)]
    time = np.append(rng.normal(np.append(time, time[clips]), 1.5), rng.uniform(*READOUT_NS, n_noise))
    rows = {"event": place // modules, "module": place % modules, "channel": np.concatenate(channel), "time": time}
    if callable(p_cc):
        rows["zenith"] = np.degrees(zenith)[rows["event"]]
        rows["azimuth"] = np.degrees(azimuth)[rows["event"]]
    return taken(rows, np.argsort(place, kind="stable"))


def strip_model(a=0.25, b=-0.21, c=0.014, turned_deg=0):
    """Return the paper's p_cc as a function of the direction, for strips that are turned by so much."""

    def p_cc(zenith, azimuth):
        return (a * np.tan(zenith) + b * np.sin(zenith)) * np.abs(np.sin(azimuth - np.radians(turned_deg))) + c

    return p_cc


def taken(rows, which):
    """Return some of the rows."""
    return {name: values[which] for name, values in rows.items()}


def joined(*parts):
    """Return the rows of all parts, sorted by event."""
    rows = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return taken(rows, np.argsort(rows["event"], kind="stable"))


def thinned(rows, efficiency, seed=2):
    """Keep each row with this chance, which may be given by row."""
    return taken(rows, np.random.default_rng(seed).random(len(rows["time"])) < efficiency)


def triggered(rows, least):
    """Keep the events of a single module in which at least so many channels fired."""
    event_and_channel = np.unique(rows["event"] * 4096 + rows["channel"])
    return taken(rows, np.bincount(event_and_channel // 4096)[rows["event"]] >= least)


def stamped(rows, period_ns=None, spacing_ns=2e6):
    """Return the rows without their event ids, with the stamps of a clock that starts again after ``period_ns``."""
    pauses_ns = 20_000 + np.random.default_rng(3).exponential(spacing_ns, rows["event"].max() + 1)
    stamps = np.rint(np.cumsum(pauses_ns)[rows["event"]] + rows["time"]).astype(np.int64)
    order = np.argsort(stamps, kind="stable")
    return taken({"channel": rows["channel"], "time": stamps % period_ns if period_ns else stamps}, order)


def written(rows, name="hits.parquet", **keys):
    """Write the rows into the working directory, and return a config that reads them. See ``config_for``."""
    pq.write_table(pa.table(rows), name)
    roles = ("event", "module", "channel", "time", "zenith", "azimuth", "module_azimuth", "epoch")
    return config_for(name, {role: role for role in roles if role in rows}, **keys)


def write_map(name="map.csv", **columns):
    """Write a channel map into the working directory. Without a ``segment``, that is the channel."""
    columns.setdefault("segment", columns["channel"])
    cells = zip(*(np.broadcast_to(values, len(columns["channel"])) for values in columns.values()), strict=True)
    with Path(name).open("w") as file:
        file.writelines(",".join(map(str, line)) + "\n" for line in [columns, *cells])
    return name
