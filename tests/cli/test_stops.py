"""A batch that is stopped as Slurm and systemd do it, or loses output, and is then resumed."""

import contextlib
import os
import re
import resource
import signal
import time
import unittest

from nodes import ENGINE, NODES, NodeCase, about
from support import Meeting, PATIENCE, eventually, rows_of, state_of

TRAPS = {"dies": "", "exits with 0": "trap 'exit 0' TERM", "exits with 1": "trap 'exit 1' TERM"}


def ancestors(pid, last):
    """From the parent of a process up to `last`."""
    line = []
    while pid != last:
        pid = int(about(pid, "stat").rsplit(b")", 1)[1].split()[1])
        line.append(pid)
    return line


def send(number, pids):
    for pid in pids:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, number)


class MeetingAnywhere(Meeting):
    def arrival(self):
        """A node of the ssh rig numbers its processes by itself."""
        inner = super().arrival()
        if ENGINE != "ssh":
            return inner
        return next(int(pid) for pid in os.listdir("/proc") if pid.isdigit()
                    and about(pid, "cmdline") == b"sh\0job\0"
                    and re.search(rb"^NSpid:.*\t%d$" % inner, about(pid, "status"), re.M))


class StopCase(NodeCase):
    def setUp(self):
        super().setUp()
        self.place = MeetingAnywhere(self)

    def batch(self, trap="", *options):
        """One job, which prints a line and then waits unless it is resumed."""
        for name in ("log", "resumed"):
            (self.folder / name).unlink(missing_ok=True)
        self.write("job", f"{trap}\necho one\n[ -e resumed ] || {{ {self.place.script}; }}\n"
                          "echo two\n".encode())
        return ["map", *options, "--results", "log", "--resume", "sh", ":::", "job"]

    def statuses(self):
        return [row["status"] for row in rows_of(self.read("log"))]

    def check_resumes(self, batch, driver):
        printed = driver.communicate(timeout=PATIENCE)[0]
        self.write("resumed", b"")
        self.assertEqual(printed + self.call(*batch).stdout, b"one\ntwo\n")
        self.assertEqual(self.statuses()[-1], "ok")

    def end_job_first(self, batch, number, then):
        """Signals the job, and calls `then` once the job has a row. Starts again if a busy machine
        made that take longer than a signal is given to spread."""
        for _ in range(30):
            self.write("log", b"")
            driver = self.start(*batch)
            job = self.place.sleeper()
            line = ancestors(job, 1 if ENGINE else driver.pid)
            began = time.monotonic()
            os.kill(job, number)
            eventually(lambda: self.read("log"))
            then(driver, line)
            if time.monotonic() - began < 0.4:
                return driver
            driver.communicate(timeout=PATIENCE)
        self.fail("the machine is too busy")


@unittest.skipIf(ENGINE, "it needs no nodes")
class Here(StopCase):
    def test_a_job_that_is_signalled_before_the_driver_runs_again(self):
        for name, trap in TRAPS.items():
            with self.subTest(name):
                batch = self.batch(trap)
                driver = self.end_job_first(batch, signal.SIGTERM,
                                            lambda _, line: send(signal.SIGTERM, line))
                self.assertEqual((driver.wait(PATIENCE), self.statuses()), (143, []))
                self.check_resumes(batch, driver)

    def test_a_job_that_ends_before_the_driver_can_act_on_its_signal_runs_again(self):
        for name, trap in TRAPS.items():
            with self.subTest(name):
                batch = self.batch(trap)
                driver = self.start(*batch)
                job = self.place.sleeper()
                line = ancestors(job, driver.pid)
                driver.send_signal(signal.SIGSTOP)
                send(signal.SIGTERM, [*reversed(line), job])
                eventually(lambda: state_of(job) == "Z")
                driver.send_signal(signal.SIGCONT)
                self.assertEqual((driver.wait(PATIENCE), self.statuses()), (143, []))
                self.check_resumes(batch, driver)

    def test_a_job_that_is_killed_just_before_the_driver_runs_again(self):
        batch = self.batch()
        driver = self.end_job_first(batch, signal.SIGKILL, lambda driver, _: driver.kill())
        self.check_resumes(batch, driver)

    def test_a_signal_for_the_driver_alone_keeps_a_job_that_has_just_finished(self):
        batch = ["map", "-j2", "--results", "log", "--commands", ":::", "echo done",
                 self.place.script]
        driver = self.start(*batch)
        self.place.arrival()
        eventually(lambda: self.read("log"))
        driver.terminate()
        self.assertEqual((driver.communicate()[0], self.statuses()), (b"done\n", ["ok"]))

    def test_a_job_that_is_signalled_alone_has_failed(self):
        batch = self.batch()
        driver = self.start(*batch)
        os.kill(self.place.sleeper(), signal.SIGTERM)
        self.assertEqual((driver.wait(PATIENCE), self.statuses()), (1, ["runtime_error"]))
        self.assertIn(b"--retry-failed", self.call(*batch, status=1).stderr)

    def test_the_output_of_an_interrupted_job_appears_once(self):
        batch = self.batch()
        driver = self.start(*batch)
        self.place.arrival()
        driver.terminate()
        self.check_resumes(batch, driver)

    def test_the_doctor_says_how_a_service_should_be_stopped(self):
        self.assertIn(b"KillMode=mixed", self.call("doctor").stdout)

    def test_live_lines_that_could_not_be_kept_are_made_again(self):
        def fill_up_at_2_mib():
            resource.setrlimit(resource.RLIMIT_FSIZE, (2 << 20, 2 << 20))
        batch = ["map", "-j2", "-k", "--line-buffer", "--results", "log", "--resume", "--commands",
                 ":::", self.place.script, "seq 600000"]
        driver = self.start(*batch, preexec_fn=fill_up_at_2_mib)
        self.place.arrival()
        eventually(lambda: self.read("log").endswith(b"\n"))
        self.place.release()
        self.assertIn(b"set TMPDIR", driver.communicate()[1])
        self.assertEqual(driver.returncode, 125)
        self.assertEqual(self.call(*batch).stdout.count(b"\n"), 600000)

    def test_live_lines_are_never_torn_when_they_cannot_be_kept(self):
        # Its turn never comes in the first run. Lines of 7 bytes do not end where a buffer does.
        batch = ["map", "-j2", "-k", "--line-buffer", "--results", "log", "--resume", "--commands",
                 ":::", f"[ -e resumed ] || {{ {self.place.script}; }}", "seq 100000 130000"]
        nowhere = {**os.environ, "TMPDIR": str(self.folder / "missing")}
        printed = self.call(*batch, status=125, env=nowhere).stdout
        self.write("resumed", b"")
        printed += self.call(*batch).stdout
        self.assertEqual(set(printed.split()), {b"%d" % line for line in range(100000, 130001)})

    def test_the_open_line_of_an_interrupted_job_is_not_printed(self):
        batch = self.batch("", "--line-buffer")
        self.write("job", f"printf open; [ -e resumed ] || {{ {self.place.script}; }}".encode())
        driver = self.start(*batch)
        self.place.arrival()
        driver.terminate()
        printed = driver.communicate()[0]
        self.write("resumed", b"")
        self.assertEqual(printed + self.call(*batch).stdout, b"open")

    def test_a_job_whose_row_could_not_be_written_is_printed_once(self):
        def fill_up_at_2_mib():
            resource.setrlimit(resource.RLIMIT_FSIZE, (2 << 20, 2 << 20))
        for style in ([], ["--json"]):
            self.write("log", b"")
            batch = ["map", "-j2", *style, "--results", "log", "--resume", "printf", "%50000d\\n",
                     ":::", *map(str, range(60))]
            first = self.call(*batch, status=125, preexec_fn=fill_up_at_2_mib)
            self.assertIn(b"--resume prints what is missing", first.stderr)
            printed = first.stdout + self.call(*batch).stdout
            lines = ([row["stdout"] for row in rows_of(printed) if row["status"] == "ok"] if style
                     else printed.splitlines())
            self.assertEqual(sorted(map(int, lines)), list(range(60)))

    def test_output_that_could_not_be_restored_stays_unprinted(self):
        batch = ["map", "-j2", "-k", "--results", "log", "--resume", "--commands", ":::",
                 f"[ -e resumed ] || {{ {self.place.script}; }}", "seq 50000"]
        driver = self.start(*batch)
        self.place.arrival()
        eventually(lambda: self.read("log").endswith(b"\n"))
        driver.kill()
        driver.wait()
        self.write("resumed", b"")
        nowhere = {**os.environ, "TMPDIR": str(self.folder / "missing")}
        self.assertEqual(self.call(*batch, status=125, env=nowhere).stdout, b"")
        self.assertEqual(self.call(*batch).stdout.count(b"\n"), 50000)


class OnNodes(StopCase):
    def argv(self, *arguments):
        allocate = ["salloc", "--quiet", "--nodes=1", "--no-kill"] if ENGINE == "slurm" else []
        return allocate + super().argv(*arguments)

    def agent_among(self, line):
        return next(pid for pid in line if b"--bulkhead-agent" in about(pid, "cmdline"))

    def signal_agent(self, _, line):
        agent = self.agent_among(line)
        send(signal.SIGTERM, line[:line.index(agent) + 1])
        eventually(lambda: state_of(agent) == "Z")

    def test_a_job_that_is_signalled_before_its_agent_is_lost_and_runs_again(self):
        batch = self.batch(TRAPS["exits with 0"], *NODES)
        driver = self.end_job_first(batch, signal.SIGTERM, self.signal_agent)
        self.assertEqual((driver.wait(PATIENCE), self.statuses()), (1, ["node_lost"]))
        self.check_resumes(batch, driver)

    def test_a_success_that_is_taken_back_does_not_satisfy_the_halt_rule(self):
        batch = self.batch(TRAPS["exits with 0"], *NODES, "--halt", "now,success=1")
        driver = self.end_job_first(batch, signal.SIGTERM, self.signal_agent)
        self.assertEqual((driver.wait(PATIENCE), self.statuses()), (1, ["node_lost"]))
        self.assertNotIn(b"had succeeded", driver.stderr.read())
        self.check_resumes(batch, driver)

    def test_the_output_of_a_job_that_was_lost_in_the_middle_appears_once(self):
        # More than the link holds, so that the host has some of it when the job arrives.
        batch = self.batch("[ -e resumed ] || seq 3000000", *NODES, "--mechanism", "watch")
        driver = self.start(*batch)
        line = ancestors(self.place.arrival(), 1 if ENGINE else driver.pid)
        os.kill(self.agent_among(line), signal.SIGTERM)
        self.check_resumes(batch, driver)
        self.assertEqual(self.statuses(), ["node_lost", "ok"])
