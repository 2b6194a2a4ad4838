"""The corrected estimator in plain Python, as docs/estimator.md defines it.

It shares no code with the library, and uses the manual's symbols. It is slow.
Times are those after the channels' delays have been subtracted.
"""

from collections import Counter
from dataclasses import dataclass
from math import inf


class RoundingDecides(Exception):
    """A sum of weights lies on a threshold, so two correct programs may differ."""


@dataclass
class SubUnit:
    """One sub-unit in one event. Each dict has the segments as its keys."""

    neighbours: dict[int, set[int]]
    epsilon: dict[int, float]
    w: dict[int, float]
    hits: dict[int, list[float]]


def weights(illumination, epsilon):
    """Return w: the illumination times epsilon, scaled to a sum of one."""
    total = sum(illumination[s] * epsilon[s] for s in epsilon)
    return {s: illumination[s] * epsilon[s] / (total or 1) for s in epsilon}


def live(unit):
    """Return the live segments."""
    return {s for s in unit.epsilon if unit.epsilon[s] > 0}


def around(unit, segments):
    """Return the segments together with all their neighbours."""
    return set(segments).union(*(unit.neighbours[s] for s in segments))


def weight(unit, segments):
    """Return the summed weight of the segments."""
    return sum(unit.w[s] for s in segments)


def first_hits(unit, window):
    """Return the time of each live segment's first hit inside the signal window."""
    start, end = window or (-inf, inf)
    first = {}
    for s in live(unit):
        inside = [t for t in unit.hits.get(s, []) if start <= t <= end]
        if inside:
            first[s] = min(inside)
    return first


def h(time, t):
    """Return what a hit counts as, if the leader is at t."""
    return 0.5 if time == t else 1.0


def pair_trials(unit, first, cut, spare, late=False):
    """Yield the terms of each pair trial: equation 1, and "The other sums of the pair trials".

    With ``late``, they are the trials of equation 10. The spare is infinite if there is no trigger.
    """
    alive = live(unit)
    for i, t in first.items():
        before = {s for s in first if first[s] < t}
        fired = {s for s in first if first[s] <= t + cut}
        if late:
            before = {s for s in first if first[s] <= t + cut}
            fired = {s for s in first if first[s] <= t + 6 * cut}
        for j in unit.neighbours[i]:
            near = around(unit, {i, j})
            left = spare - (j in first)
            if j in before or not near <= alive or (near - {i, j}) & fired or left < 0:
                continue
            controls = set(unit.neighbours) - near - before
            controls = {c for c in controls if around(unit, {c}) <= alive}
            controls = {c for c in controls if not unit.neighbours[c] & fired}
            if left == 0:
                controls -= set(first)
            Q = weight(unit, controls - fired)
            if j in fired:
                yield {"Y": Q * h(first[j], t)}
                continue
            hs = [h(first[c], t) for c in controls & fired]
            A = sum(hs)
            w_j = unit.w[j]
            epsilon_j = unit.epsilon[j]
            yield {
                "F": Q * epsilon_j,
                "X": w_j * A,
                "X2": w_j**2 * (A**2 - sum(x**2 for x in hs)) / (Q + w_j) if A else 0.0,
                "L": Q * epsilon_j * sum(1 - unit.epsilon[s] for s in unit.neighbours[i]),
                "F_squared": Q**2 * epsilon_j,
                "X_squared": w_j * A * (Q + 2 * w_j),
            }


def patch_of(unit, first, i, cut):
    """Return the first hits that are joined to i by neighbours at most a cut apart."""
    patch = {i}
    while True:
        joined = {b for a in patch for b in unit.neighbours[a] if b in first and abs(first[a] - first[b]) <= cut}
        if joined <= patch:
            return patch
        patch |= joined


def link_trials(unit, first, cut, spare):
    """Yield the terms of each link trial: equation 5."""
    for i, t in first.items():
        before = {s for s in first if first[s] < t}
        fired = {s for s in first if first[s] <= t + cut}
        patch = patch_of(unit, first, i, cut)
        outside = set(unit.neighbours) - around(unit, patch)
        controls = outside - before
        distant = sorted(s for s in set(unit.neighbours) - around(unit, {i}) if unit.w[s] > 0)
        if weight(unit, controls) == 0 and distant:
            if set(distant) <= before:
                continue
            controls = {max((s for s in distant if s not in before), key=lambda s: abs(s - i))}
        R = weight(unit, controls)
        for j in (unit.neighbours[i] & live(unit)) - before:
            left = spare - (len(patch) - 1) - (j in first and j not in patch)
            if left < 0:
                continue
            Q = 1.0
            A_over_R = 0.0
            if R > 0 and left > 0:
                Q = weight(unit, controls - fired) / R
                A_over_R = sum(h(first[c], t) for c in controls & fired) / R
            if j in fired:
                yield {"Y": Q * h(first[j], t)}
            else:
                yield {"F": Q * unit.epsilon[j], "X": unit.w[j] * A_over_R}


def bunches(unit, first, cut, window):
    """Return the bunches of noise hits, each as first hits: rules 1 to 3 under "Noise"."""
    noise = []
    for s in live(unit) - set(first):
        previous = -inf
        for t in sorted(unit.hits.get(s, [])):
            if t - previous > (window[1] - window[0]) / 2:
                noise.append((t, s))
            previous = t
    found = []
    previous = -inf
    for t, s in sorted(noise):
        if t - previous > cut:
            found.append({})
        found[-1].setdefault(s, t)
        previous = t
    return found


def chances(unit, first, bunch, cut, window):
    """Return the chances that a bunch could have led a pair trial and a link trial: equation 9, divided by f′."""
    k = len(first)
    n = len(unit.neighbours)
    g = max(len(others) for others in unit.neighbours.values())
    shares = [max(t - cut - window[0], 0) / (window[1] - window[0]) for t in first.values()]
    b = sum(shares) / k if k else 0.0
    members = sorted(bunch, key=lambda s: (bunch[s], s))
    m = sum(not unit.neighbours[s] & set(members[:place]) for place, s in enumerate(members))
    f_prime = max(1 - (m - 1) / n, 0.75)
    return [(b + (1 - b) * (1 - k / n) ** power) / f_prime**power for power in (3 * g, 1)]


def runs(first):
    """Return the number of separate runs of fired segments, by their numbers."""
    return sum(s - 1 not in first for s in first)


def add(sums, kind, trials, factor=1.0):
    """Add the trials' terms, times the factor or, for the two squared sums, its square."""
    for terms in trials:
        for name, term in terms.items():
            sums[kind, name] += term * (factor**2 if name.endswith("squared") else factor)


def module_sums(units, cut, M=1, window=None, rho=0.0, tan_sin=0.0, sin_sin=0.0):
    """Return all sums of one module in one event, by (kind, symbol).

    They are those of equations 1 and 5, with the rules under "A trigger" and "Noise", and those under "The late window"
    and "The mix of directions". ("noise", "F") is what was subtracted from the pair trials' F.
    """
    sums = Counter()
    firsts = [first_hits(unit, window) for unit in units]
    spare = sum(len(first) for first in firsts) - M if M > 1 else inf
    spare_runs = sum(runs(first) for first in firsts) - M if M >= 3 else inf
    for unit, first in zip(units, firsts, strict=True):
        links = list(link_trials(unit, first, cut, spare))
        add(sums, "pair", pair_trials(unit, first, cut, spare))
        add(sums, "late", pair_trials(unit, first, cut, spare, late=True))
        add(sums, "link", links)
        if spare_runs >= 0:
            if links and not any(terms.get("Y") or terms.get("F") for terms in links):
                raise RoundingDecides("Q is zero in every link trial")
            sums["mix", "with_link_trial"] += bool(links)
            sums["mix", "with_one_hit"] += len(first) == 1
        if not window:
            continue
        for bunch in bunches(unit, first, cut, window):
            pair_chance, link_chance = chances(unit, first, bunch, cut, window)
            left = spare + len(bunch)
            add(sums, "pair", pair_trials(unit, bunch, cut, left), -rho * pair_chance)
            add(sums, "noise", pair_trials(unit, bunch, cut, left), rho * pair_chance)
            add(sums, "late", pair_trials(unit, bunch, cut, left, late=True), -rho * pair_chance)
            add(sums, "link", link_trials(unit, bunch, cut, left), -rho * link_chance)
            if not first and spare_runs + 1 >= 0:
                sums["mix", "with_link_trial"] -= rho * pair_chance
                sums["mix", "with_one_hit"] -= rho * (len(bunch) == 1)
    particles = sums["pair", "F"] + 2 * sums["pair", "Y"] - sums["pair", "X"]
    sums["mix", "tan_sin"] = particles * tan_sin
    sums["mix", "sin_sin"] = particles * sin_sin
    link_particles = sums["link", "F"] + sums["link", "X"]
    sums["mix", "link_tan_sin"] = link_particles * tan_sin
    sums["mix", "link_sin_sin"] = link_particles * sin_sin
    return sums


def p_cc(Y, F, X, X2, g, g_prime):
    """Return p_cc from equations 2 and 3."""
    r = 0.0
    for _ in range(200):
        X_prime = (1 + r) * (X + r * X2 / 2)
        r = 2 * (Y - X_prime) / (F + X_prime)
    return g * r / (2 + r * g_prime)
