"""Sides for `map --pipe` and `map -X`: commands that read a long list of numbers."""

import functools
import subprocess
import tempfile
import time
from typing import IO

from sides import Side


@functools.cache
def numbers(count: int) -> IO[bytes]:
    """All of one length, so that ten times as many are ten times as large."""
    listing = tempfile.TemporaryFile()
    subprocess.run(["seq", str(10 ** 8), str(10 ** 8 + count - 1)], stdout=listing, check=True)
    return listing


def run_over(command: str, count: int) -> bytes:
    """Checks that `wc -l` at the end of the command counts every number. Returns its stderr."""
    numbers(count).seek(0)
    done = subprocess.run(["bash", "-o", "pipefail", "-c", command + " | wc -l"],
                          stdin=numbers(count), capture_output=True)
    if done.returncode != 0 or int(done.stdout) != count:
        raise RuntimeError(f"{command} printed {done.stdout!r} lines of {count}: {done.stderr!r}")
    return done.stderr


def time_over(command: str, count: int) -> Side:
    """For the whole list. The command prints each number on a line."""
    def one_round() -> float:
        numbers(count)
        start = time.perf_counter_ns()
        run_over(command, count)
        return time.perf_counter_ns() - start
    return one_round


def peak_over(command: str, count: int) -> Side:
    """Of its largest process. GNU time is small, and a child of Python would inherit its peak."""
    return lambda: 1024 * float(run_over("command time -f %M " + command, count).split()[-1])
