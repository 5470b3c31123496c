"""nodes.py PROGRAMS [CASE...]: the paths that cross to a node. It runs in tests/nodes/ssh-nodes."""

import pathlib
import sys

import run
import sides
from run import Comparison, Rival
from sides import Side

SSH = ["ssh", "-T", "node1"]


def figures_of(*argv: object) -> list[Side]:
    """The three figures of one program, each as a side. A run serves one round of all of them."""
    unused: list[list[float]] = [[], [], []]

    def take(which: int) -> float:
        if not unused[which]:
            for kept, line in zip(unused, sides.output_of(*argv).split()):
                kept.append(float(line))
        return unused[which].pop(0)
    return [lambda: take(0), lambda: take(1), lambda: take(2)]


def comparisons(programs: pathlib.Path) -> list[Comparison]:
    program = programs / "bench_nodes"

    def over_ssh(case: str, count: int, *through: object) -> Side:
        return sides.reported(program, case, count, *through, *SSH)

    batch = f"{programs / 'bulkhead'} map -j2 --memory 64M --timeout 5"
    command = sides.whole_command
    delayed = [sys.executable, "-B", sides.HERE / "delay.py", 0.01]
    many, few = (figures_of(program, "many_nodes", count, "env") for count in (256, 16))
    return [
        Comparison("command", "a command over ssh, logging in included",
                   command(f"{batch} --ssh node1 -- /bin/true", 10_000),
                   [Rival("the same batch here", command(f"{batch} -- /bin/true", 10_000), 1.2),
                    Rival("parallel -M --sshlogin",
                          command("parallel -M --sshlogin 2/node1 /bin/true", 40), 0.05)]),
        Comparison("warm", "a warm function item over ssh", over_ssh("warm_item", 500_000),
                   [Rival("Dask's map", sides.python_peer("dask", 2000), 0.01)]),
        # A turn of at most 1.11 times its item means that the nodes are 90% busy.
        Comparison("latency", "a worker's turn for a 10 ms item, 20 ms away",
                   over_ssh("sleeping_items", 1200, *delayed),
                   [Rival("10 ms", lambda: 10e6, 1.11)]),
        Comparison("many", "a worker's turn for a 200 ms item, 256 nodes", many[0],
                   [Rival("200 ms", lambda: 200e6, 1.11)]),
        Comparison("many", "host's CPU time for each item, 256 nodes", many[1],
                   [Rival("16 nodes", few[1], 1.25)]),
        Comparison("many", "host memory for each of 256 nodes", many[2],
                   [Rival("of 16 nodes", few[2], 1.25)], "bytes"),
        Comparison("lease", "lease call over ssh", over_ssh("lease_call", 10_000),
                   [Rival("bare round trip", over_ssh("bare_round_trip", 10_000), 1.5)]),
        Comparison("actor", "one actor calling another on the same node, over ssh",
                   over_ssh("call_on_node", 1_000_000),
                   [Rival("the same here", over_ssh("call_here", 1_000_000), 1.2)]),
        Comparison("row", "streamed 64-byte row over ssh", over_ssh("row", 3_000_000),
                   [Rival("64 bytes of a bare stream", over_ssh("bare_row", 3_000_000), 2)]),
    ]


if __name__ == "__main__":
    run.main(comparisons)
