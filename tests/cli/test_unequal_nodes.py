"""Nodes that differ in their data or their memory."""

import os
import signal
import unittest

from nodes import ENGINE, NODES, NodeCase
from support import DD, Meeting, eventually, rows_of

# A node's name is its memory in MiB, which it learns as it would from Slurm.
SIZED = ["--launcher", "env SLURM_MEM_PER_NODE={}", "--nodes"]
# The same, but a node refuses while there is a file NAME.down, and hangs while there is NAME.late.
FICKLE = ["--launcher", "sh -c '[ ! -e $0.down ] || exit 1; while [ -e $0.late ]; do sleep 0.02; "
          "done; SLURM_MEM_PER_NODE=$0 exec \"$@\"' {}", "--nodes"]
# Where memory is sampled, a job that is only briefly over its cap may get past it.
NEEDS_100M = f"[ $BULKHEAD_MEMORY -gt 100000000 ] || exec {DD} bs=300M"


@unittest.skipIf(ENGINE, "its nodes are told apart by their launcher")
class Placement(NodeCase):
    def with_data_missing_on(self, name, *options):
        # -X has the driver wait until the nodes have answered.
        script = f"[ ${{NODE:-local}} != {name} ] || exit 2; sleep 0.02"
        done = self.call("map", *NODES, *options, "-j1", "-X", "-n1", "--json", "sh", "-c", script,
                         ":::", *map(str, range(60)))
        return rows_of(done.stdout), done.stderr.decode()

    def test_a_retry_goes_to_another_node_and_one_that_fails_everything_is_rested(self):
        for name, subject, options in [("node2", "node node2", []),
                                       ("local", "this machine", ["--local"])]:
            rows, said = self.with_data_missing_on(name, "--retries", "1", *options)
            self.assertEqual([row["status"] for row in rows], ["ok"] * 60)
            self.assertEqual(said.count(f"{subject} takes no jobs: it failed"), 1, said)

    def test_a_retry_waits_for_a_node_that_is_still_being_dialled(self):
        script = "[ ${SLURM_MEM_PER_NODE:-0} = 400 ] || { echo >>failed; exit 2; }"
        for nodes in (["300,400"], ["400", "--local"]):
            self.write("400.late", b"")
            self.write("failed", b"")
            driver = self.start("map", *FICKLE, *nodes, "-j1", "--retries", "1", "--json", "sh",
                                "-c", script, ":::", *map(str, range(10)))
            eventually(lambda: len(self.read("failed")) >= 2)
            (self.folder / "400.late").unlink()
            self.assertEqual([row["status"] for row in rows_of(driver.communicate()[0])],
                             ["ok"] * 10)

    def test_a_retry_stops_waiting_for_a_node_that_cannot_be_reached(self):
        self.write("400.down", b"")
        rows = self.rows("map", *FICKLE, "300,400", "--retries", "2", "false", ":::", "a", status=1)
        self.assertEqual((rows[0]["status"], rows[0]["attempts"]), ("runtime_error", 3))

    def test_a_rested_node_leaves_the_jobs_to_the_others(self):
        place = Meeting(self)
        # It fails its first job only once the others have shown that such jobs can succeed.
        script = (f"[ $NODE = node2 ] || {{ echo >>fine; exec sleep 0.02; }}; "
                  f"[ -e late ] || {{ {place.script}; }}; exit 2")
        self.write("fine", b"")
        driver = self.start("map", *NODES, "-j1", "-X", "-n1", "--json", "sh", "-c", script,
                            ":::", *map(str, range(150)))
        place.arrival()
        eventually(lambda: len(self.read("fine")) > 20)
        self.write("late", b"")
        place.release()
        rows = rows_of(driver.communicate()[0])
        self.assertLess(sum(row["status"] != "ok" for row in rows), 30)

    def test_jobs_that_fail_everywhere_rest_no_node(self):
        done = self.call("map", *NODES, "--retries", "4", "--json", "false", ":::",
                         *map(str, range(20)), status=1)
        self.assertEqual([row["attempts"] for row in rows_of(done.stdout)], [5] * 20)
        self.assertEqual(done.stderr, b"")

    def test_a_job_that_outgrows_its_node_moves_to_a_larger_one(self):
        for larger, options in [("40,400", []), ("40", ["--local"])]:
            rows = self.rows("map", *SIZED, larger, *options, "-j1", "--total-memory", "80%",
                             "--shell", DD + " bs=64M #{}", ":::", *"abcd")
            self.assertEqual({(row["status"], row["node"]) for row in rows},
                             {("ok", None if options else "400")})

    def test_a_job_that_fits_no_node_fails_on_the_largest(self):
        rows = self.rows("map", *SIZED, "40,60", "-j1", "--total-memory", "80%", "--shell",
                         DD + " bs=200M #{}", ":::", *"ab", status=1)
        self.assertEqual({(row["status"], row["node"], row["cap_bytes"]) for row in rows},
                         {("memory_exceeded", "60", 48 << 20)})

    def test_a_grown_job_waits_for_the_only_large_node_to_come_back(self):
        place = Meeting(self)
        script = f"echo $SLURM_MEM_PER_NODE >>where; {NEEDS_100M}; {place.script}"
        driver = self.start("map", *SIZED, "40,400", "-j1", "--total-memory", "80%", "--retries",
                            "1", "sh", "-c", script, ":::", "a")
        place.arrival()
        self.write("where", b"")
        os.kill(*self.agents_on("400"), signal.SIGTERM)
        place.arrival()
        place.release()
        # The news of its last, larger cap may be lost with the node. It then grows there again.
        self.assertEqual((driver.wait(), set(self.read("where").split())), (0, {b"400"}))

    def test_a_job_that_outgrows_its_node_waits_for_one_that_is_still_being_dialled(self):
        self.write("400.late", b"")
        self.write("tried", b"")
        script = f"echo {{}} >>tried; exec {DD} bs=64M"
        driver = self.start("map", *FICKLE, "40,400", "-j1", "--total-memory", "80%", "--json",
                            "--shell", script, ":::", *"abc")
        eventually(lambda: b"c" in self.read("tried"))
        (self.folder / "400.late").unlink()
        self.assertEqual([(row["status"], row["node"]) for row in rows_of(driver.communicate()[0])],
                         [("ok", "400")] * 3)

    def test_jobs_that_need_a_node_that_is_away_are_left_for_a_resumed_batch(self):
        place = Meeting(self)
        script = f"{NEEDS_100M}; [ -e resumed ] || {{ {place.script}; }} #{{}}"
        batch = ["map", *FICKLE, "40,400", "-j1", "--total-memory", "80%", "--retries", "1",
                 "--results", "log", "--resume", "--shell", script, ":::", *"abc"]
        driver = self.start(*batch)
        place.arrival()
        self.write("400.down", b"")
        os.kill(*self.agents_on("400"), signal.SIGTERM)
        self.assertIn(b"the node '400', which has more memory, is away", driver.communicate()[1])
        self.assertEqual(driver.returncode, 1)
        self.assertIn(b"the node '400', which may have more", self.call(*batch, status=1).stderr)
        self.assertEqual([row["status"] for row in rows_of(self.read("log"))], ["node_lost"] * 6)

        (self.folder / "400.down").unlink()
        self.write("resumed", b"")
        self.call(*batch)
        self.assertEqual([row["status"] for row in rows_of(self.read("log"))[6:]], ["ok"] * 3)

    def test_an_absent_node_is_not_blamed_for_a_limit_that_holds_on_all(self):
        self.write("400.down", b"")
        for limit in (["--total-memory", "32M"], ["-m", "16M", "--memory-up-to", "32M"]):
            rows = self.rows("map", *FICKLE, "300,400", *limit, "--shell", DD + " bs=64M #{}",
                             ":::", "a", status=1)
            self.assertEqual(rows[0]["status"], "memory_exceeded")

    def test_a_job_keeps_its_grown_cap_when_its_node_is_lost(self):
        place = Meeting(self)
        script = (f"echo $BULKHEAD_MEMORY >>caps; [ $BULKHEAD_MEMORY -gt 40000000 ] || "
                  f"exec {DD} bs=100M 2>&-; echo $NODE >where; {place.script} #{{}}")
        for again in (["--retries", "1"], ["--results", "log", "--resume"]):
            self.write("caps", b"")
            batch = ["map", *NODES, "-m", "16M", "--memory-up-to", "256M", *again, "--shell",
                     script, ":::", "a"]
            driver = self.start(*batch)
            place.arrival()
            os.kill(*self.agents_on(self.read("where").decode().strip()), signal.SIGTERM)
            if "--resume" in again:
                self.assertEqual(driver.wait(), 1)
                driver = self.start(*batch)
            place.arrival()
            place.release()
            self.assertEqual(driver.wait(), 0)
            self.assertEqual([int(cap) >> 20 for cap in self.read("caps").split()],
                             [16, 32, 64, 64])
