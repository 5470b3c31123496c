import fcntl
import os
import re
import select
import signal
import struct
import subprocess
import termios

from support import CAP, Case, DRIVER, HOG, Meeting, PATIENCE, eventually, rows_of, state_of


class Screen:
    """An interactive shell on a pseudo-terminal."""

    def __init__(self, case, columns=100, **environment):
        self.fd, inner = os.openpty()
        fcntl.ioctl(inner, termios.TIOCSWINSZ, struct.pack("4H", 24, columns, 0, 0))
        path = os.path.dirname(DRIVER) + ":" + os.environ["PATH"]
        inherited = {name: value for name, value in os.environ.items() if name != "NO_COLOR"}
        shell = subprocess.Popen(
            ["env", "--default-signal", "bash", "--norc", "--noediting", "-i"],
            stdin=inner, stdout=inner, stderr=inner, cwd=case.folder, start_new_session=True,
            env={**inherited, "PATH": path, "TERM": "xterm", "PS1": "[$?]> ", "HISTFILE": "",
                 **environment},
            preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0))
        os.close(inner)
        case.addCleanup(shell.wait)
        case.addCleanup(os.close, self.fd)
        self.unread = b""
        self.until(r"\]> ")

    def type(self, keys):
        capped = re.sub(r"^bulkhead \w+", lambda start: " ".join([start[0], *CAP]), keys)
        os.write(self.fd, capped.encode())

    def until(self, pattern):
        """Returns what is shown up to and including the pattern."""
        while not (found := re.search(pattern.encode(), self.unread)):
            if not select.select([self.fd], [], [], PATIENCE)[0]:
                raise AssertionError(f"no {pattern!r} in {self.unread!r}")
            self.unread += os.read(self.fd, 4096)
        shown, self.unread = self.unread[:found.end()], self.unread[found.end():]
        return shown.decode()


class Terminal(Case):
    def setUp(self):
        super().setUp()
        self.running = Meeting(self)
        self.write("wait", self.running.script.encode())
        self.write("jobs", b"true\nexit 3\nsh wait\ntouch late\n")

    def test_the_bar_and_the_summary(self):
        screen = Screen(self)
        screen.type("bulkhead map -j1 --results log -a jobs sh -c\n")
        self.assertIn("exit 3: \x1b[31mruntime_error\x1b[0m: exited with code 3\r\n",
                      screen.until(r"\[#+-+\] 2/4 .*1 ok.*1 runtime_error.*/s  \d+:\d\d left"))
        self.running.release()
        summary = screen.until(r"\[1\]> ")
        slowest = max(rows_of(self.read("log")), key=lambda row: row["wall_s"])["input"]
        self.assertRegex(summary, rf"4 jobs in .*3 ok.*\r\nslowest .* {slowest}\r\nlargest .*iB")

    def test_a_narrow_terminal_without_colour(self):
        screen = Screen(self, columns=20, NO_COLOR="1")
        screen.type("bulkhead map -j1 -a jobs sh -c\n")
        shown = screen.until(r"2/4 .*?\x1b\[K")
        self.running.release()
        shown += screen.until(r"\[1\]> ")
        self.assertNotRegex(shown, r"\x1b\[\d+m")
        self.assertLess(max(map(len, re.findall(r"\r([^\r\n]*)\x1b\[K", shown))), 20)

    def test_ctrl_c_starts_nothing_new_and_keeps_what_finished(self):
        screen = Screen(self)
        screen.type("bulkhead map -j1 --results log -a jobs sh -c\n")
        job = self.running.arrival()
        screen.type("\x03")
        self.assertIn("1 not run", screen.until(r"\[130\]> "))
        self.assertEqual(state_of(job), "Z")
        self.assertEqual(self.read("log").count(b"\n"), 2)
        self.assertFalse((self.folder / "late").exists())

    def test_ctrl_z_pauses_the_jobs_until_fg(self):
        screen = Screen(self)
        screen.type("bulkhead map -- setsid -w sh ::: wait\n")
        job = self.running.arrival()
        screen.type("\x1a")
        screen.until(r"Stopped[^>]*> ")
        eventually(lambda: state_of(job) == "T")
        self.running.release()
        screen.type("fg\n")
        self.assertIn("1 ok", screen.until(r"\[0\]> "))

    def test_run_leaves_the_terminal_and_ctrl_c_to_an_interactive_command(self):
        self.write("ask", b"trap 'echo caught' INT; (echo ready; read never); "
                          b"read name < /dev/tty; echo hello $name")
        screen = Screen(self)
        screen.type("bulkhead run --timeout 300 -- sh ask\n")
        screen.until("ready")
        screen.type("\x03")
        screen.until("caught")
        screen.type("you\n")
        self.assertIn("hello you", screen.until(r"\[0\]> "))

    def test_ctrl_c_ends_a_plain_command_under_run(self):
        screen = Screen(self)
        screen.type("bulkhead run sh wait\n")
        self.running.arrival()
        screen.type("\x03")
        self.assertNotIn("runtime_error", screen.until(r"\[130\]> "))

    def test_run_restores_a_terminal_that_a_killed_command_left_raw(self):
        screen = Screen(self)
        screen.type("bulkhead run sh -c 'stty -echo; kill -9 $$'; stty -a\n")
        self.assertIn(" echo ", screen.until(r"\[0\]> "))

    def test_run_restores_the_echo_however_the_command_was_killed(self):
        self.write("prompt", b"trap 'exit 1' TERM; stty -echo < /dev/tty; . ./wait")
        for line, victim in [("sh prompt < /dev/tty", "driver"), ("sh prompt < /dev/null", "job"),
                             ("sh -c 'sh prompt; exit $?' < /dev/tty", "job")]:
            screen = Screen(self)
            # The interactive shell would restore it by itself after some of these.
            self.write("script", f"bulkhead run {line} & echo $! > driver; wait; stty -a".encode())
            screen.type("sh script\n")
            job = self.running.sleeper()
            if victim == "job":
                os.kill(job, signal.SIGKILL)
            else:
                eventually(lambda: (self.folder / "driver").exists() and self.read("driver"))
                os.kill(int(self.read("driver")), signal.SIGTERM)
            self.assertIn(" echo ", screen.until(r"\[0\]> "), line)

    def test_run_keeps_what_a_command_that_ended_by_itself_has_set(self):
        screen = Screen(self)
        screen.type("bulkhead run stty -echo; stty -a\n")
        self.assertIn(" -echo ", screen.until(r"\[0\]> "))

    def test_ctrl_c_stops_the_script_around_the_driver(self):
        for line in ("map -- sh ::: wait", "run -- sh wait", "measure 'sh wait'"):
            self.write("script", f"bulkhead {line}; touch next".encode())
            screen = Screen(self)
            screen.type("bash script\n")
            self.running.arrival()
            screen.type("\x03")
            screen.until(r"\[130\]> ")
            self.assertFalse((self.folder / "next").exists(), line)

    def test_ctrl_c_runs_the_traps_of_the_jobs_of_map(self):
        self.write("trapping", b"trap 'touch heard; exit' INT; . ./wait")
        screen = Screen(self)
        screen.type("bulkhead map --kill-grace 1m -- sh ::: trapping\n")
        self.running.sleeper()
        screen.type("\x03")
        screen.until(r"\[130\]> ")
        self.assertTrue((self.folder / "heard").exists())

    def test_a_timeout_ends_a_background_job_that_reads_the_terminal(self):
        screen = Screen(self)
        screen.type("bulkhead run -t 0.5 -- cat & wait -f $!\n")
        screen.until(r"\[124\]> ")

    def test_fg_gives_the_terminal_to_a_job_that_was_stopped_for_it(self):
        self.write("ask", b"echo $$ > arrivals; read name; echo hello $name")
        for limit in ("", "-t 300"):
            screen = Screen(self)
            screen.type("set -b\n")
            screen.type(f"bulkhead run {limit} -- sh ask &\n")
            job = self.running.arrival()
            eventually(lambda: state_of(job) == "T")
            if not limit:
                # The driver stops too. The shell's `fg` continues only what it has seen stop.
                screen.until("Stopped")
            screen.type("fg\nyou\n")
            screen.until("hello you")

    def test_a_job_of_map_that_prompts_fails_instead_of_stopping(self):
        screen = Screen(self)
        screen.type("bulkhead map -- cat ::: /dev/tty\n")
        self.assertIn("No such device", screen.until(r"\[1\]> "))

    def test_a_command_is_not_started_again_after_ctrl_c(self):
        self.write("hungry", f"echo >> starts; trap '{HOG}' INT; . ./wait".encode())
        screen = Screen(self)
        screen.type("bulkhead run -m 64M --memory-up-to 1G -- sh hungry\n")
        self.running.sleeper()
        screen.type("\x03")
        screen.until(r"\[\d+\]> ")
        self.assertEqual(self.read("starts"), b"\n")
