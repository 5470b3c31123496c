"""The examples do what they say, and the docs show only code that the examples compile."""

import re
import struct
import subprocess
import zlib

from support import Case, HERE, PROGRAMS, growing_limits

ROOT = HERE.parent.parent
EXAMPLES = PROGRAMS.parent / "examples"


def squeezed(code):
    return re.sub(r"\s+", " ", code).strip()


class Examples(Case):
    def output(self, name, *arguments, **options):
        self.program = str(EXAMPLES / name)
        return self.call(*arguments, **options).stdout.decode()

    def test_every_snippet_in_the_docs_is_compiled(self):
        compiled = [squeezed(path.read_text()) for path in (ROOT / "examples").rglob("*.cpp")]
        snippets = [snippet for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md"))
                    for snippet in re.findall(r"```cpp\n(.*?)```", page.read_text(), re.S)]
        self.assertGreater(len(snippets), 5)
        for snippet in snippets:
            self.assertTrue(any(squeezed(snippet) in source for source in compiled), snippet)

    def test_the_docs_name_only_files_that_exist(self):
        for page in (*ROOT.glob("*.md"), *(ROOT / "docs").glob("*.md")):
            text = re.sub(r"```.*?```", "", page.read_text(), flags=re.S)
            for link in re.findall(r"\]\(([^)#:]+)[#)]", text):
                self.assertTrue((page.parent / link).exists(), link)
            for path in re.findall(r"`((?:libcore|actors|tools|tests|bench)/[\w/.-]*)`", text):
                self.assertTrue((ROOT / path).exists(), path)

    def test_the_readme_shows_what_its_program_prints(self):
        printed = re.sub(r"\((cgroup1|rlimit|watch)\)", "(cgroup2)", self.output("quickstart"))
        self.assertIn(f"```text\n{printed}```", (ROOT / "README.md").read_text())

    def test_the_manuals_programs(self):
        self.output("manual_functions")
        self.output("manual_futures")
        self.output("manual_nodes")
        self.assertEqual(self.output("manual_messages").splitlines(),
                         ["bob has 30", "both have 100", "the gate: ok", "the new till has 0"])
        self.assertEqual(self.output("manual_services").splitlines(),
                         ["alice has 2 items", "the office has 1 line", "runtime_error and 42",
                          "listening", "parsers: running", "cart: running", "server: stopped"])
        self.assertEqual(sorted(self.output("manual_actors").splitlines()),
                         ["last square 9", "left 1", "sum 15"])
        self.assertIn('"0x400"', self.output("manual_benchmarks", "--json", "--params", "1024",
                                             "--max-time", "1h"))

    def test_the_bank_loses_no_money(self):
        printed = self.output("bank")
        for line in ("alice has 800, bob has 1200", "an overdraft: task_error: not enough money",
                     "alice still has 800"):
            self.assertIn(line, printed)

    def test_the_philosophers_eat_or_print_their_deadlock(self):
        self.assertEqual(self.output("philosophers"), "ate 100 times\n" * 5)
        for _ in range(5):  # A philosopher that is held up for long may lend its fork first.
            ends = self.output("philosophers", "naive").splitlines()
            if ends.count("ate") < 5:
                break
        [stuck] = [line for line in ends if line != "ate"]
        self.assertRegex(stuck, r"^deadlock: (philosopher #\w+ is in 'dine_naively' and waits for "
                                r"'lend_fork' of philosopher #\w+; ){5}")

    def test_the_pipeline_counts_every_word(self):
        printed = self.output("pipeline", stdin=b"to be or not to be\n" * 20_000 + b"be")
        self.assertEqual(printed, "40001 be\n40000 to\n20000 not\n20000 or\n")

    def need_script_host(self):
        if not (EXAMPLES / "script_host").exists():
            self.skipTest("liblua5.4-dev is not installed")

    def test_a_bad_script_costs_its_own_tenant_one_call(self):
        self.need_script_host()
        count = "set('n', (get('n') or 0) + 1) return get('n')"
        scripts = [("alice", count), ("bob", count),
                   ("alice", "local t = {} while true do t[#t + 1] = ('x'):rep(1e6) .. #t end"),
                   ("bob", "set('n', 100) while true do end"), ("carol", "error('no way')"),
                   ("alice", count), ("bob", count), ("carol", count)]
        lines = "".join(f"{name} {script}\n" for name, script in scripts).encode()
        for limit in growing_limits(1):
            printed = self.output("script_host", f"{limit}.db", limit, stdin=lines).splitlines()
            if sum("timeout" in line for line in printed) == 1:
                break
        said = {name: [line.split(": ")[1] for line in printed if line.startswith(name)]
                for name in ("alice", "bob", "carol")}
        self.assertEqual(said, {"alice": ["1", "memory_exceeded", "2"],
                                "bob": ["1", "timeout", "2"], "carol": ["task_error", "1"]})
        self.assertEqual(self.output("script_host", f"{limit}.db", stdin=f"bob {count}".encode()),
                         "bob: 3\n")

    def test_the_script_host_has_timers_and_finishes_its_calls_on_sigterm(self):
        self.need_script_host()
        with subprocess.Popen([EXAMPLES / "script_host", "state.db", "600"], cwd=self.folder,
                              stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as host:
            host.stdin.write(b"alice every(1, 'n = (n or 0) + 1 if n == 3 then print(3) end')\n")
            self.assertEqual({host.stdout.readline() for _ in range(2)}, {b"alice: nil\n", b"3\n"})
            host.stdin.write(b"bob print('begun') for i = 1, 5e7 do end return 'done'\n"
                             b"bob return 'queued'\n")
            self.assertEqual(host.stdout.readline(), b"begun\n")
            host.terminate()
            self.assertEqual(host.stdout.read(), b"bob: done\nbob: queued\n")
            self.assertEqual(host.wait(), 0)

    def test_json_folder_reports_bad_files_and_carries_on(self):
        self.write("good.json", b'\xef\xbb\xbf{"a": [1, 2]}')
        self.write("torn.json", b'{"a": ')
        self.write("deep.json", b"[" * 1_000_000 + b"]" * 1_000_000)
        printed = self.output("json_folder", ".", status=1)
        for line in ("good.json: 4 values, 2 deep", "torn.json: task_error", "3 files, 2 bad"):
            self.assertIn(line, printed)

    def test_png_folder_survives_bad_files_and_says_where_they_died(self):
        if not (EXAMPLES / "png_folder").exists():
            self.skipTest("libpng-dev is not installed")

        def chunk(body):
            return struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))
        good = (b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR" + struct.pack(">IIB4x", 3, 2, 8))
                + chunk(b"IDAT" + zlib.compress(bytes(8))) + chunk(b"IEND"))
        self.write("a-torn.png", good[:45])
        self.write("b-empty.png", b"")
        self.write("good.png", good)
        printed = self.output("png_folder", ".", status=1)
        self.assertRegex(printed, r"a-torn.png: .*runtime_error: killed by SIGABRT.*\n(  #.*\n)*"
                                  r"  #\d+ png_error .*\n(  #.*\n)*"
                                  r"  #\d+ decode_png.* at .*png_folder.cpp:\d+\n"
                                  r"libpng error: Read Error")
        self.assertIn("good.png: 3 x 2\n3 files, 2 bad", printed)

    def test_search_indexes_once_until_it_has_grown(self):
        self.write("a.txt", b"one two\ntwo\n")
        for number in range(30):
            self.write(f"large{number}.txt", (b"big " + b"." * 1000 + b"\n") * 1000)
        printed = self.output("search", ".", "20M", "one", "two", "big", "one")
        self.assertIn("./a.txt:2: two\n2 lines with 'two'", printed)
        self.assertTrue(printed.endswith("indexed 2 times for 4 words\n"), printed[-80:])

    def test_the_parser_service_keeps_answering(self):
        for limit in growing_limits(2):
            printed = self.output("parser_service", limit)
            if printed.count("-> timeout") == 1:
                break
        for line in ("[[[ -> runtime_error", "z]]] -> memory_exceeded", "9[] -> timeout",
                     "y -> 1 bytes", "4[ok] -> 8 bytes"):
            self.assertIn(line, printed)

    def test_the_sharded_search_keeps_answering_while_a_node_is_killed(self):
        self.program = str(EXAMPLES / "sharded_search")
        done = self.call(status=None)
        if b"node_lost" in done.stderr:  # The machine stood still while the shards first started.
            done = self.call(status=None)
        self.assertEqual(done.returncode, 0, done.stderr)
        before, after = done.stdout.decode().split("killing node1\n")
        matches = sum("7" in str(document) for document in range(30_000))
        whole = f"6 of 6 shards: {matches} documents, best 7777 17777 27777\n"
        self.assertTrue(before.endswith(whole), before)
        self.assertRegex(after, r"restarting shard\d: node_lost")
        self.assertRegex(after, r"[1-5] of 6 shards: [1-9]\d* documents")
        self.assertTrue(after.endswith(whole), after)

    def test_both_sorts_agree_and_fibonacci_meets_the_cap(self):
        quick = ["--trials", "1", "--target-time", "1ms"]
        self.assertIn("agree", self.output("sorting", "compare", "std_sort", "insertion_sort",
                                           "--max-param", "256", "--max-time", "1h", *quick))
        for limit in growing_limits(1):
            done = self.call("run", "fibonacci", "--params", "8,64", *quick, "--max-time", limit,
                             status=None)
            if done.returncode == 0:
                break
        self.assertRegex(done.stdout, rb"64 +timeout")
