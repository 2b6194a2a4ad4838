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


def test_every_warning_is_listed():
    source = (ROOT / "workflow" / "cornerclip" / "analysis" / "checks" / "diagnostics.py").read_text()
    page = (ROOT / "docs" / "results.md").read_text()
    assert [code for code in re.findall(r'Notice\(\s*"(\w+)"', source) if f"`{code}`" not in page] == []


def test_every_rule_has_a_section():
    headings = "".join(re.findall(r"^### .*", (ROOT / "docs" / "architecture.md").read_text(), re.MULTILINE))
    assert [path.stem for path in (ROOT / "scripts").glob("*.py") if f"`{path.stem}`" not in headings] == []
