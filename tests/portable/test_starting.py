"""Programs that are not simply executed: through the loader, under valgrind, with plug-ins."""

import os
import re
import shutil

from support import Case, PROGRAMS

SUBJECT = str(PROGRAMS / "test_subject")
PLUGIN = str(PROGRAMS / "test_plugin.so")


class Starting(Case):
    def lines(self, program, *arguments, **options):
        self.program = str(program)
        return self.call(*arguments, **options).stdout.decode().splitlines()

    def loader(self):
        return re.search(r"(/\S*/ld-\S+) \(", "\n".join(self.lines("ldd", SUBJECT)))[1]

    def valgrind(self):
        return shutil.which("valgrind") or self.skipTest("valgrind is not installed")

    def check_each_start_method(self, lines, name):
        self.assertEqual(len(lines), 4, lines)
        self.assertEqual({line for line in lines if "kernel cannot confine" not in line}, {name})
        if any("kernel cannot confine" in line for line in lines):
            self.skipTest("this kernel has no Landlock, so only unconfined workers were checked")

    def test_workers_have_the_programs_name(self):
        self.check_each_start_method(self.lines(SUBJECT, "methods"), SUBJECT)

    def test_through_the_loader_by_a_relative_path(self):
        relative = os.path.relpath(SUBJECT, self.folder)
        self.check_each_start_method(self.lines(self.loader(), relative, "methods"), relative)

    def test_the_loaders_options_hold_for_workers(self):
        # This copy needs a library that only the option can find.
        libraries = "\n".join(self.lines("ldd", SUBJECT))
        (self.folder / "private").mkdir()
        shutil.copy(re.search(r"libseccomp.so.2 => (\S+)", libraries)[1],
                    self.folder / "private/libprivate.so.2")
        self.write("subject", (PROGRAMS / "test_subject").read_bytes()
                   .replace(b"libseccomp.so.2\0", b"libprivate.so.2\0"))
        lines = self.lines(self.loader(), "--inhibit-cache", "--library-path", "private",
                           "--argv0", "alias", "./subject", "methods")
        self.check_each_start_method(lines, "alias")

    def test_the_readmes_program_runs_under_valgrind(self):
        program = str(PROGRAMS.parent / "examples/quickstart")
        lines = self.lines(self.valgrind(), "--quiet", "--error-exitcode=9", program)
        self.assertEqual(lines, self.lines(program))
        self.assertIn("memory_exceeded", lines[1])

    def test_a_failed_exec_leaves_the_exit_handlers_to_the_host(self):
        self.write("junk", b"\0")
        (self.folder / "junk").chmod(0o755)
        said, last = self.lines(SUBJECT, "worker-program", "junk")
        self.assertIn("junk: Exec format error", said)
        self.assertEqual(last, "exit handler")

    def test_a_plugin_is_told_to_name_a_worker_program(self):
        [line] = self.lines(SUBJECT, "plugin", PLUGIN, "")
        self.assertRegex(line, "plug-in.*worker_program")
        if "libbulkhead.so" not in "".join(self.lines("ldd", PLUGIN)):
            self.assertIn(f"this copy of Bulkhead is inside {PLUGIN}", line)

    def test_a_plugin_with_a_worker_program_works(self):
        worker = str(PROGRAMS / "test_stale_worker")
        self.assertEqual(self.lines(SUBJECT, "plugin", PLUGIN, worker), ["42"])

    def test_caf_main_is_named_and_the_remedy_works(self):
        [line] = self.lines(SUBJECT, "caf-main-alone")
        self.assertRegex(line, r"CAF_MAIN\(\).*in a namespace")
        self.assertEqual(self.lines(SUBJECT, "caf-main"), [SUBJECT])
