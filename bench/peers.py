"""peers.py CASE COUNT: one round of a Python peer, in nanoseconds for each item."""

import concurrent.futures
import importlib
import multiprocessing
import sys
import time
from typing import Callable, Iterable, Optional

import pebble  # type: ignore


def square(x: int) -> int:
    return x * x


def timed_squares(count: int, work: Callable[[], Iterable[int]]) -> float:
    start = time.perf_counter_ns()
    squares = list(work())
    elapsed = time.perf_counter_ns() - start
    if squares != [x * x for x in range(count)]:
        raise RuntimeError("a result is wrong")
    return elapsed / count


def with_multiprocessing(count: int, tasks: Optional[int], chunk: Optional[int]) -> float:
    with multiprocessing.Pool(2, maxtasksperchild=tasks) as pool:
        return timed_squares(count, lambda: pool.map(square, range(count), chunk))


def with_pebble(count: int) -> float:
    with pebble.ProcessPool(2) as pool:
        pool.schedule(square, [1]).result()
        return timed_squares(count, lambda: list(pool.map(square, range(count)).result()))


def pebble_timeout(count: int) -> float:
    elapsed = 0
    with pebble.ProcessPool(1) as pool:
        for _ in range(count):
            pool.schedule(square, [1]).result()
            start = time.perf_counter_ns()
            error = pool.schedule(time.sleep, [9], timeout=0.2).exception()
            elapsed += time.perf_counter_ns() - start
            if not isinstance(error, concurrent.futures.TimeoutError):
                raise RuntimeError("the call was not timed out")
    return elapsed / count


def with_dask(count: int) -> float:
    """Its two workers are on loopback, without ssh."""
    distributed = importlib.import_module("distributed")  # Only this case needs it installed.
    with distributed.Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        client.submit(square, -1).result()
        return timed_squares(count, lambda: list(client.gather(client.map(square, range(count)))))


CASES: dict[str, Callable[[int], float]] = {
    "fresh": lambda count: with_multiprocessing(count, tasks=1, chunk=1),
    "unchunked": lambda count: with_multiprocessing(count, tasks=None, chunk=1),
    "chunked": lambda count: with_multiprocessing(count, tasks=None, chunk=None),
    "dask": with_dask,
    "pebble": with_pebble,
    "pebble_timeout": pebble_timeout,
}

if __name__ == "__main__":
    print(CASES[sys.argv[1]](int(sys.argv[2])))
