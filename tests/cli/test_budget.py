"""--total-memory, --memory-up-to and --retries."""

import os
import subprocess

from support import Case, DD, DRIVER, HOG, rows_of

# Takes $1 MiB, and notes each attempt.
TAKE = f'echo "$1 $((BULKHEAD_MEMORY >> 20))" | tee -a tried; {DD} bs=$1M status=none'
JOB = ["sh", "-c", TAKE, "-"]


class Budget(Case):
    def tried(self):
        lines = self.read("tried").decode().splitlines()
        self.write("tried", b"")
        return sorted(tuple(map(int, line.split())) for line in lines)

    def test_each_job_gets_the_cap_that_it_needs_and_prints_once(self):
        rows = self.rows("map", "-k", "-j8", "--total-memory", "256M", *JOB, ":::", "1", "90",
                         "400", status=1)
        self.assertEqual([(row["status"], row.get("attempts"), row["cap_bytes"] >> 20,
                           row["stdout"]) for row in rows],
                         [("ok", None, 32, "1 32\n"), ("ok", 3, 128, "90 128\n"),
                          ("memory_exceeded", 4, 256, "400 256\n")])

    def test_with_a_cap_nothing_runs_twice_unless_it_may_grow(self):
        self.call("map", "--total-memory", "256M", "-m", "32M", *JOB, ":::", "90", status=1)
        self.assertEqual(self.tried(), [(90, 32)])

    def test_the_caps_of_live_jobs_stay_within_the_budget(self):
        script = ('echo $BULKHEAD_MEMORY > live.$$; for f in live.*; do kill -0 ${f#*.} && cat $f; '
                  'done 2> /dev/null | tr "\\n" " " | xargs >> seen; sleep 0.02; ' + TAKE)
        self.call("map", "-j8", "--total-memory", "200M", "sh", "-c", script, "-", ":::",
                  *["1", "2", "120", "3", "40", "1"] * 4)
        sums = [sum(map(int, line.split())) for line in self.read("seen").splitlines()]
        self.assertEqual(max(sums), 200 << 20)

    def test_a_percentage_is_of_what_the_driver_may_use(self):
        inner = ["map", "-j1", "--json", "--total-memory", "50%", "true", ":::", "x"]
        [row] = rows_of(self.call(*inner).stdout)
        machine = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        self.assertTrue(0 < row["cap_bytes"] <= machine / 2)
        [row] = rows_of(self.call("run", "-m", "400M", DRIVER, *inner).stdout)
        self.assertEqual(row["cap_bytes"], 200 << 20)
        if self.rows("doctor")[0]["kernel_enforced"]:
            untold = ["env", "-u", "BULKHEAD_MEMORY", DRIVER, *inner]
            [row] = rows_of(self.call("run", "-m", "400M", *untold).stdout)
            self.assertEqual(row["cap_bytes"], 200 << 20)

    def test_a_resumed_batch_starts_from_what_its_journal_shows(self):
        batch = ["map", "-m", "16M", "--results", "log", "--retry-failed"]
        self.call(*batch, "--memory-up-to", "64M", *JOB, ":::", "40", "41", "90", status=1)
        self.tried()
        self.call(*batch, "--memory-up-to", "1G", *JOB, ":::", "40", "41", "90", "42")
        self.assertEqual(self.tried(), [(42, 64), (90, 128)])

    def test_caps_that_were_larger_than_needed_do_not_slow_a_resumed_batch(self):
        batch = ["map", "--total-memory", "400M", "--results", "log", "--resume"]
        self.call(*batch, "-j1", *JOB, ":::", "1")
        self.call(*batch, "-j4", *JOB, ":::", "1", "2")
        self.assertEqual(self.tried(), [(1, 400), (2, 100)])

    def test_run_gives_each_attempt_the_whole_input_and_keeps_the_last_output(self):
        text = b"".join(b"%d\n" % number for number in range(200000))
        self.write("in", text)
        growing = ["run", "-m", "32M", "--memory-up-to", "1G", "sh", "-c",
                   f"head -c 100000; {DD} bs=90M status=none && cat"]
        done = self.call(*growing, stdin=text)
        self.assertEqual(done.stdout, text)
        self.assertIn(b"3 times, last under a cap of 128 MiB", done.stderr)
        with open(self.folder / "in") as source:
            self.assertEqual(self.start(*growing, stdin=source).communicate()[0], text)

    def test_a_job_that_reads_an_inherited_pipe_runs_once_and_gets_all_of_it(self):
        self.program = "bash"
        job = f"sh -c 'head -1 $0; {DD} bs=40M status=none; wc -l < $0; exit $CODE'"
        for line, status in [(f"run -m 16M --memory-up-to 1G {job}", 0),
                             (f"map --total-memory 128M -j8 {job} :::", 0),
                             (f"map --retries 2 {job} :::", 1)]:
            done = self.call("-c", f"CODE={status} {DRIVER} {line} <(echo first)", status=status)
            self.assertEqual(done.stdout, b"first\n0\n")

    def test_a_job_that_thrashes_under_its_cap_grows(self):
        with open(self.folder / "data", "wb") as data:
            data.write(os.urandom(1 << 20) * 100)
            os.fdatasync(data.fileno())
            os.posix_fadvise(data.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        resident = subprocess.check_output(["fincore", "-nbo", "RES", self.folder / "data"])
        if int(resident) > 0 or not self.rows("doctor")[0]["kernel_enforced"]:
            self.skipTest("it takes a cgroup, and temporary files that can be evicted")
        # It goes round until a whole round needs no disk, which takes room for the whole file.
        # Readahead can hide a sequential round from the count of faults, so it jumps back.
        self.write("scan.py", b"""import mmap, os, resource
data = mmap.mmap(os.open("data", os.O_RDONLY), 0, prot=mmap.PROT_READ)
def fetched():
    usage = resource.getrusage(resource.RUSAGE_SELF)
    return usage.ru_majflt + usage.ru_inblock
before = -1
while before != (before := fetched()):
    for start in reversed(range(0, len(data), 10 << 20)):
        sum(data[start:start + (10 << 20):4096])
""")
        [row] = self.rows("run", "-m", "32M", "--memory-up-to", "1G", "-t", "100", "python3",
                          "scan.py")
        self.assertGreater(row["cap_bytes"], 100 << 20)

    def test_mistakes_name_the_remedy(self):
        for arguments, words in [
                (["--total-memory", "1G", "-m", "2G"], "2 GiB can never fit the --total-memory"),
                (["-m", "1G", "--memory-up-to", "64M"], "64 MiB, below the --memory of 1 GiB"),
                (["--memory-up-to", "64M"], "add --memory"),
                (["--total-memory", "150%"], "write it like 80%"),
                (["--total-memory", "nan%"], "write it like 80%"),
                (["--total-memory", "80"], "did you mean 80M?")]:
            self.assertIn(words, self.refusal("map", *arguments, "true", ":::", "a"))


class Attempts(Case):
    """What one attempt leaves behind makes the next fail for another reason."""

    def test_the_true_error_of_a_first_attempt_is_in_the_line_the_row_and_the_report(self):
        script = "mkdir $0.lock || exit 1; echo working >&2; echo bad header >&2; exit 3"
        said = self.call("map", "--retries", "2", "--results", "log", "sh", "-c", script, ":::",
                         "a", status=1).stderr.decode()
        self.assertIn("attempt 1 gave runtime_error: exited with code 3: bad header", said)
        [row] = rows_of(self.read("log"))
        first, second = row["earlier_attempts"]
        self.assertEqual([first[name] for name in ("attempt", "status", "exit_code", "stderr")],
                         [1, "runtime_error", 3, "working\nbad header\n"])
        self.assertEqual((second["attempt"], second["stderr"]), (2, row["stderr"]))

        [cause] = self.rows("report", "log")[0]["causes"]
        self.assertEqual(cause["earlier_attempts"][0]["stderr"], "bad header")
        self.assertRegex(self.call("report", "log", "--html", "page").stdout.decode(),
                         r"attempt 1: runtime_error: exited with code 3\n +stderr: bad header")
        self.assertIn(b"bad header", self.read("page"))

    def test_a_job_that_succeeds_at_last_still_shows_why_it_had_failed(self):
        self.call("map", "--retries", "1", "--results", "log", "sh", "-c",
                  "test -e $0 || { touch $0; echo no route >&2; exit 7; }", ":::", "a", "b")
        [report] = self.rows("report", "log")
        [cause] = report["overcome_causes"]
        self.assertEqual((report["failed"], cause["count"], cause["stderr"]), (0, 2, "no route"))
        self.assertIn(b"no route", self.call("report", "log").stdout)

    def test_a_row_stays_small_however_often_and_loudly_its_job_fails(self):
        [row] = self.rows("map", "--retries", "39", "--max-output", "1M", "sh", "-c", ":::",
                          "seq 5000 >&2; exit 1", status=1)
        kept = row["earlier_attempts"]
        self.assertEqual([one["attempt"] for one in kept], [*range(1, 17), *range(24, 40)])
        for one in kept:
            self.assertRegex(one["stderr"], r"\A(\d{4}\n){100,204}5000\n\Z")

    def test_a_job_that_trips_over_what_its_cap_left_names_the_cap(self):
        job = ["sh", "-c", f"mkdir $0 && {HOG}"]
        for command in (["map", "-j2", "--total-memory", "64M", "--results", "log", *job, ":::",
                         "one"], ["run", "-m", "32M", "--memory-up-to", "64M", *job, "other"]):
            self.assertIn(b"an earlier attempt was killed at its 32 MiB cap",
                          self.call(*command, status=1).stderr)
        [first] = rows_of(self.read("log"))[0]["earlier_attempts"]
        self.assertEqual((first["limit"], first["cap_bytes"]), ("cap", 32 << 20))
        advice = self.rows("report", "log")[0]["cap_bytes"]
        self.assertEqual((advice["fits_finished"], advice["try_next"]), (None, 64 << 20))
