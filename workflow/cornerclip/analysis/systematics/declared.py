"""The sources of systematic error that the user declares. Each is a whole measurement of its own."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cornerclip.analysis.sums import map_fields
from cornerclip.analysis.systematics.budget import Budget, Source
from cornerclip.analysis.systematics.headline import TABULATED, Headline, difference
from cornerclip.errors import Notice, listing


@dataclass(frozen=True)
class VariedMeasurement:
    """What the budget needs of the measurement under one entry of the config's section ``systematics``."""

    name: str
    changes: str
    """What the entry changes, in words."""
    headline: Headline | None
    """Its numbers by replica. It is None if the changes have left no hit."""
    codes_to_act_on: tuple[str, ...] = ()
    """Its warnings that say that a result may be wrong."""


def declared_source(varied: VariedMeasurement, nominal: Headline, nominal_codes: Collection[str] = ()) -> Source:
    """Compare with the nominal measurement. The note names new warnings, since a broken variation is no error bar."""
    if varied.headline is None:
        no_shifts = map_fields(lambda by_replica: by_replica * np.nan, nominal)
        return Source.of(varied.name, f"{varied.changes}. Not evaluated: no hit is left.", no_shifts)
    note = f"{varied.changes}."
    new_codes = [code for code in varied.codes_to_act_on if code not in nominal_codes]
    if new_codes:
        note += f" It draws the warnings {', '.join(new_codes)}."
    return Source.of(varied.name, note, difference(varied.headline, nominal))


def check_declared(budget: Budget, variations: Sequence[VariedMeasurement]) -> Iterator[Notice]:
    """Yield a notice if a declared source is missing from a total."""
    gaps = []
    for varied in variations:
        quantities = budget.not_evaluated(declared_source(varied, budget.nominal), TABULATED)
        if quantities:
            gaps.append(f"{varied.name} ({', '.join(quantities)})")
    if gaps:
        yield Notice(
            "systematic_not_evaluated",
            f"Some entries of systematics leave too few hits for a result: {listing(gaps)}. The systematic errors "
            "lack those shifts, and may be too small. Make these variations milder, or give them more data.",
        )
