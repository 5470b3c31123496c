"""The sides of a comparison. Calling one runs a round of it and returns its figure."""

import json
import os
import pathlib
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from typing import Callable, Optional

Side = Callable[[], float]
HERE = pathlib.Path(__file__).resolve().parent


def output_of(*argv: object) -> str:
    return subprocess.run([str(word) for word in argv], check=True, stdout=subprocess.PIPE,
                          stderr=subprocess.DEVNULL, text=True).stdout


def reported(*argv: object) -> Side:
    """A program that times itself."""
    return lambda: float(output_of(*argv))


def unprivileged(program: pathlib.Path, *arguments: object) -> Side:
    """The same as a user who has no cgroup, from a copy that this user can reach."""
    def one_round() -> float:
        with tempfile.TemporaryDirectory() as scratch:
            os.chmod(scratch, 0o755)
            return float(output_of("setpriv", "--reuid=65534", "--regid=65534", "--clear-groups",
                                   shutil.copy(program, scratch), *arguments))
    return one_round


def python_peer(case: str, count: int) -> Side:
    return reported(sys.executable, "-B", HERE / "peers.py", case, count)


def beam(count: int) -> Side:
    return reported("elixir", HERE / "beam.exs", count)


def gen_server(kind: str, count: int) -> Side:
    return reported("elixir", HERE / "gen_server.exs", kind, count)


def whole_command(command: str, inputs: int = 1, status: int = 0) -> Side:
    """Timed from outside, start-up included, for each line of its input."""
    def one_round() -> float:
        start = time.perf_counter_ns()
        done = subprocess.run(command.split(), input=b"x\n" * inputs, capture_output=True)
        elapsed = time.perf_counter_ns() - start
        if done.returncode != status:
            raise RuntimeError(f"{command} exited with {done.returncode}: {done.stderr!r}")
        return elapsed / inputs
    return one_round


def in_a_row(side: Side, times: int) -> Side:
    """The median, for a command that is too brief to time once."""
    return lambda: statistics.median(side() for _ in range(times))


def compilation(commit: Optional[str] = None) -> Side:
    """The CPU time to compile the README's program, with today's headers or those of a commit."""
    folders = ["libcore/include", "actors/include"]

    def cpu_seconds() -> float:
        used = resource.getrusage(resource.RUSAGE_CHILDREN)
        return used.ru_utime + used.ru_stime

    def one_round() -> float:
        with tempfile.TemporaryDirectory() as scratch:
            if commit:
                output_of("git", "-C", HERE.parent, "archive", "-o", f"{scratch}/then.tar", commit,
                          *folders)
                output_of("tar", "-C", scratch, "-xf", f"{scratch}/then.tar")
            root = scratch if commit else HERE.parent
            before = cpu_seconds()
            output_of("env", "CCACHE_DISABLE=1", "c++", "-std=c++20",
                      *(f"-I{root}/{folder}" for folder in folders),
                      "-c", HERE.parent / "examples/quickstart.cpp", "-o", f"{scratch}/program.o")
            return 1e9 * (cpu_seconds() - before)
    return one_round


def per_call(*argv: object, field: str = "per_call_ns") -> Side:
    """The first row of a Bulkhead measurement."""
    return lambda: float(json.loads(output_of(*argv).splitlines()[0])[field])


def google_benchmark(program: pathlib.Path, name: str) -> Side:
    def one_round() -> float:
        report = output_of(program, f"--benchmark_filter=^{name}$", "--benchmark_format=json",
                           "--benchmark_min_time=0.1")
        return float(json.loads(report)["benchmarks"][0]["real_time"])
    return one_round


def hyperfine(command: str, runs: int = 10, fields: tuple[str, ...] = ("median",)) -> Side:
    """The sum of these fields of its report."""
    def one_round() -> float:
        with tempfile.NamedTemporaryFile() as export:
            output_of("hyperfine", "--shell=none", f"--runs={runs}", "--warmup=1",
                      "--export-json", export.name, command)
            result = json.loads(pathlib.Path(export.name).read_text())["results"][0]
            return 1e9 * sum(float(result[field]) for field in fields)
    return one_round
