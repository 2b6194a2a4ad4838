"""One line on the terminal for each job. Snakemake's own log file still gets everything.

Its ``--quiet`` would not do: that empties the log file and the dry run too, and hides which job has failed.
"""

import logging
import sys
from pathlib import Path
from typing import Any

from snakemake_interface_logger_plugins.common import LogEvent

_HIDDEN_EVENTS = (LogEvent.WORKFLOW_STARTED, LogEvent.RESOURCES_INFO, LogEvent.RUN_INFO, LogEvent.JOB_STARTED)
_HIDDEN_TEXTS = ("Select jobs to execute", "Using shell", "Conda environments: ignored")


def say(*lines: str) -> None:
    for line in lines:
        print(line, file=sys.stderr, flush=True)


class Brief(logging.Filter):
    """Shortens what Snakemake says about the jobs of ``folders``. Other jobs, warnings and errors pass unchanged."""

    def __init__(self) -> None:
        super().__init__()
        self.folders: list[str] = []
        self._names: dict[int, str] = {}
        self._finished: str | None = None

    def _is_ours(self, job: dict[str, Any]) -> bool:
        """Our jobs log into our folder. A target only gathers files, and has neither a log nor an output."""
        if job["log"] or job["output"]:
            paths = job["log"]
            places = [Path(folder, "logs") for folder in self.folders]
        else:
            paths = job["input"]
            places = [Path(folder) for folder in self.folders]
        return bool(paths) and all(any(Path(path).is_relative_to(place) for place in places) for path in paths)

    def filter(self, record: logging.LogRecord) -> bool:
        fields, event = vars(record), getattr(record, "event", None)
        if record.levelno > logging.INFO:
            return True
        if event == LogEvent.JOB_INFO and self._is_ours(fields):
            self._names[fields["jobid"]] = " ".join([fields["rule_name"], *map(str, fields["wildcards"].values())])
            return False
        if event == LogEvent.JOB_FINISHED:
            self._finished = self._names.get(fields["job_id"])
            return self._finished is None
        if event == LogEvent.PROGRESS and self._finished:
            say(f"[{fields['done']}/{fields['total']}] {self._finished}")
            return False
        return event not in _HIDDEN_EVENTS and not str(record.msg).startswith(_HIDDEN_TEXTS)


def shorten(logger: logging.Logger) -> Brief:
    """The filter on the logger's terminal output, which all instances of the workflow share."""
    handlers = [h for h in logger.handlers if isinstance(h, logging.StreamHandler)]
    terminals = [handler for handler in handlers if not isinstance(handler, logging.FileHandler)]
    brief = next((f for handler in terminals for f in handler.filters if isinstance(f, Brief)), Brief())
    for handler in terminals:
        handler.addFilter(brief)
    return brief
