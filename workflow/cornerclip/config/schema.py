"""The whole config, and the checks that span its sections."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from cornerclip.config.base import Count, Edges, Name, NonNegative, PlainPath, Positive, Section, Window, Zeniths
from cornerclip.config.detector import Detector
from cornerclip.config.simulation import Simulation
from cornerclip.config.source import Columns, Input

MAX_REPLICAS = 20_000
MAX_ANGULAR_BINS = 1000
MAX_DT_NS = 1e6

# How the analysis reads what the simulation writes: like any user's files.
_SIMULATED_INPUT = {
    "files": ["simulated"],
    "tree": "channels",
    "columns": {
        "event": "event",
        "module": "module",
        "channel": "channel",
        "trace": "ones",
        "particle": "muon",
        "module_azimuth": "module_azimuth_deg",
    },
    "events": {"tree": "events", "columns": {"event": "event", "zenith": "zenith_deg", "azimuth": "azimuth_deg"}},
    "units": {"time": "sample", "angle": "deg"},
    "trace_format": "ones",
    "carry": ["distance_m", "lg_energy_ev"],
}
_SIMULATED_DETECTOR = {"subunits_per_module": 2, "height_mm": 10, "width_mm": 41, "sample_ns": 3.125}


def split_table(column: str) -> str:
    return "by_" + re.sub(r"[^A-Za-z0-9_]", "_", column)


class ZenithBins(Section):
    values: Zeniths | None = None
    edges: Zeniths | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.values is None) == (self.edges is None):
            raise ValueError("give auto, {values: [...]} or {edges: [...]}")
        if self.edges is not None and len(self.edges) < 2:
            raise ValueError("edges needs at least two numbers")
        return self


class Analysis(Section):
    dt_cut_ns: Annotated[NonNegative, Field(le=MAX_DT_NS)] | Literal["auto"] = "auto"
    dt_bin_ns: Annotated[Positive, Field(le=MAX_DT_NS)] | None = None
    signal_window_ns: Window | None = None
    zenith_deg: ZenithBins | Literal["auto"] = "auto"
    dphi_bins: Annotated[int, Field(ge=1, le=90)] = 6
    bootstrap: Annotated[int, Field(ge=10, le=MAX_REPLICAS)] = 1000
    find_channels: bool = True
    find_delays: bool = True
    split_by: dict[Name, Edges] = {}

    @property
    def split_tables(self) -> dict[str, str]:
        """The name of each split's table and figure, by carried column."""
        return {name: split_table(name) for name in self.split_by}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if isinstance(self.zenith_deg, ZenithBins):
            rows = len(self.zenith_deg.values or []) or len(self.zenith_deg.edges or []) - 1
            if rows * self.dphi_bins > MAX_ANGULAR_BINS:
                raise ValueError(f"{rows * self.dphi_bins} angular bins are over the limit of {MAX_ANGULAR_BINS}")
        taken = ["by_module", "by_file", "by_epoch", "by_module_and_file", "by_shower_type"]
        for name, table in self.split_tables.items():
            if table.lower() in taken:
                raise ValueError(f"split_by: the table {table} of {name!r} exists already; rename it with input.define")
            taken.append(table.lower())
        return self


class Counting(Section):
    correction: PlainPath | None = None
    confidence: Annotated[float, Field(gt=0, lt=1)] = 0.6827
    silent_modules: bool = False


class Validation(Section):
    events: Count = 50_000_000
    experiments: Annotated[int, Field(ge=10)] = 1000
    showers_per_bin: Count = 1200


class Config(Section):
    output: PlainPath = "results/default"
    seed: Annotated[int, Field(ge=0)] = 1
    detector: Detector = Detector()
    input: Input | None = None
    simulation: Simulation | None = None
    analysis: Analysis = Analysis()
    counting: Counting = Counting()
    validation: Validation = Validation()

    @property
    def source(self) -> Input:
        """How to read the files, whether the user's or the simulation's."""
        return self.input or Input.model_validate(_SIMULATED_INPUT)

    @property
    def columns(self) -> Columns:
        return self.source.columns

    @model_validator(mode="before")
    @classmethod
    def _fill_simulated_detector(cls, given: Any) -> Any:
        """A bare ``simulation:`` asks for all defaults, and the simulation needs sizes and a clock."""
        if isinstance(given, dict) and "simulation" in given and given.get("input") is None:
            detector = given.get("detector") or {}
            if isinstance(detector, dict):
                detector = {key: value for key, value in detector.items() if value is not None}
                needed = {key: _SIMULATED_DETECTOR[key] for key in ("height_mm", "width_mm", "sample_ns")}
                detector = needed | detector if detector else _SIMULATED_DETECTOR
            return given | {"simulation": given["simulation"] or {}, "detector": detector}
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        detector, signal = self.detector, self.analysis.signal_window_ns
        if (self.input is None) == (self.simulation is None):
            raise ValueError("give exactly one of 'input' (your files) and 'simulation'")
        if self.source.units.time == "sample" and detector.sample_ns is None:
            raise ValueError("times are in samples, so detector.sample_ns is needed; set the clock period")
        if self.input and detector.modules and self.columns.module_azimuth:
            raise ValueError("give module azimuths in detector.modules or input.columns.module_azimuth, not both")
        if self.simulation and (detector.layout != "strips" or detector.modules):
            raise ValueError("the simulation builds strips and orients them itself; drop detector.layout and .modules")
        for name in self.analysis.split_by:
            if name not in self.source.carry:
                raise ValueError(f"analysis.split_by: {name!r} is not a carried column; add it to input.carry")
        if detector.trigger and detector.trigger.min_segments > detector.segments_per_module:
            raise ValueError("detector.trigger.min_segments is more than a module has")
        readout = detector.readout_window_ns
        if signal and readout and (signal[0] < readout[0] or signal[1] > readout[1] or signal == readout):
            raise ValueError(
                "analysis.signal_window_ns must lie inside detector.readout_window_ns, with room left for noise"
            )
        return self
