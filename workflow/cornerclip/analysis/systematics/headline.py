"""The numbers that get a systematic error."""

from typing import NamedTuple

import numpy as np

from cornerclip.analysis.fit import INDEX_A, INDEX_B, INDEX_C, Fit, shortest_path_mm
from cornerclip.analysis.sums import map_fields
from cornerclip.geometry import Geometry


class Headline(NamedTuple):
    """A value, a shift or an error for each number. All but the first are of the corrected estimator.

    A field is an array by replica, or a single number. It is NaN where it is undefined.
    """

    paper_p_cc: np.ndarray
    p_cc: np.ndarray
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    d_mm: np.ndarray
    overcount: np.ndarray
    overcount_A: np.ndarray
    overcount_B: np.ndarray
    overcount_C: np.ndarray


OF_P_CC = ("p_cc", "A", "B", "C", "d_mm")
OF_OVERCOUNT = ("overcount", "overcount_A", "overcount_B", "overcount_C")
"""Each overall value with the fit to its bins. A and B are strongly correlated, so these must be shifted together."""
TABULATED = ("p_cc", "overcount", "A", "B", "C", "d_mm")
"""The columns of ``tables/systematics.csv``."""


def headline_of(
    paper_p_cc: np.ndarray,
    p_cc: np.ndarray,
    overcount: np.ndarray,
    fit: Fit | None,
    fit_overcount: Fit | None,
    geometry: Geometry,
) -> Headline:
    """Gather the overall values, which are by replica, and the parameters of their fits."""
    no_fit = np.full((len(p_cc), 3), np.nan)
    of_p_cc = fit.by_replica if fit else no_fit
    of_overcount = fit_overcount.by_replica if fit_overcount else no_fit
    return Headline(
        paper_p_cc=paper_p_cc,
        p_cc=p_cc,
        A=of_p_cc[:, INDEX_A],
        B=of_p_cc[:, INDEX_B],
        C=of_p_cc[:, INDEX_C],
        d_mm=shortest_path_mm(of_p_cc[:, INDEX_B], geometry),
        overcount=overcount,
        overcount_A=of_overcount[:, INDEX_A],
        overcount_B=of_overcount[:, INDEX_B],
        overcount_C=of_overcount[:, INDEX_C],
    )


def difference(varied: Headline, nominal: Headline) -> Headline:
    """Subtract replica from replica.

    Two measurements with one seed draw the same blocks of events. What they have in common then cancels, and the
    replicas' spread is that of the shift alone.
    """
    replicas = min(len(varied.p_cc), len(nominal.p_cc))
    return map_fields(lambda one, other: one[:replicas] - other[:replicas], varied, nominal)
