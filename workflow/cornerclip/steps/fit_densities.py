"""The step ``fit_densities``: from the hit lists to each event's density, and to the mean density against distance.

The package ``density`` has the formulas. This module counts the particles of each portion of events, and hands them on.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa

from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.particles.counter import LEAST_LIVE_SEGMENTS, Counter, Silent
from cornerclip.analysis.particles.formula import Clusters
from cornerclip.analysis.sums import map_fields
from cornerclip.config.schema import Config
from cornerclip.density.likelihood import fit_densities, goodness_of_fit
from cornerclip.density.places import Places, as_numbers, cos_zenith
from cornerclip.density.plausibility import TrialFits
from cornerclip.density.profile import AUTOMATIC_EDGES_M, CountedModules, Rings, Sums, profile_sums, profile_table
from cornerclip.density.readouts import EVENT_NUMBER, Readouts, add_hits, portions
from cornerclip.density.showers import LEAST_COS_ZENITH, for_likelihood, shower_densities
from cornerclip.density.survey import Survey, refusal_of
from cornerclip.density.truth import Truth, lateral_sums
from cornerclip.errors import CornerclipError
from cornerclip.geometry import folded_zenith_deg
from cornerclip.hits import HitLists, module_order, positions
from cornerclip.publishing.correction import Correction
from cornerclip.reading.detector.detector_tables import read_module_places
from cornerclip.simulation.shards import Shard
from cornerclip.steps.census import Census, module_listings
from cornerclip.steps.count_particles import counted_columns
from cornerclip.storage import event_densities
from cornerclip.storage.hit_batches import stored_batch
from cornerclip.storage.hit_folders import hit_parts
from cornerclip.storage.hit_tables import event_columns
from cornerclip.storage.result_files import Table
from cornerclip.system.file_names import printable
from cornerclip.system.parallel import ordered_map

_COUNTS = (
    "k",
    "n_live",
    "n_effective",
    "live_share",
    "efficiency",
    "noise",
    "overcount",
    "saturated",
    "particles",
    "particles_uncorrected",
    "particles_module",
)
"""The columns of the particle counts that the densities need."""


@dataclass(frozen=True)
class _Portion:
    """The results of some events."""

    events: pa.Table
    profile: Sums
    lateral: Sums
    """For the comparison with the simulation's truth. It is empty for other data."""


class DensityFitter:
    """Holds all that is needed beside the hit lists. Threads can share it."""

    def __init__(
        self, config: Config, calibration: Calibration, census: Census, survey: Survey, correction: Correction | None
    ) -> None:
        """Without a ``correction``, as for data too few to measure one, no module is counted."""
        if survey.lacking_in_silent_modules:
            raise CornerclipError(f"density: {refusal_of(survey)}")
        assert census.known_modules is not None
        self._config = config
        self._density = config.full_density
        self._calibration = calibration
        self._census = census
        self._known = census.known_modules
        self.module_names = tuple(sorted(self._known.modules, key=module_order))
        """All modules that may have been read out."""
        self._event_columns = survey.event_columns
        self._correction = correction
        self._places = places_of(config)
        self._counter = Counter(calibration, config.counting.confidence, Silent(modules=self._known.modules))
        self._file_names = pa.array([printable(path) for path in calibration.files], pa.string())
        self._overcount_errors = _overcount_errors(correction)
        self._efficiency_error = correction.efficiency_factor("syst_up") - 1 if correction else 0.0

        edges_m = self._density.edges_m or AUTOMATIC_EDGES_M
        self._rings = Rings(edges_m, *self._density.split_by.values())
        carried_types = {name: census.carried_types[name] for name in survey.event_columns}
        self._schema = event_densities.schema_of(carried_types, self._density.reference_m)

    def run(
        self,
        folders: Sequence[str | Path],
        events_path: str | Path,
        shards: Mapping[str, Shard] = {},
        threads: int = 1,
        progress: Callable[[str], None] = lambda message: None,
    ) -> dict[str, Table]:
        """Write the table of events, and return the other tables by name.

        ``shards`` describes each file of a simulated library by its path. It adds the tables that have the truth.
        """
        profile: Sums = {}
        lateral: Sums = {}
        n_events = 0
        with event_densities.event_writer(events_path, self._schema) as writer:
            for portion in ordered_map(self._fit, self._readouts(folders), threads):
                writer.add(portion.events)
                profile = {name: profile.get(name, 0) + sums for name, sums in portion.profile.items()}
                lateral = {name: lateral.get(name, 0) + sums for name, sums in portion.lateral.items()}
                n_events += len(portion.events)
                progress(f"{n_events} events")

        table = profile_table(profile, self._rings, self._density.split_column, self._efficiency_error)
        if self._density.edges_m is None:
            table = {name: column[table["modules"] > 0] for name, column in table.items()}
        tables = {"density": table}
        if shards:
            assert self._config.simulation is not None and self._density.area_m2 is not None
            truth = Truth(shards, self._config.simulation.showers, self._density.area_m2)
            tables["lateral_distribution"] = truth.lateral_table(lateral)
            tables["density_closure"] = truth.closure_table(
                event_densities.read_events(events_path), self._density.reference_m
            )
        return tables

    def trial_fits(self, folders: Sequence[str | Path], every: int) -> TrialFits:
        """Fit one in so many portions of events, from the whole data set, and write nothing."""
        portions_fits = []
        for readouts in islice(self._readouts(folders), 0, None, every):
            counted = self._count(readouts)
            modules = for_likelihood(counted, cos_zenith(readouts.events), self._density)
            no_clusters = Clusters(overcount=np.zeros(1), overlaps=np.zeros(0))
            density = fit_densities(modules, no_clusters, readouts.n_events, self._config.counting.confidence).value
            chi2, ndf = goodness_of_fit(modules, density)
            expected_hits = density[modules.event] * modules.exposure_m2 + modules.noise
            portions_fits.append(TrialFits(chi2, ndf, module=counted.module, k=modules.k, expected_hits=expected_hits))
        return map_fields(lambda *arrays: np.concatenate(arrays), *portions_fits)

    def _readouts(self, folders: Sequence[str | Path]) -> Iterator[Readouts]:
        """Yield whole events with their hits, and with their files numbered as in the calibration."""
        for folder in folders:
            batch = stored_batch(folder)
            number = positions(batch.paths, self._calibration.files)
            copies = self._calibration.copies
            listings = module_listings(folder, self._census, copies)
            parts = (batch.without_files(load(), copies) for load in hit_parts(folder, with_ids=True))
            yield from add_hits(portions(_renumbered(listings, number), self._known), _renumbered(parts, number))

    def _fit(self, readouts: Readouts) -> _Portion:
        events = readouts.events
        modules = self._count(readouts)
        columns = event_columns(replace(events, carried={}))
        columns = {name: column for name, column in columns.items() if name not in ("module", "dphi_deg")}
        columns["file"] = pa.DictionaryArray.from_arrays(events.file, self._file_names)
        if "zenith_deg" in columns:
            columns["zenith_deg"] = folded_zenith_deg(as_numbers(events.zenith_deg))
        columns |= shower_densities(
            modules,
            cos_zenith(events),
            self._density,
            overlaps=self._correction.overlaps if self._correction else np.zeros(0),
            efficiency_error=self._efficiency_error,
            confidence=self._config.counting.confidence,
        )
        columns |= {event_densities.stored_name(name): events.carried[name] for name in self._event_columns}

        lateral = {}
        if self._config.simulation:
            lateral = lateral_sums(modules, as_numbers(events.carried["lg_energy_ev"]), self._config.simulation.showers)
        return _Portion(
            events=event_densities.to_table(columns, self._schema),
            profile=profile_sums(modules, self._rings, readouts.n_events),
            lateral=lateral,
        )

    def _count(self, readouts: Readouts) -> CountedModules:
        """Count the particles of the modules that have a distance and enough live segments."""
        events = readouts.events
        facing = cos_zenith(events)
        pieces = []
        for lists in (*readouts.with_hits, *readouts.silent):
            if self._correction is None:
                break  # then all arrays are empty
            event = lists.carried[EVENT_NUMBER]
            counts = counted_columns(lists, self._counter, self._correction)
            piece = {name: np.ma.getdata(counts[name]) for name in _COUNTS}
            piece["event"] = event
            piece["module"] = lists.module_index(self.module_names)
            piece["distance_m"] = self._places.distances_m(lists, events)
            piece["split_value"] = self._places.split_values(lists, events, self._event_columns)
            piece["area_m2"] = self._places.areas_m2(lists.module_names)[lists.module] * facing[event]
            piece["error"] = _look_up(self._overcount_errors, lists)
            is_used = np.isfinite(piece["distance_m"]) & (facing[event] >= LEAST_COS_ZENITH)
            is_used &= piece["n_live"] >= LEAST_LIVE_SEGMENTS
            pieces.append(piece if is_used.all() else {name: column[is_used] for name, column in piece.items()})

        def joined(name: str) -> np.ndarray:
            return np.concatenate([piece[name] for piece in pieces] or [np.empty(0)])

        return CountedModules(
            event=joined("event").astype(np.int64),
            module=joined("module"),
            distance_m=joined("distance_m"),
            split_value=joined("split_value"),
            area_m2=joined("area_m2"),
            counts={name: joined(name) for name in _COUNTS},
            relative_overcount_error=joined("error"),
        )


def places_of(config: Config) -> Places:
    """Read the positions and the areas of the modules, if the config has a table of them."""
    table = {}
    if config.detector.modules:
        table = read_module_places(Path(config.detector.modules), needs_positions=bool(config.full_density.core))
    return Places(config.full_density, table)


def _renumbered(all_lists: Iterator[HitLists], number: np.ndarray) -> Iterator[HitLists]:
    for lists in all_lists:
        if len(lists.file) > 0:
            yield replace(lists, file=number.take(lists.file))


def _overcount_errors(correction: Correction | None) -> np.ndarray:
    """The total error of the overcount over 1 + overcount, for each whole degree of θ and Δφ.

    correctionlib would be slow for every module. A correction of release 1.0 has only the statistical error.
    """
    zenith_deg, dphi_deg = np.mgrid[0:91, 0:91]
    if correction is None:
        return np.zeros(zenith_deg.shape)
    nominal = correction.overcount(zenith_deg, dphi_deg)
    higher = correction.overcount(zenith_deg, dphi_deg, "syst_up" if correction.has_overcount else "up")
    return (higher - nominal) / (1 + nominal)


def _look_up(by_degree: np.ndarray, lists: HitLists) -> np.ndarray:
    """A list without a direction counts as vertical."""
    if len(lists.zenith_deg) == 0:
        return np.full(len(lists.file), by_degree[0, 0])
    zenith, dphi = (
        np.rint(np.nan_to_num(np.abs(angle))).astype(np.intp) for angle in (lists.zenith_deg, lists.dphi_deg)
    )
    return by_degree[zenith, dphi]
