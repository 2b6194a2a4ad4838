"""The trials of the corrected estimator. docs/estimator.md derives them, in the same symbols.

A trial starts at the first hit of a segment i, the leader. It asks whether a neighbour j, which has not yet fired,
does so within the cut. Control segments far from both answer the same question, and so measure how often that happens
by accident.

The loops take groups of hits, each from one sub-unit and sorted by time, and write each group's sums. Begin with
``trials_of_singles``, which is the simplest case of the other two. To follow them in a debugger, set
NUMBA_DISABLE_JIT=1.
"""

from typing import NamedTuple

import numpy as np

from cornerclip.analysis.corrected.weights import Weights
from cornerclip.analysis.first_hits import HitGroups
from cornerclip.analysis.sums import FIXED_POINT, MAX_CLUSTER, TrialsByDt, WideClusters
from cornerclip.system.compiled import kernel

NO_CONTROL = 1e-9
"""A share of the sub-unit under this is zero, but for rounding."""


class GroupInfo(NamedTuple):
    """What the trials need to know of each group of hits."""

    state: np.ndarray
    """Its row of ``Weights``."""
    spare: np.ndarray
    """How many more segments fired in its module than the trigger needs."""
    block: np.ndarray
    pair_scale: np.ndarray
    """How much its pair trials count: one, or a negative number for noise that is subtracted."""
    link_scale: np.ndarray
    """The same for its link trials."""


class PairTerms(NamedTuple):
    """By group: what its pair trials add to the sums. ``TrialSums`` explains each."""

    Y: np.ndarray
    F: np.ndarray
    X: np.ndarray
    X2: np.ndarray
    L: np.ndarray
    F_squared: np.ndarray
    X_squared: np.ndarray


class LinkTerms(NamedTuple):
    """By group: what its link trials add to the sums."""

    Y: np.ndarray
    F: np.ndarray
    X: np.ndarray
    joined: np.ndarray
    """The hits less the patches, for ``PlainClusters``."""


class Window(NamedTuple):
    """The time after a leader in which a neighbour's hit is a success: ``opens_ns`` < Δt ≤ ``closes_ns``."""

    opens_ns: float
    """−∞ for the window of the cut, which takes in the leader's own tick."""
    closes_ns: float


@kernel
def tie_share(time: float, leader_time: float) -> float:
    """h: how much a hit counts. On the leader's own clock tick either could have led, so each counts half."""
    return 0.5 if time == leader_time else 1.0


@kernel
def trials_of_singles(
    hits: HitGroups,
    info: GroupInfo,
    chosen: np.ndarray,
    weights: Weights,
    neighbours: np.ndarray,
    adjacent: np.ndarray,
    pair: PairTerms,
    link: LinkTerms,
) -> None:
    """Make the trials of the ``chosen`` groups, which have one hit each. Most groups do.

    No neighbour and no control has fired. So all trials fail, and equations 1 and 5 become

        pair trial: F += Q ε_j,      link trial: F += ε_j,

    where Q is the weight of all control segments. The terms must be zero to begin with.
    """
    for group in chosen:
        if info.spare[group] < 0:
            continue
        state = info.state[group]
        i = hits.segment[hits.start[group]]
        away_from_i = weights.all_control_weight[state] - weights.control_weight[state, i]
        for c in range(neighbours.shape[1]):
            away_from_i -= weights.control_weight[state, neighbours[i, c]]

        for c in range(neighbours.shape[1]):
            j = neighbours[i, c]
            link.F[group] += weights.efficiency[state, j]
            if not (weights.is_surrounded[state, i] and weights.is_surrounded[state, j]):
                continue
            Q = away_from_i
            for e in range(neighbours.shape[1]):
                d = neighbours[j, e]
                if d != i and not adjacent[i, d]:
                    Q -= weights.control_weight[state, d]
            Q = max(Q, 0.0)
            failure = Q * weights.efficiency[state, j]
            pair.F[group] += failure
            pair.F_squared[group] += failure * Q
            pair.L[group] += failure * weights.inefficiency_around[state, i]


@kernel
def pair_trials(
    hits: HitGroups,
    info: GroupInfo,
    chosen: np.ndarray,
    weights: Weights,
    neighbours: np.ndarray,
    window: Window,
    terms: PairTerms,
    dt_edges_ns: np.ndarray,
    by_dt: TrialsByDt,
) -> None:
    """Make the trials in which nothing else around i and j fires, so that only singles and pairs take part.

    Q is the summed weight w of the control segments that stayed quiet, and A = Σh counts those that fired:

        if j fired:       Y += Q h_j
        if it did not:    F += Q ε_j,    X += w_j A

    This is equation 1. The sums of each ``chosen`` group go into ``terms``. Y and X also go into ``by_dt``, if that has
    a row for the group's block. ``neighbours`` is padded with a segment n that is dead and never fires.
    """
    start, segment, time = hits
    state_of, spare_of, block_of, scale_of, _ = info
    efficiency, w, is_surrounded, control_weight, all_control_weight, inefficiency_around = weights
    successes_by_dt, accidentals_by_dt = by_dt
    n = len(neighbours) - 1
    fired_at = np.full(n + 1, np.inf)
    # By segment: how many of it and its neighbours have fired by the end of the window.
    fired_near = np.zeros(n + 1, np.int64)

    for group in chosen:
        state = state_of[group]
        block = block_of[group]
        scale = scale_of[group]
        fills_histogram = block < len(successes_by_dt)
        first = start[group]
        stop = start[group + 1]
        for hit in range(first, stop):
            fired_at[segment[hit]] = time[hit]

        Y = F = X = X2 = L = F_squared = X_squared = 0.0
        quiet_weight = all_control_weight[state]
        window_stop = np.int64(first)  # if it began unsigned, Numba on Python 3.14 would make floats of the indices
        for leader in range(first, stop):
            i = segment[leader]
            t = time[leader]
            opens = t + window.opens_ns
            closes = t + window.closes_ns

            # A segment is no longer a quiet control once it or a neighbour has fired.
            while window_stop < stop and time[window_stop] <= closes:
                s = segment[window_stop]
                if fired_near[s] == 0:
                    quiet_weight -= control_weight[state, s]
                fired_near[s] += 1
                for c in range(neighbours.shape[1]):
                    d = neighbours[s, c]
                    if fired_near[d] == 0:
                        quiet_weight -= control_weight[state, d]
                    fired_near[d] += 1
                window_stop += 1
            if not is_surrounded[state, i]:
                continue

            # The accidents are the control segments that fired in the window, while their neighbours did not.
            A = 0.0
            h_squared = 0.0
            for hit in range(first, window_stop):
                in_window = hit != leader and time[hit] >= t and time[hit] > opens
                if in_window and fired_near[segment[hit]] == 1 and is_surrounded[state, segment[hit]]:
                    A += tie_share(time[hit], t)
                    h_squared += tie_share(time[hit], t) ** 2

            exposed_weight = 0.0
            for c in range(neighbours.shape[1]):
                j = neighbours[i, c]
                if not is_surrounded[state, j] or fired_at[j] < t or fired_at[j] <= opens:
                    continue
                # Around i and j, nothing but these two may have fired.
                is_success = fired_at[j] <= closes
                allowed_near = 2 if is_success else 1
                if fired_near[i] != allowed_near or fired_near[j] != allowed_near:
                    continue
                # The module must have triggered whatever j and the control segments did.
                spare = spare_of[group] - 1 if fired_at[j] < np.inf else spare_of[group]
                if spare < 0:
                    continue

                # The neighbours of j are not distant, and so are no controls of this trial.
                Q = quiet_weight
                for e in range(neighbours.shape[1]):
                    if fired_near[neighbours[j, e]] == 0:
                        Q -= control_weight[state, neighbours[j, e]]
                if spare == 0:
                    # Neither is a segment that fired later, if the trigger needed it.
                    for hit in range(window_stop, stop):
                        is_distant = fired_near[segment[hit]] == 0
                        for e in range(neighbours.shape[1]):
                            if neighbours[j, e] == segment[hit]:
                                is_distant = False
                        if is_distant:
                            Q -= control_weight[state, segment[hit]]
                Q = max(Q, 0.0)

                if is_success:
                    success = Q * tie_share(fired_at[j], t)
                    Y += success
                    if fills_histogram:
                        dt_bin = np.searchsorted(dt_edges_ns, fired_at[j] - t)
                        successes_by_dt[block, dt_bin] += round(FIXED_POINT * scale * success)
                    continue
                failure = Q * efficiency[state, j]
                F += failure
                F_squared += failure * Q
                L += failure * inefficiency_around[state, i]
                if A > 0 and spare > 0:
                    w_j = w[state, j]
                    exposed_weight += w_j
                    X += w_j * A
                    X2 += w_j**2 * (A**2 - h_squared) / (Q + w_j)
                    X_squared += w_j * A * (Q + 2 * w_j)

            if fills_histogram and exposed_weight > 0:
                for hit in range(first, window_stop):
                    in_window = hit != leader and time[hit] >= t and time[hit] > opens
                    if in_window and fired_near[segment[hit]] == 1 and is_surrounded[state, segment[hit]]:
                        accidental = exposed_weight * tie_share(time[hit], t)
                        dt_bin = np.searchsorted(dt_edges_ns, time[hit] - t)
                        accidentals_by_dt[block, dt_bin] += round(FIXED_POINT * scale * accidental)

        for hit in range(first, stop):
            fired_at[segment[hit]] = np.inf
            fired_near[segment[hit]] = 0
            for c in range(neighbours.shape[1]):
                fired_near[neighbours[segment[hit], c]] = 0

        terms.Y[group] = Y
        terms.F[group] = F
        terms.X[group] = X
        terms.X2[group] = X2
        terms.L[group] = L
        terms.F_squared[group] = F_squared
        terms.X_squared[group] = X_squared


@kernel
def last_control(i: int, t: float, fired_at: np.ndarray, w: np.ndarray, neighbours: np.ndarray) -> int:
    """The control of a leader whose patch leaves no other, or −1: the furthest segment that had not fired before t.

    It may lie in the patch. Dropping the trial instead would drop successes more often than failures, since a
    success makes the patch larger. Distance is judged by the segments' numbers, and a neighbour is never taken.
    """
    furthest = -1
    distance = 0
    for s in range(len(w)):
        is_free = w[s] > 0 and fired_at[s] >= t
        for c in range(neighbours.shape[1]):
            if neighbours[i, c] == s:
                is_free = False
        if is_free and abs(s - i) > distance:
            furthest = s
            distance = abs(s - i)
    return furthest


@kernel
def link_trials(
    hits: HitGroups,
    info: GroupInfo,
    chosen: np.ndarray,
    weights: Weights,
    neighbours: np.ndarray,
    cut_ns: float,
    terms: LinkTerms,
    wide_clusters: WideClusters,
) -> None:
    """Make the trials that need no quiet surroundings, so that clusters of any width take part.

    A patch is a set of hits that are joined by neighbours within the cut. A leader's control segments are those that
    are neither in its patch nor beside it, and that did not fire before it. With R their summed weight, and Q the share
    of R that stayed quiet during the cut:

        if j fired:       Y += Q h_j
        if it did not:    F += Q ε_j,    X += w_j A / R,    where A = Σh counts the controls that fired.

    This is equation 5. If the patch leaves no control, ``last_control`` stands in. The sums of each ``chosen`` group go
    into ``terms``. Wide patches that came first and alone go into ``wide_clusters``.
    """
    start, segment, time = hits
    state_of, spare_of, block_of, _, scale_of = info
    efficiency = weights.efficiency
    w = weights.weight
    wide_count, wide_segments, wide_boundaries = wide_clusters
    n = len(neighbours) - 1
    fired_at = np.full(n + 1, np.inf)
    # A patch is named by the position of its earliest hit. By segment: the last patch that it was in, or in or beside.
    patch_of = np.full(n + 1, -1)
    covered_by = np.full(n + 1, -1)
    members = np.empty(n, np.int64)

    for group in chosen:
        state = state_of[group]
        first = start[group]
        stop = start[group + 1]
        for hit in range(first, stop):
            fired_at[segment[hit]] = time[hit]

        Y = F = X = 0.0
        for patch in range(first, stop):
            seed = segment[patch]
            if patch_of[seed] >= first:
                continue

            # Grow the patch from its earliest hit, and sum the weight of the segments in it and beside it.
            members[0] = seed
            patch_of[seed] = patch
            covered_by[seed] = patch
            covered_weight = w[state, seed]
            size = 1
            boundary_ends = 0
            grown = 0
            while grown < size:
                s = members[grown]
                grown += 1
                for c in range(neighbours.shape[1]):
                    d = neighbours[s, c]
                    if covered_by[d] != patch:
                        covered_by[d] = patch
                        covered_weight += w[state, d]
                    if max(fired_at[d], fired_at[s]) <= min(fired_at[d], fired_at[s]) + cut_ns:
                        boundary_ends += 1
                        if patch_of[d] != patch:
                            patch_of[d] = patch
                            members[size] = d
                            size += 1

            terms.joined[group] += size - 1

            is_alone = True
            for member in range(size):
                i = members[member]
                t = fired_at[i]
                closes = t + cut_ns
                earlier_weight = 0.0
                fired_weight = 0.0
                A = 0.0
                for hit in range(first, stop):
                    if time[hit] > closes:
                        break
                    if covered_by[segment[hit]] == patch:
                        continue
                    if time[hit] < t:
                        earlier_weight += w[state, segment[hit]]
                    else:
                        fired_weight += w[state, segment[hit]]
                        A += tie_share(time[hit], t)
                R = 1 - covered_weight - earlier_weight
                if R < NO_CONTROL:
                    control = last_control(i, t, fired_at, w[state], neighbours)
                    if control >= 0:
                        R = w[state, control]
                        if fired_at[control] <= closes:
                            fired_weight = R
                            A = tie_share(fired_at[control], t)
                    elif last_control(i, -np.inf, fired_at, w[state], neighbours) >= 0:
                        is_alone = False
                        continue  # the sub-unit has controls, but all of them had fired before
                if earlier_weight + fired_weight > 0:
                    is_alone = False

                for c in range(neighbours.shape[1]):
                    j = neighbours[i, c]
                    if efficiency[state, j] == 0 or fired_at[j] < t:
                        continue
                    # The module must have triggered without j, and with one hit for the whole patch.
                    spare = spare_of[group] - (size - 1)
                    if fired_at[j] < np.inf and patch_of[j] != patch:
                        spare -= 1
                    if spare < 0:
                        continue
                    has_accidents = A > 0 and R > NO_CONTROL and spare > 0
                    Q = 1 - fired_weight / R if has_accidents else 1.0
                    if fired_at[j] <= closes:
                        Y += Q * tie_share(fired_at[j], t)
                    else:
                        F += Q * efficiency[state, j]
                        if has_accidents:
                            X += w[state, j] * A / R

            if size > 2 and is_alone and spare_of[group] >= size - 1:
                cell = (block_of[group], min(size, MAX_CLUSTER) - 1)
                amount = round(FIXED_POINT * scale_of[group])
                wide_count[cell] += amount
                wide_segments[cell] += amount * size
                wide_boundaries[cell] += amount * (boundary_ends // 2)

        for hit in range(first, stop):
            fired_at[segment[hit]] = np.inf
        terms.Y[group] = Y
        terms.F[group] = F
        terms.X[group] = X
