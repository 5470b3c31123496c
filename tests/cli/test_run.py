import os
import re
import signal

from support import Case, DRIVER, HOG, Meeting, state_of


class Run(Case):
    def test_streams_and_the_exit_code_pass_through(self):
        done = self.call("run", "--", "sh", "-c", "cat; echo err >&2; exit 3", stdin=b"\xffin",
                         status=3)
        self.assertEqual((done.stdout, done.stderr), (b"\xffin", b"err\n"))

    def test_each_verdict_has_its_exit_status(self):
        self.write("plain", b"")
        for status, words, arguments in [
                (124, b"timeout", ["--timeout", "50ms", "sleep", "300"]),
                (124, b"deadline", ["--deadline", "0.05", "sleep", "300"]),
                (124, b"cpu_time", ["--cpu-time", "50ms", "sh", "-c", "while :; do :; done"]),
                (126, b"Permission denied", ["./plain"]),
                (127, b"not found", ["no-such-program"]),
                (139, b"SIGSEGV", ["sh", "-c", "kill -SEGV $$"]),
                (137, b"memory_exceeded", ["--memory", "64M", "sh", "-c", HOG + "; exit 0"])]:
            self.assertIn(words, self.call("run", *arguments, status=status).stderr)

    def test_a_row_has_the_documented_fields(self):
        [row] = self.rows("run", "--", "cat", stdin=b"text")
        self.assertEqual(list(row), [
            "schema", "kind", "index", "input", "argv", "status", "exit_code", "signal", "message",
            "wall_s", "cpu_s", "peak_bytes", "mechanism", "stdout", "stderr", "truncated"])
        self.assertEqual((row["status"], row["exit_code"], row["stdout"]), ("ok", 0, "text"))
        [row] = self.rows("run", "--", "sh", "-c", "kill -9 $$", status=137)
        self.assertEqual((row["status"], row["exit_code"], row["signal"]),
                         ("runtime_error", None, 9))

    def test_sigterm_ends_the_tree(self):
        running = Meeting(self)
        driver = self.start("run", "--", "sh", "-c", "trap '' TERM; " + running.script)
        job = running.arrival()
        driver.terminate()
        self.assertEqual(driver.wait(), 128 + signal.SIGTERM)
        self.assertEqual(state_of(job), "Z")

    def test_nohup_protects_the_job(self):
        self.program = "nohup"
        self.assertEqual(self.call(DRIVER, "run", "sh", "-c", "kill -HUP $$; echo on").stdout,
                         b"on\n")

    def test_a_sampled_cap_is_announced_once(self):
        notice = self.call("map", "--mechanism", "watch", "-m", "64M", "true", ":::", "a", "b")
        self.assertRegex(notice.stderr, rb"\A[^\n]*sampled[^\n]*doctor[^\n]*\n\Z")
        self.assertEqual(self.call("run", "--mechanism", "watch", "true").stderr, b"")

    def test_confinement_limits_reading_and_writing(self):
        if not self.rows("doctor")[0]["confinement"]:
            self.skipTest("this kernel has no Landlock")
        self.write("in", b"text")
        os.mkdir(self.folder / "out")
        self.call("run", "--confine", "cat", "in", status=1)
        self.call("run", "--confine", "--allow-read", "in", "cp", "in", "out/copy", status=1)
        self.call("run", "--confine", "--allow-read", "in", "--allow-write", "out", "cp", "in",
                  "out/copy")
        self.assertEqual(self.read("out/copy"), b"text")

    def test_a_confined_job_can_reopen_its_streams_but_not_the_other_way(self):
        if not self.rows("doctor")[0]["confinement"]:
            self.skipTest("this kernel has no Landlock")
        self.write("in", b"text")
        script = "cat /dev/stdin > /dev/stdout; echo > /dev/stdin || read x < /dev/stdout || exit 3"
        with open(self.folder / "in") as source, open(self.folder / "out", "w") as sink:
            driver = self.start("run", "--confine", "sh", "-c", script, stdin=source, stdout=sink)
        self.assertEqual(driver.wait(), 3)
        self.assertEqual((self.read("in"), self.read("out")), (b"text", b"text"))


class Usage(Case):
    def test_mistakes_name_the_value_and_show_a_valid_one(self):
        for arguments, words in [
                (["run", "--memroy", "1G", "true"], "'--memroy'; did you mean --memory?"),
                (["run", "--memory", "64Q", "true"], "'64Q' is not a size: unknown unit"),
                (["run", "--memory", "1,5G", "true"], "ambiguous"),
                (["run", "--memory", "64", "true"], "did you mean 64M?"),
                (["run", "--timeout", "5x", "true"], "write it like 250ms"),
                (["run", "--timeout", "-1", "true"], "'-1' is not a duration"),
                (["run", "--timeout"], "lacks its value"),
                (["run", "--slots", "0", "true"], "from 1 up"),
                (["run", "--mechanism", "magic", "true"], "auto, cgroup, rlimit and watch"),
                (["run", "--allow-network", "true"], "add --confine"),
                (["run"], "no command"),
                (["map", "--resume", "true"], "add --results FILE"),
                (["map", "-a", "missing", "true"], "'missing': No such file"),
                (["map", "echo", "{2}", ":::", "a"], "{2} stands for a list that is not there"),
                (["mpa"], "did you mean map?")]:
            self.assertIn(words, self.refusal(*arguments))

    def test_version(self):
        self.assertRegex(self.call("--version").stdout, rb"^bulkhead \d+\.\d+\.\d+\n$")

    def test_doctor_explains_each_better_mechanism(self):
        [found] = self.rows("doctor")
        text = self.call("doctor").stdout.decode()
        self.assertEqual(found["mechanism"], self.rows("run", "-m1G", "true")[0]["mechanism"])
        self.assertIn("Memory caps: " + found["mechanism"], text)
        for mechanism in found["mechanisms"]:
            self.assertTrue(mechanism["available"] or mechanism["note"] in text)
        self.assertEqual("Delegate=yes" in text and "docker run" in text,
                         not found["kernel_enforced"])

    def test_the_demo_shows_each_verdict(self):
        printed = self.call("demo").stdout.decode()
        self.assertRegex(printed, r"expand\(10\): ok.*\n.*memory_exceeded.*\n"
                                  r"  the desk hears that #\w+ has ended.*\n  expand\(10\): ok")
        shown = re.findall(r"^  (\w+) after", printed, re.M)
        self.assertEqual(set(shown), {"ok", "timeout", "runtime_error", "memory_exceeded",
                                      "task_error", "parallel_capacity_exceeded", "cancelled"})
