"""The plan of the samples and of the declared systematics: which of them read their data anew, and where to.

A variation uses the main run's hit lists for each batch that it reads in the same way. Other hit lists, and other
simulated files, go into ``cache`` under a name that follows from their settings. So variations share those too.
"""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cornerclip.config.sample_names import folder_name, macro_prefix
from cornerclip.config.variations import VARIABLE_KEYS, Variation, samples_of, systematics_of
from cornerclip.errors import CornerclipError
from cornerclip.running.batches import Batch, pack_files
from cornerclip.running.plan import Plan

_MOST_THREADS = 4
"""Of a variation's job. It makes the second pass, whose threads each have sums of their own."""
_TABLES_TAKEN_OVER = ("cut_flow", "grid", "systematics", "cluster_size")
"""From a finished run into its sample's folder, as far as it has them. Its other tables stay where they are."""


@dataclass(frozen=True)
class OwnJob:
    """A job that reads or simulates data for variations alone."""

    plan: Plan
    """The plan of one of those variations."""
    name: str
    """The name that this plan has for the batch or the simulated file."""


class VariationPlan(Plan):
    """The plan of one variation. It has the main run's output folder, and uses what it can of the main plan."""

    def __init__(self, variation: Variation, main: Plan) -> None:
        self.variation = variation
        self._main = main
        super().__init__(variation.config, main.inside_job, main.files_may_come)

    @property
    def hit_folders(self) -> list[str]:
        """The folders of all its hit lists."""
        own = {job.name: self.path("cache", "hits", key) for key, job in self.own_batches.items()}
        return [own.get(name) or self.path("hits", name) for name in self.batches]

    @property
    def own_batches(self) -> dict[str, OwnJob]:
        """The batches that the main run does not read in this way, by the names of their folders."""
        reads_alike = self.reading_settings == self._main.reading_settings
        return {
            _digest([name, self.reading_settings]): OwnJob(self, name)
            for name in self.batches
            if not (reads_alike and name in self._main.batches)
        }

    @property
    def own_shards(self) -> dict[str, OwnJob]:
        """The files that the main run does not simulate in this way, by their names in ``cache/simulated``."""
        if self.simulation_settings == self._main.simulation_settings:
            return {}
        return {Path(self.simulated_file(name)).stem: OwnJob(self, name) for name in self.shards}

    def simulated_file(self, name: str) -> str:
        """Return the path of a simulated file."""
        if self.simulation_settings == self._main.simulation_settings:
            return super().simulated_file(name)
        return self.path("cache", "simulated", f"{name}_{_digest(self.simulation_settings)}.root")

    def _batches_of_files(self) -> list[Batch]:
        """Keep each batch of the main run of which all files are wanted, and pack the other files."""
        files = self._input_files()
        if files and self.config.source.events_span_files:
            return [Batch(tuple(files))]
        kept = [batch for batch in self._main.batches.values() if set(batch.files) <= set(files)]
        taken = {path for batch in kept for path in batch.files}
        return kept + pack_files([path for path in files if path not in taken])


class Variations:
    """What the rules in ``variations.smk`` need to know. A variation goes by the name of its folder."""

    def __init__(self, main: Plan) -> None:
        self._main = main
        self.samples = {folder_name(sample.name): sample for sample in samples_of(main.config)}
        """Every sample, in the order of the config."""
        self.finished: dict[str, Path] = {}
        """The output folder of each sample that is a finished run. One without changes is the main run."""
        self.analysed: dict[str, VariationPlan] = {}
        """The plan of each other sample."""
        for name, sample in self.samples.items():
            if sample.changes:
                self.analysed[name] = self._plan(sample, "samples")
            else:
                self.finished[name] = self._finished_run(sample)
        self.systematics = {
            folder_name(entry.name): self._plan(entry, "systematics") for entry in systematics_of(main.config)
        }
        """The plan of each declared systematic."""

        self.batches: dict[str, OwnJob] = {}
        """The jobs of the rule ``variation_hit_lists``."""
        self.shards: dict[str, OwnJob] = {}
        """The jobs of the rule ``variation_simulate``."""
        self.users_files: list[str] = []
        """All files that the variations read and the run does not make."""
        for plan in [*self.analysed.values(), *self.systematics.values()]:
            self.batches |= plan.own_batches
            self.shards |= plan.own_shards
            self.users_files += plan.users_files
            main.passed_over += plan.passed_over
        for name, folder in self.finished.items():
            if folder != Path(main.output):
                self.users_files += self.sample_inputs(name)

    def sample_inputs(self, name: str) -> list[str]:
        """Return the inputs of a sample's job: its hit lists, or the results of the finished run."""
        if name in self.analysed:
            return [*self.analysed[name].hit_folders, *self.analysed[name].detector_files]
        folder = self.finished[name]
        if folder == Path(self._main.output):
            tables = [folder / "tables" / f"{table}.csv" for table in _TABLES_TAKEN_OVER if table in self._main.tables]
        else:
            tables = [path for name in _TABLES_TAKEN_OVER if (path := folder / "tables" / f"{name}.csv").is_file()]
        return [str(path) for path in [folder / "summary.json", *tables]]

    def sample_params(self, name: str) -> dict[str, Any]:
        """Return what a sample's job must know. Its place in a scan is not among that, so moving it runs nothing."""
        params: dict[str, Any] = {"prefix": macro_prefix(self.samples[name].name)}
        if name in self.analysed:
            plan = self.analysed[name]
            params["config"] = plan.settings(*VARIABLE_KEYS) | {"output": plan.path("samples", name)}
            params["hits"] = plan.hit_folders
        return params

    def systematic_params(self, name: str) -> dict[str, Any]:
        """Return what the job of a declared systematic must know."""
        plan = self.systematics[name]
        return {
            "name": plan.variation.name,
            "changes": plan.variation.description,
            "smear_deg": plan.variation.smear_deg,
            "config": plan.settings(*VARIABLE_KEYS),
        }

    def comparison_params(self) -> list[dict[str, Any]]:
        """Return each sample's name, folder and place in a scan, and where to look for its hit lists and its report."""
        entries = []
        for name, sample in self.samples.items():
            folder = self._main.path("samples", name)
            if name in self.analysed:
                hits = self.analysed[name].hit_folders
                report = Path(folder, "report.html")
            else:
                hits = [str(self.finished[name] / "hits")]
                report = self.finished[name] / "report.html"
            entries.append(
                {"name": sample.name, "at": sample.at, "folder": folder, "hits": hits, "report": str(report)}
            )
        return entries

    def threads(self, shared_cores: int | None) -> int:
        """Return the threads of a variation's job. Jobs side by side use the cores better than threads do."""
        if not shared_cores:
            return _MOST_THREADS
        jobs = max(len(self.analysed) + len(self.systematics), 1)
        return min(max(shared_cores // jobs, 1), _MOST_THREADS)

    def _plan(self, variation: Variation, section: str) -> VariationPlan:
        try:
            return VariationPlan(variation, self._main)
        except CornerclipError as error:
            raise CornerclipError(f"{section}.{variation.name}: {error}") from None

    def _finished_run(self, sample: Variation) -> Path:
        main_folder = Path(self._main.output)
        folder = Path(sample.results or main_folder).expanduser()
        if folder.resolve() == main_folder.resolve():
            return main_folder
        if not (folder / "summary.json").is_file() and not self._main.files_may_come:
            raise CornerclipError(
                f"samples.{sample.name}.results: {folder} has no summary.json. Give the output folder of a finished "
                f"run, or run that config first. Paths start at {Path.cwd()}."
            )
        return folder


def _digest(settings: Any) -> str:
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:12]
