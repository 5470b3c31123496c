import collections
import random
import shutil
import time

from support import Case, HERE, Meeting, eventually, rows_of

LOGGED = ["--results", "log", "--shell", "echo {} >> ran; test {} != bad", ":::"]


class Journal(Case):
    def ran(self):
        names = self.read("ran").decode().split()
        self.write("ran", b"")
        return sorted(names)

    def test_resume_matches_by_command_and_not_by_position(self):
        self.call("map", "--resume", *LOGGED, "a", "b")
        self.assertEqual(self.ran(), ["a", "b"])
        self.call("map", "--resume", *LOGGED, "c", "b", "a", "b")
        self.assertEqual(self.ran(), ["b", "c"])
        self.assertEqual(len(rows_of(self.read("log"))), 4)

    def test_commands_that_differ_only_in_stray_bytes_are_told_apart(self):
        self.call("map", "--results", "log", "echo", stdin=b"\xfe\n")
        again = self.call("map", "--results", "log", "--resume", "echo", stdin=b"\xfe\n\xff\n")
        self.assertEqual(again.stdout, b"\xff\n")

    def test_failed_jobs_are_rerun_only_when_asked(self):
        self.call("map", *LOGGED, "a", "bad", status=1)
        self.ran()
        self.assertIn(b"--retry-failed", self.call("map", "--resume", *LOGGED, "a", "bad",
                                                   status=1).stderr)
        self.assertEqual(self.ran(), [])
        self.call("map", "--retry-failed", *LOGGED, "a", "bad", status=1)
        self.assertEqual(self.ran(), ["bad"])
        self.call("map", "--resume", *LOGGED, "bad", "bad", status=1)
        self.assertEqual(self.ran(), ["bad"])

    def test_a_job_that_the_deadline_ended_is_not_finished(self):
        self.call("map", "--results", "log", "--deadline", "0.1", "sleep", ":::", "300", status=124)
        self.assertEqual(self.read("log"), b"")

    def test_a_torn_last_line_is_replaced(self):
        self.call("map", "-j1", *LOGGED, "a", "b")
        whole = self.read("log")
        for cut, rerun in ((len(whole) - 1, []), (len(whole) - 9, ["b"]),
                           (whole.index(b"\n") + 3, ["b"])):
            self.ran()
            self.write("log", whole[:cut])
            self.call("map", "--resume", *LOGGED, "a", "b", "c")
            self.assertEqual(self.ran(), rerun + ["c"])
            self.assertEqual(len(rows_of(self.read("log"))), 3)

    def test_lines_that_zeros_have_damaged_are_skipped_and_their_jobs_run_again(self):
        inputs = [f"{number:02}" for number in range(50)]
        self.call("map", "-j1", *LOGGED, *inputs)
        whole = self.read("log")
        for begin, length in ((4096, 4096), (0, 4096), (8192, len(whole)), (8192, 70 << 20)):
            damaged = whole[:begin] + bytes(length) + whole[begin + length:]
            kept = rows_of(b"\n".join(line for line in damaged.split(b"\n") if b"\0" not in line))
            missing = sorted(set(inputs) - {row["input"] for row in kept})
            self.ran()
            self.write("log", damaged)
            [report] = self.rows("report", "log")
            self.assertEqual((report["jobs"], report["damaged_lines"]), (len(kept), 1))
            self.assertIn(b"1 damaged line", self.call("report", "log").stdout)
            said = self.call("map", "--resume", *LOGGED, *inputs).stderr
            self.assertRegex(said, rb"skipped line \d+ of 'log', damaged by zeros")
            self.assertEqual(self.ran(), missing)
            self.assertEqual(self.rows("report", "log")[0]["verdicts"], {"ok": 50})

    def test_no_file_is_overwritten_or_cut(self):
        self.call("map", *LOGGED, "a")
        good = self.read("log")
        for contents, resume, words in [
                (good, [], "continue it with --resume"),
                (b"my notes", ["--resume"], "line 1 of 'log' is damaged"),
                (b"my\0notes", ["--resume"], "line 1 of 'log' has a NUL byte"),
                (b"\0\0\0\x18ftypmp42", ["--resume"], "line 1 of 'log' has a NUL byte"),
                (good.decode().encode("utf-16le"), ["--resume"], "line 1 of 'log' has a NUL byte"),
                (good.strip() * 2, ["--resume"], "line 1 of 'log' is damaged"),
                (good + b"{oops\n" + good, ["--resume"], "line 2 of 'log' is damaged"),
                (good.replace(b'"schema":1', b'"schema":2'), ["--resume"], "newer Bulkhead")]:
            self.write("log", contents)
            self.assertIn(words, self.refusal("map", *resume, *LOGGED, "b"))
            self.assertEqual(self.read("log"), contents)

    def test_two_drivers_cannot_write_one_file(self):
        running = Meeting(self)
        self.start("map", "--results", "log", "sh", "-c", ":::", running.script)
        running.arrival()
        self.assertIn("another bulkhead", self.refusal("map", "--resume", *LOGGED, "a"))

    def test_a_schema_1_journal_opens(self):
        shutil.copy(HERE / "fixtures/journal-schema-1.jsonl", self.folder / "log")
        pending = self.call("map", "--results", "log", "--retry-failed", "--dry-run", "test", "-e",
                            stdin=b"/\n/missing\n/caf\xe9\n/dev\n/new\n")
        self.assertEqual(pending.stdout, b"test -e /missing\ntest -e '/caf\xe9'\ntest -e /new\n")

    def test_a_journal_of_release_1_1_opens_whole(self):
        shutil.copy(HERE / "fixtures/journal-1.1.jsonl", self.folder / "log")

        def pending(*command):
            return self.call("map", "--results", "log", "--resume", "--dry-run", *command).stdout

        self.assertEqual(pending("-j1", "-n3", "echo", ":::", *"cabd"), b"echo d\n")
        self.assertEqual(pending("sleep", ":::", "3"), b"sleep 3\n")  # Its node was lost.
        self.assertEqual(pending("--shell", "sleep {} & true", ":::", "9"), b"")
        [report] = self.rows("report", "log")
        self.assertEqual(report["verdicts"], {"ok": 5, "node_lost": 1})
        self.assertEqual(report["nodes"]["far"]["lost"], 1)

        before = rows_of(self.read("log"))
        unprinted = self.call("map", "--results", "log", "--resume", "--shell",
                              "test {} = late || sleep 9; echo {}", ":::", "late")
        self.assertEqual(unprinted.stdout, b"late\n")
        before[-1]["unprinted"] = 0
        self.assertEqual(rows_of(self.read("log")), before)

    def test_a_batch_killed_at_random_points_reruns_only_what_was_in_flight(self):
        inputs = [str(number) for number in range(400)]
        generator = random.Random(3)
        self.write("ran", b"")
        started = collections.Counter()
        for _ in range(8):
            driver = self.start("map", "-j2", "--resume", *LOGGED, *inputs)
            eventually(lambda: self.read("ran") or driver.poll() is not None)
            time.sleep(generator.random() * 0.03)
            driver.kill()
            driver.communicate()
            journalled = {row["input"] for row in rows_of(self.read("log").rpartition(b"\n")[0])}
            now = self.ran()
            # Two jobs were running, and two more may have ended a moment before.
            self.assertLessEqual(len(set(now) - journalled), 4)
            started.update(now)
        self.call("map", "-j2", "--resume", *LOGGED, *inputs)
        last = self.ran()
        self.assertEqual(journalled & set(last), set())
        self.assertEqual(set(started) | set(last), set(inputs))
        self.assertEqual(sorted(row["input"] for row in rows_of(self.read("log"))), sorted(inputs))
