"""The plan of a run: what the config implies for the DAG. Making it opens no hit file."""

import json
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from cornerclip.common.discovery import find_files
from cornerclip.config.loading import load_config
from cornerclip.config.schema import Config
from cornerclip.errors import CornerclipError
from cornerclip.pipeline.batches import Batch, assign, saved_batches
from cornerclip.publishing.figures.catalogue import figures_for
from cornerclip.simulation.shards import Shard, shards

_TABLES = (
    "cut_flow",
    "dt",
    "plateau",
    "cut_scan",
    "hit_times",
    "channels",
    "pair_matrix",
    "cluster_size",
    "by_module",
    "by_file",
)
_SHARDS_PER_BATCH = 12


class Plan:
    def __init__(self, config: Config, on_cluster_node: bool = False) -> None:
        self.config, self.output = config, str(Path(config.output).expanduser())
        detector, source = config.detector, config.source
        self.detector_files = [path for path in (detector.channel_map, detector.modules, detector.neighbours) if path]
        self.shards: dict[str, Shard] = (
            {shard.name: shard for shard in shards(config.simulation)} if config.simulation else {}
        )
        self.batch_file = Path(self.path("cache", "batches.json"))
        if config.simulation:
            files = [self.path("simulated", f"{name}.root") for name in self.shards]
            batches = [
                Batch(tuple(files[i : i + _SHARDS_PER_BATCH]), True) for i in range(0, len(files), _SHARDS_PER_BATCH)
            ]
        elif on_cluster_node:
            batches = saved_batches(self.batch_file)  # as submitted, whatever files have come since
        else:
            files = find_files(source.files, exclude=self.detector_files, output=self.output)
            batches = assign(files, saved_batches(self.batch_file))
        if not batches:
            raise CornerclipError("the config's files list holds no data file. Add the files to analyse.")
        self.batches = {batch.name: batch for batch in batches}
        self.tables = [*_TABLES, *(["grid"] if source.has_directions else [])]
        self.is_paper_library = bool(config.simulation and not config.simulation.corsika)
        self.figures = figures_for(source.has_directions, source.columns.particle is not None, detector.layout)
        if not on_cluster_node:
            self._check_small_inputs()

    def _check_small_inputs(self) -> None:
        config = self.config
        for key in ("channel_map", "modules", "neighbours"):
            if (path := getattr(config.detector, key)) and not Path(path).is_file():
                raise CornerclipError(f"detector.{key}: there is no file {path!r}. Paths start at {Path.cwd()}.")
        if self.detector_files or config.detector.segments_per_subunit <= 4:
            from cornerclip.reading.wiring import Wiring

            wiring = Wiring(config.detector)
            wiring.geometry(has_traces=False)
            wiring.check_epochs(config.source)
        if config.counting.correction:
            from cornerclip.publishing.correction import load_correction

            if load_correction(config.counting.correction).needs_directions and not config.source.has_directions:
                raise CornerclipError(
                    f"counting.correction: {config.counting.correction} depends on the direction, and input.columns "
                    "gives none. Add zenith and azimuth, or axis."
                )
        hit_lists = Path(self.path("hits")).resolve()
        for batch in self.batches.values():
            for path in batch.files:
                if "hits" in path and hit_lists in Path(path).resolve().parents:
                    raise CornerclipError(
                        f"{path}: lies in the folder that this run writes its hit lists to. Change output."
                    )

    def path(self, *parts: str) -> str:
        return str(Path(self.output, *parts))

    def per_batch(self, *parts: str) -> list[str]:
        return [self.path(*(part.format(batch=name) for part in parts)) for name in self.batches]

    def settings(self, *keys: str, without: Sequence[str] = ()) -> str:
        """Only these keys of the config, as JSON, so that a rule reruns for no others. ``source`` is how to read."""
        content = {key: getattr(self.config, key) for key in keys}
        dumped = {k: v.model_dump(exclude=set(without)) if hasattr(v, "model_dump") else v for k, v in content.items()}
        return json.dumps(dumped)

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


def make_plan(config_files: Sequence[str | Path], overrides: Mapping[str, Any], on_cluster_node: bool) -> Plan:
    return Plan(load_config([Path(path) for path in config_files], overrides), on_cluster_node)
