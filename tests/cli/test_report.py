"""`bulkhead report`."""

import collections
import html.parser
import json
import math
import os
import random
import re

from support import HERE, HOG, Case, Meeting, eventually

MIB = 1 << 20
FIXTURE = HERE / "fixtures" / "journal-schema-1.jsonl"
CAPPED = "reached its {} cap (cgroup2); raise the memory cap or split the input"
TIMED_OUT = "still running after {}; raise the timeout or split the input"


def job(name, **fields):
    return {"schema": 1, "kind": "job", "index": 0, "input": name, "argv": ["work", name],
            "status": "ok", "exit_code": 0, "signal": None, "message": None, "wall_s": 1.0,
            "cpu_s": 0.5, "peak_bytes": MIB, "stdout": "", "stderr": "", **fields}


def failure(name, stderr="", code=1, **fields):
    return job(name, **{"status": "runtime_error", "exit_code": code, "stderr": stderr,
                        "message": f"exited with code {code}", **fields})


def journal(rows):
    return "".join(json.dumps(row) + "\n" for row in rows).encode()


class Page(html.parser.HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.elements = []
        self.text = ""
        self.feed(source.decode())

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def bars(self):
        boxes = [{name: float(found[name]) for name in ("x", "y", "width")}
                 for tag, found in self.elements if tag == "rect"]
        return sorted(boxes, key=lambda box: (box["x"], box["y"]))


class ReportCase(Case):
    def facts(self, rows):
        [report] = self.rows("report", "-", stdin=journal(rows))
        return report

    def text(self, rows):
        return " ".join(self.call("report", "-", stdin=journal(rows)).stdout.decode().split())

    def page(self, rows):
        self.call("report", "-", "--html", "page.html", stdin=journal(rows))
        return Page(self.read("page.html"))


class Reading(ReportCase):
    def test_a_journal_of_release_1_0(self):
        [report] = self.rows("report", FIXTURE)
        self.assertEqual((report["schema"], report["kind"]), (1, "report"))
        self.assertEqual(report["verdicts"], {"ok": 2, "runtime_error": 2})
        self.assertEqual(report["largest"][0]["input_base64"], "L2NhZuk=")
        self.assertIn(rb"/caf\xe9", self.call("report", FIXTURE).stdout)

    def test_the_rows_of_map_and_run(self):
        printed = self.call("map", "--json", "--", "ls", ":::", "/", "one", "two", status=1).stdout
        printed += self.call("run", "--json", "--", "sh", "-c", "exit 3", status=3).stdout
        [report] = self.rows("report", "-", stdin=printed)
        self.assertEqual([(cause["count"], sorted(cause["inputs"])) for cause in report["causes"]],
                         [(2, ["one", "two"]), (1, ["sh -c exit 3"])])

    def test_a_journal_that_is_being_written(self):
        meeting = Meeting(self)
        driver = self.start("map", "-j1", "--results", "log", "--shell", "--",
                            "test {} = 1 || { " + meeting.script + "; }", ":::", "1", "2")
        meeting.arrival()
        eventually(lambda: self.read("log"))
        self.assertEqual(self.rows("report", "log")[0]["verdicts"], {"ok": 1})
        meeting.release()
        self.assertEqual(driver.wait(), 0)
        self.assertEqual(self.rows("report", "log")[0]["verdicts"], {"ok": 2})

    def test_a_torn_last_line_is_left_out_and_left_alone(self):
        whole = FIXTURE.read_bytes()
        third = whole.index(b'{"schema":1,"kind":"job","index":2')
        for end in (third + 1, third + 30, whole.index("\ufffd".encode()) + 1):
            self.write("log", whole[:end])
            [report] = self.rows("report", "log")
            self.assertEqual((report["jobs"], report["torn_last_line"]), (2, True))
            self.assertEqual(self.read("log"), whole[:end])

    def test_other_ways_to_save_a_journal_make_no_difference(self):
        text = FIXTURE.read_text(encoding="utf-8")
        expected = self.rows("report", FIXTURE)
        for saved in (text.encode("utf-16"), text.encode("utf-8-sig"), text.rstrip().encode(),
                      text.replace("\n", "\r\n\r\n").encode()):
            self.assertEqual(self.rows("report", "-", stdin=saved), expected)

    def test_no_rows_and_no_figures(self):
        self.assertIn("No job", self.page([]).text)
        unstarted = [failure("a", status="start_failed", wall_s=None, peak_bytes=None)]
        self.assertIsNone(self.facts(unstarted)["cap_bytes"]["fits_finished"])
        self.assertIn("no cap is known to fit", self.page(unstarted).text)

    def test_bad_input_names_the_line_the_cause_and_the_remedy(self):
        for line, words in [
                (b"hello\n", "damaged.*remove that line"),
                (b'{"schema":1,"kind":"jo\n', "damaged.*remove that line"),
                (b"{\n", "another layout.*jq -c"),
                (b'{"input":"caf\xe9"}\n', "not UTF-8; save"),
                (b"\x1f\x8b\x08\0\n", "NUL byte.*unpack"),
                (journal([job("a", schema=2)]), "newer Bulkhead; upgrade"),
                (journal([job("a", kind="fit")]), '"fit" for "kind".*map --results'),
                (journal([job("a", status=None)]), 'nothing for "status"'),
                (journal([job("a", argv="ls")]), '"argv".*a list of words'),
                (journal([job("a", wall_s="1,5")]), '"1,5" for "wall_s".*a number'),
                (journal([job("a", peak_bytes=-1)]), '"peak_bytes".*not negative'),
                (journal([job("a", earlier_attempts=[3])]), '"earlier_attempts".*list of objects'),
                (journal([job("a", ended_at=1e300)]), '"ended_at".*smaller')]:
            self.assertRegex(self.refusal("report", "-", stdin=journal([job("a")]) + line),
                             "line 2 of standard input .*" + words)
        self.assertIn("no journal", self.refusal("report"))
        self.assertIn("'absent': No such file", self.refusal("report", "absent"))

    def test_failures_that_cannot_be_set_aside_are_an_error(self):
        rows = journal(failure(str(n)) for n in range(1000))
        self.assertIn("set TMPDIR", self.refusal("report", "-", stdin=rows,
                                                 env={**os.environ, "TMPDIR": "absent"}))


class Counting(ReportCase):
    def test_a_retried_failure_counts_as_it_ended(self):
        batch = ("--results", "log", "--", "test", "-e", ":::", "early", "late", "never")
        self.write("early", b"")
        self.call("map", *batch, status=1)
        self.write("late", b"")
        self.call("map", "--retry-failed", *batch, status=1)
        [report] = self.rows("report", "log")
        self.assertEqual(report["verdicts"], {"ok": 2, "runtime_error": 1})
        self.assertEqual([cause["inputs"] for cause in report["causes"]], [["never"]])
        self.assertEqual((report["rows"], report["replaced_rows"]), (5, 2))

    def test_a_replacement_takes_only_an_earlier_row(self):
        self.assertEqual(self.facts([failure("a", replaces_failure=True), failure("a")])["jobs"], 2)

    def test_a_twin_is_no_rerun_but_a_moved_input_is(self):
        twins = [failure("a", status="cancelled", cut_off=True, index=n) for n in range(3)]
        self.assertEqual(self.facts(twins + [job("a", index=3)])["cut_off"], 3)
        moved = [failure("a", unprinted=2, index=0), job("a", index=7)]
        self.assertEqual(self.facts(moved)["verdicts"], {"ok": 1})

    def test_seeded_histories_agree_with_how_each_job_last_ended(self):
        for seed in range(12):
            with self.subTest(seed=seed):
                rows, last = self.history(random.Random(seed))
                report = self.facts(rows)
                self.assertEqual(report["verdicts"],
                                 collections.Counter(row["status"] for row in last))
                self.assertEqual(report["replaced_rows"], len(rows) - len(last))
                self.assertEqual(
                    {cause["exit_code"]: cause["count"] for cause in report["causes"]},
                    collections.Counter(row["exit_code"] for row in last if row["status"] != "ok"))
                self.check_figures(report, last, "wall_s", "slowest", "timeout_s")
                self.check_figures(report, last, "peak_bytes", "largest", "cap_bytes")

    @staticmethod
    def history(dice):
        """A batch that is resumed with --retry-failed a few times, and killed at any point."""
        count = dice.choice([3, 40, 500])
        rows, last = [], {}
        for _ in range(dice.randint(1, 4)):
            for index in dice.sample(range(count), dice.randint(1, count)):
                earlier = last.get(index, {"unprinted": 2})
                is_lost = earlier.get("unprinted") == 2 or "cut_off" in earlier
                if not is_lost and earlier["status"] == "ok":
                    continue
                name = f"in {index}"
                row = dice.choice([
                    job(name), job(name, unprinted=dice.randint(0, 2)),
                    failure(name, f"{name}: bad byte at {dice.random()}\n", dice.randint(1, 3),
                            unprinted=dice.randint(0, 2)),
                    failure(name, code=None, status="cancelled", cut_off=True)])
                row.update(index=index, wall_s=dice.lognormvariate(0, 3),
                           peak_bytes=int(dice.lognormvariate(17, 2)), replaces_failure=not is_lost)
                rows.append(row)
                last[index] = row
        return rows, list(last.values())

    def check_figures(self, report, last, field, ranking, limit):
        values = sorted(row[field] for row in last)
        self.assertEqual([one[field] for one in report[ranking]], values[::-1][:5])
        bins = report[field]["histogram"]
        self.assertEqual(sum(one["count"] for one in bins), len(values))
        for one in bins:
            self.assertEqual(one["count"], sum(one["from"] <= v < one["to"] for v in values))
        for name, share in (("median", 0.5), ("p90", 0.9), ("p99", 0.99)):
            true = values[math.ceil(share * len(values)) - 1]
            self.assertTrue(true <= report[field][name] <= true * 1.01, name)
        stopped = sum("cut_off" in row for row in last)
        self.assertEqual(report[limit]["fits_all"] is None, stopped > 0)
        if stopped < len(last):
            most = max(row[field] for row in last if "cut_off" not in row)
            self.assertAlmostEqual(report[limit]["most_seen"], most)
            self.assertGreater(report[limit]["fits_finished"], most)


class Causes(ReportCase):
    def counts(self, rows):
        return [cause["count"] for cause in self.facts(rows)["causes"]]

    def test_numbers_and_inputs_do_not_split_a_cause(self):
        names = ["a", "b", "file", "my notes.txt", "dir/x.gz", "it's", "né", "7"]
        for words in ("gzip: {name}: not a file", "cannot open '{name}' at 0x{n:x}f, line {n}",
                      "Traceback:\n  File x, line {n}\nKeyError: 'key{name}'\n",
                      "\x1b[31merror\x1b[0m: /tmp/{name}.part took {n}.5 {unit}\r\nbye {name}\n"):
            rows = [failure(name, words.format(name=name, n=n * 99, unit=["s", "ms"][n % 2]))
                    for n, name in enumerate(names)]
            [cause] = self.facts(rows)["causes"]
            self.assertEqual((cause["count"], len(cause["inputs"])), (len(names), 3), words)

    def test_other_words_codes_and_signals_do(self):
        rows = [failure("a", "x: disk full"), failure("b", "x: bad header"),
                failure("c", "x: bad header", code=2), failure("d", code=None, signal=11),
                failure("e", code=None, signal=7),
                failure("f", "ValueError: bad\n\tat main\n"), failure("g", "IOError\n\tat main\n")]
        self.assertEqual(self.counts(rows), [1] * len(rows))

    def test_jobs_that_ended_alike_are_told_apart_by_their_first_attempts(self):
        rows = [failure(name, "File exists", earlier_attempts=[failure(name, words)])
                for name, words in [("a", "disk full"), ("b", "bad header"), ("c", "bad header")]]
        self.assertEqual(self.counts(rows), [2, 1])

    def test_what_a_job_said_before_it_was_stopped_is_not_its_cause(self):
        rows = [failure(word, word + "ing", code=code, status="timeout",
                        message=TIMED_OUT.format(limit))
                for word, code, limit in [("load", None, "500 ms"), ("sort", 143, "2 s")]]
        self.assertEqual(self.counts(rows), [2])

    def test_a_common_cause_is_found_after_thousands_of_rare_ones(self):
        letters = str.maketrans("0123456789", "abcdefghij")
        rare = [failure("x", str(n).translate(letters)) for n in range(4200)]
        report = self.facts(rare + [failure("y", "disk full")] * 50)
        self.assertEqual((report["causes"][0]["count"], report["causes_exact"]), (50, False))
        self.assertEqual(sum(one["count"] for one in report["causes"]) + report["other_failures"],
                         4250)


class Limits(ReportCase):
    def test_the_limits_that_it_names_do_fit(self):
        batch = ("--shell", "--", HOG.replace("300M", "{}"), ":::", "1M", "20M")
        self.call("map", "-m", "200M", "--results", "log", *batch)
        text = self.call("report", "log").stdout.decode()
        [cap] = re.findall(r"--memory (\d+)M +fits every job", text)
        self.assertTrue(20 < int(cap) < 200, cap)
        self.call("map", "-m", cap + "M", *batch)

    def test_it_reads_the_limit_from_a_real_verdict(self):
        rows = (self.rows("run", "-m", "32M", "--", *HOG.split(), status=137) +
                self.rows("run", "-t", "50ms", "--", "sleep", "60", status=124))
        report = self.facts(rows)
        self.assertEqual(report["cap_bytes"]["highest_limit"], 32 * MIB)
        self.assertEqual(report["timeout_s"]["highest_limit"], 0.05)

    def test_a_job_that_used_up_its_cpu_time_is_not_counted_among_those_that_finished(self):
        [stopped] = self.rows("run", "--cpu-time", "50ms", "sh", "-c", "while :; do :; done",
                              status=124)
        self.assertEqual((stopped["limit"], stopped["limit_s"]), ("cpu_time", 0.05))
        stopped["wall_s"] = 50
        of_release_1_1 = {**stopped, "limit": None, "limit_s": None}
        for row in ({**stopped, "message": "other words"}, of_release_1_1):
            report = self.facts([job("a"), row])
            self.assertEqual((report["timeout_s"]["most_seen"], report["timeout_s"]["finished"],
                              report["timeout_s"]["most_when_stopped"]), (1, 1, 50))
            self.assertEqual((report["cpu_time_s"]["highest_limit"],
                              report["cpu_time_s"]["most_seen"]), (0.05, 0.5))
            self.assertRegex(self.text([job("a"), row]), r"--cpu-time \w+ is only a guess")
        self.assertNotIn("--cpu-time", self.text([job("a")]))

    def test_the_fields_of_a_row_name_its_limit_whatever_its_message_says(self):
        report = self.facts([
            failure("a", status="timeout", message=TIMED_OUT.format("9 s"), limit="timeout",
                    limit_s=2),
            failure("b", status="memory_exceeded", cap_bytes=MIB, limit="outer_memory")])
        self.assertEqual((report["timeout_s"]["highest_limit"], report["cap_bytes"]["at_limit"]),
                         (2, 0))

    def test_no_limit_is_promised_to_a_job_that_was_stopped(self):
        rows = [job("a", peak_bytes=10 * MIB),
                failure("b", status="memory_exceeded", message=CAPPED.format("64 MiB"),
                        cap_bytes=64 * MIB + 1, peak_bytes=63 * MIB, attempts=3)]
        report = self.facts(rows)
        self.assertEqual(report["cap_bytes"], {
            "fits_all": None, "fits_finished": 12 * MIB, "most_seen": 10 * MIB, "finished": 1,
            "at_limit": 1, "stopped_otherwise": 0, "highest_limit": 64 * MIB + 1,
            "try_next": 160 * MIB})
        self.assertIsNone(report["timeout_s"]["fits_all"])
        self.assertEqual(report["retried"], 1)
        self.assertIn("--memory 160M is only a guess", self.text(rows))

    def test_the_deadline_and_a_full_machine_are_not_the_jobs_limits(self):
        report = self.facts([
            failure("a", status="timeout", message="the deadline passed", cut_off=True),
            failure("b", status="memory_exceeded", cap_bytes=MIB,
                    message="the kernel killed it because the machine ran out of memory")])
        for limit in (report["cap_bytes"], report["timeout_s"]):
            self.assertEqual((limit["at_limit"], limit["stopped_otherwise"]), (0, 2))


class Showing(ReportCase):
    def test_a_jobs_text_stays_text(self):
        markup = "</title></svg><script>x</script><img src=x onerror='\"'>&lt;{}"
        text = markup + "\x1b]0;x\x07\x9b\u202e"
        rows = [failure(text, text, message=text), failure("a", status="<b id=x>\x1b[2J"),
                job(None, argv=[text])]
        for shown in (self.text(rows), self.page(rows).text):
            self.assertIn("<script>x</script>", shown)
            self.assertNotRegex(shown, "[\x1b\x07\x9b\u202e]")
        page = self.page(rows)
        self.assertIn(markup, page.text)
        for tag, attributes in page.elements:
            self.assertNotIn(tag, ("script", "img", "link"))
            self.assertFalse({"src", "href", "id", "onerror"} & set(attributes), tag)
        self.assertEqual(self.facts(rows)["causes"][0]["inputs"], [text])

    def test_the_page_never_replaces_a_journal(self):
        rows = journal([job("a")])
        self.write("log", rows)
        self.write("empty", b"")
        os.symlink("empty", self.folder / "soft")
        os.link(self.folder / "empty", self.folder / "hard")
        for source, page in (("log", "./log"), ("empty", "soft"), ("empty", "hard"), ("-", "log")):
            self.assertIn("would write over",
                          self.refusal("report", source, "--html", page, stdin=rows))
        self.assertEqual((self.read("log"), self.read("empty")), (rows, b""))

    def test_a_bad_journal_leaves_the_earlier_page(self):
        self.write("page.html", b"earlier")
        self.refusal("report", "-", "--html", "page.html", stdin=b"nonsense\n")
        self.assertEqual(self.read("page.html"), b"earlier")

    def test_the_timeline_shows_when_jobs_ran_without_the_pauses(self):
        page = self.page([job("a", wall_s=2, ended_at=1e9 + 2), job("b", ended_at=1e9 + 2),
                          job("c", wall_s=2, ended_at=1e9 + 7204)])
        first, second, third = page.bars()
        self.assertNotEqual(first["y"], second["y"])
        self.assertAlmostEqual(second["x"], first["x"] + first["width"] / 2, delta=2)
        self.assertAlmostEqual(third["x"], first["x"] + first["width"], delta=2)
        self.assertIn("2 h pause", page.text)
        self.assertIn("2001-09-09 01:46:40", page.text)
        self.assertNotIn("reconstructed", page.text)

    def test_a_row_that_was_timed_late_opens_no_lane(self):
        first, second = self.page([job("a", ended_at=10.004), job("b", ended_at=11)]).bars()
        self.assertEqual(first["y"], second["y"])

    def test_steady_gaps_are_no_pauses(self):
        self.assertNotIn("pauses", self.page(job("a", ended_at=60 * n) for n in range(1, 40)).text)

    def test_without_times_the_timeline_is_reconstructed_from_the_order(self):
        page = self.page([job(str(index), index=index) for index in (2, 0, 1, 3)])
        self.assertIn("reconstructed", page.text)
        self.assertEqual(len({bar["y"] for bar in page.bars()}), 3)

    def test_the_page_does_not_grow_with_the_journal(self):
        page = self.page(job("<" * 500, ended_at=1e9 + n / 4) for n in range(4000))
        self.assertIn("4,000 runs from 2001-09-09 01:46:39 to 2001-09-09 02:03:19", page.text)
        self.assertLess(len(self.read("page.html")), 100_000)
