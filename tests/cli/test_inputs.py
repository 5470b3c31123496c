import csv
import io
import os
import random
import resource
import shlex
import signal
import subprocess

from support import Case, DD, Meeting, eventually, growing_limits, rows_of
from test_map import AWKWARD


class MapCase(Case):
    def printed(self, *arguments, **options):
        return self.call("map", "-k", *arguments, **options).stdout.decode()

    def commands(self, *arguments, **options):
        """The arguments that each job would get."""
        words = shlex.split(self.printed("--dry-run", *arguments, **options))
        starts = [at for at, word in enumerate(words) if word == "job"] + [len(words)]
        return [words[start + 1:end] for start, end in zip(starts, starts[1:])]


class Tables(MapCase):
    ROWS = [["a b", "caf\xe9"], ['x,"y";z', "two\nlines"], ["", "3"]]

    def saved(self, rows, **dialect):
        text = io.StringIO()
        csv.writer(text, **dialect).writerows(rows)
        return text.getvalue()

    def test_a_table_as_spreadsheets_save_it_gives_the_same_jobs(self):
        table = [["name", "long note"]] + self.ROWS
        clean = self.saved(table, lineterminator="\n")
        texts = [clean, clean.replace("\n", "\r\n"), clean.rstrip("\n"), "\n" + clean + ",\n\n",
                 "sep=|\r\n" + self.saved(table, delimiter="|"),
                 self.saved(table, delimiter=";"), self.saved(table, delimiter="\t"),
                 self.saved(table, quoting=csv.QUOTE_ALL),
                 self.saved(row + ["", ""] for row in table),
                 self.saved(table[:2] + [["", ""], []] + table[2:]),
                 'name, long note\na b, caf\xe9\n"x,""y"";z" , "two\nlines"\n, 3\n']
        for saved in [text.encode() for text in texts] + [
                clean.encode("utf-8-sig"), texts[6].encode("utf-16"),
                b"\xfe\xff" + clean.encode("utf-16-be")]:
            self.assertEqual(self.commands("--csv", "--header", "job", "{name}", "{long note}",
                                           stdin=saved), self.ROWS, saved)

    def test_the_separator_is_found_after_a_first_cell_of_two_lines(self):
        rows = [["two\nlines", "b"], ["1,5", "2"]]
        for separator in ",;\t":
            saved = self.saved(rows, delimiter=separator).encode()
            self.assertEqual(self.commands("--csv", "job", stdin=saved), rows)

    def test_any_cells_come_back_as_they_were_written(self):
        generator = random.Random(3)
        for separator in ",;\t|":
            rows = [["".join(generator.choices('ab ,;|\t"\n\'\xe9', k=generator.randrange(5)))
                     for _ in range(3)] + ["."] for _ in range(200)]
            saved = self.saved(rows, delimiter=separator).encode()
            self.assertEqual(self.commands("--csv", "--colsep", separator, "job", stdin=saved),
                             rows)

    def test_what_cannot_be_read_is_refused_with_its_line_and_cause(self):
        for saved, words in [
                (b"a,b\n1,2\n\n3\n", "line 4 of the standard input has 1 column, but line 1"),
                (b"a,b\n1,2,3\n", "line 2 of the standard input has 3 columns"),
                (b'a,b\n"1\n2",3\n4,"5\n6\n', "line 4 of the standard input opens a quote"),
                (b'a,b\n"1"x,2\n', "line 2 of the standard input has text after the closing"),
                (b"a;b,c\n1;2,3\n", "both ';' and ','"),
                (b"a|b\n1|2\n", "has 1 column: a|b; check that line and the separator"),
                (b"Results,\na,b\n1,2\n", "line 1 of the standard input has 1 column: Results"),
                (b"a,a,b\n1,2,3\n", "several columns are called 'a'"),
                (b"a,b\r1,2", "CR alone"),
                ("a,b\n1,2\n".encode("utf-16-le"), "save the table as CSV in UTF-8")]:
            self.assertIn(words, self.refusal("map", "--csv", "--header", "true", "{a}", "{b}",
                                              stdin=saved))

    def test_the_rows_before_a_bad_one_are_run(self):
        for grouping in ([], ["-X", "-j1"], ["-n5"]):
            done = self.call("map", *grouping, "--colsep", ",", "echo", "{2}", stdin=b"a,b\nc\n",
                             status=125)
            self.assertEqual(done.stdout, b"b\n")

    def test_braces_that_name_no_column(self):
        table = dict(stdin=b"a,No.\nx.y,5\" disk\n")
        self.assertEqual(self.commands("--csv", "--header", "job", "{a.}", "{No.}", "{{a}}", "${a}",
                                       "{print $1}", "{{print}}", **table),
                         [["x", '5" disk', "{a}", "${a}", "{print $1}", "{print}"]])
        for name in ("{b}", "{no. (%)}"):
            self.assertIn("{" + name + "}",
                          self.refusal("map", "--csv", "--header", "echo", name, **table))

    def test_a_name_without_a_header_is_pointed_out(self):
        for word, is_a_name in (("{b}", True), ("{1}", False), ("{c}", False)):
            done = self.call("map", "--csv", "true", word, stdin=b"1,b\nc,d\n")
            self.assertEqual(b"add --header" in done.stderr, is_a_name)

    def test_quotes_without_csv_and_a_code_page_are_pointed_out(self):
        done = self.call("map", "--csv", "echo", stdin="a\ncaf\xe9\n".encode("cp1252"))
        self.assertIn(b"caf\xe9\n", done.stdout)
        self.assertIn(b"line 2 of the standard input is not UTF-8", done.stderr)
        self.assertIn(b"--csv", self.call("map", "--colsep", ",", "true", stdin=b'"a",b\n').stderr)


class Lists(MapCase):
    def test_linked_lists_never_slip_in_silence(self):
        self.write("gap", b"a\n\nb\n")
        self.assertIn("line 3 of 'gap' follows an empty line",
                      self.refusal("map", "true", "::::", "gap", ":::+", "1", "2", "3"))
        self.assertEqual(self.commands("job", "::::", "gap", "::::+", "gap"),
                         [["a"] * 2, ["b"] * 2])
        self.assertIn(b"item 2 of list 1 on are left out",
                      self.call("map", "true", ":::", "a", "b", ":::+", "1").stderr)

    def test_lines_that_end_with_cr_alone_are_pointed_out(self):
        self.assertIn(b"save it with LF", self.call("map", "true", stdin=b"a\rb").stderr)
        self.assertEqual(self.call("map", "-d", "\\r", "true", stdin=b"a\rb").stderr, b"")

    def test_half_of_a_continued_command_is_not_run(self):
        done = self.call("map", "-k", "--commands", status=125,
                         stdin=b"printf %s a\\\\\necho b \\\n c\n")
        self.assertEqual(done.stdout, b"a\\")
        self.assertIn(b"ends with a backslash", done.stderr)

    def test_a_second_list_that_never_ends_meets_the_deadline(self):
        os.mkfifo(self.folder / "list")
        for reading in (["--csv"], []):
            self.call("map", *reading, "--deadline", "0.1", "true", ":::", "a", "::::", "list",
                      status=124)

    def test_inputs_are_data_in_every_placeholder(self):
        text = io.StringIO()
        csv.writer(text).writerows([["k", "v"]] + [["key", one] for one in AWKWARD])
        expected = "".join(f"<{one}>" for one in AWKWARD)
        for shell in ("--shell", "--shell=bash"):
            for *options, script in [
                    ["printf '<%s>' {v}"], ["printf %s '<{-1}>'"], ["-n3", "printf '<%s>' {v}"],
                    ["-X", 'f() { printf %s "<{v}>"; }; f'], ["-X", "printf %s \\<{2}\\>"],
                    ["-X", "printf %s \"$(printf '<%s>' {v})\""]]:
                self.assertEqual(self.printed(shell, "--csv", "--header", *options, script,
                                              stdin=text.getvalue().encode()), expected, script)
            self.assertEqual(self.printed(shell, "-I@", "printf %s '<@>'", ":::", *AWKWARD),
                             expected)
        self.assertEqual(os.listdir(self.folder), [])

    def test_inputs_are_data_in_the_syntax_of_bash(self):
        inputs = [*AWKWARD, "x[$(touch ran)]"]
        for script in ("cat <<< {}", "printf %s $'{}\\n'", ": $'\\''; printf '%s\\n' {}",
                       "[[ 1 -eq 1 && {} == {} ]] && printf '%s\\n' \"${unset:-{}}\"",
                       "[ {} -eq 1 ] 2>&- || a[0]={}; printf '%s\\n' \"${a[0]}\""):
            self.assertEqual(self.printed("--shell=bash", script, ":::", *inputs),
                             "".join(one + "\n" for one in inputs), script)
        for script in ("[[ {} -eq 1 ]]", 'if [[ -e a && 1 -lt "{}" ]]; then :; fi', "let n={}+1",
                       "echo $[{}]", "echo ${PWD:{}}", "echo ${a[@]:1:{}}", "echo ${a[{}]}",
                       "a[{}]=1", "let"):
            self.assertIn("as arithmetic", self.refusal("map", "--shell=bash", script, ":::", "1"))
        self.assertEqual(os.listdir(self.folder), [])

    def test_commands_stay_within_the_limits_of_the_kernel(self):
        def small_stack():
            resource.setrlimit(resource.RLIMIT_STACK, (512 << 10, 512 << 10))
        crowded = dict(preexec_fn=small_stack, env={**os.environ, "FILLER": "x" * 60000})
        lines = "".join(f"{n}\n" for n in range(12000))
        for options in ({}, crowded):
            for command in (["-X", "printf", "%s\n"], ["-X", "--shell", "printf '%s\\n' {}"],
                            ["-n", "99999", "--shell", "printf '%s\\n'"]):
                self.assertTrue(self.printed(*command, stdin=lines.encode(), **options) == lines)

    def test_each_input_of_a_job_is_allowed_to_it(self):
        if not self.rows("doctor")[0]["confinement"]:
            self.skipTest("this kernel has no Landlock")
        for name in "ab":
            self.write(name + ".in", name.encode())
        self.assertEqual(self.printed("--confine", "--allow-read", "{f}.in", "--header", "-X",
                                      "-j1",
                                      "cat", "{f}.in", ":::", "f", "a", "b"), "ab")

    def test_what_would_lose_inputs_or_output_is_refused_with_the_reason(self):
        for line, words in [
                ("-X sh -c 'echo {}'", "use --shell"),
                ("-X --shell 'x={}; echo $x'", "for x in {}"),
                ("-X --shell 'echo > {}.out'", "redirection"),
                ("--line-buffer --retries 1 true", "take back"),
                ("--line-buffer --total-memory 1G true", "caps cannot grow"),
                ("--line-buffer --json true", "--results"),
                ("--pipe cat ::: a", "one stream"),
                ("--pipe --csv cat", "do not go with it"),
                ("--block 1M cat", "add --pipe"),
                ("--commands echo", "the inputs are the commands"),
                ("--header : echo", "leave out the ':'"),
                ("--colsep '[,;]' echo", "not plain text"),
                ("-d ab echo", "not one byte"),
                ("--halt later,fail=1 true", "now,fail=1"),
                ("-j 0% true", "like 50%"),
                ("echo :::+ a", "there is none"),
                ("echo :::: - -", "only one of the lists"),
                ("echo {-2} ::: a", "not there")]:
            self.assertIn(words, self.refusal("map", *shlex.split(line)))

    def test_an_exported_function_without_bash_is_pointed_out(self):
        exported = {**os.environ, "BASH_FUNC_f%%": "() { :; }"}
        self.assertIn(b"--shell=bash",
                      self.call("map", "f", ":::", "a", status=1, env=exported).stderr)
        self.assertIn(b"--shell=bash", self.call("map", "--shell", "bash", "--", "f", ":::", "a",
                                                 status=1, env=exported).stderr)


class Blocks(MapCase):
    def test_blocks_are_whole_lines_and_add_up_to_the_stream(self):
        generator = random.Random(4)
        stream = b"\xef\xbb\xbf" + b"".join(
            generator.randbytes(generator.choice([0, 9, 300, 40000])).replace(b"\n", b"") + b"\n"
            for _ in range(60)) + b"no end"
        self.call("map", "--pipe", "--block", "30K", "--shell", "cat > {#}", stdin=stream)
        blocks = [self.read(name) for name in sorted(os.listdir(self.folder), key=int)]
        self.assertTrue(b"".join(blocks) == stream)
        for block in blocks[:-1]:
            self.assertTrue(block.endswith(b"\n"))
            self.assertTrue(len(block) <= 30 << 10 or block.count(b"\n") == 1)

    def test_other_record_ends_and_braces(self):
        self.assertEqual(self.printed("--pipe", "-0", "-n2", "tr", "\\0\\n", "{}",
                                      stdin=b"a\n\0b\0c"),
                         "a}{b{c")
        self.assertIn(b"{#}", self.call("map", "--pipe", "--shell", "cat > {}", stdin=b"a").stderr)
        self.assertIn("iconv", self.refusal("map", "--pipe", "cat", stdin="a\n".encode("utf-16")))

    def test_an_endless_stream_takes_little_memory(self):
        if "ASAN_OPTIONS" in os.environ:
            self.skipTest("a sanitizer's own memory is above the bound")
        with subprocess.Popen(["yes"], stdout=subprocess.PIPE) as source:
            # A child of vfork would start with the peak of all the tests so far.
            driver = self.start("map", "-j2", "--deadline", "1", "--pipe", "cat",
                                stdin=source.stdout, preexec_fn=os.getpid)
            source.stdout.close()
            _, how, cost = os.wait4(driver.pid, 0)
        driver.returncode = os.waitstatus_to_exitcode(how)
        self.assertEqual(driver.returncode, 124)
        self.assertLess(cost.ru_maxrss, 64 * 1024)

    def test_a_block_beyond_the_limit_on_files_names_that_limit(self):
        def limit():
            resource.setrlimit(resource.RLIMIT_FSIZE, (2 << 20, 2 << 20))

        stream = (b"x" * 1023 + b"\n") * 4096
        rows = self.rows("map", "-k", "--pipe", "--block", "3M", "wc", "-c", stdin=stream,
                         preexec_fn=limit, status=1)
        self.assertEqual(rows[0]["status"], "start_failed")
        self.assertIn("`ulimit -f` allows 2 MiB", rows[0]["message"])
        self.assertEqual(rows[1]["stdout"], f"{1 << 20}\n")

    def test_each_attempt_gets_the_whole_block(self):
        flaky = "cat; test -e {#} || ! touch {#}"
        for options, script in [(["--retries", "1"], flaky),
                                (["-m", "16M", "--memory-up-to", "256M"], f"cat; {DD} bs=24M")]:
            rows = self.rows("map", "-k", "--pipe", "-n1", *options, "--shell", script,
                             stdin=b"a\nb\n")
            self.assertEqual([row["stdout"] for row in rows], ["a\n", "b\n"])
            self.assertGreater(rows[0]["attempts"], 1)


class Resuming(MapCase):
    def resumed(self, *arguments, **options):
        return self.printed("--results", "log", "--resume", *arguments, **options)

    def test_each_input_runs_once_however_the_groups_change(self):
        generator = random.Random(5)
        done = []
        for grouping in (["-X", "-j2"], ["-X", "-j3"], [], ["-n4"], ["-n1"], ["-X", "-j1"]):
            inputs = done + [str(len(done) + n) for n in range(7)]
            generator.shuffle(inputs)
            done += self.resumed(*grouping, "echo", ":::", *inputs).split()
            self.assertEqual(sorted(done), sorted(inputs))

    def test_numbered_jobs_keep_their_numbers(self):
        self.assertEqual(self.resumed("-n2", "echo", "{#}", "{}", ":::", *"abc"), "1 a b\n2 c\n")
        self.assertEqual(self.resumed("-n2", "echo", "{#}", "{}", ":::", *"abcd"), "2 c d\n")

    def test_a_slot_is_not_part_of_a_job(self):
        self.resumed("-j3", "echo", "{%}", "{}", ":::", *"abc")
        self.assertEqual(self.resumed("-j1", "echo", "{%}", "{}", ":::", *"abcd"), "1 d\n")

    def test_blocks_are_known_by_what_they_hold(self):
        job = ["--pipe", "-n1", "--shell", "grep -v bad || test -e fixed"]
        self.assertEqual(self.resumed(*job, stdin=b"a\nbad\na\n", status=1), "a\na\n")
        self.assertEqual(self.resumed(*job, stdin=b"b\nbad\na\na\na\n", status=1), "b\na\n")
        self.write("fixed", b"")
        self.assertEqual(self.resumed("--retry-failed", *job, stdin=b"a\nbad\n"), "")
        self.assertEqual(len(rows_of(self.read("log"))), 6)
        self.assertRegex(self.call("report", "log").stdout, rb"5 +100% +ok")

    def test_a_failed_group_is_retried_whole(self):
        job = ["-X", "-j2", "--shell", "for x in {}; do echo $x; test -e $x || exit; done", ":::",
               *"abcd"]
        for name in "abc":
            self.write(name, b"")
        self.resumed(*job, status=1)
        self.assertEqual(self.resumed(*job, status=1), "")
        self.write("d", b"")
        self.assertEqual(self.resumed("--retry-failed", *job), "c\nd\n")
        self.assertEqual(self.resumed(*job), "")

    def test_the_inputs_of_a_failed_group_can_be_retried_in_other_company(self):
        job = ["--shell", "for x in {}; do echo $x; test -e $x || exit; done", ":::", *"abcd"]
        for name in "abce":
            self.write(name, b"")
        self.resumed("-n2", *job, status=1)
        self.assertEqual(self.resumed("--retry-failed", *job, status=1), "c\nd\n")
        self.assertRegex(self.call("report", "log").stdout, rb"2 +66.7% +ok")
        self.write("d", b"")
        self.assertEqual(self.resumed("--retry-failed", "-n3", *job, "e"), "d\ne\n")
        self.assertEqual(self.resumed("-X", *job), "")
        self.assertRegex(self.call("report", "log").stdout, rb"3 +100% +ok")

    def test_output_that_was_never_printed_is_not_lost(self):
        for live in ([], ["--line-buffer"]):
            for name in os.listdir(self.folder):
                os.unlink(self.folder / name)
            job = ["-j2", "-n2", *live, "--tag", "--shell",
                   "case \"{}\" in a*) test -e go || sleep 300;; esac; echo {}",
                   ":::", *"abcd"]
            driver = self.start("map", "-k", "--results", "log", *job)
            eventually(lambda: (self.folder / "log").exists() and self.read("log").endswith(b"\n"))
            driver.kill()
            driver.wait()
            self.write("go", b"")
            self.assertEqual(self.resumed(*job), "a b\ta b\nc d\tc d\n")


class Live(MapCase):
    def test_whole_lines_appear_while_the_job_runs(self):
        meeting = Meeting(self)
        for order in ([], ["-k"]):
            driver = self.start("map", *order, "--line-buffer", "--tag", "--shell",
                                f": {{}}; printf 'one\\ntw'; {meeting.script}; printf o",
                                ":::", "t")
            self.assertEqual(driver.stdout.readline(), b"t\tone\n")
            meeting.arrival()
            meeting.release()
            self.assertEqual(driver.stdout.read(), b"t\ttwo\n")

    def test_lines_of_any_length_are_never_mixed(self):
        script = "for n in 1 9 200000 3 70000; do head -c $n /dev/zero | tr '\\0' {}; echo; done"
        lines = self.call("map", "-j4", "--line-buffer", "--shell", script, ":::", *"abcd").stdout
        self.assertEqual(sorted((bytes(set(line)), len(line)) for line in lines.split()),
                         [(letter, n) for letter in (b"a", b"b", b"c", b"d")
                          for n in (1, 3, 9, 70000, 200000)])

    def test_a_reader_that_stalls_holds_back_the_job_but_not_the_deadline(self):
        def limit_files():
            resource.setrlimit(resource.RLIMIT_FSIZE, (2 << 20, 2 << 20))
        drivers = [self.start("map", *order, "--line-buffer", "--deadline", "0.5", "yes", ":::",
                              "y",
                              preexec_fn=limit_files) for order in ([], ["-k"])]
        self.assertEqual([driver.wait() for driver in drivers], [124, 124])

    def test_a_reader_that_leaves_ends_the_batch(self):
        driver = self.start("map", "--line-buffer", "yes", ":::", "y")
        driver.stdout.close()
        self.assertEqual(driver.wait(), 128 + signal.SIGPIPE)

    def test_the_journal_has_the_output_too(self):
        self.assertEqual(self.printed("--line-buffer", "--results", "log", "echo", ":::", "a"),
                         "a\n")
        [row] = rows_of(self.read("log"))
        self.assertEqual((row["stdout"], row["unprinted"]), ("a\n", 0))


class Pacing(MapCase):
    def test_no_two_running_jobs_share_a_slot(self):
        script = "mkdir {%} || exit; echo {%}; rmdir {%}; test -e tried{} || ! touch tried{}"
        slots = self.printed("-j3", "--retries", "1", "--shell", script, ":::",
                             *map(str, range(40)))
        self.assertEqual(len(slots.split()), 40)
        self.assertEqual(set(slots.split()), {"1", "2", "3"})

    def test_halting_soon_lets_running_jobs_finish_and_resumes(self):
        meeting = Meeting(self)
        job = ["--commands", "--results", "log", ":::", meeting.script + "; echo slow", "false",
               "echo last"]
        driver = self.start("map", "-j2", "--halt", "soon,fail=1", *job)
        meeting.arrival()
        self.assertIn(b"false: runtime_error", driver.stderr.readline())
        meeting.release()
        self.assertEqual((driver.stdout.read(), driver.wait()), (b"slow\n", 1))
        self.assertIn(b"halted", driver.stderr.read())
        self.assertEqual(self.printed("--resume", *job, status=1), "last\n")

    def test_halting_now_ends_running_jobs(self):
        for rule, last, status in (("now,fail=1", "false", 1), ("now,success=1", "true", 0)):
            self.call("map", "-j2", "--halt", rule, "--commands", ":::", "sleep 300", last,
                      status=status)

    def test_a_delay_never_ends_early_and_yields_to_the_deadline(self):
        before = int(subprocess.check_output(["date", "+%s%N"]))
        starts = self.printed("-j3", "--delay", "0.2", "-n0", "date", "+%s%N", ":::",
                              *"abc").split()
        for turn, start in enumerate(starts):
            self.assertGreaterEqual(int(start) - before, turn * 200_000_000)
        self.call("map", "--delay", "300", "--deadline", "0.2", "true", ":::", "a", "b", status=124)

    def test_a_share_of_the_cpus(self):
        def slots(jobs):
            return len(set(self.printed("--dry-run", *jobs, "{%}", stdin=b"x\n" * 9999).split()))
        self.assertEqual((slots(["-j300%"]), slots(["-j0.01%"])), (3 * slots([]), 1))

    def test_a_job_that_ends_well_on_its_signal_can_keep_its_status(self):
        script = "trap 'echo saved; exit 0' USR1; sleep 300 & wait"
        for command in (["run", "sh", "-c", script], ["map", "--commands", ":::", script]):
            for limit in growing_limits(0.3):
                done = self.call(command[0], "-s", "USR1", "--preserve-status", "-t", limit,
                                 "--kill-grace", "99", *command[1:], status=None)
                if done.stdout:
                    break
            self.assertEqual((done.returncode, done.stdout), (0, b"saved\n"))
