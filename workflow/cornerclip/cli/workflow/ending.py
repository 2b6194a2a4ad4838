"""How a run leaves its output folder, and the lines with which it ends."""

import gc
import json
from collections.abc import Collection, Iterable
from contextlib import chdir, suppress
from pathlib import Path

from cornerclip.cli.workflow.terminal import say
from cornerclip.errors import ERROR_MARK, listing
from cornerclip.pipeline import leftovers
from cornerclip.pipeline.plan import Plan
from cornerclip.pipeline.staleness import Staleness
from cornerclip.publishing.digest import digest
from cornerclip.storage.provenance import Provenance, file_status

_PLACES = {"report": "report.html", "count_particles": "particle_counts", "validation": "validation"}


def _dates(paths: Iterable[str]) -> dict[str, int]:
    return {path: status["mtime_ns"] for path in paths if (status := file_status(path))}


class Ending:
    def __init__(self, plan: Plan, staleness: Staleness) -> None:
        """Made before the first job. What the config no longer makes goes at once, as a user's rule might read it."""
        self._plan, self._provenance, self._directory = plan, Provenance(plan.output), Path.cwd()
        self._makers = planned = staleness.makers
        leftovers.remove_partial_files(self._provenance, planned)
        unplanned = leftovers.no_longer_made(self._provenance, planned)
        self._moved = leftovers.set_aside(self._provenance, unplanned, plan.users_files)
        stale = (path for path, step in planned.items() if staleness.reason(step))
        self._stale = _dates(path for path in stale if not leftovers.is_intermediate(self._provenance, path))
        self._earlier_logs = self._logs()

    def _logs(self) -> dict[str, int]:
        return _dates(map(str, Path(self._plan.path("logs")).rglob("*.log")))

    def finish(self, needed: Collection[str]) -> None:
        """``needed`` names the steps that the targets need, whether or not they had to run."""
        with suppress(OSError), chdir(self._directory):
            moved = self._moved + leftovers.set_aside(self._provenance, self._still_stale(), self._plan.users_files)
            note = f"out of date, and moved to {self._plan.path(leftovers.OUTDATED)}: {listing(dict.fromkeys(moved))}"
            say("", *([note] if moved else []), *(self._causes() or self._result(needed)))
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

    def _result(self, needed: Collection[str]) -> list[str]:
        plan, lines = self._plan, []
        rules = {path: step.rule for path, step in self._makers.items() if step.name in needed}
        if not all(Path(path).exists() for path in rules):
            return [f"the run did not finish; its logs are in {plan.path('logs')}"]
        summary = Path(plan.path("summary.json"))
        places = [plan.path(place) for rule, place in _PLACES.items() if rule in rules.values()]
        if str(summary) in rules:
            lines = digest(json.loads(summary.read_text(encoding="utf-8")))
            places = places or [str(summary)]
        return [*lines, f"see {', '.join(places or [plan.output])}"]
