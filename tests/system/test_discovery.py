"""Which files a folder or a glob gives."""

from pathlib import Path

import pytest

from cornerclip.reading.formats.registry import find_hit_files

PATTERNS = ["data", "data/**", "data/**/*.parquet"]


def touch(*paths):
    for name in paths:
        path = Path(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()


@pytest.mark.parametrize("pattern", PATTERNS)
def test_linked_folders_are_read_once_and_unfinished_ones_never(here, pattern):
    touch("data/run5/a.parquet", "data/_b.parquet", "disk/deep/c.parquet", "beside.parquet")
    touch("data/run5/_temporary/0/attempt/a.parquet", "disk/_temporary/d.parquet")
    links = {"data/linked": "../disk", "data/latest": "run5", "disk/deep/back": "../../data"}
    links |= {"data/up": "..", "data/run5/same": ".", "data/run5/again": ".", "disk/up": ".."}
    for link, target in links.items():
        Path(link).symlink_to(target)
    assert find_hit_files([pattern]) == ["data/_b.parquet", "data/linked/deep/c.parquet", "data/run5/a.parquet"]


def test_an_unfinished_folder_is_passed_over_by_a_glob_unless_it_is_named(here):
    touch("data/run/a.parquet", "data/_temporary/b.parquet")
    assert find_hit_files(["data/*"]) == find_hit_files(["data/*/*.parquet"]) == ["data/run/a.parquet"]
    assert find_hit_files(["data/_temporary"]) == find_hit_files(["data/_temporary/*"]) == ["data/_temporary/b.parquet"]


def test_a_link_that_leads_nowhere_is_named(here):
    touch("data/a.parquet")
    Path("data/2024.05").symlink_to("../disk")
    Path("data/loop").symlink_to("loop")
    told = []
    assert find_hit_files(["data"], passed_over=told.append) == ["data/a.parquet"]
    assert told == [f"data/{name} is a link that leads nowhere" for name in ("2024.05", "loop")]


@pytest.mark.parametrize("pattern", [".", "**/*.csv"])
def test_where_input_and_output_share_a_folder_a_run_changes_no_input(here, pattern):
    touch("a.csv", "hits/mine.csv", "tables/mine.csv")
    before = find_hit_files([pattern], output=".")
    touch("cache/batches.json", "tables/dt.csv", "provenance/tables/dt.csv.json", "outdated/2/tables/dt.csv")
    assert find_hit_files([pattern], output=".") == before == ["a.csv", "hits/mine.csv", "tables/mine.csv"]


def test_folders_with_our_names_make_no_output_folder(here):
    touch("data/night/cache/a", "data/night/logs/a", "data/night/hits/a.csv")
    assert find_hit_files(["data"]) == ["data/night/hits/a.csv"]
