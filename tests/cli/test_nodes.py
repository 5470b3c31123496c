"""`map`, `doctor` and `report` with nodes."""

import os
import pathlib
import pty
import re
import shutil
import signal
import subprocess
import tempfile
import time
import unittest

from nodes import ENGINE, NAMES, NODES, NodeCase, about
from support import DD, DRIVER, HOG, PATIENCE, PROGRAMS, Meeting, eventually, rows_of


class Batches(NodeCase):
    def meeting(self, jobs, *options):
        """A batch whose first jobs are all running when this returns."""
        place = Meeting(self)
        driver = self.start("map", *NODES, *options, "--shell", place.script + " #{}",
                            ":::", *map(str, range(jobs)))
        return place, driver

    def test_rows_are_those_of_this_machine_but_for_the_node(self):
        scripts = ["echo out; echo err >&2", "exit 3", "kill -SEGV $$", HOG, "printf '\\377\\0'"]
        cases = [["-m", "64M", "--commands", ":::", *scripts], ["{}", ":::", "no-such-program"],
                 ["-t", "0.2", "sleep", ":::", "300"],
                 ["-m", "16M", "--memory-up-to", "256M", "--commands", ":::", DD + " bs=24M"]]
        same = ["input", "argv", "status", "exit_code", "signal", "stdout", "stdout_base64",
                "attempts", "cap_bytes", "mechanism"]
        for case in cases:
            here, there = (self.rows("map", "-k", *where, *case, status=None)
                           for where in ([], NODES))
            self.assertEqual(*([[row.get(name) for name in same] for row in rows]
                               for rows in (here, there)))
            self.assertEqual({row["node"] for row in here}, {None})
            self.assertLessEqual({row["node"] for row in there}, set(NAMES))

    def test_jobs_count_on_each_node_and_on_this_machine(self):
        for jobs, each in [("2", 2), ("1%", 1)]:
            place, driver = self.meeting(4 * each + 1, "--local", "-j", jobs, "--json")
            for _ in range(4 * each):
                place.arrival()
            place.release(4 * each + 1)
            nodes = [row["node"] for row in rows_of(driver.communicate()[0])]
            self.assertEqual(sorted(map(nodes.count, [None, *NAMES])), [each] * 3 + [each + 1])
            for name in ("arrivals", "releases"):
                (self.folder / name).unlink()

    def test_resume_reruns_what_a_lost_node_held_and_the_report_counts_it_once(self):
        place, driver = self.meeting(3, "-j1", "--results", "log")
        for _ in NAMES:
            place.arrival()
        os.kill(*self.agents_on("node2"), signal.SIGTERM)
        eventually(lambda: self.read("log"))
        place.release(3)
        said = driver.communicate()[1].decode()
        self.assertEqual(driver.returncode, 1)
        self.assertEqual(said.count("node node2 is lost: its agent was sent SIGTERM"), 1, said)
        self.assertIn("--resume runs them again", said)

        again = self.rows("map", *NODES, "--results", "log", "--resume", "--shell",
                          place.script + " #{}", ":::", "0", "1", "2")
        self.assertEqual([row["input"] for row in again], [rows_of(self.read("log"))[0]["input"]])
        [report] = self.rows("report", "log")
        self.assertEqual((report["jobs"], report["failed"]), (3, 0))
        self.assertEqual({name: one["lost"] for name, one in report["nodes"].items()},
                         {"node1": 0, "node2": 1, "node3": 0})
        self.assertRegex(self.call("report", "log", "--html", "page").stdout.decode(),
                         r"Nodes\n.*node\n.* 1 .*node2\n")
        self.assertIn(b"<h2>Nodes</h2>", self.read("page"))

    def test_a_retry_drops_the_output_of_an_attempt_that_grew_and_was_lost(self):
        place = Meeting(self)
        script = (f"[ $BULKHEAD_MEMORY -gt 40000000 ] || exec {HOG}; "
                  f"echo ${{NODE:-$(hostname)}} >where; seq 500000; {place.script} #{{}}")
        driver = self.start("map", *NODES, "-m", "32M", "--memory-up-to", "256M", "--retries", "1",
                            "--shell", script, ":::", "a")
        place.arrival()
        os.kill(*self.agents_on(self.read("where").decode().strip()), signal.SIGTERM)
        place.arrival()
        place.release()
        self.assertEqual(driver.communicate()[0].split().count(b"1"), 1)

    def test_attempts_on_a_node_are_in_the_row_whichever_side_repeats_them(self):
        script = (f"echo had $BULKHEAD_MEMORY >&2; [ $BULKHEAD_MEMORY -gt 40000000 ] || exec {HOG};"
                  " exit 3")
        [row] = self.rows("map", *NODES, "-m", "32M", "--memory-up-to", "64M", "--retries", "1",
                          "--commands", ":::", script, status=1)
        first, second, *_ = attempts = row["earlier_attempts"]
        self.assertEqual([one["attempt"] for one in attempts], list(range(1, row["attempts"])))
        self.assertEqual([(one["status"], one["cap_bytes"], one["stderr"].split("\n")[0])
                          for one in (first, second)],
                         [("memory_exceeded", 32 << 20, f"had {32 << 20}"),
                          ("runtime_error", 64 << 20, f"had {64 << 20}")])
        self.assertLessEqual({one["node"] for one in attempts}, set(NAMES))

    def test_a_time_limit_begins_with_the_chosen_signal_there_too(self):
        for limit in ("--timeout", "--cpu-time"):
            [row] = self.rows("map", *NODES, limit, "0.2", "-s", "USR2", "--kill-grace", "1m",
                              "--commands", ":::", "while :; do :; done", status=1)
            self.assertEqual(row["signal"], signal.SIGUSR2, limit)

    def test_an_interrupt_gives_remote_jobs_their_grace(self):
        place = Meeting(self)
        script = f"trap 'echo tidied; exit' TERM; ({place.script}) & wait #{{}}"
        driver = self.start("map", *NODES, "--kill-grace", "100", "--shell", script, ":::", "a")
        place.arrival()
        driver.terminate()
        self.assertEqual(driver.communicate()[0], b"tidied\n")
        self.assertEqual(driver.returncode, 128 + signal.SIGTERM)
        eventually(lambda: not self.processes_with("--bulkhead-"))

    def test_the_bar_counts_the_nodes(self):
        place = Meeting(self)
        screen, its_end = pty.openpty()
        self.addCleanup(os.close, screen)
        driver = self.start("map", *NODES, "--shell", place.script + " #{}", ":::", "a",
                            stderr=its_end)
        os.close(its_end)
        shown = b""
        while b"3/3 nodes" not in shown:
            shown += os.read(screen, 4096)
        place.release()
        self.assertEqual(driver.wait(), 0)

    def test_a_share_of_memory_is_each_nodes_own(self):
        memory = self.rows("doctor", *NODES)[0]["memory_bytes"]
        [row] = self.rows("map", *NODES, "-j2", "--total-memory", "50%", "true", ":::", "a")
        self.assertEqual(row["cap_bytes"], memory // 4)
        if ENGINE == "slurm":
            self.assertEqual(memory, 1 << 30)

    def test_the_options_of_other_tools_work_there_too(self):
        def printed(*arguments, **options):
            return self.call("map", *NODES, "-k", *arguments, **options).stdout

        lines = b"".join(b"%d\n" % number for number in range(200_000))
        self.assertEqual(printed("--pipe", "--block", "100K", "cat", stdin=lines), lines)
        self.assertEqual(printed("-X", "printf", "%s\\n", stdin=lines), lines)
        self.assertEqual(printed("--line-buffer", "--tag", "--halt", "now,fail=1", "--csv",
                                 "--header", "echo", "{b}", stdin=b'a,b\n1,"x, y"\n'),
                         b"1 x, y\tx, y\n")
        exported = {**os.environ, "BASH_FUNC_greet%%": '() { echo "$WORD $1"; }', "WORD": "hi"}
        self.assertEqual(printed("--shell=bash", "--env", "WORD", "greet", ":::", "$x; 'y",
                                 env=exported), b"hi $x; 'y\n")

    def test_files_go_to_a_node_that_lacks_the_folder_and_come_back(self):
        hosts_own = tempfile.TemporaryDirectory(dir="/tmp")
        self.addCleanup(hosts_own.cleanup)
        self.folder = pathlib.Path(hosts_own.name)
        contents = {name: os.urandom(size) for name, size in [("a b", 20 << 20), ("-c", 0)]}
        for name, bytes_in_it in contents.items():
            self.write(name, bytes_in_it)
        self.write("pack", b'#!/bin/sh\ngzip -1 -- "$1"\n')
        os.chmod(self.folder / "pack", 0o755)
        self.call("map", *NODES, "--send", "pack", "--send", "{}", "--fetch", "{}.gz", "./pack",
                  ":::", *contents)
        for name, bytes_in_it in contents.items():
            self.assertEqual(subprocess.check_output(["zcat"], input=self.read(name + ".gz")),
                             bytes_in_it)
        [row] = self.rows("map", *NODES, "--send", "pack", "--fetch", "{}", "true", ":::", "x",
                          status=1)
        self.assertIn("x: No such file", row["message"])
        self.call("map", "--local", "--fetch", "{}", "true", ":::", "x", status=1)
        self.assertIn(b"absent: No such file",
                      self.call("map", *NODES, "--send", "{}", "true", ":::", "absent",
                                status=1).stderr)
        if ENGINE:
            self.assertIn("--workdir", self.refusal("map", *NODES, "true", ":::", "a"))
            self.assertEqual(self.call("map", *NODES, "--workdir", "/usr", "-n0", "pwd",
                                       ":::", "a").stdout, b"/usr\n")

    def test_the_doctor_checks_each_node(self):
        [here] = self.rows("doctor")
        rows = self.rows("doctor", *NODES, "--local")
        self.assertEqual([row["node"] for row in rows], [*NAMES, None])
        for row in rows:
            self.assertEqual((row["confinement"], row["problem"]), (here["confinement"], None))
            self.assertGreater(row["cpus"], 0)
        self.assertRegex(self.call("doctor", *NODES).stdout.decode(), r"\nnode3 +\d")

    @unittest.skipUnless(ENGINE == "ssh", "needs the ssh rig")
    def test_ssh_neither_prompts_nor_minds_a_talkative_login(self):
        login = pathlib.Path(os.environ["NODES_DIR"]) / "node1/home/.bashrc"
        login.write_text("echo Welcome; printf 'name? '; read name\n")
        self.addCleanup(login.unlink)
        self.assertEqual(self.call("map", "--ssh", "node1", "echo", ":::", "a").stdout, b"a\n")
        self.assertIn("Host key verification failed",
                      self.refusal("map", "--ssh", "127.0.0.12", "true", ":::", "a"))

    @unittest.skipUnless(ENGINE == "ssh", "needs the ssh rig")
    def test_ssh_uses_the_users_master_connection_but_never_becomes_one(self):
        config = pathlib.Path(os.environ["NODES_SSH_CONFIG"])
        master = pathlib.Path(os.environ["NODES_DIR"]) / "master"
        self.addCleanup(config.write_text, config.read_text())
        config.write_text(f"ControlMaster auto\nControlPath {master}\n" + config.read_text())
        connection = ["map", "--ssh", "node1", "--shell", "echo $SSH_CONNECTION #{}", ":::", "a"]
        self.call("map", "--ssh", "node1", "test", "!", "-e", ":::", str(master))

        with subprocess.Popen(["ssh", "node1", "echo $SSH_CONNECTION; cat"], stdin=subprocess.PIPE,
                              stdout=subprocess.PIPE) as session:
            users_own = session.stdout.readline()
            self.assertEqual(self.call(*connection).stdout, users_own)
            self.assertEqual(session.communicate(b"alive", PATIENCE)[0], b"alive")

    def test_folders_go_when_the_nodes_shell_is_signalled(self):
        place = Meeting(self)
        self.write("input", b"")
        script = f"cd {self.folder}; echo ${{NODE:-$(hostname)}} >where; {place.script} #{{}}"
        driver = self.start("map", *NODES, "--workdir", str(self.folder), "--send", "input",
                            "--json", "--shell", script, ":::", "a")
        place.arrival()
        self.assertEqual(len(list(self.folder.glob("bulkhead-*/*/input"))), 1)
        [agent] = self.agents_on(self.read("where").decode().strip())
        os.kill(int(about(agent, "stat").rsplit(b")")[-1].split()[1]), signal.SIGTERM)
        eventually(lambda: not list(self.folder.glob("bulkhead-*")))
        [row] = rows_of(driver.communicate()[0])
        self.assertIn("its agent was sent SIGTERM", row["message"])


@unittest.skipIf(ENGINE, "these bring launchers of their own")
class Launchers(NodeCase):
    def launched(self, script, nodes="odd"):
        self.write("launcher", f'name=$1; shift\n{script}\nexec "$@"\n'.encode())
        return ["--launcher", f"sh {self.folder}/launcher {{}}", "--nodes", nodes]

    def need_mounts(self):
        if subprocess.run(["unshare", "-rm", "mount", "-t", "tmpfs", "none", "/var/tmp"],
                          capture_output=True).returncode != 0:
            self.skipTest("user namespaces cannot mount here")

    def elsewhere(self, mounts):
        """A node that has another program under the driver's path, and these mounts."""
        self.need_mounts()
        self.program = shutil.copy(DRIVER, self.folder)
        for name in ("cache", "tmp"):
            (self.folder / name).mkdir(exist_ok=True)
        return self.launched(f"""export XDG_CACHE_HOME=$PWD/cache TMPDIR=$PWD/tmp
            exec unshare -rm sh -ec 'mount --bind /bin/true bulkhead
                mount -t tmpfs -o ro none /var/tmp; {mounts}; exec sh'""", "one,two,three")

    def test_a_node_that_is_out_of_reach_is_one_line(self):
        nodes = self.launched('[ $name = good ] || { echo "no route" >&2; : >tried; exit 255; }',
                              "bad,good")
        done = self.call("map", *nodes, "-X", "echo", ":::", "a")
        self.assertEqual((done.stdout, done.stderr),
                         (b"a\n", b"bulkhead: node bad cannot be used: no route\n"))
        self.assertEqual([row["problem"] for row in self.rows("doctor", *nodes, status=1)],
                         ["no route", None])
        nodes[-1] = "bad"
        for quiet in ([], ["-q"]):
            said = self.refusal("map", *quiet, *nodes, "true", ":::", "a")
            self.assertEqual((said.count("no route"), said.count("no node can be used")), (1, 1))

    def test_a_node_counts_only_the_allocated_cpus_that_it_may_use(self):
        bound = f"SLURM_CPUS_ON_NODE=64 exec taskset -c {min(os.sched_getaffinity(0))} sh"
        self.assertEqual([row["cpus"] for row in self.rows("doctor", *self.launched(bound))], [1])

    def test_a_dry_run_dials_nothing_and_a_deadline_ends_the_wait_for_a_node(self):
        nodes = self.launched(": >dialled; exec sleep 300")
        self.assertEqual(self.call("map", *nodes, "--dry-run", "a", ":::", "b").stdout, b"a b\n")
        self.assertFalse((self.folder / "dialled").exists())
        self.call("map", *nodes, "--deadline", "0.3", "-X", "true", ":::", "a", status=124)
        self.assertEqual(self.processes_with("sleep"), [])

    def test_nodes_with_a_different_build_share_one_cached_copy(self):
        self.assertEqual([row["problem"] for row in self.rows("doctor", *self.elsewhere(":"))],
                         [None] * 3)
        [copy] = [path for path in (self.folder / "cache").rglob("*") if path.is_file()]
        self.assertEqual(copy.read_bytes(), self.read("bulkhead"))

    def test_a_copy_that_another_node_has_published_meanwhile_is_not_replaced(self):
        nodes = self.elsewhere('PATH=$PWD/tools:$PATH')
        nodes[-1] = "one"
        # It is run for the upload, after the node has found that the cache lacks the program.
        (self.folder / "tools").mkdir()
        self.write("tools/head", f"""#!/bin/sh
            for folder in cache/bulkhead/*; do cp {DRIVER} $folder; ln $folder/bulkhead first; done
            exec {shutil.which("head")} "$@"\n""".encode())
        os.chmod(self.folder / "tools/head", 0o755)
        self.call("doctor", *nodes)
        [copy] = [path for path in (self.folder / "cache").rglob("*") if path.is_file()]
        self.assertTrue(copy.samefile(self.folder / "first"))

    def test_a_damaged_copy_is_replaced_and_unused_ones_are_removed(self):
        nodes = self.elsewhere(":")
        self.call("doctor", *nodes)
        cache = self.folder / "cache/bulkhead"
        [copy] = cache.glob("*/bulkhead")
        copy.write_bytes(b"damaged")
        for name, days in [("1a-2b", 8), ("3c-4d", 6), ("notes", 8), (copy.parent.name, 8)]:
            (cache / name).mkdir(exist_ok=True)
            os.utime(cache / name, (time.time() - days * 86400,) * 2)
        self.call("doctor", *nodes)
        self.assertEqual(copy.read_bytes(), self.read("bulkhead"))
        self.assertEqual(set(os.listdir(cache)), {"3c-4d", "notes", copy.parent.name})

    def test_a_library_that_was_sent_outranks_one_that_an_rpath_finds(self):
        launcher = self.elsewhere("mount --bind stale test_word.so")[1].split()
        for name in ("test_rpath", "test_word.so"):
            shutil.copy(PROGRAMS / name, self.folder)
        self.write("stale", self.read("test_word.so").replace(b"original", b"outdated"))
        self.program = str(self.folder / "test_rpath")
        self.assertEqual(self.call(*launcher).stdout, b"original")

    def test_a_node_without_the_loader_is_told_so(self):
        # A copy of the driver gets a loader of its own, which is gone once the host has started.
        short = tempfile.TemporaryDirectory(dir="/tmp", prefix="")
        self.addCleanup(short.cleanup)
        loader = short.name + "/ld"
        image = pathlib.Path(DRIVER).read_bytes()
        usual = re.search(rb"/lib[^\0]*/ld[^\0]*", image[:4096])[0]
        os.symlink(usual.decode(), loader)
        self.write("bulkhead", image.replace(usual, loader.encode().ljust(len(usual), b"\0"), 1))
        self.program = str(self.folder / "bulkhead")
        os.chmod(self.program, 0o755)
        said = self.refusal("map", *self.launched(f"rm -f {loader}"), "true", ":::", "a")
        self.assertIn(f"it lacks {loader}, the loader", said)
        self.assertNotIn("bulkhead::init", said)

    def test_a_full_or_noexec_cache_is_passed_over_or_named(self):
        noexec = "mount -t tmpfs -o noexec none cache"
        self.call("map", *self.elsewhere(noexec), "true", ":::", "a")
        full = "; mount -t tmpfs -o size=64k none tmp"
        said = self.refusal("map", *self.elsewhere(noexec + full), "true", ":::", "a")
        for cause in ["mounted noexec", "No space left", "Read-only", "XDG_CACHE_HOME"]:
            self.assertIn(cause, said)

    def without_the_directory(self):
        """A node that lacks the working directory, and whose home is the test's `home`."""
        self.need_mounts()
        for name in ("home/jobs", "hidden/work"):
            (self.folder / name).mkdir(parents=True)
        nodes = self.launched(f"""export HOME={self.folder}/home; cd /
            exec unshare -rm sh -ec 'mount -t tmpfs none {self.folder}/hidden; exec sh'""")
        self.folder /= "hidden/work"
        return nodes

    def test_the_doctor_names_a_missing_working_directory(self):
        nodes = self.without_the_directory()
        [row] = self.rows("doctor", *nodes, status=1)
        self.assertIn("does not have the working directory", row["problem"])
        self.assertEqual(row["confinement"], self.rows("doctor")[0]["confinement"])
        self.assertIn(b"--workdir", self.call("doctor", *nodes, status=1).stdout)
        self.assertIsNone(self.rows("doctor", *nodes, "--workdir", "/usr")[0]["problem"])

    def test_a_tilde_in_the_workdir_is_the_home_on_the_node(self):
        home = os.path.realpath(self.folder / "home").encode()
        nodes = self.without_the_directory()
        self.write("sent", b"")
        pwd = ["-n0", "pwd", "-P", ":::", "a"]
        self.assertEqual(self.call("map", *nodes, "--workdir", "~", *pwd).stdout, home + b"\n")
        done = self.call("map", *nodes, "--workdir", "~/jobs", "--send", "sent", *pwd)
        self.assertTrue(done.stdout.startswith(home + b"/jobs/"), done.stdout)

    def test_a_full_disk_is_named_on_either_side(self):
        self.need_mounts()
        (self.folder / "small").mkdir()
        self.write("large", bytes(1 << 20))
        self.program = "unshare"
        for words, remedy in [
                ("cd small; : >a; $0 --send a --fetch b cp {} b ::: $OLDPWD/large", b"start from"),
                ("$0 --workdir $PWD/small --send {} true ::: large", b"--workdir")]:
            said = self.call("-rm", "sh", "-ec", "mount -t tmpfs -o size=64k none small; " + words,
                             f"{DRIVER} map --launcher env --nodes far", status=1).stderr
            self.assertIn(b"No space left on device; free some space", said)
            self.assertIn(remedy, said)
            self.assertNotIn(b"concurrency", said)

    def test_the_end_of_an_allocation_is_told_once_and_not_as_lost_nodes(self):
        self.write("srun", b'#!/bin/sh\ntest ! -e over && exec env "$@"')
        self.write("scontrol", b"#!/bin/sh\necho JobId=7 JobState=$(cat state) Reason=None")
        for name in ("srun", "scontrol"):
            (self.folder / name).chmod(0o755)
        inside = {**os.environ, "SLURM_JOB_ID": "7", "PATH": f"{self.folder}:{os.environ['PATH']}"}
        place = Meeting(self)
        for state in (b"RUNNING", b"TIMEOUT"):
            self.write("state", state)
            (self.folder / "over").unlink(missing_ok=True)
            driver = self.start("map", "--launcher", "srun NODE={}", "--nodes", "node1,node2",
                                "-j1", "--shell", place.script + " #{}", ":::", "a", "b",
                                env=inside)
            place.arrival()
            place.arrival()
            self.write("over", b"")
            for agent in self.agents_on("node1") + self.agents_on("node2"):
                os.kill(agent, signal.SIGTERM)
            said = driver.communicate()[1].decode()
            self.assertNotEqual(driver.returncode, 0)
            self.assertEqual((said.count(" is lost: "), said.count(
                "bulkhead: the Slurm allocation 7 has reached its time limit")),
                (2, 0) if state == b"RUNNING" else (0, 1), said)

    def test_what_cannot_work_on_a_node_is_refused(self):
        self.assertIn("are for nodes", self.refusal("map", "--send", "x", "true", ":::", "a"))
        pipe, its_end = os.pipe()
        for end in (pipe, its_end):
            self.addCleanup(os.close, end)
        self.assertIn("--send", self.refusal("map", *NODES, "cat", ":::", f"/dev/fd/{pipe}",
                                             pass_fds=[pipe]))
