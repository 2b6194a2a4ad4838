"""The user's choices that decide what is counted."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Options:
    dt_cut_ns: float | None = None
    """None asks for the automatic cut."""
    dt_bin_ns: float | None = None
    signal_window_ns: tuple[float, float] | None = None
    zenith_values_deg: tuple[float, ...] | None = None
    zenith_edges_deg: tuple[float, ...] | None = None
    dphi_bins: int = 6
    find_channels: bool = True
    find_delays: bool = True
    trigger_segments: int | None = None
    split_by: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """Bin edges, by carried column."""
