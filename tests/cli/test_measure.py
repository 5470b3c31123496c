import csv
import io
import json
import random
import re
import shutil
import signal
import subprocess
import unittest

from support import Case, DD, HERE, HOG, PATIENCE, PROGRAMS, Meeting, growing_limits, rows_of
from support import state_of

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
        self.call("run", "same", *QUICK, "--max-param", "1024", "-m", "64M", "--report", "page")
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

    def test_an_interrupt_saves_what_was_measured_but_replaces_no_results(self):
        meeting = Meeting(self)
        third_waits = f"echo >> log; test $(wc -l < log) -lt 3 || {{ {meeting.script}; }}"
        saved = []
        for _ in ("new", "kept"):
            self.write("log", b"")
            self.write("json", b"")
            driver = self.start("measure", "--export-json", "json", "--export-csv", "csv",
                                "--results", "rows", "--report", "page", third_waits, "true",
                                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
            meeting.arrival()
            driver.send_signal(signal.SIGINT)
            said = driver.communicate(timeout=PATIENCE)[1]
            self.assertEqual(driver.returncode, 130)
            results = json.loads(self.read("json"))["results"]
            self.assertEqual([len(one["times"]) for one in results], [2, 2])
            saved.append(self.read("rows"))
        self.assertEqual(self.read("csv").count(b"\n"), 3)
        self.assertIn(b"</html>", self.read("page"))
        self.assertEqual(len(of_kind(rows_of(saved[0]), "measurement")), 2)
        self.assertEqual(saved[0], saved[1])
        self.assertIn(b"'rows' is kept as it was", said)

    def test_a_command_that_fails_after_it_has_worked_says_when(self):
        for options, limit, words in [(["-r20"], 7, "failed in run 7 of 20: exited with code 1"),
                                      (["-r20", "-w3"], 4, "failed in run 1 of 20: exited"),
                                      (["-w3"], 2, "failed in warm-up 2 of 3: exited"),
                                      ([], 1, "runtime_error: exited with code 1; run it alone")]:
            self.write("log", b"")
            done = self.call("measure", *options, f"echo >> log; test $(wc -l < log) -lt {limit}",
                             status=1)
            self.assertIn(words, (done.stdout + done.stderr).decode())

    def test_the_export_has_hyperfines_shape(self):
        self.call("measure", "-r1", "--params", "3,5", "--export-json", "out", "echo {n}")
        result = json.loads(self.read("out"))["results"][1]
        self.assertLessEqual({"command", "mean", "stddev", "median", "user", "system", "min", "max",
                              "times", "exit_codes"}, set(result))
        self.assertEqual((result["command"], result["parameters"], result["stddev"]),
                         ("echo 5", {"n": "5"}, None))


class LikeHyperfine(Case):
    def log(self):
        return self.read("log").decode().split()

    def table(self, name):
        return list(csv.reader(io.StringIO(self.read(name).decode(), newline="")))

    @unittest.skipUnless(shutil.which("hyperfine"), "hyperfine is not installed")
    def test_hyperfine_runs_and_exports_the_same(self):
        line = ["-r2", "-w1", "-i", "-L", "b", "-x,y\\,z", "--parameter-list", "a", "1,",
                "-s", "echo s{a}{b} >>log", "-c", "echo c{a} >>log",
                *(word for at in range(8) for word in ("-p", f"echo p{at}{{b}} >>log")),
                "--export-json", "json", "--export-csv", "csv", "--export-markdown", "md",
                "sh -c 'echo A{a}{b} >>log; exit 3'", "sh -c 'echo \"B{b}{a}\" | cat >>log'"]

        def outcome():
            results = json.loads(self.read("json"))["results"]
            header, *rows = self.table("csv")
            found = (self.log(), header, [[row[0], row[8], row[9].lstrip("'")] for row in rows],
                     [(one["command"], one["parameters"], one["exit_codes"]) for one in results],
                     re.sub(r"\| [\d.]+( ± [\d.]+)? ", "| N ", self.read("md").decode()))
            (self.folder / "log").unlink()
            return re.sub(r"\[(ms|s|µs)\]", "[unit]", repr(found))

        self.call("measure", *line)
        ours = outcome()
        # Less a shell's start, its times can be 0, of which it makes no table.
        bare = [f"sh -c '{word}'" if word.startswith("echo") else word for word in line]
        subprocess.run(["hyperfine", "-N", *bare], cwd=self.folder, capture_output=True,
                       check=True, timeout=PATIENCE)
        self.assertEqual(ours, outcome())

    def test_runs_alternate_unless_there_is_a_setup_or_a_cleanup(self):
        both = ["-r2", "-p", "echo p >>log", "-p", "", "echo a >>log", "echo b >>log"]
        self.call("measure", *both)
        self.call("measure", "--setup", "echo S >>log", "--cleanup", "[ -e log ] && echo C >>log",
                  "--prepare", "[ -e log ]", *both[:1], *both[-2:])
        self.assertEqual("".join(self.log()), "pabpab" "SaaCSbbC")
        self.assertIn("2 times for 3 commands", self.refusal("measure", *both, "true"))

    def test_untimed_commands_are_outside_the_clock_and_the_cap(self):
        [row] = self.rows("measure", "-r3", "-m", "16M", "-s", DD + " bs=40M", "-p", "sleep 0.3",
                          "true")
        self.assertLess(min(row["trials_ns"]), 300e6)

    def test_an_n_in_the_setup_makes_a_ladder(self):
        rows = self.rows("measure", "-r1", "-s", "seq {n} >data", "test $(wc -l <data) -lt 3")
        self.assertEqual([row["status"] for row in of_kind(rows, "measurement")],
                         ["ok", "ok", "runtime_error"])

    def test_a_server_from_the_setup_lives_until_after_the_cleanup(self):
        alive = "kill -0 $(cat pid)"
        self.call("measure", "-r2", "-s", "sleep 300 & echo $! >pid", "-c", alive,
                  "-p", "sleep 300 & echo $! >>log", f"{alive} $(cat log)")
        self.assertEqual([state_of(int(pid)) for pid in (self.read("pid"), *self.log())], ["Z"] * 3)

    def test_a_failed_untimed_command_is_named_even_under_i(self):
        for option in ("--setup", "--prepare", "--cleanup"):
            done = self.call("measure", "-i", "-r1", "--params", "1,2", option, "exit $(({n} - 1))",
                             "true", status=1)
            self.assertIn(f"{option} 'exit $((2 - 1))': exited with code 1",
                          (done.stdout + done.stderr).decode())

    def test_the_cleanup_follows_a_failed_command_but_not_a_failed_setup(self):
        self.call("measure", "-s", "false", "-c", "echo wrong >>log", "echo ran >>log", status=1)
        self.call("measure", "-c", "echo cleaned >>log", "false", status=1)
        self.assertEqual(self.log(), ["cleaned"])

    def test_an_interrupt_ends_the_setups_server_and_names_the_cleanup_left_undone(self):
        meeting = Meeting(self)
        driver = self.start("measure", "-s", "sleep 300 & echo $! >pid", "-c", "rm pid",
                            meeting.script, "true")
        meeting.arrival()
        driver.send_signal(signal.SIGTERM)
        self.assertEqual(driver.communicate(timeout=PATIENCE)[1].count(b"'rm pid' was cut off"), 1)
        self.assertEqual((driver.returncode, state_of(int(self.read("pid")))), (143, "Z"))

    def test_i_ignores_statuses_and_signals_but_not_limits(self):
        done = self.call("measure", "--json", "-ir2", "-m", "64M", "exit 3", "kill -9 $$", HOG,
                         status=1)
        self.assertEqual([(row["status"], row["exit_codes"])
                          for row in of_kind(rows_of(done.stdout), "measurement")],
                         [("ok", [3, 3]), ("ok", [137, 137]), ("memory_exceeded", [])])
        self.assertEqual(done.stderr.count(b"which -i ignores"), 2)

    def test_values_that_the_command_does_not_show_are_in_its_name(self):
        rows = self.rows("measure", "-r1", "-L", "n", "3,4", "-L", "v", "{v}", "echo {v}")
        self.assertEqual([(row["name"], row["param"]) for row in of_kind(rows, "measurement")],
                         [("echo {v} (n = 3)", None), ("echo {v} (n = 4)", None)])

    def test_wrong_lists_are_refused(self):
        for words in (["-L", "a", "--"], ["-L", "a=1,2", "true"], ["-L", "{a}", "1"], ["-La"]):
            self.assertIn("-L level 1,6,9", self.refusal("measure", *words, "true"))
        self.assertIn("two lists", self.refusal("measure", "-L", "a", "1", "-L", "a", "2", "true"))

    def test_any_value_comes_back_from_the_csv_and_none_is_a_formula(self):
        chance = random.Random(20)
        values = ["=1+1", "+x", "-O2", "@a", "\t=", " =1", "-1", "-inf", ""] + [
            "".join(chance.choices('=+-@,;"\\ \r\n|`aé', k=4)) for _ in range(30)]
        listed = ",".join(re.sub(r"[\\,]", r"\\\g<0>", value) for value in values)
        self.call("measure", "-r1", "-L", "v", listed, "--export-csv", "csv",
                  "--export-markdown", "md", "true")
        self.assertEqual([row[8] for row in self.table("csv")[1:]],
                         ["'" * bool(value != "-1" and re.match(r"[ \n]*[-=+@\t\r]", value)) + value
                          for value in values])
        lines = self.read("md").decode().split("\n")[:-1]
        self.assertEqual([len(re.findall(r"(?<!\\)\|", line)) for line in lines],
                         [6] * (len(values) + 2))

    def test_a_command_stays_text_in_both_tables(self):
        shown = self.call("measure", "-ir1", "--export-csv", "csv", "--export-markdown", "-",
                          "=a | `true`").stdout
        self.assertEqual(self.table("csv")[1][0], "'=a | `true`")
        self.assertIn(b"\n| `` =a \\| `true` `` | ", shown)

    def test_the_markdown_table_has_the_unit_that_suits_its_first_mean(self):
        for command in ("true", "sleep 0.002"):
            self.call("measure", "-r5", "--export-json", "json", "--export-markdown", "md", command)
            mean = json.loads(self.read("json"))["results"][0]["mean"]
            unit, size = ("s", 1) if mean >= 1 else ("ms", 1e-3) if mean >= 1e-3 else ("µs", 1e-6)
            header, _, row = self.read("md").decode().splitlines()
            self.assertIn(f"Mean [{unit}]", header)
            self.assertAlmostEqual(float(row.split("|")[2].split()[0]), mean / size, delta=0.06)

    def test_an_export_writes_over_no_other(self):
        for other in ("--export-json", "--export-markdown", "--results", "--report"):
            self.assertIn("would write over",
                          self.refusal("measure", other, "out", "--export-csv", "./out", "true"))

    @unittest.skipUnless(shutil.which("hyperfine"), "hyperfine is not installed")
    def test_each_option_of_hyperfine_is_ours_or_has_an_answer(self):
        def options(text):
            starts = re.findall(r"^ {2,8}(?:(-\w)\b,? ?)?(--[a-z-]+)?", text.decode(), re.M)
            return {name for pair in starts for name in pair if name}

        theirs = options(subprocess.run(["hyperfine", "--help"], capture_output=True).stdout)
        lacking = theirs - options(self.call("measure", "--help").stdout)
        self.assertLessEqual({"-N", "--shell", "--export-orgmode"}, lacking)
        for option in lacking:
            self.assertRegex(self.refusal("measure", option, "1", "true"),
                             rf"\Abulkhead: [^\n]*{option}\b[^\n]*hyperfine[^\n]*\n\Z")


def on_nodes(names):
    """Each is an agent on this machine."""
    return ["--launcher", "env NODE={}", "--nodes", names]


def places(rows):
    return {(row["name"], row["node"]) for row in rows if row["kind"] in ("measurement", "fit")}


class Baselines(Case):
    def save(self, *machines):
        rows = [{"schema": 1, "kind": "measurement", "name": "true", "param": None, "status": "ok",
                 "per_call_ns": time, "node": node} for node, time in machines]
        self.write("base", "\n".join(map(json.dumps, rows)).encode())

    def test_a_row_is_compared_only_with_one_from_its_own_machine(self):
        compare = ["measure", "-r1", "--baseline", "base", "true"]
        self.save((None, 1e12), ("quick", 1))
        self.call(*compare)
        self.save((None, 1), ("slow", 1e12))
        self.call(*compare, status=1)
        self.save(("a", 1e12), ("b", 1e12))
        self.assertIn("is from a, b, and machines are not compared", self.refusal(*compare))
        self.save((7, 1e12))
        self.assertIn("line 1 of 'base' is not a whole measurement", self.refusal(*compare))

    def test_a_baseline_of_release_1_1_opens(self):
        shutil.copy(HERE / "fixtures/baseline-1.1.jsonl", self.folder / "base")
        done = self.call("measure", "--launcher", "env NODE={}", "--nodes", "far", "-r1",
                         "-L", "code", "0,3", "--baseline", "base", "--threshold", "9999999%",
                         'sh -c "exit {code}"', status=1)
        self.assertIn(b"took 2.33 ms, and now gives runtime_error", done.stderr)
        self.assertIn(b"1 of 2 measurements", done.stderr)


class NodeOptions(Case):
    def test_mistakes_are_refused_with_their_cause(self):
        self.write("hosts", "# lab\r\n\r\n:\r\nb  # big\r\n4/c\r\n".encode("utf-8-sig"))
        self.write("twice", ":\n # none\n:\n".encode("utf-16"))
        self.write("none", b"# nothing\n")
        self.write("table", b":,4\n:\n")
        for words, cause in (
                (["--ssh", ""], "the list is empty"), (["--ssh", "a,,b"], "an empty name"),
                (["--ssh", "-oX"], "is not a host"), (["--ssh", "a:22"], "ssh://name:2222"),
                (["--ssh-file", "hosts"], "line 5 of 'hosts': '4/c' is not a host"),
                (["--ssh-file", "twice"], "by line 1 of 'twice' and by line 3 of 'twice'"),
                (["--ssh-file", "table"], "line 1 of 'table': '4' is not a host"),
                (["--ssh-file", "none"], "names no host"), (["--ssh-file", "lost"], "cannot open"),
                (["--nodes", "a"], "needs a --launcher"), (["--launcher", "env"], "add --nodes"),
                (["--launcher", "env", "--nodes", "a,b"], "put {} for the name"),
                (["--launcher", "$(touch ran) {}", "--nodes", "a"], "needs a shell"),
                (["--launcher", "env '{}", "--nodes", "a"], "close its quotes"),
                (on_nodes("a,a"), "named twice"), (on_nodes("local"), "use --local"),
                ([*on_nodes("a"), "--env", "NO_SUCH_NAME"], "is not set here"),
                ([*on_nodes("a"), "--workdir", "~root"], "write the whole path"),
                (["--env", "A=1"], "is for nodes"), (["--workdir", "."], "is for nodes")):
            self.assertIn(cause, self.refusal("measure", *words, "true"))
        self.assertFalse((self.folder / "ran").exists())


class CommandsOnNodes(Case):
    def test_all_commands_and_their_setups_run_on_the_node_that_rows_name(self):
        rows = self.rows("measure", "-r2", *on_nodes("a,b"), "--env", "GIVEN=x", "--results", "out",
                         "-s", "echo $NODE >>log", "echo $NODE$GIVEN >>log", "true")
        self.assertEqual(self.read("log").split(), [b"a", b"ax", b"ax", b"a"])
        self.assertEqual([row["node"] for row in rows], ["a"] * 3)
        host, node = of_kind(rows_of(self.read("out")), "machine")
        self.assertEqual((host["node"], node["node"], node["kernel"]), (None, "a", host["kernel"]))

    def test_without_a_node_that_answers_nothing_runs_here(self):
        self.assertIn("no node answers",
                      self.refusal("measure", "--launcher", "false", "--nodes", "a", "touch ran"))
        self.assertFalse((self.folder / "ran").exists())


class BenchmarksOnNodes(Case):
    program = Benchmarks.program

    def test_each_benchmark_stays_on_one_node_and_returns_to_its_baselines(self):
        run = ["run", "same", "differs", "prints", *QUICK, "--local"]
        expected = {("same", "a"), ("differs", "b"), ("prints", None)}
        self.assertEqual(places(self.rows(*run, *on_nodes("a,b"), "--results", "base")), expected)
        again = self.call(*run, *on_nodes("b,a"), "--json", "--baseline", "base", "--threshold",
                          "99999999%", "--report", "page")
        self.assertEqual(places(rows_of(again.stdout)), expected)
        self.assertIn(b"0 of 12 measurements", again.stderr)
        self.assertIn(b"<h2>differs on b</h2>", self.read("page"))

    def test_compare_uses_one_node(self):
        rows = self.rows("compare", "in_place", "by_value", *QUICK, *on_nodes("a,b"))
        self.assertEqual({row["node"] for row in rows}, {"a"})
