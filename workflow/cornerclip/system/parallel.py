"""Two ways to share work among threads.

Threads are enough to use several cores, because uproot, Arrow, NumPy and the compiled loops all release Python's
global interpreter lock while they work.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain
from threading import Lock
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


def ordered_map(function: Callable[[T], R], items: Iterable[T], threads: int) -> Iterator[R]:
    """Yield ``function(item)`` for each item, in the order of the items, computed on several threads.

    The threads work only a little ahead of the caller, so that at most ``threads`` further results wait in memory.
    """
    if threads <= 1:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        pending: deque[Future[R]] = deque()
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def share_out(work: Callable[[Iterator[T]], R], items: Iterable[T], threads: int) -> list[R]:
    """Call ``work`` once on each thread, and return the results. This suits sums, whose order does not matter.

    Each call gets an iterator that takes the next item which no other thread has taken. No more threads are
    started than there are items. A single thread is the caller's own, so that a debugger can follow the work.
    """
    remaining = iter(items)
    if threads <= 1:
        return [work(remaining)]
    lock = Lock()

    def take_items() -> Iterator[T]:
        while True:
            with lock:
                try:
                    item = next(remaining)
                except StopIteration:
                    return
            yield item

    with ThreadPoolExecutor(threads) as pool:
        calls = []
        for first_item in take_items():
            calls.append(pool.submit(work, chain([first_item], take_items())))
            if len(calls) == threads:
                break
        return [call.result() for call in calls]
