"""The plan of a run: the files, batches, tables and figures that the config implies. Making it opens no file of hits.

The rules in ``workflow/rules`` take their paths and their settings from the plan.
"""

import glob
import json
import math
import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from cornerclip.config.schema import Config
from cornerclip.errors import CornerclipError
from cornerclip.publishing.figures.catalogue import figures_for, has_density, tables_for
from cornerclip.reading.formats.registry import find_hit_files
from cornerclip.running.batches import Batch, assign_files, saved_batches, share_cores
from cornerclip.simulation.shards import Shard, shards
from cornerclip.system.file_names import as_on_disk

_SIMULATED_FILES_PER_BATCH = 12
"""The sizes of simulated files are not known when a run is planned, so they are batched by number. It is a choice."""

_FEW_SEGMENTS = 4
"""Among so few segments, as in a grid of 2 × 2, each may touch all others. The method cannot work then, so we check."""

_KEYS_NOT_FOR_READING = (
    "files",
    "height_mm",
    "width_mm",
    "readout_window_ns",
    "layout",
    "grid_columns",
    "grid_diagonals",
    "neighbours",
    "illumination",
    "trigger",
)
"""The hit lists do not depend on these keys, so a change of one must not have the input read again. ``files`` is among
them because each job gets the files of its own batch instead."""

_KEYS_NOT_FOR_SIMULATING = (
    "channel_map",
    "dead_time_ns",
    "inhibit_samples",
    "readout_window_ns",
    "illumination",
    "trigger",
)
"""These keys only tell the analysis about the detector, so a change of one starts no new simulation."""


class Plan:
    """What a run will read and make."""

    def __init__(self, config: Config, inside_job: bool = False, files_may_come: bool = False) -> None:
        """Find the input files, batch them, and check the small ones.

        ``inside_job`` is set where a job on a cluster reads the Snakefile again.
        With ``files_may_come``, a file that is named but missing is left for a user's own rule to make.
        """
        self.inside_job = inside_job
        self.files_may_come = files_may_come
        self._threads_by_cores: dict[int, dict[str, int]] = {}
        detector = config.detector

        self.config = config
        self.output = str(Path(config.output).expanduser())
        """The output folder."""
        self.batch_file = self.path("cache", "batches.json")
        """The file that keeps the batches for the next run, and for the jobs on a cluster."""
        self.detector_files = [path for path in (detector.channel_map, detector.modules, detector.neighbours) if path]
        """The user's tables that describe the detector."""
        self.reader_files = [config.source.reader] if config.source.reader else []
        """The user's own reader, if there is one."""
        self.passed_over: list[str] = []
        """A message for each link or folder that may hold input files, and that cannot be opened."""
        self.is_paper_library = config.simulation is not None and not config.simulation.corsika
        """Whether the run simulates showers as the paper does, and not from CORSIKA files."""
        self.has_density = has_density(config)
        """Whether the run can give densities, and does so by default."""
        self.shards: dict[str, Shard] = {}
        """What to simulate for each simulated file, by the file's name."""
        if config.simulation:
            self.shards = {shard.name: shard for shard in shards(config.simulation)}

        self.batches = {batch.name: batch for batch in self._make_batches()}
        """The batches of input files, by name."""
        if not self.batches:
            raise CornerclipError("the config's files list holds no data file. Add the files to analyse.")

        self.tables = tables_for(config)
        """The names of the tables that the rule ``estimates`` writes."""
        self.figures = figures_for(config)
        """The catalogue's entry for each figure to draw, by the figure's name."""
        if not inside_job:
            self._check_small_inputs()

    # Paths

    def path(self, *parts: str) -> str:
        """Return a path in the output folder."""
        return str(Path(self.output, *parts))

    def per_batch(self, *parts: str) -> list[str]:
        """Return a path in the output folder for each batch. ``{batch}`` in a part stands for the batch's name."""
        pattern = str(Path(*parts))
        return [self.path(pattern.format(batch=name)) for name in self.batches]

    def figure_files(self, suffix: str) -> list[str]:
        """Return the paths of all figures in one format, ``pdf`` or ``png``."""
        return [self.path("figures", f"{name}.{suffix}") for name in self.figures]

    def simulated_file(self, name: str) -> str:
        """Return the path of a simulated file."""
        return self.path("simulated", f"{name}.root")

    @property
    def tables_for_reading(self) -> list[str]:
        """Those of ``detector_files`` on which the hit lists depend."""
        return [path for path in self.detector_files if path != self.config.detector.neighbours]

    @property
    def users_files(self) -> list[str]:
        """All files that the run reads and does not make."""
        files: list[str] = []
        for batch in self.batches.values():
            if not batch.simulated:
                files += batch.files
        files += self._small_inputs()
        files += [shard.corsika_file for shard in self.shards.values() if shard.corsika_file]
        return files

    # Settings

    def settings(self, *keys: str, without: Sequence[str] = ()) -> dict[str, Any]:
        """Return some top-level keys of the config, for a rule's ``params``. A change to any other key reruns nothing.

        ``without`` names keys to leave out of the sections. The key ``source`` is the section ``input``, or, for a
        simulation, the section that describes the simulated files.
        """
        settings = {}
        for key in keys:
            value = getattr(self.config, key)
            if hasattr(value, "model_dump"):
                # What the section density leaves out, a simulation fills in. So its defaults must not be written out.
                settings[key] = value.model_dump(mode="json", exclude=set(without), exclude_unset=key == "density")
            else:
                settings[key] = json.loads(self.config.model_dump_json(include={key}))[key]
        return settings

    @property
    def simulation_settings(self) -> dict[str, Any]:
        """The settings on which the simulated files depend."""
        return self.settings("seed", "simulation", "detector", without=_KEYS_NOT_FOR_SIMULATING)

    @cached_property
    def reading_settings(self) -> dict[str, Any]:
        """The settings on which the hit lists depend."""
        return self.settings("source", "detector", without=_KEYS_NOT_FOR_READING)

    @property
    def counts_settings(self) -> dict[str, Any]:
        """The settings on which the first pass over the hits depends."""
        settings = self.settings("detector", without=["height_mm", "width_mm", "trigger"])
        return settings | {"signal_window_ns": self.config.analysis.signal_window_ns}

    @property
    def hdf5_search_paths(self) -> dict[str, str]:
        """The environment variables that decide to which files the links in an HDF5 file lead."""
        names = ("HDF5_EXT_PREFIX", "HDF5_VDS_PREFIX", "HDF5_EXTFILE_PREFIX")
        return {name: os.environ[name] for name in names if os.environ.get(name)}

    # Jobs

    def threads(self, batch: str, shared_cores: int | None) -> int:
        """Return the threads for a job on a batch.

        On one machine the batches share ``shared_cores``. On a cluster that is None, since each job gets cores of its
        own, and the job asks for as many as it can use.
        """
        if not shared_cores:
            return self.batches[batch].threads
        if shared_cores not in self._threads_by_cores:
            # New batches are read while the old ones have nothing to do, so each kind shares all the cores.
            old = [batch for name, batch in self.batches.items() if Path(self.path("hits", name)).exists()]
            old_threads = share_cores(old, shared_cores)
            new = [batch for name, batch in self.batches.items() if name not in old_threads]
            self._threads_by_cores[shared_cores] = old_threads | share_cores(new, shared_cores)
        return self._threads_by_cores[shared_cores][batch]

    @cached_property
    def figure_jobs(self) -> dict[str, list[str]]:
        """The figures that each job draws, by the name of the job's rule.

        Starting Python and Matplotlib takes longer than drawing a figure, so there are few jobs. The figures of the
        results are dealt out to two in turn. The schematics need no data, and so have a job of their own. So do the
        densities, for which the others should not wait. Their job has the name of its first figure.
        """
        schematics = []
        of_results = []
        of_densities = []
        for name, figure in self.figures.items():
            if figure.is_schematic:
                schematics.append(name)
            elif figure.own_table:
                of_densities.append(name)
            else:
                of_results.append(name)
        jobs = {"figure": of_results[0::2], "figure_2": of_results[1::2], "figure_schematics": schematics}
        if of_densities:
            jobs[f"figure_{of_densities[0]}"] = of_densities
        return jobs

    @property
    def missing_targets(self) -> dict[str, str]:
        """The targets that this config does not allow, each with the section that it needs. A host has none."""
        missing = {}
        if not self.has_density:
            missing["density"] = "density"
        if not self.config.samples:
            missing["comparison"] = "samples"
        return {} if self.files_may_come else missing

    @cached_property
    def validation_shards(self) -> dict[str, Shard]:
        """The files of the larger library on which the particle counts are checked, by name."""
        if self.config.simulation is None or not self.is_paper_library:
            return {}
        library = shards(self.config.simulation, self.config.validation.showers_per_bin)
        return {shard.name: shard for shard in library}

    def shower_groups(self) -> dict[str, list[str]]:
        """Return the simulated files of each primary, and then those of each energy, by a label for the group."""
        by_primary: dict[str, list[str]] = {}
        by_energy: dict[str, list[str]] = {}
        for name, shard in self.shards.items():
            path = self.simulated_file(name)
            by_primary.setdefault(shard.primary, []).append(path)
            by_energy.setdefault(f"lg(E/eV) = {shard.lg_energy_ev:g}", []).append(path)
        return by_primary | by_energy

    # Finding and checking the inputs

    def _make_batches(self) -> list[Batch]:
        if self.config.simulation:
            files = [self.simulated_file(name) for name in self.shards]
            size = _SIMULATED_FILES_PER_BATCH
            return [Batch(tuple(files[start : start + size]), simulated=True) for start in range(0, len(files), size)]
        return self._batches_of_files()

    def _batches_of_files(self) -> list[Batch]:
        earlier = saved_batches(Path(self.batch_file))
        if self.inside_job and earlier:
            return earlier  # a job keeps the batches as they were submitted, whatever files have come since
        files = self._input_files()
        if files and self.config.source.events_span_files:
            return [Batch(tuple(files))]  # one job must see all parts of an event
        return assign_files(files, earlier)

    def _input_files(self) -> list[str]:
        entries = [as_on_disk(entry) for entry in self.config.source.files]
        to_come = {str(Path(entry).expanduser()) for entry in entries if self._is_to_come(entry)}
        present = [entry for entry in entries if not self._is_to_come(entry)]
        not_hit_files = [*self.detector_files, *self.reader_files]
        found = find_hit_files(
            present,
            has_reader=bool(self.reader_files),
            exclude=not_hit_files,
            output=self.output,
            passed_over=self.passed_over.append,
        )
        return sorted([*to_come, *found])

    def _is_to_come(self, path: str) -> bool:
        """Whether this names one file that is missing, and that a user's own rule may make."""
        return self.files_may_come and not glob.has_magic(path) and not os.path.lexists(Path(path).expanduser())

    def _small_inputs(self) -> list[str]:
        files = [*self.detector_files, *self.reader_files]
        if self.config.counting.correction:
            files.append(self.config.counting.correction)
        return files

    def _check_small_inputs(self) -> None:
        """A fault in one of these should stop the run now, and not after the hits have been read."""
        if any(self._is_to_come(path) for path in self._small_inputs()):
            return  # the jobs that read them will check them

        config = self.config
        named_files = {
            "input.reader": config.source.reader,
            "detector.channel_map": config.detector.channel_map,
            "detector.modules": config.detector.modules,
            "detector.neighbours": config.detector.neighbours,
        }
        for key, path in named_files.items():
            if path and not Path(path).is_file():
                raise CornerclipError(f"{key}: there is no file {path!r}. Paths start at {Path.cwd()}.")

        if self.detector_files or config.detector.segments_per_subunit <= _FEW_SEGMENTS:
            _check_detector(config)
        if config.counting.correction:
            _check_correction(config.counting.correction, config)


def _check_detector(config: Config) -> None:
    # This is imported only here, because most plans can do without NumPy.
    from cornerclip.reading.detector.detector_map import DetectorMap
    from cornerclip.reading.detector.detector_tables import read_module_places

    detector_map = DetectorMap(config.detector)
    detector_map.geometry()
    detector_map.check_source(config.source)
    if config.density and config.detector.modules:
        places = read_module_places(Path(config.detector.modules), needs_positions=bool(config.density.core))
        if not config.density.area_m2 and all(math.isnan(place.area_m2) for place in places.values()):
            raise CornerclipError("density.area_m2 is missing. Give a module's area there, or in detector.modules.")


def _check_correction(path: str, config: Config) -> None:
    # This is imported only here, because most plans can do without correctionlib.
    from cornerclip.publishing.correction import load_correction

    if load_correction(path).needs_directions and not config.source.has_directions:
        raise CornerclipError(
            f"counting.correction: {path} depends on the direction, and input.columns "
            "gives none. Add zenith and azimuth, or axis."
        )
