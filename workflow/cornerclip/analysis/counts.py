"""What the first pass over the hit lists counts. None of it depends on a cut, and all of it adds across files."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cornerclip.analysis.periods import ByPeriod, add_periods, file_epochs, most_periods_for
from cornerclip.analysis.sums import map_fields
from cornerclip.analysis.time_bins import SIGNED_CENTRES_NS
from cornerclip.geometry import check_array_size
from cornerclip.hits import positions

ZENITH_STEPS_PER_DEG = 100
"""Zenith angles are counted in steps of 0.01°, from which bins of equal content can later be made."""
N_SIGNED = len(SIGNED_CENTRES_NS)
MAX_MULTIPLICITY = 12
"""Modules with more hits share the last bin. A choice: no trigger asks for more."""
EXPOSURE_UNIT = 256
"""Exposures are kept as whole numbers, so that they add exactly. One expected hit is this many units times n."""

MOST_SPARSE_HITS = 5
"""A sub-unit with up to so many first hits serves to find delays. A choice: with more, most pairs are accidental."""
WIDEST_GAP = 4
"""Gaps of more quiet segments between two fired ones share the last bin. The test for holes needs those up to three."""

SIDEBAND_EDGES = np.array([0.25, 0.5, 1, 2, 4, 8, 16])
"""The time outside the signal window is cut into sidebands at these distances from either end, in lengths of the
window. A choice: they are finest near it, where a tail falls fastest."""

N_SIDEBANDS = 2 * (len(SIDEBAND_EDGES) + 1)

_MOST_SIGNED_COUNTS = 3_000_000
"""Periods are joined until ``FirstPassCounts.signed_dt`` has at most so many counts. That keeps a job under 1 GB."""
_LEAST_COUNTS_TO_ADD = 1_000_000
"""Smaller parts wait for others. Adding each to the total at once would take time as the square of their number."""


class NeighbourCells(NamedTuple):
    """The filled cells of ``FirstPassCounts.signed_dt``. Each array has a value for each."""

    period: np.ndarray
    subunit: np.ndarray
    """Numbered through all modules."""
    lower: np.ndarray
    upper: np.ndarray
    """The two neighbouring segments, numbered within the sub-unit."""
    dt_ns: np.ndarray
    """The centre of the cell's bin of the signed Δt."""
    pairs: np.ndarray


class Topology(NamedTuple):
    """The numbers of sub-units by the paper's counting rules, and of their hits.

    A sub-unit with a hit is counted in just one of ``subunits_vetoed``, ``subunits_3_or_more``, ``n_1seg`` and
    ``n_2seg``.
    """

    subunits_hit: int
    """Those with any hit."""
    subunits_vetoed: int
    """Those in which a segment has two hits, however many segments fired."""
    subunits_3_or_more: int
    """Those that are not vetoed, and have three or more fired segments."""
    n_1seg: int
    """N_1-seg: those with exactly one hit."""
    n_2seg: int
    """N_2-segs: those with two hits, on two segments."""
    n_neigh: int
    """N_neigh: those of ``n_2seg`` whose segments are neighbours."""
    hits_vetoed: int
    """The hits in ``subunits_vetoed``."""
    hits_in_3_or_more: int
    """The hits in ``subunits_3_or_more``."""


class Multiplicity(NamedTuple):
    """Histograms of the modules that were read out. A trigger or zero suppression leaves their first bins empty."""

    segments: np.ndarray
    """By the number of fired segments."""
    patches: np.ndarray
    """By the number of runs of fired segments with consecutive numbers, within a sub-unit."""
    in_window: np.ndarray
    """By the number of segments with a hit inside the signal window."""
    early_hits: np.ndarray
    """In the bins of ``in_window``: the number of hits before the signal window."""
    late_hits: np.ndarray
    """The same for the hits after it."""


class OutsideHits(NamedTuple):
    """The hits outside the signal window, by module, for telling noise from late particles (``sidebands.py``).

    k is the module's number of first hits inside the window. A segment is quiet if it has none, but its sub-unit has.
    """

    all_hits: np.ndarray
    """By sideband too."""
    hits: np.ndarray
    """By sideband too: those on quiet segments."""
    hits_k: np.ndarray
    """By sideband too: the sum of k over those."""
    quiet: np.ndarray
    """The quiet segments."""
    quiet_k: np.ndarray
    quiet_k2: np.ndarray
    """The sums of k and of k² over those."""


@dataclass(frozen=True)
class FirstPassCounts:
    """All counts of the first pass. ``first_pass.py`` fills them, and ``add_counts`` adds them."""

    files: tuple[str, ...]
    """The files that the hit lists' numbers refer to."""
    has_epochs: bool
    has_masks: bool
    """Whether any event masks a segment."""
    topology: Topology
    multiplicity: Multiplicity
    two_segment_dt: np.ndarray
    """The paper's two-segment sub-units by |Δt| on ``FINE_EDGES``: a row for non-neighbours, and one for neighbours."""
    first_hit_dt: np.ndarray
    """The same for the pairs of first hits, in sub-units of any multiplicity short of saturation."""
    saturated_dt: np.ndarray
    """The same for the earliest first hits of the saturated sub-units."""
    leading_dt: np.ndarray
    """The same for the two earliest first hits of every sub-unit that has more than two."""
    off_clock_pairs: int
    """The number of the paper's pairs whose |Δt| is not a whole number of clock periods."""
    occupancy: np.ndarray
    """All hits, by module and segment."""
    sparse_hits: np.ndarray
    """By module and segment: the first hits of the sub-units that are sparse enough to enter ``signed_dt``."""
    subunits_by_hits: np.ndarray
    """The sub-units by their number of first hits."""
    gaps: np.ndarray
    """The first hits by the number of quiet segments below them, and above them, in the order of their numbers."""
    outside: OutsideHits | None
    """None without a signal window."""
    channels: ByPeriod
    """What shows the state of each channel. The last three columns exist only with a signal window.

    ``hits``: by segment, the first hits inside the signal window.
    ``exposure``: by segment, how many of those a healthy and evenly lit sub-unit would have had there.
    ``noise``: by segment, the hits outside the window.
    ``quiet``: by sub-unit, the segments without a hit inside the window, summed over the events in which some had one.
    ``noise_beside``: by sub-unit, the noise hits on those quiet segments.

    ``flux`` exists only if a module has several sub-units. By sub-unit, it has the first hits corrected for pile-up,
    in the unit of the exposure. It leaves out saturated modules.
    """
    signed_dt: ByPeriod
    """What shows the channels' delays: the column ``pairs`` counts neighbouring first hits, in sparse sub-units.

    A cell is (lower segment in the module × n + upper segment in the sub-unit) × ``N_SIGNED`` + bin of signed Δt.
    """
    signed_far: np.ndarray
    """The other pairs of those sparse sub-units, by |Δt| on ``FINE_EDGES``."""
    times: np.ndarray
    """The hit times on ``time_axis``, with one more bin on either side for what lies outside."""
    zenith: np.ndarray
    """The hit lists that have a hit, by zenith angle."""

    @property
    def modules(self) -> tuple[str, ...]:
        """The names of the modules, in the order of all arrays by module."""
        return self.channels.modules

    @property
    def size(self) -> int:
        """The number of counts in the large tables."""
        return self.channels.size + self.signed_dt.size + self.times.size

    def neighbour_cells(self, n: int) -> "NeighbourCells":
        """Unpack the filled cells of ``signed_dt``, for sub-units of ``n`` segments."""
        shape = (len(self.signed_dt.starts), self.occupancy.size // n, n, n, N_SIGNED)
        # A year has millions of cells, so the indices take 32 bits.
        period, subunit, lower, upper, dt_bin = (
            i.astype(np.int32) for i in np.unravel_index(self.signed_dt.keys, shape)
        )
        pairs = self.signed_dt.columns["pairs"].astype(float)
        return NeighbourCells(period, subunit, lower, upper, dt_ns=SIGNED_CENTRES_NS[dt_bin], pairs=pairs)

    def tick_ns(self, sample_ns: float | None) -> float | None:
        """Return the declared clock period if the times do fall on its ticks, and else None."""
        return None if self.off_clock_pairs else sample_ns

    def in_time_order(self, files: tuple[str, ...]) -> "FirstPassCounts":
        """If the data have no epochs, number this batch's files by their rank among all ``files``."""
        if self.has_epochs:
            return self
        numbers = file_epochs(files)[positions(self.files, files)]
        return replace(self, channels=self.channels.renumbered(numbers), signed_dt=self.signed_dt.renumbered(numbers))


def exposures(n: int) -> tuple[np.ndarray, np.ndarray]:
    """By k: what a sub-unit with k of its n segments fired adds to the exposure of a quiet segment, and of a fired one.

    The exposure is the number of first hits that a healthy, evenly lit segment expects. The first of the k hits could
    fall on any of n segments, the second on any of n − 1, and so on. So a segment that stayed quiet expects

        quiet(k) = 1/n + 1/(n − 1) + … + 1/(n − k + 1).

    A fired segment was exposed only until it fired. Its share follows from k = (n − k) quiet + k fired. Hits over
    exposure then stay in proportion to the efficiency where a plain count of hits would saturate.
    """
    k = np.arange(n + 1)
    quiet = np.append(0, np.cumsum(1 / (n - k[:-1])))
    fired = (k - (n - k) * quiet) / np.maximum(k, 1)
    return np.rint(quiet * n * EXPOSURE_UNIT).astype(np.int64), np.rint(fired * n * EXPOSURE_UNIT).astype(np.int64)


def add_counts(parts: Iterable[FirstPassCounts | None], pool_files: bool = False) -> FirstPassCounts | None:
    """Return the sum of the parts, or None if there is none.

    With ``pool_files``, several files may be joined into one period. They must then be ``in_time_order``.
    """
    waiting: list[FirstPassCounts] = []
    for part in parts:
        if part is None:
            continue
        waiting.append(part)
        total, *others = waiting
        if sum(other.size for other in others) > max(total.size // 2, _LEAST_COUNTS_TO_ADD):
            waiting = [_sum(waiting, pool_files)]
    return _sum(waiting, pool_files) if waiting else None


def _sum(parts: Sequence[FirstPassCounts], pool_files: bool) -> FirstPassCounts:
    segments = parts[0].occupancy.shape[1]
    modules = len({name for part in parts for name in part.modules})
    check_array_size(modules, segments)
    most_periods = most_periods_for(modules * segments) if pool_files or parts[0].has_epochs else None
    channels = add_periods([part.channels for part in parts], most_periods)
    signed_dt = add_periods([part.signed_dt for part in parts], most_periods, _MOST_SIGNED_COUNTS)
    rows_of_parts = [positions(part.modules, channels.modules) for part in parts]

    def add_by_module(*arrays: np.ndarray) -> np.ndarray:
        total = np.zeros((modules, *arrays[0].shape[1:]), dtype=np.int64)
        for rows, array in zip(rows_of_parts, arrays, strict=True):
            total[rows] += array
        return total

    outside = [part.outside for part in parts if part.outside is not None]
    return FirstPassCounts(
        files=parts[0].files,
        has_epochs=parts[0].has_epochs,
        has_masks=any(part.has_masks for part in parts),
        topology=Topology(*np.sum([part.topology for part in parts], axis=0).tolist()),
        multiplicity=Multiplicity(*np.sum([part.multiplicity for part in parts], axis=0)),
        two_segment_dt=np.sum([part.two_segment_dt for part in parts], axis=0),
        first_hit_dt=np.sum([part.first_hit_dt for part in parts], axis=0),
        saturated_dt=np.sum([part.saturated_dt for part in parts], axis=0),
        leading_dt=np.sum([part.leading_dt for part in parts], axis=0),
        off_clock_pairs=sum(part.off_clock_pairs for part in parts),
        occupancy=add_by_module(*(part.occupancy for part in parts)),
        sparse_hits=add_by_module(*(part.sparse_hits for part in parts)),
        subunits_by_hits=np.sum([part.subunits_by_hits for part in parts], axis=0),
        gaps=np.sum([part.gaps for part in parts], axis=0),
        outside=map_fields(add_by_module, *outside) if outside else None,
        channels=channels,
        signed_dt=signed_dt,
        signed_far=np.sum([part.signed_far for part in parts], axis=0),
        times=np.sum([part.times for part in parts], axis=0),
        zenith=np.sum([part.zenith for part in parts], axis=0),
    )
