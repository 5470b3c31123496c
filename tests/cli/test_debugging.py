"""gcov, LeakSanitizer, gdb and core dumps see into workers."""

import json
import os
import pathlib
import resource
import shlex
import shutil
import subprocess

from support import Case, HERE, PATIENCE, PROGRAMS, eventually, state_of

WAYS = ("fresh", "warm", "lease", "exec")
RECIPE = "gdb -ex 'set follow-fork-mode child' -ex 'break {}' -ex run --args"
# Reading the C library's debug information would take most of each run's time.
UNATTENDED = ["-nx", "-batch", "-iex", "set debug-file-directory /nonexistent",
              "-iex", "set debuginfod enabled off"]


def descendants(pid):
    for listing in pathlib.Path(f"/proc/{pid}/task").glob("*/children"):
        for child in listing.read_text().split():
            yield int(child)
            yield from descendants(child)


class Subject(Case):
    program = str(PROGRAMS / "test_covered")

    def setUp(self):
        super().setUp()
        self.environment = {**os.environ, "GCOV_PREFIX": str(self.folder),
                            "GCOV_PREFIX_STRIP": "99"}

    def lines(self, *arguments, **options):
        printed = self.call(*arguments, env=self.environment, **options).stdout.decode()
        if "this kernel cannot confine" in printed:
            self.skipTest("this kernel has no Landlock")
        return printed.splitlines()

    def need(self, tool):
        if not shutil.which(tool):
            self.skipTest(f"{tool} is not installed")


class Coverage(Subject):
    def calls_of(self, function, source):
        shutil.copy(PROGRAMS / f"test_{source}.gcno", self.folder / f"{source}.gcno")
        done = subprocess.run(["gcov", "--json-format", "--stdout", f"{source}.gcda"],
                              cwd=self.folder, capture_output=True, timeout=PATIENCE)
        if b"prefer" in done.stderr:
            self.skipTest("gcov is not that of the compiler")
        (self.folder / f"{source}.gcda").unlink()
        return [one["execution_count"] for file in json.loads(done.stdout)["files"]
                for one in file["functions"] if one["demangled_name"].startswith(function)]

    def check(self, way, *writable):
        self.need("gcov")
        # A forked worker must still leave static destructors to the host.
        own = ["destroyed"] * 2 if way == "exec" else []
        self.assertEqual(self.lines(way, "nothing", *writable), [*own, "ok", "ok", "destroyed"])
        self.assertEqual(self.calls_of("(anonymous namespace)::do_it", "subject.cpp"), [2], way)
        self.assertEqual(self.calls_of("counted_in_a_library", "counted.cpp"), [2], way)

    def test_gcov_counts_each_call_in_the_program_and_its_libraries(self):
        for way in WAYS:
            self.check(way)

    def test_so_it_does_for_a_confined_worker_that_may_write_the_counters(self):
        for way in ("fresh", "lease"):
            self.check(way, ".")


class Leaks(Subject):
    program = str(PROGRAMS / "test_leaky")

    def test_leak_sanitizer_reports_a_workers_leaks(self):
        self.environment["LSAN_OPTIONS"] = "symbolize=0"
        for way, workers in zip(WAYS, (2, 1, 1, 2)):
            done = self.call(way, "leak", env=self.environment)
            self.assertEqual(done.stderr.count(b"LeakSanitizer: detected memory leaks"), workers)
            self.assertEqual(done.stdout, b"ok\nok\ndestroyed\n")

    def test_it_names_the_function_although_that_takes_more_than_the_cap(self):
        self.environment["TIGHT"] = "1"
        for way in WAYS:
            done = self.call(way, "leak", env=self.environment)
            self.assertIn(b"lose_memory", done.stderr)
            self.assertEqual(done.stdout, b"ok\nok\ndestroyed\n")
        done = self.call("fresh", "leak and throw", env=self.environment)
        self.assertIn(b"lose_memory", done.stderr)
        self.assertIn(b"threw std::runtime_error: thrown", done.stdout)
        self.assertIn("memory_exceeded", self.lines("fresh", "leak and hog")[0])

    def test_it_is_silent_without_a_leak_and_where_it_cannot_work(self):
        for arguments in (("fresh", "nothing"), ("lease", "nothing"), ("fresh", "leak", ".")):
            self.assertEqual(self.call(*arguments, env=self.environment).stderr, b"")

    def test_its_handler_of_crashes_stays(self):
        self.environment["LSAN_OPTIONS"] = "symbolize=0"
        done = self.call("fresh", "crash", env=self.environment)
        self.assertIn(b"LeakSanitizer: SEGV", done.stderr)


class Handlers(Subject):
    def test_those_of_a_static_initializer_stay(self):
        self.environment["OWN_HANDLERS"] = "1"
        for way in WAYS:
            self.assertIn("exited with code 71", self.lines(way, "crash")[0])
            self.assertIn("exited with code 72", self.lines(way, "terminate")[0])


class DebugFiles(Subject):
    def test_a_debug_link_is_followed_whether_or_not_servers_are_named(self):
        self.need("objcopy")
        for arguments in (["--only-keep-debug", self.program, "symbols"],
                          ["--strip-debug", "--add-gnu-debuglink=symbols", self.program, "bare"]):
            subprocess.run(["objcopy", *arguments], cwd=self.folder, check=True)
        self.program = str(self.folder / "bare")
        self.environment.update(FRAMES="1", LD_LIBRARY_PATH=str(PROGRAMS))

        def has_lines():
            return any("subject.cpp:" in line for line in self.lines("fresh", "crash"))
        for servers in ("", f"file://{self.folder}/no-server"):
            self.environment["DEBUGINFOD_URLS"] = servers
            self.assertTrue(has_lines(), servers)
        (self.folder / ".debug").mkdir()
        (self.folder / "symbols").rename(self.folder / ".debug/symbols")
        shutil.copy(PROGRAMS / "test_counted.so", self.folder / "symbols")
        self.assertTrue(has_lines(), "the file of another build came first")
        (self.folder / ".debug/symbols").unlink()
        self.assertFalse(has_lines())


class Debugger(Subject):
    def gdb(self, *arguments):
        self.need("gdb")
        done = subprocess.run(["gdb", *UNATTENDED, *arguments], cwd=self.folder,
                              env=self.environment, stdin=subprocess.DEVNULL, timeout=PATIENCE,
                              stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        if "ptrace: Operation not permitted" in done.stdout:
            self.skipTest("this user may not trace that process")
        return done.stdout

    def test_the_recipe_stops_in_the_first_worker(self):
        page = HERE.parent.parent / "docs" / "debugging.md"
        if page.exists():
            self.assertIn(RECIPE.format("decode_png"), page.read_text())
        _, *commands, args = shlex.split(RECIPE.format("do_it"))
        for way, *writable in (("fresh",), ("warm", "."), ("lease",), ("exec",)):
            printed = self.gdb(*commands, "-ex", "delete", "-ex", "continue", args, self.program,
                               way, "nothing", *writable)
            self.assertRegex(printed, r'"(doing|doer)" hit Breakpoint 1.*do_it')
            self.assertIn("ok\nok\n", printed)

    def test_it_attaches_to_a_worker_that_has_stopped_itself(self):
        host = self.start("lease", "stop", env=self.environment)

        def stopped():
            return [pid for pid in descendants(host.pid) if state_of(pid) == "T"]
        eventually(stopped)
        worker, = stopped()
        self.assertEqual(pathlib.Path(f"/proc/{worker}/comm").read_text(), "doer\n")
        self.assertRegex(self.gdb("-p", str(worker), "-ex", "backtrace 5"), r"#\d .*do_it")

    def test_a_verdict_tells_of_a_core_and_that_shows_the_crash(self):
        pattern = pathlib.Path("/proc/sys/kernel/core_pattern").read_text()
        most = resource.getrlimit(resource.RLIMIT_CORE)[1]
        if pattern[0] in "|/@" or most == 0:
            self.skipTest("cores are not written to the working directory")

        def verdict(way, limit):
            return self.lines(way, "crash", preexec_fn=lambda: resource.setrlimit(
                resource.RLIMIT_CORE, (limit, most)))[0]
        self.assertNotIn("core dumped", verdict("fresh", 0))
        for way in WAYS:
            self.assertIn("SIGSEGV (Segmentation fault), core dumped: null", verdict(way, most))
        core = next(path for path in self.folder.iterdir() if path.suffix != ".gcda")
        self.assertRegex(self.gdb(self.program, str(core)), r"#0 .*do_it")
