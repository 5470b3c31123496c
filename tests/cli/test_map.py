import base64
import os
import pathlib
import random
import resource
import signal
import subprocess
import time

from support import Case, HOG, Meeting, growing_limits, rows_of, state_of

AWKWARD = ["a b", "it's", "$HOME", "$(touch x)", "`touch x`", "{}", "-rf", "two\nlines", '"', "*",
           "\\", "; touch x"]


class Templates(Case):
    def printed(self, *arguments, **options):
        return self.call("map", "-k", *arguments, **options).stdout.decode()

    def test_placeholders(self):
        self.assertEqual(
            self.printed("echo", "{}", "{.}", "{/}", "{//}", "{/.}", "#{#}", "{{}}", "{x}", ":::",
                         "a.d/b.tar.gz", ".rc", "/top/"),
            "a.d/b.tar.gz a.d/b.tar b.tar.gz a.d b.tar #1 {} {x}\n"
            ".rc .rc .rc . .rc #2 {} {x}\n"
            "/top/ /top/ top / top #3 {} {x}\n")

    def test_several_lists_make_a_product(self):
        lists = [":::", "a", "b", ":::", "1.x", "2.x"]
        self.assertEqual(self.printed("echo", "{2.}{1}", *lists), "1a\n2a\n1b\n2b\n")
        self.assertEqual(self.printed("printf", "<%s>", *lists)[:8], "<a><1.x>")
        self.assertEqual(self.printed("echo", ":::"), "")

    def test_an_input_is_one_unchanged_argument_however_it_is_quoted(self):
        generator = random.Random(1)
        inputs = AWKWARD + ["".join(generator.choices("ab '\"$`\\(){};&|<>#~\n", k=8)) + "."
                            for _ in range(20)]
        expected = "".join(f"<{one}>" for one in inputs)
        self.assertEqual(self.printed("printf", "<%s>", ":::", *inputs), expected)
        for script in ["printf '<%s>'", "printf '<%s>' {}", "printf '<%s>' '{}'",
                       "printf '<%s>' \"{}\"", "printf %s \"$(printf '<%s>' {})\"",
                       "f() { printf %s '<{}>'; }; f 1 # it's"]:
            self.assertEqual(self.printed("--shell", script, ":::", *inputs), expected, script)
        self.assertEqual(os.listdir(self.folder), [])

    def test_an_input_is_never_put_where_a_shell_would_evaluate_it(self):
        self.assertIn("evaluated", self.refusal("map", "--shell", "echo $(({}+1))", ":::", "1"))
        for script in ("true;", "A=1", "true && !", "> out", "echo # note"):
            self.assertIn("put {}", self.refusal("map", "--shell", script, ":::", "id"))
        for script in ("cat <<END\n{}\nEND", 'echo "$(case a in a) echo {};; esac)"'):
            self.assertIn("x={};", self.refusal("map", "--shell", script, ":::", "a"))
        self.assertEqual(self.printed("--shell", "echo $(({#}*2)) ${#}", ":::", "x"), "2 1\n")

    def test_dry_run_prints_what_a_shell_would_run(self):
        script = self.printed("--dry-run", "--results", "log", "printf", "%s,", ":::", *AWKWARD)
        self.assertEqual(os.listdir(self.folder), [])
        self.assertEqual(subprocess.check_output(["sh", "-c", script], cwd=self.folder).decode(),
                         ",".join(AWKWARD) + ",")


class Inputs(Case):
    def inputs(self, listing, *arguments):
        return [row["input"] for row in self.rows("map", "-k", *arguments, "true", stdin=listing)]

    def test_a_list_as_people_save_it_gives_the_same_jobs(self):
        names = ["a b", " caf\xe9 ", "\U0001f600"]
        text = "\r\n".join(names[:2]) + "\r\n\r\n \n" + names[2]
        for listing in (text.encode(), text.encode("utf-8-sig"), text.encode("utf-16"),
                        b"\xfe\xff" + text.encode("utf-16-be")):
            self.assertEqual(self.inputs(listing), names)
            self.write("list", listing)
            self.assertEqual(self.inputs(b"", "-a", "list"), names)

    def test_a_list_with_bare_returns_is_not_taken_for_one_name(self):
        self.assertIn("CR alone", self.refusal("map", "true", stdin=b"a\rb\r"))

    def test_a_named_pipe_without_a_writer_meets_the_deadline(self):
        os.mkfifo(self.folder / "list")
        self.call("map", "--deadline", "0.1", "-a", "list", "true", status=124)

    def test_other_bytes_pass_unchanged(self):
        [row] = self.rows("map", "printf", "%s", stdin=b"caf\xe9\n")
        for field in ("input", "stdout"):
            self.assertEqual(row[field], "caf\ufffd")
            self.assertEqual(base64.b64decode(row[field + "_base64"]), b"caf\xe9")

    def test_nul_separates_only_when_asked(self):
        self.assertEqual(self.inputs(b"a\r\nb\0c", "-0"), ["a\r\nb", "c"])
        self.assertIn("use -0", self.refusal("map", "true", stdin=b"a\0b\0"))

    def test_an_endless_line_is_refused_after_the_jobs_before_it(self):
        with open("/dev/zero") as zeros, subprocess.Popen(
                ["sh", "-c", "echo a; exec tr '\\0' x"], stdin=zeros,
                stdout=subprocess.PIPE) as source:
            driver = self.start("map", "echo", stdin=source.stdout)
            source.stdout.close()
            out, err = driver.communicate()
        self.assertEqual((driver.returncode, out), (125, b"a\n"))
        self.assertIn(b"line 2 of the standard input is longer than 128 KiB", err)

    def test_jobs_do_not_read_the_list(self):
        self.assertEqual(self.call("map", "-j1", "--shell", "cat; echo", stdin=b"a\nb\n").stdout,
                         b"a\nb\n")

    def test_results_and_the_deadline_do_not_wait_for_more_input(self):
        os.mkfifo(self.folder / "list")
        for limit in growing_limits(1):
            with open(self.folder / "list", "r+b", buffering=0) as endless:
                endless.write(b"first\n")
                expiry = time.monotonic() + float(limit)
                driver = self.start("map", "--deadline", limit, "echo", stdin=endless)
                first = driver.stdout.readline()
                came_in_time = time.monotonic() < expiry
                self.assertEqual(driver.wait(), 124)
            if came_in_time:
                break
        self.assertEqual(first, b"first\n")


class Endless(Case):
    """Each of these could take all the memory or disk there is."""

    def setUp(self):
        super().setUp()
        if "ASAN_OPTIONS" in os.environ:
            self.skipTest("a sanitizer's own memory is above the bound")

    def start(self, *arguments, **options):
        def limit_files():
            resource.setrlimit(resource.RLIMIT_FSIZE, (9 << 20, 9 << 20))
        return super().start("map", *arguments, preexec_fn=limit_files, **options)

    def check_ends_small(self, driver, status):
        _, how, cost = os.wait4(driver.pid, 0)
        driver.returncode = os.waitstatus_to_exitcode(how)
        self.assertEqual(driver.returncode, status)
        self.assertLess(cost.ru_maxrss, 64 * 1024)

    def test_input(self):
        for order in ([], ["-k"]):
            with subprocess.Popen(["yes"], stdout=subprocess.PIPE) as source:
                driver = self.start("--deadline", "1", *order, "true", stdin=source.stdout)
                source.stdout.close()
                self.check_ends_small(driver, 124)

    def test_a_job_that_prints_for_ever(self):
        with open(self.folder / "out", "wb") as out:
            driver = self.start("--max-output", "8M", "--shell", "yes {} | head -c 200M; exit 3",
                                ":::", "y", stdout=out)
        self.check_ends_small(driver, 1)
        self.assertIn(b"output truncated", driver.stderr.read())
        self.assertTrue(self.read("out") == b"y\n" * (4 << 20))
        self.check_ends_small(self.start("--deadline", "1", "--max-output", "8M", "yes", ":::", "y",
                                         stdout=subprocess.DEVNULL), 124)

    def test_a_reader_that_stalls(self):
        self.check_ends_small(self.start("--deadline", "1", "seq", ":::", *["99999"] * 5000), 124)


class Output(Case):
    def test_checksums_of_real_files_match_the_plain_tool(self):
        files = sorted(map(str, pathlib.Path("/usr/include/caf").rglob("*.hpp")))
        if not files:
            self.skipTest("CAF's headers are not in /usr/include")
        done = self.call("map", "-k", "--memory", "64M", "--timeout", "60", "--", "sha256sum",
                         stdin="\n".join(files).encode())
        self.assertEqual(done.stdout, subprocess.check_output(["sha256sum", *files]))

    def test_large_output_is_grouped_byte_for_byte(self):
        self.write("blob", random.Random(2).randbytes(3_000_000))
        done = self.call("map", "-j3", "--shell", "printf {}; cat blob", ":::", "x", "x", "x")
        self.assertTrue(done.stdout == (b"x" + self.read("blob")) * 3)

    def test_keep_order_holds_back_a_job_that_finishes_first(self):
        os.mkfifo(self.folder / "turn")
        done = self.call("map", "-k", "-j2", "sh", "-c", ":::", "read x < turn; echo 1", "echo 2",
                         "echo > turn; echo 3")
        self.assertEqual(done.stdout, b"1\n2\n3\n")

    def test_tag_marks_every_line(self):
        done = self.call("map", "--tag", "--shell", ": {}; printf 'a\\nb'; echo c >&2", ":::", "t")
        self.assertEqual((done.stdout, done.stderr), (b"t\ta\nt\tb\n", b"t\tc\n"))

    def test_truncation_is_always_flagged(self):
        large = ["head", "/dev/zero", "-c", ":::", "2000000"]
        done = self.call("map", "--max-output", "1K", *large)
        self.assertEqual(len(done.stdout), 1024)
        self.assertIn(b"output truncated", done.stderr)
        [row] = self.rows("map", *large)
        self.assertEqual((len(row["stdout"]), row["truncated"]), (1 << 20, True))
        self.assertIn("output truncated",
                      self.refusal("map", *large, env={**os.environ, "TMPDIR": "/nonexistent"}))

    def test_failures_take_one_plain_line_each(self):
        done = self.call("map", "-k", "-q", "--memory", "64M", "sh", "-c", ":::",
                         "exit 3 # \x1b[2J\n", HOG + " 2>&-", "true", status=1)
        first, second = done.stderr.decode().splitlines()
        self.assertEqual(first, r"bulkhead: exit 3 # \x1b[2J\n: runtime_error: exited with code 3")
        self.assertIn("memory_exceeded", second)

    def test_a_reader_that_leaves_ends_the_batch(self):
        driver = self.start("map", "-j2", "sh", "-c", ":::", "sleep 300", "seq 99999")
        driver.stdout.close()
        self.assertEqual(driver.wait(), 128 + signal.SIGPIPE)

    def test_a_full_disk_is_reported(self):
        with open("/dev/full", "wb") as full:
            driver = self.start("map", "echo", ":::", "a", stdout=full)
        self.assertIn(b"No space left", driver.communicate()[1])
        self.assertEqual(driver.returncode, 125)


class Control(Case):
    def test_fail_fast_starts_nothing_after_a_failure(self):
        self.call("map", "-j1", "--fail-fast", "sh", "-c", ":::", "true", "false", "touch x",
                  status=1)
        self.assertEqual(os.listdir(self.folder), [])
        self.call("map", "-j2", "--fail-fast", "sh", "-c", ":::", "sleep 300", "false", status=1)

    def test_retries_give_one_row_with_the_last_output(self):
        flaky = "echo >> {}; wc -l < {}; test $(wc -l < {}) -ge 3"
        [row] = self.rows("map", "--retries", "5", "--shell", flaky, ":::", "a")
        self.assertEqual((row["status"], row["attempts"], row["stdout"]), ("ok", 3, "3\n"))
        [row] = self.rows("map", "--retries", "1", "--shell", flaky, ":::", "b", status=1)
        self.assertEqual(row["attempts"], 2)

    def test_a_signal_stops_admission_ends_the_trees_and_keeps_finished_rows(self):
        running = Meeting(self)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            driver = self.start("map", "-j1", "-k", "--json", "sh", "-c", ":::", "echo done",
                                running.script, "touch x",
                                preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL))
            job = running.arrival()
            driver.send_signal(number)
            rows = rows_of(driver.communicate()[0])
            self.assertEqual(driver.returncode, 128 + number)
            self.assertEqual([row["status"] for row in rows], ["ok", "cancelled"])
            self.assertEqual(state_of(job), "Z")
            self.assertFalse((self.folder / "x").exists())
