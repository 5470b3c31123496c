"""One batch, resumed after each disaster until it is done. BULKHEAD_TEST_SEED picks the course."""

import collections
import contextlib
import os
import pathlib
import random
import signal
import subprocess
import time

from nodes import ENGINE, NODES, NodeCase, about
from support import PATIENCE, eventually, rows_of

ITEMS = int(os.environ.get("BULKHEAD_CHAOS_ITEMS", 10_000 if ENGINE else 1_000))
ALLOCATE = ["salloc", "--quiet", "--nodes=3", "--exclusive", "--mem=0", "--no-kill"]


def kill(pids, number=signal.SIGKILL):
    for pid in pids:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, number)


class Chaos(NodeCase):
    def argv(self, *arguments):
        return (ALLOCATE if ENGINE == "slurm" else []) + super().argv(*arguments)

    def hosts(self):
        return [pid for pid in self.processes_with("--resume")
                if about(pid, "cmdline").startswith(self.program.encode())]

    def launchers_of(self, name):
        if not ENGINE:
            return [int(about(pid, "stat").rsplit(b")")[-1].split()[1])
                    for pid in self.agents_on(name)]
        return self.processes_with(f"--\0{name}\0" if ENGINE == "ssh" else f"--nodelist={name}")

    def disasters(self):
        """Each harms node1 or node2, or the whole batch."""
        def drop_link(name):
            subprocess.run(["node-link", name, "down"], check=True)
            eventually(lambda: not self.agents_on(name))
            subprocess.run(["node-link", name, "up"], check=True)

        def kill_node(_):
            pid_file = pathlib.Path(os.environ["NODES_DIR"]) / "node2/pid"
            kill([int(pid_file.read_text())])

        def kill_step(name):
            for agent in self.agents_on(name):
                shell = int(about(agent, "stat").rsplit(b")")[-1].split()[1])
                kill([int(about(shell, "stat").rsplit(b")")[-1].split()[1])])

        everywhere = [lambda name: kill(self.agents_on(name)),
                      lambda name: kill(self.agents_on(name), signal.SIGSTOP),
                      lambda name: kill(self.launchers_of(name)),
                      lambda _: kill(self.hosts())]
        return everywhere, {"": [], "ssh": [drop_link, kill_node],
                            "slurm": [lambda _: subprocess.run(["scancel", "--me"], check=True),
                                      kill_step]}[ENGINE]

    def ok_rows(self):
        path = self.folder / "journal"
        return path.read_bytes().count(b'"status":"ok"') if path.exists() else 0

    def run_round(self, number, disaster, after, victim):
        """Returns the rows that it added, and how often each item ran in it."""
        before = len(rows_of(self.read("journal"))) if number > 0 else 0
        enough = self.ok_rows() + after
        self.write("runs", b"")
        # A node that is killed could not remove its cgroups.
        with open(self.folder / "said", "wb") as said:
            driver = self.start("map", *NODES, "-j1", "--mechanism", "watch", "--node-timeout", "2",
                                "-a", "inputs", "--results", "journal", "--resume", "--shell",
                                "echo {} >>runs", stderr=said)
        if disaster:
            while self.ok_rows() < enough and driver.poll() is None:
                time.sleep(0.01)
            disaster(victim)
            while self.ok_rows() < enough + after and driver.poll() is None:
                time.sleep(0.01)
            kill(self.hosts(), signal.SIGTERM)
        driver.wait(PATIENCE)
        eventually(lambda: not self.processes_with("--bulkhead-") + self.processes_with(">>runs"))
        whole_lines = self.read("journal").rpartition(b"\n")[0] + b"\n"
        self.write("journal", whole_lines)
        runs = collections.Counter(self.read("runs").decode().split())
        return rows_of(whole_lines)[before:], runs

    def test_each_item_ends_well_once_and_never_runs_twice_in_a_round(self):
        seed = int(os.environ.get("BULKHEAD_TEST_SEED", 1))
        chance = random.Random(seed)
        everywhere, special = self.disasters()
        chance.shuffle(everywhere)
        # The last of the special ones leaves a node down for good.
        plan = [*everywhere, *special, None]
        self.write("inputs", "".join(f"{item}\n" for item in range(ITEMS)).encode())
        done = set()
        lost = 0
        for number, disaster in enumerate(plan):
            after = chance.randrange(ITEMS // 40, ITEMS // 20)
            rows, runs = self.run_round(number, disaster, after, chance.choice(["node1", "node2"]))
            context = f"seed {seed}, round {number}: {self.read('said')[-1000:]}"
            self.assertEqual(set(runs.values()), {1}, context)
            self.assertFalse(done & set(runs), context)
            self.assertEqual(len({row["input"] for row in rows}), len(rows), context)
            self.assertEqual([row for row in rows if row["status"] not in ("ok", "node_lost")], [],
                             context)
            fine = {row["input"] for row in rows if row["status"] == "ok"}
            self.assertLessEqual(fine, set(runs), context)
            done |= fine
            lost += len(rows) - len(fine)
        self.assertEqual(len(done), ITEMS)
        self.assertGreater(lost, 0)
