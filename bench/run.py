"""run.py PROGRAMS [CASE...]: each path beside its floor and its peers, in alternating rounds."""

import dataclasses
import os
import pathlib
import statistics
import sys
from typing import Callable, Optional

import sides
import streams
from sides import Side

ROUNDS = 7
# Two harnesses must agree more closely than one round agrees with the next.
ROUNDS_FOR_AGREEMENT = 21
ROUNDS_FOR_BATCHES = 3
UNITS = {"time": (1000, ["ns", "µs", "ms", "s"]), "bytes": (1024, ["B", "KiB", "MiB"]),
         "count": (1, [""])}


@dataclasses.dataclass
class Rival:
    title: str
    side: Side
    # The target: the range that our median, divided by this side's, should lie in. A ratio that
    # involves starting a process varies by up to a fifth, so it can miss a near target by chance.
    most: Optional[float] = None
    least: float = 0


@dataclasses.dataclass
class Comparison:
    case: str
    title: str
    ours: Side
    rivals: list[Rival]
    unit: str = "time"


def comparisons(programs: pathlib.Path) -> list[Comparison]:
    def path(case: str, count: int) -> Side:
        return sides.reported(programs / "bench_paths", case, count)

    def as_nobody(case: str) -> Side:
        return sides.unprivileged(programs / "bench_paths", case, 1000)

    def tenfold(case: str, title: str, count: int, unit: str = "time",
                most: float = 1.25) -> Comparison:
        return Comparison("scale", f"{title} at {10 * count:,}", path(case, 10 * count),
                          [Rival(f"at {count:,}", path(case, count), most)], unit)

    driver = programs / "bulkhead"
    python, command = sides.python_peer, sides.whole_command
    piped, printf = f"{driver} map -j2 --pipe cat", "printf '%s\\n'"
    return [
        Comparison("fresh", "fresh function item, concurrency 1", path("fresh", 1000),
                   [Rival("fork, cgroup join, exit and wait", path("fork", 1000), 1.3)]),
        Comparison("fresh", "the same, 50 ms apart", path("fresh_apart", 20),
                   [Rival("the same floor, 50 ms apart", path("fork_apart", 20))]),
        *([Comparison("fresh", "the same, unprivileged", as_nobody("fresh"),
                      [Rival("fork, exit and wait", as_nobody("fork"), 1.5)])]
          if os.geteuid() == 0 else []),
        Comparison("fresh", "the same, 1 GiB host", path("fresh_from_large_host", 1000),
                   [Rival("a small host", path("fresh", 1000), 1.1)]),
        Comparison("fresh", "the same, concurrency 2", path("fresh_by_2", 1000),
                   [Rival("multiprocessing, maxtasksperchild=1", python("fresh", 200), 0.1)]),
        Comparison("warm", "warm map item, concurrency 2", path("warm_by_2", 1_000_000),
                   [Rival("a BEAM process for each", sides.beam(300_000), 0.12),
                    Rival("multiprocessing, chunks of 1", python("unchunked", 10_000)),
                    Rival("multiprocessing, default chunks", python("chunked", 1_000_000), 1.0),
                    Rival("Pebble", python("pebble", 3000))]),
        *(Comparison("json", f"parsing a JSON file of 100 kB, {level}, concurrency 2",
                     path("json_" + level, 500), [Rival("2 threads", path("json_in_threads", 500))])
          for level in ("fresh", "warm")),
        Comparison("lease", "lease call", path("lease_call", 100_000),
                   [Rival("socket round trip", path("socket_round_trip", 20_000), 0.5)]),
        *(Comparison("actor", title, path(case, 1_000_000),
                     [Rival(f"GenServer.{kind}", sides.gen_server(kind, 1_000_000), 1.0)])
          for title, case, kind in (("call from a thread", "call_from_thread", "call"),
                                    ("one actor calling another", "call_between_actors", "call"),
                                    ("a stream of sends", "send_between_actors", "cast"))),
        Comparison("actor", "call from a CAF actor, one at a time", path("actor_call", 100_000),
                   [Rival("socket round trip", path("socket_round_trip", 20_000), 1.0)]),
        Comparison("actor", "the same, 2,000 at once", path("actor_call_by_2000", 100_000),
                   [Rival("plain CAF requests", path("caf_request_by_2000", 100_000), 3)]),
        Comparison("actor", "a hop in a ring of 100 actors", path("hop_in_ring", 50_000),
                   [Rival("100 processes and pipes", path("hop_through_pipes", 50_000), 1.0)]),
        Comparison("actor", "host memory for each of 1,000 actors that talk",
                   path("memory_for_each_actor", 1000),
                   [Rival("of 100", path("memory_for_each_actor", 100), 1.25)], "bytes"),
        Comparison("actor", "host descriptors for each of them",
                   path("descriptors_for_each_actor", 1000),
                   [Rival("of 100", path("descriptors_for_each_actor", 100), 1.25)], "count"),
        Comparison("service", "a call that saves 100 bytes, in memory",
                   path("save_in_memory", 1_000_000),
                   [Rival("a plain call", path("call_plain_actor", 1_000_000), 3)]),
        Comparison("service", "the same, with a state file", path("save_in_file", 5000),
                   [Rival("a bare SQLite commit", sides.reported(programs / "bench_commit", 5000),
                          1.5)]),
        Comparison("service", "waking a key with a call", path("wake_key", 100),
                   [Rival("spawn", path("spawn_alone", 100), 1.5),
                    Rival("spawn and call", path("spawn_and_call", 100))]),
        Comparison("service", "the same, when another key has to give way",
                   path("wake_key_in_8_slots", 300), [Rival("spawn", path("spawn_alone", 100))]),
        Comparison("service", "a call to a live key", path("call_live_key", 1_000_000),
                   [Rival("to a plain actor", path("call_plain_actor", 1_000_000), 1.2)]),
        Comparison("service", "the same, 5 ms apart", path("call_live_key_apart", 200),
                   [Rival("to a plain actor", path("call_plain_actor_apart", 200), 1.2)]),
        Comparison("handle", "call through a caf::actor, one at a time",
                   path("handle_call", 20_000),
                   [Rival("socket round trip", path("socket_round_trip", 20_000))]),
        Comparison("handle", "the same, 2,000 at once", path("handle_call_by_2000", 100_000),
                   [Rival("plain CAF requests", path("caf_request_by_2000", 100_000))]),
        Comparison("row", "streamed 64-byte row", path("row", 3_000_000),
                   [Rival("one write for each", path("write_per_row", 300_000), 0.2)]),
        Comparison("large", "64 MiB string there and back", path("large_string", 3),
                   [Rival("socket echo", path("socket_echo", 3), 1.5)]),
        Comparison("struct", "a plain struct there and back", path("plain_struct", 1_000_000),
                   [Rival("the same tuple", path("same_tuple", 1_000_000), 1.5)]),
        Comparison("futures", "host memory for each of 100,000 pending futures",
                   path("pending_future_memory", 100_000), [Rival("1 KiB", lambda: 1024, 1)],
                   "bytes"),
        Comparison("compile", "CPU time to compile the README's program", sides.compilation(),
                   [Rival("with the headers of 1.0", sides.compilation("2995752"), 1.2)]),
        Comparison("map", "bulkhead map -j2, capped, /bin/true",
                   command(f"{driver} map -j2 --memory 64M --timeout 5 -- /bin/true", 1000),
                   [Rival("xargs -P2 -n1", command("xargs -P2 -n1 /bin/true", 1000), 1.0),
                    Rival("GNU parallel -j2", command("parallel -j2 /bin/true", 150))]),
        Comparison("inputs", "map -j2 --pipe cat, 200 MB", streams.time_over(piped, 20_000_000),
                   [Rival("GNU parallel -j2 --pipe",
                          streams.time_over("parallel -j2 --pipe cat", 20_000_000), 0.333)]),
        Comparison("inputs", "map -j2 -X printf, 1,000,000 inputs",
                   streams.time_over(f"{driver} map -j2 -X {printf}", 1_000_000),
                   [Rival("xargs -P2", streams.time_over(f"xargs -P2 {printf}", 1_000_000), 1.2)]),
        *(Comparison("inputs", f"driver's peak, {title} at {10 * count:,} lines",
                     streams.peak_over(line, 10 * count),
                     [Rival(f"at {count:,}", streams.peak_over(line, count), 1.25)], "bytes")
          for title, line, count in (("--pipe", piped, 5_000_000),
                                     ("-X", f"{driver} map -j2 -X {printf}", 1_000_000))),
        *(Comparison("budget", f"a job of a mixed batch, {held}, caps found",
                     path(kind + "caps_found", 48),
                     [Rival("the one cap that is safe", path(kind + "one_safe_cap", 48), 0.5),
                      Rival("told each job's size", path(kind + "caps_told", 48), 1.5)])
          for kind, held in (("", "3 s each"), ("brief_", "0.5 s each"))),
        # Out of reach while the driver links CAF and the C++ library dynamically: loading those
        # alone takes nearly twice as long as the whole of `timeout`.
        Comparison("run", "bulkhead run, capped, /bin/true",
                   sides.in_a_row(command(f"{driver} run --memory 64M -- /bin/true"), 25),
                   [Rival("timeout 9", sides.in_a_row(command("timeout 9 /bin/true"), 25), 2.0)]),
        Comparison("timeout", "bulkhead run --timeout 0.2",
                   command(f"{driver} run --memory 64M --timeout 0.2 -- sleep 9", status=124),
                   [Rival("timeout 0.2", command("timeout 0.2 sleep 9", status=124), 1.05)]),
        Comparison("timeout", "a call stopped by a 200 ms deadline", path("deadline", 2),
                   [Rival("200 ms", lambda: 200e6, 1.025),
                    Rival("Pebble", python("pebble_timeout", 2))]),
        tenfold("for_each", "warm for_each item", 1_000_000),
        tenfold("for_each_memory", "host's peak, for_each items", 1_000_000, "bytes"),
        tenfold("slow_sink_memory", "host's peak, rows into a slow sink", 1_000_000, "bytes"),
        tenfold("live_workers", "start and 10 calls, live workers", 100, most=1.1),
        tenfold("live_worker_memory", "host memory for each live worker", 100, "bytes"),
        Comparison("crowd", "CPU time in an idle second, 8 warm workers", path("idle_cpu", 8),
                   [Rival("one second", lambda: 1e9, 0.001)]),
        Comparison("crowd", "lease call, 8 callers and 8 workers", path("lease_call_by_8", 40_000),
                   [Rival("socket round trip", path("socket_round_trip", 20_000), 1.0)]),
        Comparison("crowd", "warm map item, concurrency 8", path("warm_by_8", 1_000_000),
                   [Rival("concurrency 2", path("warm_by_2", 1_000_000), 1.25)]),
        *(Comparison("measure", f"bulkhead::measure, {name}",
                     sides.per_call(programs / "bench_harness", "run", name, "--json", "--trials=1",
                                    "--target-time=100ms"),
                     [Rival("Google Benchmark",
                            sides.google_benchmark(programs / "bench_google", name), 1.1, 0.9)])
          for name in ("mix", "sum", "sort")),
        *(Comparison("measure", f"bulkhead measure '{line}'",
                     sides.per_call(driver, "measure", "--json", "--warmup=1", line),
                     [Rival("hyperfine", sides.hyperfine(line), 1.05, 0.95)])
          for line in ("sleep 0.02", "seq 2000000")),
        *(Comparison("measure", f"bulkhead measure /bin/true, {what} time",
                     sides.per_call(driver, "measure", "--json", "--warmup=1", "--runs=100",
                                    "/bin/true", field=ours),
                     [Rival("hyperfine", sides.hyperfine("/bin/true", 100, theirs), 1.1, 0.9)])
          for what, ours, theirs in (("wall", "per_call_ns", ("median",)),
                                     ("CPU", "cpu_ns", ("user", "system")))),
    ]


def shown(figures: list[float], unit: str) -> str:
    """The median, and half the distance between the quartiles."""
    low, median, high = statistics.quantiles(figures, n=4, method="inclusive")
    base, units = UNITS[unit]
    power = max(power for power in range(len(units)) if power == 0 or median >= base ** power)
    spread = f" ±{50 * (high - low) / median:.0f}%" if high > low and median > 0 else ""
    rounded = float(f"{median / base ** power:.3g}")  # Or 999.7 would be shown as 1e+03.
    return f"{rounded:g} {units[power]}".rstrip() + spread


def report(comparison: Comparison) -> None:
    every = [comparison.ours] + [rival.side for rival in comparison.rivals]
    count = {"measure": ROUNDS_FOR_AGREEMENT, "budget": ROUNDS_FOR_BATCHES,
             "many": ROUNDS_FOR_BATCHES}.get(comparison.case, ROUNDS)
    rounds = [[side() for side in every] for _ in range(count)]
    ours, *others = ([one[column] for one in rounds] for column in range(len(every)))
    lead = f"{comparison.title} | {shown(ours, comparison.unit)}"
    for rival, theirs in zip(comparison.rivals, others):
        ratio = statistics.median(ours) / statistics.median(theirs)
        target = ""
        if rival.most is not None:
            target = f"{rival.least:g} to {rival.most:g}" if rival.least else f"≤ {rival.most:g}"
            target += "" if rival.least <= ratio <= rival.most else ", missed"
        print(f"| {lead} | {rival.title} | {shown(theirs, comparison.unit)} | {ratio:.3g} "
              f"| {target} |", flush=True)
        lead = "|"


def main(offered: Callable[[pathlib.Path], list[Comparison]]) -> None:
    programs, wanted = pathlib.Path(sys.argv[1]).resolve(), sys.argv[2:]
    every = offered(programs)
    known = sorted({one.case for one in every})
    if unknown := set(wanted) - set(known):
        sys.exit(f"no case is called {', '.join(unknown)}; there are: {', '.join(known)}")
    print(sides.output_of(programs / "bulkhead", "doctor").splitlines()[0], end="\n\n")
    print("| Path | Bulkhead | Against | | Ratio | Target |\n" + "| --- " * 6 + "|")
    for one in every:
        if not wanted or one.case in wanted:
            report(one)


if __name__ == "__main__":
    main(comparisons)
