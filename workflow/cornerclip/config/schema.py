"""The whole config, its smaller sections, and the checks that span several sections."""

import re
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from cornerclip.config.base import Edges, Name, NonNegative, PlainPath, Positive, Section, Window, Zeniths
from cornerclip.config.density import Density
from cornerclip.config.detector import Detector
from cornerclip.config.simulation import ShowerCount, Simulation
from cornerclip.config.source import Columns, Input

# These limits are choices. They lie far beyond any sensible value, and keep a mistyped one from filling the memory.
MAX_REPLICAS = 20_000
MAX_ANGULAR_BINS = 1000
MAX_DT_NS = 1e6
MAX_TOY_EVENTS = 10**11
MAX_EXPERIMENTS = 10**6

_OWN_SPLIT_TABLES = ("by_module", "by_file", "by_epoch", "by_module_and_file", "by_shower_type")
"""The tables that a run writes by itself. A table of ``split_by`` must have another name."""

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
"""The section ``input`` that reads the simulation's files. They are read like any user's."""

_UMD_STRIPS_AND_CLOCK = {"height_mm": 10, "width_mm": 41, "sample_ns": 3.125}
"""From the paper's description of the UMD. The simulation cannot do without these keys."""
_UMD_SUBUNITS = 2
"""A module of the UMD has two halves of 32 strips."""
_ENERGY_MARGIN = 0.25
"""The outermost bins of a library's densities reach so far beyond its energies, in lg E. A choice."""


def split_table(column: str) -> str:
    """Return the name of the table and the figure that show p_cc in bins of a carried column."""
    return "by_" + re.sub(r"[^A-Za-z0-9_]", "_", column)


class ZenithBins(Section):
    """Bins in the zenith angle, in degrees, given in one of two ways."""

    values: Zeniths | None = None
    """A bin around each of a few fixed angles, as in a simulated library."""
    edges: Zeniths | None = None
    """The edges of adjoining bins."""

    @property
    def number_of_bins(self) -> int:
        """The number of bins, whichever way they are given."""
        if self.edges is not None:
            return len(self.edges) - 1
        return len(self.values or [])

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.values is None) == (self.edges is None):
            raise ValueError("give auto, {values: [...]} or {edges: [...]}")
        if self.edges is not None and len(self.edges) < 2:
            raise ValueError("edges needs at least two numbers")
        return self


class Analysis(Section):
    """The section ``analysis``: how p_cc is measured."""

    dt_cut_ns: Annotated[NonNegative, Field(le=MAX_DT_NS)] | Literal["auto"] = "auto"
    """The cut on |Δt| between the hits of one particle. With auto, it is found from the data."""
    dt_bin_ns: Annotated[Positive, Field(le=MAX_DT_NS)] | None = None
    """The width of the Δt bins. Without it, it is the clock's period, or is found from the data."""
    signal_window_ns: Window | None = None
    """The times between which particles arrive. The rest of the readout measures noise."""
    zenith_deg: ZenithBins | Literal["auto"] = "auto"
    """The bins in the zenith angle."""
    dphi_bins: Annotated[int, Field(ge=1, le=90)] = 6
    """The number of equal bins from 0 to 90° in Δφ, the azimuth relative to the strips."""
    bootstrap: Annotated[int, Field(ge=10, le=MAX_REPLICAS)] = 1000
    """The number of replicas. N replicas give an error to a relative precision of 1/√(2N), so the default to 2 %."""
    find_channels: bool = True
    """Whether to look for dead and hot channels."""
    find_delays: bool = True
    """Whether to look for delays between channels."""
    split_by: dict[Name, Edges] = {}
    """For some carried columns, the edges of bins in each of which p_cc is measured as a check."""

    @property
    def split_tables(self) -> dict[str, str]:
        """For each column of ``split_by``, the name of its table and figure."""
        return {column: split_table(column) for column in self.split_by}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if isinstance(self.zenith_deg, ZenithBins):
            angular_bins = self.zenith_deg.number_of_bins * self.dphi_bins
            if angular_bins > MAX_ANGULAR_BINS:
                raise ValueError(f"{angular_bins} angular bins are over the limit of {MAX_ANGULAR_BINS}")
        # Names are compared in lower case, since some file systems do not tell the cases apart.
        taken = set(_OWN_SPLIT_TABLES)
        for name, table in self.split_tables.items():
            if table.lower() in taken:
                raise ValueError(f"split_by: the table {table} of {name!r} exists already; rename it with input.define")
            taken.add(table.lower())
        return self


class Counting(Section):
    """The section ``counting``: how the target ``particle_counts`` counts particles."""

    correction: PlainPath | None = None
    """The correction.json to apply. Without it, this run's own is applied."""
    confidence: Annotated[float, Field(gt=0, lt=1)] = 0.6827
    """The confidence level of the intervals. The default is that of ±1σ of a Gaussian."""
    silent_modules: bool = False
    """Whether a module that was read out and not hit gets a row too."""


class Validation(Section):
    """The section ``validation``: the sizes of the samples in the target ``validation``."""

    events: Annotated[int, Field(ge=1, le=MAX_TOY_EVENTS)] = 50_000_000
    """The events of the clean toy. The other conditions get as many particles."""
    experiments: Annotated[int, Field(ge=10, le=MAX_EXPERIMENTS)] = 1000
    """The pseudo-experiments for each sample."""
    showers_per_bin: ShowerCount = 1200
    """Of the simulated library on which the counts are checked."""


class Comparison(Section):
    """The section ``comparison``: how the samples are set side by side."""

    reference: Name | None = None
    """The sample with which the others are compared. Without it, that is the first one that has a result."""
    axis: Name | None = None
    """What the samples' key ``at`` means, as the label of the figure's axis."""


class Config(Section):
    """A whole config. It has exactly one of ``input`` and ``simulation``."""

    output: PlainPath = "results/default"
    """The folder for all that this config makes."""
    seed: Annotated[int, Field(ge=0)] = 1
    """For the simulation and the bootstrap."""
    detector: Detector = Detector()
    input: Input | None = None
    simulation: Simulation | None = None
    analysis: Analysis = Analysis()
    counting: Counting = Counting()
    density: Density | None = None
    validation: Validation = Validation()
    samples: dict[Name, dict[str, Any] | None] = {}
    """The measurements to compare, by name. ``variations.py`` checks the entries of this and of ``systematics``."""
    comparison: Comparison = Comparison()
    systematics: dict[Name, dict[str, Any] | None] = {}
    """The variations whose shifts count as systematic errors, by name."""

    @property
    def source(self) -> Input:
        """The section ``input`` if there is one, and otherwise the one that reads the simulation's files."""
        if self.input:
            return self.input
        return Input.model_validate(_SIMULATED_INPUT)

    @property
    def columns(self) -> Columns:
        """The branch for each role in the files that are read."""
        return self.source.columns

    @property
    def full_density(self) -> Density:
        """The section ``density``. A simulation knows its own distances, areas, energies and shape."""
        if self.simulation is None:
            return self.density or Density()
        assert self.detector.width_mm is not None
        area_mm2 = self.detector.segments_per_module * self.detector.width_mm * self.simulation.strips.length_mm
        known: dict[str, Any] = {"area_m2": area_mm2 * 1e-6}
        given = self.density.model_dump(exclude_unset=True, exclude_none=True) if self.density else {}
        if "core" not in given:
            known["distance"] = "distance_m"
        if not self.simulation.corsika:
            energies = sorted(set(self.simulation.showers.lg_energies_ev))
            middles = [(low + high) / 2 for low, high in pairwise(energies)]
            edges = [energies[0] - _ENERGY_MARGIN, *middles, energies[-1] + _ENERGY_MARGIN]
            known["split_by"] = {"lg_energy_ev": edges}
            given["shape"] = self.simulation.showers.shape | given.get("shape", {})
        return Density.model_validate(known | given)

    @model_validator(mode="before")
    @classmethod
    def _fill_in_for_simulation(cls, given: Any) -> Any:
        """Let an empty ``simulation:`` stand for all its defaults, and give the detector what the simulation needs."""
        if not isinstance(given, dict) or "simulation" not in given or given.get("input") is not None:
            return given
        simulation = given["simulation"] or {}
        detector = _simulated_detector(given.get("detector") or {})
        return given | {"simulation": simulation, "detector": detector}

    @model_validator(mode="after")
    def _check(self) -> Self:
        detector = self.detector
        if (self.input is None) == (self.simulation is None):
            raise ValueError("give exactly one of 'input' (your files) and 'simulation'")
        if self.source.units.time == "sample" and detector.sample_ns is None:
            raise ValueError("times are in samples, so detector.sample_ns is needed; set the clock period")
        if self.simulation and (detector.layout != "strips" or detector.modules):
            raise ValueError("the simulation builds strips and orients them itself; drop detector.layout and .modules")
        for name in self.analysis.split_by:
            if name not in self.source.carry:
                raise ValueError(f"analysis.split_by: {name!r} is not a carried column; add it to input.carry")
        if detector.trigger and detector.trigger.min_segments > detector.segments_per_module:
            raise ValueError("detector.trigger.min_segments is more than a module has")
        _check_signal_window(self.analysis.signal_window_ns, detector.readout_window_ns)
        if self.density:
            self._check_density(self.full_density)
        return self

    def _check_density(self, density: Density) -> None:
        if not density.distance and not density.core:
            raise ValueError("density: give distance, or core with the positions in detector.modules")
        if density.core and not self.detector.modules:
            raise ValueError("density.core needs the columns x_m and y_m in the table detector.modules; add it")
        if not density.area_m2 and not self.detector.modules:
            raise ValueError("density.area_m2 is missing; give the area of a module, there or in detector.modules")
        for key, names in density.columns.items():
            for name in names:
                if name not in self.source.carry:
                    raise ValueError(f"density.{key}: {name!r} is not a carried column; add it to input.carry")


def _simulated_detector(given: Any) -> Any:
    """Return the UMD's module if no key is given. Otherwise add only the keys that the simulation must have."""
    if not isinstance(given, dict):
        return given  # The check of the section will refuse it.
    keys = {key: value for key, value in given.items() if value is not None}
    if not keys:
        return _UMD_STRIPS_AND_CLOCK | {"subunits_per_module": _UMD_SUBUNITS}
    return _UMD_STRIPS_AND_CLOCK | keys


def _check_signal_window(signal: tuple[float, float] | None, readout: tuple[float, float] | None) -> None:
    if signal is None or readout is None:
        return
    lies_inside = readout[0] <= signal[0] and signal[1] <= readout[1]
    if not lies_inside or signal == readout:
        raise ValueError(
            "analysis.signal_window_ns must lie inside detector.readout_window_ns, with room left for noise"
        )
