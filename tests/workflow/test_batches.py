"""Files are packed into batches that stay as they are, and whose jobs keep the cores busy."""

from unittest.mock import patch

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cornerclip.config.loading import check_config
from cornerclip.running import batches
from cornerclip.running.batches import BATCH_BYTES, BATCH_FILES, MAX_THREADS, assign_files, pack_files, share_cores
from cornerclip.running.plan import Plan
from harness import config_for

MB = 10**6


def packed(sizes):
    """The batches of files of these sizes, which need not exist."""
    statuses = {f"run{number:04}.root": {"bytes": size} for number, size in enumerate(sizes)}
    with patch.object(batches, "file_status", statuses.get):
        made = pack_files(list(statuses))
        assert all(batch.work and batch.threads for batch in made)  # these keep their values
    assert [path for batch in made for path in batch.files] == list(statuses)
    return made


def duration(made, cores):
    """The time that a scheduler needs which starts each job as soon as its cores are free. Work is time here."""
    threads = share_cores(made, cores)
    waiting = sorted(made, key=lambda batch: batch.work, reverse=True)
    end_of = {}
    now = 0
    while waiting or end_of:
        for batch in list(waiting):
            if threads[batch.name] + sum(threads[name] for name in end_of) <= cores:
                end_of[batch.name] = now + batch.work / threads[batch.name]
                waiting.remove(batch)
        now = min(end_of.values())
        end_of = {name: end for name, end in end_of.items() if end > now}
    return now


def busy_share(made, cores):
    return sum(batch.work for batch in made) / (cores * duration(made, cores))


@pytest.mark.parametrize(
    ("files", "size", "threads", "busy"),
    [
        (1, 110 * MB, [2], 1),
        (4, 110 * MB, [1, 1], 1),
        (7, 110 * MB, [1, 1], 7 / 8),
        (16, 110 * MB, [1, 1], 1),
        (16, 130 * MB, [1, 1], 1),
        (3, 5000 * MB, [1, 1, 2], 1),
        (200, MB // 10, [1, 1], 1),
        (5000, MB // 10, [1] * 20, 1),
    ],
)
def test_two_cores_are_busy_with_as_few_threads_as_possible(files, size, threads, busy):
    made = packed([size] * files)
    assert sorted(share_cores(made, 2).values()) == threads
    assert busy_share(made, 2) == pytest.approx(busy)


def test_a_file_that_is_much_larger_than_the_others_gets_all_cores():
    assert busy_share(packed([110 * MB, 20_000 * MB, 110 * MB]), 2) == pytest.approx(1)


@pytest.mark.parametrize("files", [36, 72, 150, 300, 1000])
def test_32_cores_are_busy_if_there_is_enough_work(files):
    assert busy_share(packed([110 * MB] * files), 32) > 0.85


def test_few_batches_on_32_cores_take_all_the_threads_that_they_can_use():
    assert list(share_cores(packed([110 * MB] * 16), 32).values()) == [MAX_THREADS] * 2
    assert list(share_cores(packed([MB // 10] * 5000), 32).values()) == [1] * 20


@given(st.lists(st.integers(5 * MB, 3000 * MB), min_size=1, max_size=60), st.integers(1, 32))
def test_no_sizes_take_twice_the_shortest_possible_time(sizes, cores):
    made = packed(sizes)
    all_cores_busy = sum(sizes) / cores
    slowest_batch = max(batch.work / batch.threads for batch in made)
    assert duration(made, cores) < 2 * max(all_cores_busy, slowest_batch)
    assert max(batch.work for batch in made) <= BATCH_BYTES + max(sizes)


def test_a_new_batch_and_an_old_one_each_get_all_cores(here):
    """The new one is read alone. So the old one could not run beside it later, and must not be left with one core."""
    for name in "ab":
        with (here / f"{name}.root").open("wb") as stream:
            stream.truncate(200 * MB)
    config = check_config(config_for("*.root") | {"output": "out"})
    first = Plan(config)
    assert [first.threads(name, 2) for name in first.batches] == [1, 1]
    (here / first.per_batch("hits", "{batch}")[0]).mkdir(parents=True)
    second = Plan(config)
    assert [second.threads(name, 2) for name in second.batches] == [2, 2]


def test_many_files_are_batched_and_stay_put():
    files = [f"run{i:04}.root" for i in range(5000)]
    earlier = assign_files(files, [])
    assert len(earlier) == 5000 / BATCH_FILES
    assert assign_files(["a.root", *files], earlier)[:-1] == earlier


def test_files_that_share_events_are_one_batch(here):
    for number in range(BATCH_FILES + 1):
        (here / f"{number}.root").touch()
    assert len(Plan(check_config(config_for("*.root"))).batches) == 2
    assert len(Plan(check_config(config_for("*.root", events_span_files=True))).batches) == 1
