"""The terminal and the report show first what to act on, and say what was not checked."""

import pytest

from cornerclip.publishing.digest import digest
from cornerclip.publishing.report import render_report
from cornerclip.storage.result_files import StoredResults, write_summary
from harness import analyse
from plain_hits import plain_hits, written

WARNINGS = [
    {"code": "dead_channels", "message": "It informs.", "severity": "corrected"},
    {"code": "noise_floor", "message": "Act on <it>.", "severity": "act"},
]


def on_the_terminal(summary, folder):
    return "\n".join(digest(summary))


def in_the_report(summary, folder):
    write_summary(folder / "summary.json", summary)
    page = render_report(StoredResults(folder), figures=[], tables=[])
    assert "<it>" not in page
    return page.partition("<body>")[2]


@pytest.fixture
def summary(here):
    return analyse(written(plain_hits(2000))).summary


@pytest.mark.parametrize("show", [on_the_terminal, in_the_report])
def test_warnings_to_act_on_come_first(summary, here, show):
    text = show(summary | {"warnings": WARNINGS}, here).lower()
    parts = ["to act on", "noise_floor", "for information", "dead_channels", "not checked", "fit_unphysical"]
    places = [text.index(part) for part in parts]
    assert places == sorted(places)


@pytest.mark.parametrize("show", [on_the_terminal, in_the_report])
def test_a_summary_of_an_earlier_release_is_shown(summary, here, show):
    del summary["not_checked"]
    text = show(summary | {"warnings": [{"code": "dead_channels", "message": "Old."}]}, here).lower()
    assert text.index("to act on") < text.index("dead_channels")
    assert "not checked" not in text
