"""How a job ends: nothing is killed or lost in silence."""

import gzip
import os
import random
import resource
import signal
import subprocess

from nodes import about
from support import Case, DRIVER, Meeting, PATIENCE, eventually, growing_limits, rows_of


class Leftovers(Case):
    def test_every_tee_finishes(self):
        numbers = "".join(f"{number}\n" for number in range(50))
        done = self.call("map", "bash", "-c", "exec > >(tee log$0); echo hi",
                         stdin=numbers.encode())
        self.assertEqual((done.stdout, done.stderr), (b"hi\n" * 50, b""))
        self.assertEqual([self.read(f"log{number}") for number in range(50)], [b"hi\n"] * 50)

    def test_an_archive_that_is_written_in_the_background_is_whole(self):
        self.call("run", "bash", "-c", "seq 200000 > >(sort | gzip >f.gz)")
        self.assertEqual(gzip.decompress(self.read("f.gz")).count(b"\n"), 200000)

    def test_a_redirection_that_sh_misreads_finishes_and_is_pointed_out(self):
        self.write("in", b"b\na\n")
        script = ["sort -o out {} &> log", ":::", "in"]
        notice = self.call("map", "--shell", *script).stderr
        self.assertEqual(self.read("out"), b"a\nb\n")
        self.assertEqual(b"--shell=bash" in notice, "bash" not in os.path.realpath("/bin/sh"))
        self.assertEqual(self.call("map", "--shell=bash", *script).stderr, b"")
        self.assertEqual(self.call("map", "--shell", "echo '&>' {}", ":::", "a").stderr, b"")

    def test_a_sleeper_is_killed_and_reported(self):
        script = "sleep 300 & echo hi"
        for arguments in (["run", "-q", "sh", "-c"], ["map", "-q", "sh", "-c", ":::"]):
            done = self.call(*arguments, script)
            self.assertEqual(done.stdout, b"hi\n")
            self.assertRegex(done.stderr, rb"killed 1 leftover process .*--linger")
        self.assertEqual(self.rows("run", "sh", "-c", script)[0]["leftovers_killed"], 1)

    def test_linger_waits_for_a_sleeper(self):
        done = self.call("run", "--linger", "1h", "sh", "-c", "(sleep 0.5; echo late) &")
        self.assertEqual((done.stdout, done.stderr), (b"late\n", b""))


class Signals(Case):
    def test_make_removes_a_target_that_a_timeout_has_torn(self):
        self.write("Makefile", b"target:\n\techo half > $@; touch begun; sleep 300\n")
        for limit in growing_limits(0.5):
            self.call("run", "-t", limit, "make", status=124)
            if (self.folder / "begun").exists():
                break
        self.assertFalse((self.folder / "target").exists())

    def test_the_job_gets_the_signal_that_the_driver_got(self):
        running = Meeting(self)
        for name in ("TERM", "INT", "HUP", "USR1"):
            script = f"trap 'echo {name} >> heard; exit' {name}; " + running.script
            for arguments in (["run", "sh", "-c"], ["map", "sh", "-c", ":::"]):
                self.write("heard", b"")
                number = signal.Signals["SIG" + name]
                driver = self.start(arguments[0], "--kill-grace", "1m", *arguments[1:], script,
                                    start_new_session=True,
                                    preexec_fn=lambda: signal.signal(number, signal.SIG_DFL))
                running.sleeper()
                driver.send_signal(number)
                self.assertEqual(driver.wait(PATIENCE), 128 + number)
                self.assertEqual(self.read("heard").decode(), name + "\n")

    def test_sigkill_follows_and_with_no_grace_comes_first(self):
        for grace, script, last in [([], "sleep 300", signal.SIGTERM),
                                    (["--kill-grace", "0"], "sleep 300", signal.SIGKILL),
                                    ([], "trap '' TERM; touch deaf; sleep 300", signal.SIGKILL)]:
            for limit in growing_limits(0.2):
                [row] = self.rows("run", "-t", limit, *grace, "sh", "-c", script, status=124)
                if "deaf" not in script or (self.folder / "deaf").exists():
                    break
            self.assertEqual(row["signal"], last)

    def test_the_cpu_time_limit_begins_with_the_chosen_signal(self):
        spin = ["--cpu-time", "50ms", "--kill-grace", "1m", "sh", "-c", "while :; do :; done"]
        for name, status in (("INT", 124), ("KILL", 137)):
            [row] = self.rows("run", "-s", name, *spin, status=status,
                              preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
            self.assertEqual((row["status"], row["signal"]),
                             ("cpu_time_exceeded", signal.Signals["SIG" + name]))

    def test_a_notice_that_nobody_reads_leaves_the_exit_status_alone(self):
        unread, pipe = os.pipe()
        os.close(unread)
        self.addCleanup(os.close, pipe)
        for status, arguments in [(124, ["-t", "50ms", "sleep", "300"]), (127, ["no-such-program"]),
                                  (0, ["sh", "-c", "sleep 300 &"]), (125, ["--no-such-option"]),
                                  (141, ["echo", "its own output"])]:
            driver = self.start("run", *arguments, stdout=pipe, stderr=pipe)
            self.assertEqual(driver.wait(PATIENCE), status, arguments)

    def test_a_search_for_the_words_of_a_job_finds_no_helper(self):
        meeting = Meeting(self)
        driver = self.start("run", "sh", "-c", meeting.script)
        line = [meeting.arrival()]
        while line[-1] != driver.pid:
            line.append(int(about(line[-1], "stat").rsplit(b")", 1)[1].split()[1]))
        self.assertEqual([b"arrivals" in about(pid, "cmdline") for pid in line],
                         [True, False, False, True])
        meeting.release()
        self.assertEqual(driver.wait(PATIENCE), 0)

    def test_wrong_usage_leaves_no_helper_to_an_outer_job(self):
        [row] = self.rows("run", "--linger", "0", DRIVER, "run", "--no-such-option", status=125)
        self.assertNotIn("leftovers_killed", row)

    def test_kill_0_spares_a_caller_without_a_terminal(self):
        self.program = "sh"
        done = self.call("-c", f"{DRIVER} run sh -c 'kill 0'; echo $?", start_new_session=True)
        self.assertEqual(done.stdout, b"143\n")


class Output(Case):
    def test_more_than_a_gibibyte_is_printed_in_full(self):
        driver = self.start("map", "head", "/dev/zero", "-c", ":::", "1100M")
        size = sum(map(len, iter(lambda: driver.stdout.read(1 << 20), b"")))
        self.assertEqual((size, driver.wait()), (1100 << 20, 0))

    def test_error_output_that_cannot_be_written_is_a_failure(self):
        with open("/dev/full", "w") as full:
            driver = self.start("map", "sh", "-c", ":::", "echo out; echo err >&2", stderr=full)
        self.assertEqual((driver.stdout.read(), driver.wait()), (b"out\n", 125))

    def test_output_that_cannot_be_kept_is_a_failure(self):
        nowhere = {**os.environ, "TMPDIR": str(self.folder / "missing")}
        for arguments in (["run", "--json", "seq"], ["map", "seq", ":::"]):
            self.assertIn("set TMPDIR", self.refusal(*arguments, "100000", env=nowhere))

    def test_what_was_finished_but_not_printed_is_printed_on_resuming(self):
        first = Meeting(self)
        self.write("first", f"test -e resumed || {{ {first.script}; }}; echo first".encode())
        jobs = ["sh first", "echo a >> ran; printf '\\377\\n'; echo err >&2", "seq 300000", "true"]
        for style in ([], ["--json", "--max-output", "4M"]):
            for name in ("log", "ran", "resumed"):
                (self.folder / name).unlink(missing_ok=True)
            batch = ["map", "-k", "-j2", *style, "--results", "log", "--resume", "sh", "-c", ":::",
                     *jobs]
            driver = self.start(*batch)
            first.arrival()
            eventually(lambda: self.read("log").count(b"\n") == 3)
            driver.kill()
            self.assertEqual(driver.communicate()[0], b"")

            self.write("resumed", b"")
            done = self.call(*batch)
            numbers = subprocess.check_output(["seq", "300000"])
            if style:
                self.assertEqual([row["input"] for row in rows_of(done.stdout)], jobs)
                self.assertEqual(rows_of(done.stdout)[2]["stdout"], numbers.decode())
            else:
                self.assertEqual((done.stdout, done.stderr), (b"first\n\xff\n" + numbers, b"err\n"))
            self.assertEqual(self.read("ran"), b"a\n")
            self.assertEqual(self.call(*batch).stdout, b"")

    def test_a_folder_of_archives_is_whole_after_interrupts(self):
        generator = random.Random(5)
        files = {f"f{number}": generator.randbytes(300_000) for number in range(40)}
        for name, contents in files.items():
            self.write(name, contents)
        self.write("log", b"")
        # Forced, for a job that was signalled just after it had closed its archive.
        batch = ["map", "-q", "-m", "64M", "--results", "log", "--resume", "gzip", "-kf", ":::",
                 *files]
        for rows in (3, 10, 20):
            driver = self.start(*batch)
            eventually(lambda: self.read("log").count(b"\n") >= rows)
            driver.terminate()
            driver.wait()
            for archive in self.folder.glob("*.gz"):
                self.assertEqual(gzip.decompress(archive.read_bytes()), files[archive.stem])
        self.call(*batch)
        self.assertEqual({name: gzip.decompress(self.read(name + ".gz")) for name in files}, files)


class Shortages(Case):
    def test_jobs_wait_their_turn_for_descriptors(self):
        done = self.call("map", "-j200", "sh", "-c", "seq 20000; sleep 0.3", stdin=b"x\n" * 250,
                         preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE,
                                                               (1024, 1024)))
        self.assertEqual(done.stdout.count(b"\n"), 250 * 20000)
        self.assertIn(b"ulimit -n", done.stderr)


class Figures(Case):
    def test_the_peak_is_that_of_the_whole_tree(self):
        self.write("hold.py", b"import time; held = b'x' * (50 << 20); print(flush=True); "
                              b"time.sleep(300)")
        script = "for i in 1 2 3 4; do python3 hold.py & done | { head -4; sleep 1; kill 0; }"
        for limits in ([], ["--mechanism", "watch"], ["--mechanism", "watch", "-m", "1G"]):
            [row] = self.rows("map", *limits, "sh", "-c", ":::", script, status=1)
            self.assertGreater(row["peak_bytes"], 200 << 20)
            self.assertLess(row["peak_bytes"], 260 << 20)

    def test_a_single_thread_uses_no_more_cpu_time_than_wall_time(self):
        rows = self.rows("map", "-j1", "/bin/true", stdin=b"x\n" * 200)
        # The kernel rounds each process's time to microseconds.
        self.assertEqual([row for row in rows if row["cpu_s"] > row["wall_s"] + 5e-6], [])


class Misreadings(Case):
    def test_placeholders_that_only_gnu_parallel_has_are_text_and_are_pointed_out(self):
        for word in ("{= s/a/b/ =}", "x{2= $_++ =}"):
            done = self.call("map", "echo", word, "{}", ":::", "a")
            self.assertEqual(done.stdout.decode(), word + " a\n")
            self.assertIn(word.lstrip("x") + " is a placeholder in GNU", done.stderr.decode())
        self.assertEqual(self.call("map", "echo", "{-}{a=}{x-1}", ":::", "a").stderr, b"")

    def test_an_empty_list_is_pointed_out_unless_it_is_expected(self):
        self.write("list", b"")
        for arguments, which in [(["echo"], b"standard input"), (["-a", "list", "echo"], b"'list'"),
                                 (["--dry-run", "echo", ":::"], b"the list after :::"),
                                 (["echo", ":::", "a", "::::", "list"], b"one of the lists")]:
            self.assertIn(which + b" has no inputs", self.call("map", *arguments).stderr)
            for expected in ("-r", "-q"):
                self.assertEqual(self.call("map", expected, *arguments).stderr, b"")
        for _ in ("runs", "skips"):
            done = self.call("map", "--results", "log", "--resume", "true", ":::", "a")
            self.assertNotIn(b"no inputs", done.stderr)

    def test_the_answers_to_a_working_directory_on_this_machine_lead_somewhere(self):
        for option in ("--wd", "--workdir"):
            self.assertIn("cd there first", self.refusal("map", option, "/", "true", ":::", "a"))

    def test_inputs_are_data_in_bash_too(self):
        done = self.call("map", "--shell=bash", "cat <(echo {})", ":::", "$(touch x)  *")
        self.assertEqual(done.stdout, b"$(touch x)  *\n")
        self.assertIn("arithmetic", self.refusal("map", "--shell=bash", "echo $[{}]", ":::", "1"))
