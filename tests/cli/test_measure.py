import json
import re
import shutil

from support import Case, DD, HERE, HOG, PROGRAMS, growing_limits, rows_of

QUICK = ["--target-time", "1ms", "--trials", "2", "--max-param", "8", "--max-time", "1h"]


def of_kind(rows, kind):
    return [row for row in rows if row["kind"] == kind]


def statuses(rows, name):
    return [(row["param"], row["status"]) for row in of_kind(rows, "measurement")
            if row["name"] == name]


class Benchmarks(Case):
    program = str(PROGRAMS / "test_benchmarks")

    def rewrite_times(self, name, factor, spread=0):
        rows = rows_of(self.read(name).removeprefix(b"\xef\xbb\xbf"))
        for row in of_kind(rows, "measurement"):
            row.update(per_call_ns=row["per_call_ns"] * factor, spread_ns=spread)
        self.write(name, "\r\n".join(map(json.dumps, rows)).encode("utf-8-sig"))

    def test_names_are_listed(self):
        self.assertRegex(self.call("list").stdout, rb"hangs +constant\n")
        self.assertIn("there are: hangs, crashes", self.refusal("run", "nope"))

    def test_a_benchmark_that_fails_gets_its_row_and_the_suite_goes_on(self):
        for limit in growing_limits(1):
            done = self.call("run", "--json", *QUICK, "--max-time", limit, "--memory", "64M",
                             "hangs", "crashes", "hogs", "prints", status=None)
            rows = rows_of(done.stdout)
            timeouts = [(row["name"], row["param"]) for row in of_kind(rows, "measurement")
                        if row["status"] == "timeout"]
            if timeouts == [("hangs", 4)]:
                break
        self.assertEqual(done.returncode, 0)
        for name, status in (("hangs", "timeout"), ("crashes", "runtime_error"),
                             ("hogs", "memory_exceeded")):
            self.assertEqual(statuses(rows, name), [(1, "ok"), (2, "ok"), (4, status)])
        self.assertEqual([row["message"].split("; ")[-1] for row in of_kind(rows, "measurement")
                          if row["status"] in ("timeout", "memory_exceeded")],
                         ["raise --max-time", "raise --memory"])
        self.assertEqual(statuses(rows, "prints")[-1], (8, "ok"))
        self.assertEqual(of_kind(rows, "fit")[0]["consistent"], None)
        self.assertEqual(rows[1]["result_hash"], "0x2")

    def test_set_up_is_outside_the_clock_and_cold_is_one_call(self):
        [row] = self.rows("run", "--cold", "--trials", "1", "--max-time", "1h", "slow_set_up")
        self.assertEqual((row["param"], row["repeats"], row["spread_ns"]), (None, 1, None))
        self.assertLess(row["total_ns"], 300e6)

    def test_an_in_place_insertion_sort_does_quadratic_work_in_every_call(self):
        rows = of_kind(self.rows("run", "insertion", *QUICK, "--max-param", "64", "--target-time",
                                 "5ms"), "measurement")
        self.assertEqual([(row["status"], int(row["result_hash"], 16)) for row in rows],
                         [("ok", 2**k * (2**k - 1) // 2) for k in range(7)])
        self.assertGreater(max(row["repeats"] for row in rows), 1)

    def test_making_an_input_is_outside_the_clock_and_bounds_the_batch(self):
        [row] = self.rows("run", "slow_input", *QUICK, "--trials", "3")
        self.assertLessEqual(row["repeats"], 2)
        self.assertLess(min(row["trials_ns"]), 100e6)
        self.assertEqual(row["result_hash"], "0x7")

    def test_what_a_function_leaves_in_its_input_is_its_result(self):
        rows = of_kind(self.rows("compare", "in_place", "by_value", *QUICK), "comparison")
        self.assertEqual([row["results_agree"] for row in rows], [True] * 4)

    def test_the_memory_plot_of_a_steady_function_is_level(self):
        self.call("run", "same", *QUICK, "--max-param", "1024", "--memory", "64M", "--report", "page")
        plot = self.read("page").decode().split('aria-label="Peak memory')[1]
        heights = re.findall(r'<circle cx="[\d.]+" cy="([\d.]+)"', plot)
        self.assertEqual(len(heights), 11)
        self.assertEqual(heights, sorted(heights, key=float, reverse=True))

    def test_no_usable_row_says_why(self):
        done = self.call("run", *QUICK, "--min-param", "4", "crashes", status=1)
        self.assertIn(b"SIGABRT", done.stderr)

    def test_what_the_deadline_cuts_off_is_listed(self):
        for limit in growing_limits(1):
            done = self.call("run", "--json", *QUICK, "--deadline", limit, "hangs", "same",
                             status=None)
            rows = rows_of(done.stdout)
            if (2, "ok") in statuses(rows, "hangs"):
                break
        self.assertEqual(done.returncode, 0)
        self.assertEqual([(row["name"], row["param"]) for row in rows if row.get("cut_off")],
                         [("hangs", 4), ("hangs", 8)] + [("same", n) for n in (1, 2, 4, 8)])

    def test_compare_checks_the_results(self):
        agreed = of_kind(self.rows("compare", "same", "crashes", *QUICK), "comparison")
        self.assertEqual([(row["param"], row["results_agree"]) for row in agreed],
                         [(1, True), (2, True)])
        self.assertIn(b"differ at n = 4, 8",
                      self.call("compare", "same", "differs", *QUICK, status=1).stderr)

    def test_a_regression_must_exceed_both_the_threshold_and_the_noise(self):
        run = ["run", "same", *QUICK, "--trials", "1"]
        self.call(*run, "--results", "base")
        self.assertIn("compiler", rows_of(self.read("base"))[0])
        self.rewrite_times("base", 1e-6)
        before = self.read("base")
        slower = self.call(*run, "--baseline", "base", "--results", "base", status=1)
        self.assertIn(b"regression: same at n = 1", slower.stderr)
        self.assertEqual(self.read("base"), before)
        self.rewrite_times("base", 1e5)
        self.call(*run, "--baseline", "base", "--threshold", "9999999%")
        self.rewrite_times("base", 1, spread=1e9)
        self.call(*run, "--baseline", "base")
        self.rewrite_times("base", 1e12)
        self.call(*run, "--baseline", "base")

    def test_a_schema_1_baseline_opens_and_a_new_failure_regresses(self):
        shutil.copy(HERE / "fixtures/baseline-schema-1.jsonl", self.folder / "base")
        done = self.call("run", "crashes", *QUICK, "--baseline", "base", status=1)
        self.assertIn(b"crashes at n = 4 took 1 s, and now gives runtime_error", done.stderr)
        self.assertIn(b"1 of 2 measurements", done.stderr)

    def test_a_damaged_or_newer_baseline_is_refused_with_its_line(self):
        good = (HERE / "fixtures/baseline-schema-1.jsonl").read_bytes().split(b"\n")
        for line, words in ((good[2][:40], "line 3 of 'base' is damaged"),
                            (good[2].replace(b'"per_call', b'"other'), "line 3 of 'base' is not"),
                            (b'{"schema":2}', "line 3 of 'base' has schema 2")):
            self.write("base", b"\n".join(good[:2] + [line]))
            self.assertIn(words, self.refusal("run", "same", "--baseline", "base"))

    def test_results_replace_only_results(self):
        self.write("notes", b"mine")
        self.assertIn("something else", self.refusal("run", "same", "--results", "notes"))
        self.assertEqual(self.read("notes"), b"mine")

    def test_names_stay_text(self):
        name = b'<script>"&\x1b\xff'
        [row] = self.rows("run", name, *QUICK)
        self.assertEqual(row["name"], '<script>"&\x1b\ufffd')
        shown = self.call("run", name, "crashes", *QUICK, "--report", "page.html").stdout
        page = self.read("page.html").decode()
        self.assertNotIn(b"\x1b", shown)
        self.assertNotIn("<script", page)
        self.assertNotIn("http", page)
        self.assertEqual(page.count('<line class="killed"'), 2)


class Commands(Case):
    def test_runs_alternate_after_the_warm_up(self):
        rows = self.rows("measure", "--runs", "3", "--warmup", "1", "printf a >> log",
                         "printf b >> log")
        self.assertEqual(self.read("log"), b"abababab")
        self.assertEqual([len(row["trials_ns"]) for row in of_kind(rows, "measurement")], [3, 3])
        self.assertGreaterEqual(of_kind(rows, "comparison")[0]["ratio"], 1)

    def test_each_run_has_its_own_peak_and_a_failure_its_row(self):
        large, small, failed = of_kind(
            self.rows("measure", "-r2", "--memory", "64M", DD + " bs=40M", "true", HOG, status=1),
            "measurement")
        self.assertGreater(min(large["trials_peak_bytes"]), 35 << 20)
        self.assertLess(max(small["trials_peak_bytes"]), 16 << 20)
        self.assertEqual((failed["status"], failed["per_call_ns"]), ("memory_exceeded", None))
        self.assertRegex(failed["message"], "; raise --memory$")

    def test_a_ladder_stops_at_its_first_failure(self):
        rows = self.rows("measure", "-r1", "--complexity", "linear", "test {n} -lt 4")
        self.assertEqual(statuses(rows, "test {n} -lt 4"),
                         [(1, "ok"), (2, "ok"), (4, "runtime_error")])
        self.assertEqual(of_kind(rows, "fit")[0]["declared"], "linear")

    def test_runs_that_finished_before_the_deadline_stand(self):
        for limit in growing_limits(1):
            done = self.call("measure", "--json", "--deadline", limit,
                             f"n=ran{limit}; test -e ${{n}} && sleep 300; touch $n", status=None)
            if done.returncode == 0:
                break
        [row] = rows_of(done.stdout)
        self.assertEqual((row["status"], row["param"], row["repeats"]), ("ok", None, 1))

    def test_the_export_has_hyperfines_shape(self):
        self.call("measure", "-r1", "--params", "3,5", "--export-json", "out", "echo {n}")
        result = json.loads(self.read("out"))["results"][1]
        self.assertLessEqual({"command", "mean", "stddev", "median", "user", "system", "min", "max",
                              "times", "exit_codes"}, set(result))
        self.assertEqual((result["command"], result["parameters"], result["stddev"]),
                         ("echo 5", {"n": "5"}, None))
