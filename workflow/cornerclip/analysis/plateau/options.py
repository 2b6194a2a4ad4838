"""The user's choices that decide what is counted."""

from dataclasses import dataclass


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
