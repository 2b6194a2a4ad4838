"""The chain of steps gives one result, however the hit lists are stored, batched and shared among threads."""

from threading import Barrier

import numpy as np
import pytest

from cornerclip.config.loading import check_config
from cornerclip.steps.analyse import analyse
from cornerclip.steps.hit_lists import write_hit_lists
from cornerclip.storage import hit_folders
from cornerclip.storage.hit_batches import stored_batch
from cornerclip.system.parallel import share_out
from harness import codes, config_for, numbers, toy_rows, write_tree


def summary_of(folder, config, files_by_batch, threads):
    """Return the summary for these batches of files."""
    batches = []
    for number, files in enumerate(files_by_batch):
        write_hit_lists(folder / str(number), files, config.source, config.detector, threads)
        batches.append(stored_batch(folder / str(number)))
    return numbers(analyse(batches, config, threads).result.summary)


@pytest.mark.parametrize("threads", [1, 3])
def test_a_copy_and_a_file_that_is_read_twice_count_once(tmp_path, monkeypatch, threads):
    rows = toy_rows(5000)
    unordered_rows = {name: np.roll(values, 200) for name, values in toy_rows(4000).items()}
    original = str(write_tree(tmp_path / "a.root", rows))
    copy = str(write_tree(tmp_path / "copy.root", rows))
    unordered = str(write_tree(tmp_path / "unordered.root", unordered_rows))
    config = check_config(config_for(tmp_path / "*.root", analysis={"signal_window_ns": [0, 3000]}, chunk_size=300))

    expected = summary_of(tmp_path / "one", config, [[original, copy, unordered]], threads=1)
    without_copy = summary_of(tmp_path / "no copy", config, [[original, unordered]], threads=1)
    assert "duplicate_files" in codes(expected)
    assert expected["counts"] == without_copy["counts"]

    monkeypatch.setattr(hit_folders, "_PART_ROWS", 500)  # so that written parts must be taken back
    assert summary_of(tmp_path / "small parts", config, [[original, copy, unordered]], threads) == expected
    assert summary_of(tmp_path / "two", config, [[copy, unordered], [original]], threads) == expected


@pytest.mark.parametrize(("n_items", "n_threads"), [(0, 0), (2, 2), (50, 3)])
def test_each_item_goes_to_one_thread_and_no_thread_is_started_for_nothing(n_items, n_threads):
    all_have_started = Barrier(max(n_threads, 1))

    def work(items):
        all_have_started.wait(timeout=60)
        return list(items)

    taken = share_out(work, range(n_items), threads=3)
    assert len(taken) == n_threads
    assert sorted(item for items in taken for item in items) == list(range(n_items))
