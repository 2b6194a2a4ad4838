"""The user's choices that decide what is counted. They are taken from the config, which the analysis does not know."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Options:
    """The settings of the analysis. config/README.md describes the keys that they come from."""

    dt_cut_ns: float | None = None
    """The cut on |Δt| for both estimators. None asks for the automatic cut."""
    dt_bin_ns: float | None = None
    """The width of the bins of |Δt|. None chooses it from the width of the peak."""
    signal_window_ns: tuple[float, float] | None = None
    """The times between which particles arrive. Hits outside measure the noise. None takes all hits as signal."""
    zenith_values_deg: tuple[float, ...] | None = None
    """The zenith angles of a data set that has only a few. Each gets a narrow bin."""
    zenith_edges_deg: tuple[float, ...] | None = None
    """The edges of the zenith bins. Without these or the values, the bins are chosen from the data."""
    dphi_bins: int = 6
    """The number of equal bins of Δφ from 0° to 90°."""
    find_channels: bool = True
    """Whether to look for dead, hot and weak channels in the data."""
    find_delays: bool = True
    """Whether to look for channel delays in the data."""
    trigger_segments: int | None = None
    """The least number of fired segments with which a module is recorded. None if there is no such trigger."""
    split_by: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """For each carried column by which the result is split, the edges of its bins."""
