"""The corrected estimator's trials from their definitions, with sets. It shares no code with the library."""

from collections import Counter
from math import inf


def share(time, leader, cut):
    return 0.5 if time == leader else float(leader < time <= leader + cut)


def pair_trials(first, touching, weight, efficiency, cut, spare):
    """``first`` has each fired segment's first time; ``spare`` is the module's segments beyond the trigger's need."""
    sums = Counter()
    guarded = {s for s in touching if all(efficiency[d] for d in touching[s] | {s})}
    for i, start in first.items():
        fired = {s for s, time in first.items() if time <= start + cut}
        for j in touching[i] & guarded if i in guarded else ():
            around = touching[i] | touching[j]
            left = spare - (j in first)
            if first.get(j, inf) < start or (around - {i, j}) & fired or left < 0:
                continue
            controls = {d for d in guarded - around if not touching[d] & fired}
            # A control may count toward the trigger only where the module has a segment to spare.
            quiet = sum(weight[d] for d in controls - fired if left or d not in first)
            if j in fired:
                sums["successes"] += quiet * share(first[j], start, cut)
            else:
                sums["failures"] += quiet * efficiency[j]
                sums["accidentals"] += (
                    bool(left) * weight[j] * sum(share(first[d], start, cut) for d in controls & fired)
                )
    return sums


def patch_of(seed, first, touching, cut):
    patch, waiting = set(), {seed}
    while waiting:
        patch.add(s := waiting.pop())
        waiting |= {d for d in touching[s] - patch if abs(first.get(d, inf) - first[s]) <= cut}
    return patch


def link_trials(first, touching, weight, efficiency, cut, spare):
    sums = Counter()
    for i, start in first.items():
        patch = patch_of(i, first, touching, cut)
        others = touching.keys() - patch.union(*(touching[s] for s in patch))
        gone = {d for d in others if first.get(d, inf) < start}
        at_risk = sum(weight[d] for d in others - gone)
        if sum(weight[d] for d in gone) > 0.5 + 1e-9 or (not at_risk and len(patch) > 3):
            continue
        fired = {d for d in others - gone if first.get(d, inf) <= start + cut}
        for j in touching[i]:
            left = spare + 1 - len(patch) - (j in first.keys() - patch)
            if not efficiency[j] or first.get(j, inf) < start or left < 0:
                continue
            control = fired if left else set()
            quiet = 1 - sum(weight[d] / at_risk for d in control)
            if first.get(j, inf) <= start + cut:
                sums["link_successes"] += quiet * share(first[j], start, cut)
            else:
                sums["link_failures"] += quiet * efficiency[j]
                sums["link_accidentals"] += sum(weight[j] * share(first[d], start, cut) / at_risk for d in control)
    return sums
