"""Kernels and containers that offer less than this machine does."""

import os
import pathlib
import resource
import shutil
import subprocess
import sys

from support import Case, DD, DRIVER, Meeting, PROGRAMS, eventually, rows_of, state_of

RESTRICT = str(PROGRAMS / "test_restrict")
WATCH = ["--mechanism", "watch"]

# Opening the FIFO holds the child between vfork and exec, for as long as many samples take.
SLOW_VFORK = """
import os, subprocess
os.mkfifo("gate")
held = b"x" * (155 << 20)
subprocess.Popen(["sh", "-c", "sleep 1; echo > gate"])
gate = [(os.POSIX_SPAWN_OPEN, 0, "gate", os.O_RDONLY, 0)]
os.waitpid(os.posix_spawnp("true", ["true"], os.environ, file_actions=gate), 0)
"""
MANY_CHILDREN = """
import subprocess
held = b"x" * (155 << 20)
# A long search for the program keeps each child from its exec for a while.
for _ in range(50):
    subprocess.run(["true"], env={"PATH": "/nowhere:" * 5000 + "/bin"})
"""
REWRITING_FORK = """
import os, time
held = bytearray(b"x") * (155 << 20)
if os.fork() == 0:
    for at in range(0, len(held), 4096):
        held[at] = 0
time.sleep(60)
"""
LAZY_FREEING = """
import mmap
blocks = [mmap.mmap(-1, 16 << 20, mmap.MAP_PRIVATE) for _ in range(12)]
for block in blocks:
    block[::4096] = b"x" * 4096
    block.madvise(mmap.MADV_FREE)
"""


class Restricted(Case):
    program = RESTRICT

    def setUp(self):
        super().setUp()
        if self.call("docker", "true", status=None).returncode == 77:
            self.skipTest("no seccomp filter can be loaded")

    def python_verdict(self, profile, script):
        done = self.call(profile, DRIVER, "run", "--json", *WATCH, "-m", "256M", "--",
                         sys.executable, "-c", script, status=None)
        return rows_of(done.stdout)[0]["status"]

    def test_without_landlock_its_tests_count_as_skipped(self):
        tests = ["landlock_create_ruleset", str(PROGRAMS / "bulkhead_tests"), "--no-colors"]
        confined = "--test-case=commands and behaviours are confined too"
        printed = self.call(*tests, confined, status=77).stdout.decode()
        self.assertRegex(printed, "confined too ... skipped '.*this kernel cannot confine")
        self.assertRegex(printed, r"test cases:.* 0 passed .* 1 skipped")
        printed = self.call(*tests, confined + ",exit handlers can print*").stdout.decode()
        self.assertRegex(printed, r"test cases:.* 1 passed .* 1 skipped")

    def test_the_filter_denies_what_it_should(self):
        script = "import os; os.pidfd_open(os.getpid())"
        self.call("docker", sys.executable, "-c", script)
        denied = self.call("old-kernel", sys.executable, "-c", script, status=1)
        self.assertIn(b"Errno 38", denied.stderr)

    def test_without_kcmp_a_vfork_child_counts_once(self):
        for script in (SLOW_VFORK, MANY_CHILDREN):
            self.assertEqual(self.python_verdict("docker", script), "ok")

    def test_without_kcmp_a_forked_childs_own_pages_count(self):
        self.assertEqual(self.python_verdict("docker", REWRITING_FORK), "memory_exceeded")

    def test_without_close_range_only_open_descriptors_are_closed(self):
        if resource.getrlimit(resource.RLIMIT_NOFILE)[0] <= 1000:
            self.skipTest("the limit on descriptors is too low for a blind loop to show")
        profile = "close_range,no-blind-close"
        self.assertEqual(self.call(profile, DRIVER, "run", "--", "echo", "hi").stdout, b"hi\n")
        self.assertNotIn(b"runtime_error",
                         self.call(profile, str(PROGRAMS / "test_subject"), "methods").stdout)

    def test_without_close_range_no_descriptor_of_the_hosts_leaks(self):
        with open(self.folder / "secret", "w") as secret:
            script = "ls -l /proc/$$/fd /proc/$PPID/fd > listing"
            self.call("old-kernel", str(PROGRAMS / "test_host"), "run", script,
                      pass_fds=[secret.fileno()])
        self.assertIn(b"listing", self.read("listing"))
        self.assertNotIn(b"secret", self.read("listing"))

    def test_jobs_end_with_the_host_although_its_fork_holds_the_socket(self):
        meeting = Meeting(self)
        for profile in ("docker", "old-kernel"):
            host = self.start(profile, str(PROGRAMS / "test_subject"), "beside-a-copy",
                              meeting.script, stdin=subprocess.PIPE)
            job = meeting.arrival()
            host.kill()
            eventually(lambda: state_of(job) == "Z")

    def test_a_signal_reaches_the_tree_with_either_pidfd_call_missing(self):
        for call in ("pidfd_open", "pidfd_send_signal"):
            marks = self.folder / call
            marks.mkdir()
            inner = f"trap 'echo > {call}/heard; exit' TERM; echo > {call}/ready; sleep 300 & wait"
            driver = self.start(call, DRIVER, "run", "--kill-grace", "60s", "--", "sh", "-c",
                                'trap : TERM; setsid sh -c "$0"', inner)
            eventually((marks / "ready").exists)
            driver.terminate()
            eventually((marks / "heard").exists)

    def test_a_call_that_has_no_substitute_is_named(self):
        said = self.call("memfd_create", DRIVER, "run", "--", "true", status=125).stderr.decode()
        self.assertRegex(said, "memfd_create.*seccomp filter")


class Samples(Case):
    def hiding(self, keys):
        return {**os.environ, "LD_PRELOAD": str(PROGRAMS / "test_sparse_proc.so"),
                "TEST_HIDDEN_KEYS": keys}

    def test_without_rss_anon_the_resident_size_is_capped(self):
        like_gvisor = self.hiding("RssAnon RssFile RssShmem VmSwap VmHWM Pss_Anon")
        # Each is too small for the peak at exit to tell.
        four = "for i in 1 2 3 4; do dd if=/dev/zero bs=30M | sleep 60 & done; wait"
        for script, verdict in ((f"{DD} bs=20M", "ok"), (four, "memory_exceeded")):
            [row] = self.rows("run", *WATCH, "-m", "64M", "--", "sh", "-c", script,
                              env=like_gvisor, status=None)
            self.assertEqual(row["status"], verdict, script)

    def test_without_any_figure_work_is_refused(self):
        blind = self.hiding("RssAnon VmRSS")
        said = self.refusal("run", *WATCH, "-m", "64M", "--", "true", env=blind)
        self.assertIn("no VmRSS", said)

    def test_lazily_freed_pages_count_only_without_a_cgroup(self):
        for mechanism in ("auto", "watch"):
            [row] = self.rows("run", "--mechanism", mechanism, "-m", "64M", "--", sys.executable,
                              "-c", LAZY_FREEING, status=None)
            in_cgroup = row["mechanism"].startswith("cgroup")
            self.assertEqual(row["status"], "ok" if in_cgroup else "memory_exceeded")


class ProcessLimits(Case):
    def pids_cgroup(self):
        for line in pathlib.Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            cgroup = pathlib.Path(f"/sys/fs/cgroup/{controllers}{path}/pids-test-{os.getpid()}")
            is_ours = os.access(cgroup.parent / "cgroup.procs", os.W_OK)
            if controllers not in ("pids", "") or not is_ours:
                continue
            cgroup.mkdir()
            self.addCleanup(cgroup.rmdir)
            if (cgroup / "pids.max").exists():
                return cgroup
        self.skipTest("no cgroup with the pids controller can be made here")

    def test_pids_max_is_named_wherever_it_strikes(self):
        outer = self.pids_cgroup()
        inner = outer / "inner"
        inner.mkdir()
        self.addCleanup(inner.rmdir)
        for most in range(1, 1000):
            (outer / "pids.max").write_text(str(most))
            done = self.call("run", *WATCH, "--", "true", status=None,
                             preexec_fn=lambda: (inner / "cgroup.procs").write_text("0"))
            eventually(lambda: (outer / "pids.current").read_text() == "0\n")
            if done.returncode == 0:
                break
            with self.subTest(most=most):
                self.assertIn(f"{outer}/pids.max limits processes and threads to {most};",
                              done.stderr.decode())
                self.assertNotIn(b"ulimit", done.stderr)
        self.assertGreater(most, 3)
        self.assertEqual(done.returncode, 0)

    def test_ulimit_is_named_where_it_strikes(self):
        drop = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"]
        shutil.copy(DRIVER, self.folder)
        self.folder.chmod(0o755)
        self.program = "env"
        said = self.refusal(*(drop if os.getuid() == 0 else []), "prlimit", "--nproc=3",
                            "./bulkhead", "run", *WATCH, "--", "true")
        self.assertIn("`ulimit -u`, now 3,", said)
