"""How a run leaves its output folder, and the lines with which it ends."""

import gc
import json
from collections.abc import Collection, Iterable
from contextlib import chdir, suppress
from pathlib import Path

from cornerclip.errors import ERROR_MARK, listing
from cornerclip.publishing.digest import digest
from cornerclip.running.output_folder import OutputFolder
from cornerclip.running.plan import Plan
from cornerclip.running.staleness import Staleness
from cornerclip.running.terminal import say
from cornerclip.storage.provenance import Provenance, ProvenanceAfterRepair
from cornerclip.storage.signatures import file_status

_PLACES = {"report": "report.html", "count_particles": "particle_counts", "validation": "validation"}


def _dates(paths: Iterable[str]) -> dict[str, int]:
    return {path: status["mtime_ns"] for path in paths if (status := file_status(path))}


class Ending:
    def __init__(self, plan: Plan, folder: OutputFolder, staleness: Staleness, needed: Collection[str]) -> None:
        """Made before the first job. ``needed`` fills with the names of the steps that the targets need."""
        self._plan = plan
        self._folder = folder
        self._makers = staleness.makers
        self._needed = needed
        self._directory = Path.cwd()
        stale = [path for path, step in self._makers.items() if staleness.reason(step)]
        self._stale = _dates(filter(folder.is_recorded_result, stale))
        self._earlier_logs = self._logs()

    def _logs(self) -> dict[str, int]:
        return _dates(log for step in self._makers.values() for log in step.logs)

    def foresee(self) -> None:
        """End a dry run with all that a real one would move or delete, beside what its jobs replace."""
        with suppress(OSError), chdir(self._directory):
            remade = {path for path, step in self._makers.items() if step.name in self._needed}
            after = Staleness(ProvenanceAfterRepair(self._plan.output, remade), self._makers.values())
            self._folder.retire(path for path in self._stale if path not in remade and after.reason(self._makers[path]))
            say(*self._folder.full_account(), *self._passed_over())

    def _passed_over(self) -> list[str]:
        causes = dict.fromkeys(self._plan.passed_over)
        if not causes:
            return []
        return [
            f"cornerclip warning: {listing(causes, 3)}. Any data there are left out. If there are some, mount the "
            "disk or mend the link or its permissions, and run again."
        ]

    def finish(self) -> None:
        """End a real run: set aside what is still out of date, and say what was moved and what came out."""
        with suppress(OSError), chdir(self._directory):
            try:
                self._folder.retire(self._still_stale())
            except OSError as error:
                say(f"cornerclip warning: results in {self._plan.output} are out of date, and stay there: {error}")
            say("", *self._folder.short_account(), *self._passed_over(), *(self._causes() or self._result()))
        gc.freeze()  # spares the collector a last walk over all of Snakemake's objects

    def _still_stale(self) -> list[str]:
        """Results that this run did not remake, because it failed or had other targets."""
        now = Staleness(Provenance(self._plan.output), self._makers.values())
        untouched = (path for path, date in _dates(self._stale).items() if date == self._stale[path])
        return [path for path in untouched if now.reason(self._makers[path])]

    def _causes(self) -> list[str]:
        """Of this run's failures. By now they have scrolled away, or were printed on another machine."""
        causes = []
        for log, date in sorted(self._logs().items()):
            if date != self._earlier_logs.get(log):
                lines = Path(log).read_text(encoding="utf-8", errors="replace").splitlines()
                causes += [line for line in lines[-1:] if line.startswith(ERROR_MARK)]
        return list(dict.fromkeys(causes))[:5]

    def _result(self) -> list[str]:
        plan, lines = self._plan, []
        rules = {path: step.rule for path, step in self._makers.items() if step.name in self._needed}
        if not all(Path(path).exists() for path in rules):
            return [f"the run did not finish; its logs are in {plan.path('logs')}"]
        summary = Path(plan.path("summary.json"))
        places = [plan.path(place) for rule, place in _PLACES.items() if rule in rules.values()]
        if str(summary) in rules:
            lines = digest(json.loads(summary.read_text(encoding="utf-8")))
            places = places or [str(summary)]
        return [*lines, f"see {', '.join(places or [plan.output])}"]
