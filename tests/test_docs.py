"""The manual's examples run, and its links and lists are whole."""

import re
from pathlib import Path

import pytest
import yaml

from cornerclip.cli import main
from harness import ROOT, analyse

PAGES = [ROOT / "README.md", ROOT / "config" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_walk_from_an_unknown_file(here, capsys):
    page = (ROOT / "docs" / "your-data.md").read_text()
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], {})
    main(["inspect", "run1.root"])
    filled_in = re.sub(
        r" +time: +# FILL IN.*\n", re.search(r"```yaml\n(.*?)```", page, re.DOTALL)[1], capsys.readouterr().out
    )
    summary = analyse(yaml.safe_load(filled_in)).summary
    assert summary["p_cc_corrected"]["value"] == pytest.approx(
        0.1 * 31 / 32, abs=3 * summary["p_cc_corrected"]["error"]
    )
    assert summary["warnings"] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not Path(page.parent, target).exists()] == []


def test_every_warning_has_its_cause_size_and_cure():
    library = ROOT / "workflow" / "cornerclip"
    source = "".join(
        path.read_text() for path in [*library.glob("analysis/checks/*.py"), *library.glob("reading/*.py")]
    )
    codes = {*re.findall(r'Notice\(\s*"(\w+)"', source), *re.findall(r'\("(\w+_outliers)"', source)}
    rows = re.findall(
        r"^\| `(\w+)` \| \S.* \| \S.* \| \S.* \|$", (ROOT / "docs" / "warnings.md").read_text(), re.MULTILINE
    )
    assert codes | {"dead_channels", "hot_channels"} <= set(rows)
    assert [code for code in rows if f'"{code}"' not in source and not code.endswith("_channels")] == []


def test_every_rule_has_a_section():
    headings = "".join(re.findall(r"^### .*", (ROOT / "docs" / "architecture.md").read_text(), re.MULTILINE))
    assert [path.stem for path in (ROOT / "scripts").glob("*.py") if f"`{path.stem}`" not in headings] == []
