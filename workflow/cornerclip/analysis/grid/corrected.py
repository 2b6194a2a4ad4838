"""The compiled loop that counts hits under masks, delays and a signal window."""

import numpy as np

from cornerclip.analysis.grid import tally as t
from cornerclip.common.compiled import inlined, kernel

Array = np.ndarray

_MAX_NOISE_HITS = 4096


@inlined
def _label_patches(segment: Array, time: Array, k: int, adjacent: Array, link_ns: float, label: Array) -> int:
    """Give hits on touching segments within ``link_ns`` the same label. Return the number of patches."""
    patches = k
    for i in range(k):
        label[i] = i
        for j in range(i):
            if adjacent[segment[i], segment[j]] and label[i] != label[j] and abs(time[i] - time[j]) <= link_ns:
                old, new = label[i], label[j]
                patches -= 1
                for h in range(i + 1):
                    if label[h] == old:
                        label[h] = new
    return patches


@kernel
def count_view(
    lists: tuple[Array, Array, Array, Array],
    hits: tuple[Array, Array],
    channels: tuple[Array, Array, Array, Array],
    tables: tuple[Array, tuple[Array, Array, float]],
    times: tuple[float, float, float, float, float, float],
    veto: bool,
    out: tuple[Array, Array, Array, Array, Array],
) -> int:
    """Fill ``out``; return how many prompt pairs were listed."""
    module, block, angle_bin, n_hits = lists
    segment, time = hits
    live, counted, delay, n_live = channels
    adjacent, (edges, guide, per_ns) = tables
    cut, prompt_cut, signal_start, signal_stop, readout_start, readout_stop = times
    binned, dt_counts, clusters, noise, prompt = out
    n, windowed = len(adjacent), signal_start > -np.inf
    size = max(n_hits.max(), 1) if len(n_hits) else 1
    inside_time, first_time, outside_time = np.empty(size), np.empty(size), np.empty(size)
    fired, starts = np.empty(size, np.int64), np.empty(size + 1, np.int64)
    outside, label = np.empty(size, np.int64), np.empty(size, np.int64)
    i = n_prompt = 0
    for row in range(len(n_hits)):
        end, m, b, a = i + n_hits[row], module[row], block[row], angle_bin[row]
        if end == i + 1 and not windowed:  # the commonest case, by a shorter way
            binned[b, a, t.SINGLE] += counted[m, segment[i]]
            i = end
        while i < end:
            unit = segment[i] // n
            base = unit * n
            k = n_inside = n_outside = ends = 0
            while i < end and segment[i] < base + n:
                s = segment[i]
                when = time[i] - delay[m, s]
                i += 1
                if not live[m, s]:
                    continue
                if signal_start <= when <= signal_stop:
                    if k == 0 or fired[k - 1] != s - base:
                        fired[k], first_time[k], starts[k] = s - base, when, n_inside
                        ends += counted[m, s]
                        k += 1
                    inside_time[n_inside] = when
                    n_inside += 1
                elif readout_start <= when <= readout_stop:
                    outside[n_outside], outside_time[n_outside] = s - base, when
                    n_outside += 1

            if k == 0:
                # An empty window: what lies outside it shows how often noise alone would fill it.
                n_outside = min(n_outside, _MAX_NOISE_HITS)
                _label_patches(outside, outside_time, n_outside, adjacent, prompt_cut, label)
                for h in range(n_outside):
                    if counted[m, base + outside[h]]:
                        members = 0
                        for j in range(n_outside):
                            members += label[j] == label[h]
                        if members <= t.MAX_CLUSTER:
                            clusters[b, members - 1, t.NOISE_CLUSTER] += 1
                        if members <= 2:
                            binned[b, a, t.NOISE_SINGLE + members - 1] += 1
                continue
            if windowed:
                noise[b, 0] += n_outside
                noise[b, 1] += n_live[m, unit]
            if veto and n_inside > k:
                continue
            if k == 1:
                binned[b, a, t.SINGLE] += ends
            elif k == 2:
                # The closest two hits, so that a later particle in one segment does not hide a clipped pair.
                dt = np.inf
                for h in range(starts[1]):
                    for j in range(starts[1], n_inside):
                        dt = min(dt, abs(inside_time[j] - inside_time[h]))
                neighbours = int(adjacent[fired[0], fired[1]])
                binned[b, a, (t.FAR_SIGNAL if dt <= cut else t.FAR_CONTROL) + neighbours] += ends
                dt_bin = guide[int(min(dt * per_ns, len(guide) - 1))]
                while edges[dt_bin] < dt:
                    dt_bin += 1
                dt_counts[b, neighbours, dt_bin] += ends
                if dt <= prompt_cut:
                    prompt[n_prompt] = (base + fired[0]) * n + fired[1]
                    n_prompt += 1
            elif k <= t.MAX_CLUSTER:
                patches = _label_patches(fired, first_time, k, adjacent, np.inf, label)
                if patches <= 2:
                    early = late = first_time[0]
                    for h in range(1, k):
                        early, late = min(early, first_time[h]), max(late, first_time[h])
                    column = t.SPLIT_PROMPT if late - early <= cut else t.SPLIT_LATE
                    clusters[b, k - 1, column + (patches == 1)] += ends
    return n_prompt
