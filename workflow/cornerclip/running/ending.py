"""The end of a run: move aside the results that are still out of date, and print the last lines."""

import gc
import json
from collections.abc import Iterable
from contextlib import chdir, suppress
from pathlib import Path

from cornerclip.errors import ERROR_MARK, listing
from cornerclip.publishing.digest import comparison_digest, digest
from cornerclip.running.output_folder import OutputFolder
from cornerclip.running.plan import Plan
from cornerclip.running.staleness import PlannedJob, Staleness
from cornerclip.running.terminal import say
from cornerclip.storage.provenance import Provenance, ProvenanceAfterRepair
from cornerclip.storage.signatures import file_status

_WHERE_TO_LOOK = {
    "report": "report.html",
    "comparison": "comparison.html",
    "count_particles": "particle_counts",
    "fit_densities": "density",
    "validation": "validation",
}
"""If the targets needed one of these rules, the last line points the user to its output."""

_MOST_CAUSES = 5
"""So many different causes of failure are repeated. A choice: they should fit on the screen."""


class Ending:
    """Notes the state of the output folder before the first job, in order to compare with it at the end."""

    def __init__(self, plan: Plan, folder: OutputFolder, staleness: Staleness) -> None:
        self._plan = plan
        self._folder = folder
        self._job_of = staleness.job_of
        self._working_directory = Path.cwd()  # Snakemake may have left it by the time that Python ends

        stale = [path for path in self._job_of if staleness.is_stale(path) and folder.is_recorded_result(path)]
        self._dates_of_stale_results = _dates(stale)
        self._dates_of_old_logs = self._dates_of_logs()

    def end_real_run(self, needed: Iterable[PlannedJob]) -> None:
        """Move aside what is still out of date. Say what was moved, and give the result or the cause of a failure.

        ``needed`` are the jobs that the targets needed, whether or not they had to run.
        """
        with suppress(OSError), chdir(self._working_directory):
            try:
                self._folder.retire(self._still_stale())
            except OSError as error:
                say(f"cornerclip warning: results in {self._plan.output} are out of date, and stay there: {error}")
            outcome = self._causes_of_failure() or self._result(list(needed))
            say("", *self._folder.short_account(), *self._warning_of_unopened_inputs(), *outcome)
        gc.freeze()  # this spares the garbage collector a last walk over all of Snakemake's objects

    def end_dry_run(self, needed: Iterable[PlannedJob]) -> None:
        """Say all that a real run would move or delete, apart from the outputs that its jobs would replace."""
        with suppress(OSError), chdir(self._working_directory):
            remade = set()
            for job in needed:
                remade.update(job.outputs)
            afterwards = Staleness(ProvenanceAfterRepair(self._plan.output, remade), self._job_of.values())
            left_over = [path for path in self._dates_of_stale_results if path not in remade]
            self._folder.retire(path for path in left_over if afterwards.is_stale(path))
            say(*self._folder.full_account(), *self._warning_of_unopened_inputs())

    def _still_stale(self) -> list[str]:
        """The stale results that this run did not remake, because it failed or had other targets."""
        before = self._dates_of_stale_results
        untouched = [path for path, date in _dates(before).items() if date == before[path]]
        now = Staleness(Provenance(self._plan.output), self._job_of.values())
        return [path for path in untouched if now.is_stale(path)]

    def _causes_of_failure(self) -> list[str]:
        """The last lines of the logs of failed jobs. By now these have scrolled away, or are on another machine."""
        causes = []
        for log, date in sorted(self._dates_of_logs().items()):
            if date == self._dates_of_old_logs.get(log):
                continue
            lines = Path(log).read_text(encoding="utf-8", errors="replace").splitlines()
            if lines and lines[-1].startswith(ERROR_MARK) and lines[-1] not in causes:
                causes.append(lines[-1])
        return causes[:_MOST_CAUSES]

    def _result(self, needed: list[PlannedJob]) -> list[str]:
        """The main numbers of the summary and of the comparison, if the targets needed those, and where to look."""
        plan = self._plan
        outputs = []
        for job in needed:
            outputs += job.outputs
        if not all(Path(path).exists() for path in outputs):
            return [f"the run did not finish; its logs are in {plan.path('logs')}"]

        rules = {job.rule for job in needed}
        places = [plan.path(place) for rule, place in _WHERE_TO_LOOK.items() if rule in rules]
        summary = plan.path("summary.json")
        lines = []
        if summary in outputs:
            lines += digest(json.loads(Path(summary).read_text(encoding="utf-8")))
        if "comparison" in rules:
            lines += ["", *comparison_digest(plan.path("tables", "comparison.csv"))]
        otherwise = summary if summary in outputs else plan.output
        return [*lines, f"see {', '.join(places) or otherwise}"]

    def _warning_of_unopened_inputs(self) -> list[str]:
        causes = dict.fromkeys(self._plan.passed_over)
        if not causes:
            return []
        return [
            f"cornerclip warning: {listing(causes, 3)}. Any data there are left out. If there are some, mount the "
            "disk or mend the link or its permissions, and run again."
        ]

    def _dates_of_logs(self) -> dict[str, int]:
        logs = set()
        for job in self._job_of.values():
            logs.update(job.logs)
        return _dates(logs)


def _dates(paths: Iterable[str]) -> dict[str, int]:
    """When each of those files that exist was last modified, in ns."""
    dates = {}
    for path in paths:
        status = file_status(path)
        if status:
            dates[path] = status["mtime_ns"]
    return dates
