"""The counting rules as a plain loop over events. It shares no code with the library."""

from collections import Counter, defaultdict


def pulses(rows, dead_time, threshold):
    found = []
    for time, amplitude in sorted(rows):
        if found and time - found[-1][0] < dead_time:
            found[-1][1] += amplitude
        else:
            found.append([time, amplitude])
    return [time for time, amplitude in found if amplitude >= threshold]


def trace_hits(bits, run, inhibit):
    starts, sample = [], 0
    while sample + run <= len(bits):
        if all(bits[sample : sample + run]):
            starts.append(sample)
            sample += inhibit
        else:
            sample += 1
    return starts


def count(rows, n, cut, dead_time=0, threshold=0, touching=lambda a, b: abs(a - b) == 1):
    """``rows`` are (event, module, segment, time, amplitude)."""
    subunits = defaultdict(lambda: defaultdict(list))
    for event, module, segment, time, amplitude in rows:
        subunits[event, module, segment // n][segment % n].append((time, amplitude))
    counts = Counter(
        dict.fromkeys(("hits", "subunits_vetoed", "n_1seg", "n_2seg", "n_neigh", "n_2seg_signal", "n_neigh_signal"), 0)
    )
    for segments in subunits.values():
        hits = [(segment, time) for segment, own in segments.items() for time in pulses(own, dead_time, threshold)]
        counts["hits"] += len(hits)
        if len({segment for segment, _ in hits}) < len(hits):
            counts["subunits_vetoed"] += 1
        elif len(hits) == 1:
            counts["n_1seg"] += 1
        elif len(hits) == 2:
            (a, first), (b, second) = hits
            near, prompt = touching(a, b), abs(first - second) <= cut
            counts.update(n_2seg=1, n_neigh=int(near), n_2seg_signal=int(prompt), n_neigh_signal=int(near and prompt))
    return dict(counts)
