"""Show one line on the terminal for each job. Snakemake's own log file still gets everything.

Snakemake's ``--quiet`` would not do: it empties the log file and the dry run too, and it hides which job has failed.
"""

import io
import logging
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from snakemake_interface_logger_plugins.common import LogEvent

_HIDDEN_EVENTS = (LogEvent.WORKFLOW_STARTED, LogEvent.RESOURCES_INFO, LogEvent.RUN_INFO, LogEvent.JOB_STARTED)
_HIDDEN_TEXTS = ("Select jobs to execute", "Using shell", "Conda environments: ignored")


def say(*lines: str) -> None:
    """Print lines where Snakemake prints its own."""
    for line in lines:
        print(line, file=sys.stderr, flush=True)


def allow_any_file_name(logger: logging.Logger) -> None:
    """Let Snakemake's messages hold a path that is not in UTF-8. Each would otherwise end in a traceback."""
    for handler in logger.handlers:
        if isinstance(handler, logging.StreamHandler) and isinstance(handler.stream, io.TextIOWrapper):
            handler.stream.reconfigure(errors="backslashreplace")


def shorten_messages(logger: logging.Logger, folder: str) -> None:
    """Shorten what Snakemake's logger shows on the terminal about the jobs of one output folder."""
    terminals = [handler for handler in logger.handlers if _is_terminal(handler)]
    shortener = _shared_shortener(terminals)
    shortener.folders.append(folder)
    for handler in terminals:
        handler.addFilter(shortener)


class _Shortener(logging.Filter):
    """Replaces all messages about one of our jobs by one line. Warnings, errors and other jobs pass unchanged."""

    def __init__(self) -> None:
        super().__init__()
        self.folders: list[str] = []  # the output folders of all instances of the workflow
        self._name_of_job: dict[int, str] = {}
        self._just_finished: str | None = None

    def filter(self, record: logging.LogRecord) -> bool:
        """Return whether to show the message. Snakemake follows each finished job with a message of progress."""
        if record.levelno > logging.INFO:
            return True
        fields = vars(record)
        event = fields.get("event")
        if event == LogEvent.JOB_INFO and self._is_ours(fields):
            wildcards = [str(value) for value in fields["wildcards"].values()]
            self._name_of_job[fields["jobid"]] = " ".join([fields["rule_name"], *wildcards])
            return False
        if event == LogEvent.JOB_FINISHED:
            self._just_finished = self._name_of_job.get(fields["job_id"])
            return self._just_finished is None
        if event == LogEvent.PROGRESS and self._just_finished:
            say(f"[{fields['done']}/{fields['total']}] {self._just_finished}")
            return False
        return event not in _HIDDEN_EVENTS and not str(record.msg).startswith(_HIDDEN_TEXTS)

    def _is_ours(self, job: dict[str, Any]) -> bool:
        """Our jobs log into our folders. A target such as ``all`` has only inputs, and those lie in our folders."""
        if job["log"] or job["output"]:
            paths = job["log"]
            places = [Path(folder, "logs") for folder in self.folders]
        else:
            paths = job["input"]
            places = [Path(folder) for folder in self.folders]
        return bool(paths) and all(_lies_in(path, places) for path in paths)


def _shared_shortener(terminals: Sequence[logging.Handler]) -> _Shortener:
    """All instances of the workflow use one filter, which the first of them makes."""
    for handler in terminals:
        for existing in handler.filters:
            if isinstance(existing, _Shortener):
                return existing
    return _Shortener()


def _is_terminal(handler: logging.Handler) -> bool:
    return isinstance(handler, logging.StreamHandler) and not isinstance(handler, logging.FileHandler)


def _lies_in(path: str, folders: Sequence[Path]) -> bool:
    return any(Path(path).is_relative_to(folder) for folder in folders)
