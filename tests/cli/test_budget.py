"""--total-memory and --memory-up-to."""

import os

from support import Case, DD, rows_of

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
        if self.rows("doctor")[0]["kernel_enforced"]:
            [row] = rows_of(self.call("run", "-m", "400M", self.program, *inner).stdout)
            self.assertEqual(row["cap_bytes"], 200 << 20)

    def test_a_resumed_batch_starts_from_what_its_journal_shows(self):
        batch = ["map", "-m", "16M", "--results", "log", "--retry-failed"]
        self.call(*batch, "--memory-up-to", "64M", *JOB, ":::", "40", "41", "90", status=1)
        self.tried()
        self.call(*batch, "--memory-up-to", "1G", *JOB, ":::", "40", "41", "90", "42")
        self.assertEqual(self.tried(), [(42, 64), (90, 128)])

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

    def test_mistakes_name_the_remedy(self):
        for arguments, words in [
                (["--total-memory", "1G", "-m", "2G"], "2 GiB can never fit the --total-memory"),
                (["-m", "1G", "--memory-up-to", "64M"], "64 MiB, below the --memory of 1 GiB"),
                (["--memory-up-to", "64M"], "add --memory"),
                (["--total-memory", "150%"], "write it like 80%"),
                (["--total-memory", "nan%"], "write it like 80%"),
                (["--total-memory", "80"], "did you mean 80M?")]:
            self.assertIn(words, self.refusal("map", *arguments, "true", ":::", "a"))
