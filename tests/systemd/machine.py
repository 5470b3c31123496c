"""What the tests in the guest share: commands, logins, and a batch with a hog in it."""

import itertools
import json
import os
import pathlib
import pty
import select
import shlex
import subprocess
import tempfile
import termios
import time
import tty
import unittest

PATIENCE = 90
DRIVER = "/run/bulkhead"
CGROUPS = pathlib.Path("/sys/fs/cgroup")
# Fills a buffer of the size that follows, and holds it for long enough to be sampled.
FILL = "/run/fill"
pathlib.Path(FILL).write_text(
    "#!/bin/sh\ndd if=/dev/zero iflag=fullblock count=1 bs=$1 status=none | sleep ${2:-0}\n"
    "exit 0\n")
os.chmod(FILL, 0o755)
names = (f"case{number}" for number in itertools.count())


def sh(script, check=True):
    done = subprocess.run(script, shell=True, text=True, timeout=PATIENCE, stdin=subprocess.DEVNULL,
                          capture_output=True)
    if check and done.returncode != 0:
        raise AssertionError(f"{script}: status {done.returncode}: {done.stdout}{done.stderr}")
    return done.stdout.strip()


def eventually(holds, what):
    give_up = time.monotonic() + PATIENCE
    while not (found := holds()):
        if time.monotonic() > give_up:
            raise AssertionError(f"waited in vain until {what}")
        time.sleep(0.1)
    return found


def rows_of(text):
    return [json.loads(line) for line in text.splitlines() if line.startswith("{")]


class Login:
    """A shell on a terminal, in a session that PAM has registered with logind."""

    def __init__(self, user):
        self.pid, self.terminal = pty.fork()
        if self.pid == 0:
            os.execvp("runuser", ["runuser", "-l", user, "--session-command", "exec sh /dev/tty"])
        modes = termios.tcgetattr(self.terminal)
        modes[tty.LFLAG] &= ~termios.ECHO
        termios.tcsetattr(self.terminal, termios.TCSANOW, modes)
        self.session = self.sh("echo $XDG_SESSION_ID").split()[-1]
        self.scope = f"session-{self.session}.scope"

    def sh(self, script, check=True):
        os.write(self.terminal, f"{script}\nprintf '\\n%s %s\\n' $? status:\n".encode())
        seen = b""
        while not seen.endswith(b" status:\r\n"):
            if not select.select([self.terminal], [], [], PATIENCE)[0]:
                raise AssertionError(f"{script}: no end after {seen}")
            seen += os.read(self.terminal, 65536)
        *lines, status = seen.decode().splitlines()
        if check and status != "0 status:":
            raise AssertionError(f"{script}: {status} {lines}")
        return "\n".join(lines).strip()

    def hang_up(self):
        os.close(self.terminal)
        os.waitpid(self.pid, 0)


class Case(unittest.TestCase):
    @classmethod
    def log_in(cls, user):
        login = Login(user)
        cls.addClassCleanup(login.hang_up)
        return login

    def setUp(self):
        self.folder = pathlib.Path(tempfile.mkdtemp())
        self.folder.chmod(0o777)

    def gate(self):
        """Shell code that waits, a function that waits until it does, and one that lets it go."""
        arrived, opened = (self.folder / next(names) for _ in range(2))
        os.mkfifo(opened)
        opened.chmod(0o666)
        return (f": > {arrived}; read line < {opened}",
                lambda: eventually(arrived.exists, "a job reached its gate"),
                lambda: sh(f"echo > {opened}"))

    def batch(self, pause):
        """The command of a batch that runs a hog, then `pause`, and then a hog again."""
        self.journal = self.folder / next(names)
        script = self.folder / next(names)
        jobs = [f"{FILL} 200M 60", pause, f"{FILL} 200M 60", f"{FILL} 4M", "exit 3"]
        script.write_text("".join(job + "\n" for job in jobs))
        return shlex.join([DRIVER, "map", "-q", "-j1", "-m32M", f"--results={self.journal}",
                           "-a", str(script), "--", "sh", "-c"])

    def check_batch(self, mechanism):
        def finished():
            rows = rows_of(self.journal.read_text().rpartition("\n")[0])
            jobs = [row for row in rows if row["kind"] == "job"]
            return len(jobs) == 5 and jobs
        jobs = eventually(finished, "the batch had five results")
        self.assertEqual([job["status"] for job in jobs],
                         ["memory_exceeded", "ok", "memory_exceeded", "ok", "runtime_error"])
        self.assertEqual({job["mechanism"] for job in jobs}, {mechanism})

    def mechanism(self, run, before="", options=""):
        [row] = rows_of(run(f"{before} {DRIVER} run -q --json -m 64M {options} true"))
        self.assertEqual(row["status"], "ok")
        return row["mechanism"]

    def check_no_scope_is_left(self, login):
        eventually(lambda: not login.sh("systemctl --user list-units --all --plain --no-legend "
                                        "--no-pager 'bulkhead*'"), "the scope was gone")
        self.assertEqual(list(CGROUPS.rglob("bulkhead-*")), [])

    def check_service(self, run, manager, settings, mechanism):
        """The service must be there to be reloaded after a hog, and end as its batch does."""
        name = next(names)
        pause, await_arrival, release = self.gate()
        run(f"systemd-run {manager} -q -u {name} {settings} -p RemainAfterExit=yes "
            f"-p SuccessExitStatus=1 -p 'ExecReload=touch {self.folder}/reloaded' "
            + self.batch(pause))
        await_arrival()
        run(f"systemctl {manager} reload {name}")
        self.assertTrue((self.folder / "reloaded").exists())
        if "Delegate=yes" in settings:
            run(f"systemctl {manager} daemon-reload")
        release()
        self.check_batch(mechanism)
        show = f"systemctl {manager} --no-pager show --value {name} -p "
        eventually(lambda: run(show + "SubState") != "running", "the driver had ended")
        self.assertEqual(run(show + "Result -p SubState").split(), ["success", "exited"])
        run(f"systemctl {manager} stop {name}")
