"""The plan of a run: what the config implies for the DAG. Making it opens no hit file."""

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
from cornerclip.publishing.figures.catalogue import figures_for, tables_for
from cornerclip.running.batches import Batch, assign, saved_batches
from cornerclip.simulation.shards import Shard, shards
from cornerclip.system.discovery import HIT_SUFFIXES, find_files

_SHARDS_PER_BATCH = 12


class Plan:
    def __init__(self, config: Config, inside_job: bool = False, files_may_come: bool = False) -> None:
        """With ``files_may_come``, a file that is named but missing is left for a user's own rule to make."""
        self._files_may_come = files_may_come
        self.config, self.output = config, str(Path(config.output).expanduser())
        detector, source = config.detector, config.source
        self.detector_files = [path for path in (detector.channel_map, detector.modules, detector.neighbours) if path]
        self.reader_files = [source.reader] if source.reader else []
        self.shards: dict[str, Shard] = (
            {shard.name: shard for shard in shards(config.simulation)} if config.simulation else {}
        )
        self.batch_file = self.path("cache", "batches.json")
        self.passed_over: list[str] = []
        """What may be a folder of input files, with the reason why it cannot be opened."""
        if config.simulation:
            files = [self.path("simulated", f"{name}.root") for name in self.shards]
            batches = [
                Batch(tuple(files[i : i + _SHARDS_PER_BATCH]), True) for i in range(0, len(files), _SHARDS_PER_BATCH)
            ]
        else:
            earlier = saved_batches(Path(self.batch_file))
            # A job that reads the Snakefile again keeps the batches as submitted, whatever files have come since.
            batches = earlier if inside_job and earlier else self._batches_of(self._input_files(), earlier)
        if not batches:
            raise CornerclipError("the config's files list holds no data file. Add the files to analyse.")
        self.batches = {batch.name: batch for batch in batches}
        self.tables = tables_for(config)
        self.is_paper_library = bool(config.simulation and not config.simulation.corsika)
        self.figures = figures_for(config)
        if not inside_job:
            self._check_small_inputs()

    def _is_to_come(self, path: str) -> bool:
        return self._files_may_come and not glob.has_magic(path) and not os.path.lexists(Path(path).expanduser())

    def _input_files(self) -> list[str]:
        patterns = self.config.source.files
        to_come = {str(Path(name).expanduser()) for name in patterns if self._is_to_come(name)}
        present = [name for name in patterns if not self._is_to_come(name)]
        suffixes = None if self.reader_files else HIT_SUFFIXES
        no_hit_files = [*self.detector_files, *self.reader_files]
        found = find_files(present, "input.files", suffixes, no_hit_files, self.output, self.passed_over.append)
        return sorted([*to_come, *found])

    def _batches_of(self, files: list[str], earlier: list[Batch]) -> list[Batch]:
        if files and self.config.source.events_span_files:
            return [Batch(tuple(files))]  # one job must see all parts of an event
        return assign(files, earlier)

    @property
    def batches_as_text(self) -> str:
        """What ``batch_file`` must hold for the next run, and for jobs on a cluster."""
        return json.dumps([batch.files for batch in self.batches.values()])

    @property
    def hdf5_search_paths(self) -> dict[str, str]:
        """The environment variables that decide which files an HDF5 file's links lead to."""
        names = ("HDF5_EXT_PREFIX", "HDF5_VDS_PREFIX", "HDF5_EXTFILE_PREFIX")
        return {name: os.environ[name] for name in names if os.environ.get(name)}

    @property
    def counts_settings(self) -> dict[str, Any]:
        settings = self.settings("detector", without=["height_mm", "width_mm", "trigger"])
        return settings | {"signal_window_ns": self.config.analysis.signal_window_ns}

    @cached_property
    def _shares(self) -> dict[str, float]:
        """Each batch's share of the bytes: of those still to be read if it is one of them, else of all."""
        sizes = {name: batch.bytes for name, batch in self.batches.items()}
        unread = {name: size for name, size in sizes.items() if not Path(self.path("hits", name)).exists()}
        totals = sum(sizes.values()), sum(unread.values())
        return {name: (size + 1) / (totals[name in unread] + 1) for name, size in sizes.items()}

    def threads(self, batch: str, shared_cores: int | None) -> int:
        """Jobs side by side use cores better than threads do. So batches share them out, unless on a cluster."""
        most = self.batches[batch].threads
        return min(most, max(math.ceil(shared_cores * self._shares[batch] - 0.1), 1)) if shared_cores else most

    @property
    def users_files(self) -> list[str]:
        """All that the run reads and does not make."""
        data = [path for batch in self.batches.values() if not batch.generated for path in batch.files]
        others = [self.config.counting.correction, *(shard.corsika_file for shard in self.shards.values())]
        return [*data, *self.detector_files, *self.reader_files, *filter(None, others)]

    def _check_small_inputs(self) -> None:
        config = self.config
        if any(
            map(
                self._is_to_come,
                [*self.detector_files, *self.reader_files, *filter(None, [config.counting.correction])],
            )
        ):
            return  # the jobs that read them will check them
        if (reader := config.source.reader) and not Path(reader).is_file():
            raise CornerclipError(f"input.reader: there is no file {reader!r}. Paths start at {Path.cwd()}.")
        for key in ("channel_map", "modules", "neighbours"):
            if (path := getattr(config.detector, key)) and not Path(path).is_file():
                raise CornerclipError(f"detector.{key}: there is no file {path!r}. Paths start at {Path.cwd()}.")
        if self.detector_files or config.detector.segments_per_subunit <= 4:
            from cornerclip.reading.detector_map import DetectorMap

            detector_map = DetectorMap(config.detector)
            detector_map.geometry()
            detector_map.check_epochs(config.source)
        if config.counting.correction:
            from cornerclip.publishing.correction import load_correction

            if load_correction(config.counting.correction).needs_directions and not config.source.has_directions:
                raise CornerclipError(
                    f"counting.correction: {config.counting.correction} depends on the direction, and input.columns "
                    "gives none. Add zenith and azimuth, or axis."
                )

    def path(self, *parts: str) -> str:
        return str(Path(self.output, *parts))

    def per_batch(self, *parts: str) -> list[str]:
        return [self.path(*(part.format(batch=name) for part in parts)) for name in self.batches]

    def settings(self, *keys: str, without: Sequence[str] = ()) -> dict[str, Any]:
        """Only these keys of the config, so that a rule reruns for no others. ``source`` is how to read."""
        content = {key: getattr(self.config, key) for key in keys}
        return {
            key: value.model_dump(mode="json", exclude=set(without)) if hasattr(value, "model_dump") else value
            for key, value in content.items()
        }

    @cached_property
    def validation_shards(self) -> dict[str, Shard]:
        """The larger library on which the particle counts are checked."""
        if not (self.config.simulation and self.is_paper_library):
            return {}
        return {shard.name: shard for shard in shards(self.config.simulation, self.config.validation.showers_per_bin)}

    def shower_groups(self) -> dict[str, list[str]]:
        """The simulated files, by primary and by energy."""
        groups: dict[str, list[str]] = {}
        for label in ("{0.primary}", "lg(E/eV) = {0.lg_energy_ev:g}"):
            for name, shard in self.shards.items():
                groups.setdefault(label.format(shard), []).append(self.path("simulated", f"{name}.root"))
        return groups
