"""What the main process does before the first job and after the last."""

import gc
import json
import re
import sys
import threading
import time
from collections.abc import Collection
from pathlib import Path

from cornerclip.pipeline.job import ERROR_MARK
from cornerclip.pipeline.plan import Plan
from cornerclip.pipeline.recovery import take_lock
from cornerclip.publishing.digest import digest
from cornerclip.publishing.figures.catalogue import FIGURES
from cornerclip.storage.atomic import remove, write_text

_BATCH_NAME = re.compile(r"\.?([0-9a-f]{12})(\.\w+)*")


def _spare_the_exit() -> None:
    """Python would wait a second for the scheduler's last wake-up call, and then walk every object it has."""
    for thread in threading.enumerate():
        if isinstance(thread, threading.Timer) and thread.function.__module__.startswith("snakemake.scheduling"):
            thread.cancel()
    gc.freeze()


class Run:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._started = plan, time.time()

    def start(self) -> None:
        """Take the output folder, record the batches for cluster jobs, and clear what this config no longer makes."""
        plan = self._plan
        try:
            if take_lock(plan.output) is None:
                sys.exit(f"{ERROR_MARK}another run is writing to {plan.output}. Wait, or choose another output.")
            write_text(plan.batch_file, json.dumps([batch.files for batch in plan.batches.values()]))
        except OSError as error:
            sys.exit(f"{ERROR_MARK}{plan.output}: {error.strerror}. Free some space, or choose another output.")
        for folder in ("hits", "cache/counts", "cache/grid", "particle_counts"):
            for path in Path(plan.path(folder)).glob("*"):
                if (match := _BATCH_NAME.fullmatch(path.name)) and match[1] not in plan.batches:
                    remove(path)
        for name in FIGURES.keys() - set(plan.figures):
            for suffix in ("pdf", "png"):
                remove(Path(plan.path("figures", f"{name}.{suffix}")))
        if "grid" not in plan.tables:
            remove(Path(plan.path("tables", "grid.csv")))

    def report_success(self, rules: Collection[str]) -> None:
        """``rules`` are those in the DAG, whether or not they had to run."""
        plan, lines = self._plan, []
        if "estimates" in rules:
            lines += digest(json.loads(Path(plan.path("summary.json")).read_text(encoding="utf-8")))
        places = {"report": "report.html", "count_particles": "particle_counts", "validation": "validation"}
        found = [plan.path(place) for rule, place in places.items() if rule in rules]
        lines += [f"see {', '.join(found or [plan.path('summary.json') if lines else plan.output])}"]
        print("", *lines, sep="\n", file=sys.stderr)
        _spare_the_exit()

    def report_failure(self) -> None:
        """Repeat the causes, which by now have scrolled away or were printed on another machine."""
        causes = []
        for log in sorted(Path(self._plan.path("logs")).rglob("*.log")):
            if log.stat().st_mtime >= self._started - 2:
                lines = log.read_text(encoding="utf-8", errors="replace").splitlines()
                causes += [line for line in lines[-1:] if line.startswith(ERROR_MARK)]
        print("", *list(dict.fromkeys(causes))[:5], sep="\n", file=sys.stderr)
