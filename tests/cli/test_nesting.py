import os
import signal
import subprocess

from support import Case, DRIVER, Meeting, eventually, state_of


class Nesting(Case):
    def test_two_levels_of_drivers_share_the_slots(self):
        # Every job, the nested drivers included, logs its start and its end.
        self.write("job", b'echo + >> log; "$@"; status=$?; echo - >> log; exit $status')
        job = ["sh", "job"]
        self.write("inner", f"exec {DRIVER} map -j4 sh job sleep ::: 0.02 0.02 0.02 0.02".encode())
        self.write("middle", f"exec {DRIVER} map -j1 sh job sh inner ::: 1 2".encode())
        for slots, script in ((4, "inner"), (6, "inner"), (6, "middle")):
            self.write("log", b"")
            self.call("map", "--slots", str(slots), "-j2", "--retries", "50", *job, "sh", script,
                      ":::", "1", "2", "3")
            live = peak = 0
            for sign in self.read("log").split():
                live += 1 if sign == b"+" else -1
                peak = max(peak, live)
            self.assertTrue(2 < peak <= slots, peak)

    def test_twice_as_many_slots_as_jobs_always_suffice_for_one_level(self):
        self.write("list", b"x\n" * 10)
        self.call("map", "--slots", "4", "-j2", DRIVER, "map", "-j8", "-a", "list", "true", ":::",
                  *"123456")

    def test_with_no_slot_left_only_a_standalone_driver_runs(self):
        outer = ["run", "--slots", "1", DRIVER, "run"]
        self.assertIn("parallel_capacity_exceeded", self.refusal(*outer, "true"))
        self.call(*outer, "--standalone", "true")

    def test_the_deadline_is_inherited_at_any_depth(self):
        # The graces keep the outer drivers from ending the job. Whether they too report the
        # deadline depends on whose timer fires first.
        ignoring = ["env", "--ignore-signal=TERM"]
        patient = ["--kill-grace", "300", *ignoring, DRIVER, "run"]
        done = self.call("run", "--deadline", "1", *patient, *patient, *ignoring, "sleep", "300",
                         status=124)
        self.assertIn(b"the deadline passed", done.stderr)

    def test_a_killed_drivers_slots_come_back(self):
        running = Meeting(self)
        self.write("job", running.script.encode())
        driver = self.start("run", "--slots", "2", "sh", "-c",
                            f"{DRIVER} run sh job & echo $!; wait; "
                            f"until {DRIVER} run echo again; do :; done")
        inner = int(driver.stdout.readline())
        job = running.arrival()
        os.kill(inner, signal.SIGKILL)
        self.assertEqual(driver.stdout.readline(), b"again\n")
        eventually(lambda: state_of(job) == "Z")

    def test_another_user_cannot_reach_the_slots(self):
        if os.geteuid() != 0:
            self.skipTest("only root can act as a second user")
        driver = self.start("run", "sh", "-c", "echo $BULKHEAD_OUTER; read go",
                            stdin=subprocess.PIPE)
        pid, descriptor = driver.stdout.readline().decode().split()[:2]
        peek = ["cat", f"/proc/{pid}/fd/{descriptor}"]
        self.assertEqual(subprocess.run(peek, capture_output=True).returncode, 0)
        self.assertEqual(subprocess.run(peek, capture_output=True, user=65534).returncode, 1)

    def test_an_outer_driver_that_is_gone_is_named(self):
        offer = self.call("run", "printenv", "BULKHEAD_OUTER").stdout.decode().strip()
        self.assertIn("--standalone",
                      self.refusal("run", "true", env={**os.environ, "BULKHEAD_OUTER": offer}))
