"""Each recipe of the manual reads its own file."""

import re
from pathlib import Path

import pytest
import yaml

from harness import ROOT, stored_lists

RECIPES = (ROOT / "docs" / "formats.md").read_text().split("\n### ")[1:]


@pytest.mark.parametrize("recipe", RECIPES, ids=lambda recipe: recipe.partition("\n")[0])
def test_recipe(here, recipe):
    blocks = dict(re.findall(r"^```(\w+)\n(.*?)^```", recipe, re.DOTALL | re.MULTILINE))
    source = yaml.safe_load(blocks["yaml"])
    if "text" in blocks:
        Path(source["files"][0]).write_text(blocks["text"])
    else:
        Path(source.get("reader", "make.py")).write_text(blocks["python"])
        exec(blocks["python"], {"__name__": "__main__"})
    pair, single = stored_lists({"input": source})[0]
    dt_ns = 0 if recipe.startswith("One time") else 1
    assert (pair["segment"], pair["time_ns"][1] - pair["time_ns"][0], single["segment"]) == ([1, 2], dt_ns, [3])
