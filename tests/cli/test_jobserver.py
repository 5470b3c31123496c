"""GNU make's jobserver, with real make, cargo and a pipe of the test's own."""

import contextlib
import os
import shutil
import signal

from support import Case, DD, DRIVER, Meeting, eventually

# Notes its start and its end. It waits until $1 have been seen at once, so that sharing too little
# fails as surely as sharing too much.
STEP = b"""echo 1 >> log
until test -e full; do test $(awk '{ n += $1 } END { print n }' log) -ge $1 && touch full; sleep .01
done; sleep .03; echo -1 >> log
"""

# Finds its jobserver as ninja 1.13 does: the last address counts, and only a path will do.
NINJA = b"""#!/bin/sh
for word in $MAKEFLAGS; do case $word in --jobserver-auth=*) address=${word#*=}; esac; done
case $address in fifo:*) test -p "${address#fifo:}" ;; *) exit 9 ;; esac && exec make -sf steps
"""
EIGHT_STEPS = b"all: 1 2 3 4 5 6 7 8\n1 2 3 4 5 6 7 8:\n\tsh step 4\n"


class Jobserver(Case):
    def setUp(self):
        super().setUp()
        self.write("step", STEP)
        self.clean = {name: value for name, value in os.environ.items() if "MAKE" not in name}

    def most_at_once(self, steps):
        changes = list(map(int, self.read("log").split()))
        self.assertEqual(len(changes), 2 * steps)
        return max(sum(changes[:end]) for end in range(len(changes)))

    def own_jobserver(self, tokens):
        os.mkfifo(self.folder / "tokens")
        pipe = os.open(self.folder / "tokens", os.O_RDWR | os.O_NONBLOCK)
        self.addCleanup(os.close, pipe)
        os.write(pipe, tokens)
        flags = f" -j{len(tokens) + 1} --jobserver-auth=fifo:{self.folder}/tokens"
        return pipe, {**self.clean, "MAKEFLAGS": flags}

    def test_two_drivers_under_make_share_its_jobs(self):
        self.write("Makefile", f"all: a b\na b:\n\t+seq 12 | {DRIVER} map sh step 3\n".encode())
        self.program = "make"
        self.assertEqual(self.call("-sj3", env=self.clean).stderr, b"")
        self.assertEqual(self.most_at_once(24), 3)

    def test_an_explicit_number_of_jobs_leaves_the_pool(self):
        self.write("Makefile", f"all:\n\t+seq 5 | {DRIVER} map -j5 sh step 5\n".encode())
        self.program = "make"
        self.call("-sj2", env=self.clean)
        self.assertEqual(self.most_at_once(5), 5)

    def test_the_same_tokens_go_back_when_idle_and_after_an_interrupt(self):
        pipe, environment = self.own_jobserver(b"ab")
        running = Meeting(self)
        driver = self.start("map", "sh", "-c", stdin=-1, env=environment)
        for interrupted in (False, True):
            driver.stdin.write((running.script + "\n").encode() * 3)
            driver.stdin.flush()
            for _ in range(3):
                running.arrival()
            self.assertRaises(BlockingIOError, os.read, pipe, 9)
            driver.send_signal(signal.SIGTERM) if interrupted else running.release(3)
            back = bytearray()

            def has_both():
                try:
                    back.extend(os.read(pipe, 9))
                except BlockingIOError:
                    pass
                return len(back) >= 2
            eventually(has_both)
            self.assertEqual(sorted(back), list(b"ab"))
            os.write(pipe, back)

    def test_a_stale_jobserver_is_pointed_out_and_nothing_is_opened(self):
        self.write("plain", b"text")
        with open(self.folder / "plain", "r+") as plain:
            for address, words in [("7,8", b"start the recipe's line with '+'"),
                                   (f"{plain.fileno()},{plain.fileno()}", b"was not passed on"),
                                   ("fifo:plain", b"is gone"), ("semaphore", b"unknown kind")]:
                stale = {**self.clean, "MAKEFLAGS": " -j4 --jobserver-auth=" + address}
                done = self.call("map", "echo", ":::", "a", env=stale, pass_fds=[plain.fileno()])
                self.assertEqual(done.stdout, b"a\n")
                self.assertIn(words, done.stderr)
            self.assertEqual((plain.tell(), self.read("plain")), (0, b"text"))
        self.assertEqual(self.call("map", "--no-jobserver", "true", ":::", "a", env=stale).stderr,
                         b"")

    def test_makes_within_the_jobs_share_the_drivers_jobs(self):
        self.write("Makefile", EIGHT_STEPS)
        for command, steps in ((["map", "make", "-s", ":::", "all", "all"], 16),
                               (["run", "make", "-s"], 8)):
            for name in ("log", "full"):
                (self.folder / name).unlink(missing_ok=True)
            done = self.call(command[0], "--jobserver", "-j4", *command[1:], env=self.clean)
            self.assertEqual((done.stderr, self.most_at_once(steps)), (b"", 4))

    def test_drivers_within_the_jobs_share_them_too(self):
        self.call("map", "--jobserver", "-j4", "sh", "-c", f"seq 8 | {DRIVER} map sh step 4", ":::",
                  "a", env=self.clean)
        self.assertEqual(self.most_at_once(8), 4)

    def test_an_outer_makes_tokens_survive_growth_and_reach_confined_jobs(self):
        self.write("inner", f"all: 1 2 3\n1 2 3:\n\tsh step 3; {DD} bs=$(SIZE)\n".encode())
        self.program = "make"
        cases = [("-m 32M --memory-up-to 1G", "40M"), ("--confine --allow-write .", "1")]
        for options, size in cases:
            for name in ("log", "full"):
                (self.folder / name).unlink(missing_ok=True)
            recipe = f"+{DRIVER} run -q {options} make -sf inner SIZE={size}"
            self.write("Makefile", f"all:\n\t{recipe}\n".encode())
            done = self.call("-sj3", env=self.clean, status=None)
            if b"cannot confine" in done.stderr:
                self.skipTest("this kernel has no Landlock")
            self.assertEqual(done.returncode, 0, done.stderr)
            self.assertNotIn(b"jobserver", done.stderr)

    def test_a_thousand_killed_clients_lose_no_token(self):
        self.write("Makefile", EIGHT_STEPS)
        self.write("thief", b"fds=${MAKEFLAGS#*=}; read -rt .2 -N1 -u ${fds%%,*} && echo >> stolen"
                            b"; kill -9 $$")
        # In rounds of two, since a full set of jobs would leave no token to take.
        driver = self.start("map", "--jobserver", "-j4", "--json", "sh", "-c", stdin=-1,
                            env=self.clean)
        self.write("stolen", b"")
        while len(self.read("stolen")) < 1000:
            driver.stdin.write(b"exec bash thief\n" * 2)
            driver.stdin.flush()
            self.assertIn(b'"signal":9', driver.stdout.readline())
            self.assertIn(b'"signal":9', driver.stdout.readline())
        driver.communicate(b"make -s\n")
        self.assertEqual(self.most_at_once(8), 4)

    def check_ninja(self, environment):
        """Ninja is the command or below it, and has make below it or above it."""
        self.write("steps", EIGHT_STEPS)
        self.write("Makefile", b"all:\n\t+ninja\n")
        # Ninja may miss the last of an outer make's tokens.
        _, outer = self.own_jobserver(b"abcd")
        under_make = {**environment, "MAKEFLAGS": outer["MAKEFLAGS"]}
        for arguments, variables in [
                (["run", "--jobserver", "-j4", "ninja"], environment),
                (["run", "--jobserver", "-j4", "make", "-s"], environment),
                (["map", "--total-memory", "4G", "-m", "1G", "--memory-up-to", "2G", "sh", "-c",
                  ":::", "ninja; exit"], under_make)]:
            for name in ("log", "full"):
                (self.folder / name).unlink(missing_ok=True)
            done = self.call(*arguments, env=variables)
            self.assertNotRegex(done.stdout + done.stderr, rb"(?i)warning|ignoring")
            self.assertIn(self.most_at_once(8), [4, 5] if variables is under_make else [4])

    def test_one_jobserver_serves_a_tool_that_needs_a_path_and_a_make_that_refuses_one(self):
        self.write("ninja", NINJA)
        (self.folder / "ninja").chmod(0o755)
        self.check_ninja({**self.clean, "PATH": f"{self.folder}:{os.environ['PATH']}"})

    def test_ninja_takes_part(self):
        self.program = shutil.which("ninja")
        version = self.call("--version").stdout.split(b".")[:2] if self.program else []
        if list(map(int, version)) < [1, 13]:
            self.skipTest("ninja 1.13 or later is not installed")
        self.program = DRIVER
        # It looks for tokens only when a step ends, and can miss them while they circulate.
        self.write("build.ninja", b"rule step\n  command = timeout 9 sh step 4 || echo -1 >> log\n"
                   + b"".join(b"build %d: step\n" % number for number in range(8)))
        self.check_ninja(self.clean)

    def test_an_outer_makes_idle_tokens_are_there_at_one_look_and_go_back_when_wanted(self):
        pipe, environment = self.own_jobserver(b"abcde")
        running = Meeting(self)
        self.write("look.py", b"""import os, select
tokens = os.open(os.environ["MAKEFLAGS"].split("fifo:")[1], os.O_RDWR | os.O_NONBLOCK)
seen = b""
while len(seen) < 4 and select.select([tokens], [], []):
    try:
        seen = os.read(tokens, 9)
        os.write(tokens, seen)
    except BlockingIOError:
        pass
""")
        driver = self.start("run", "--jobserver", "sh", "-c",
                            "python3 look.py && { " + running.script + "; }", env=environment)
        running.arrival()
        back = bytearray()

        def has_all():
            with contextlib.suppress(BlockingIOError):
                back.extend(os.read(pipe, 9))
            return len(back) >= 4
        eventually(has_all)
        running.release()
        self.assertEqual(driver.wait(), 0)
        has_all()
        self.assertEqual(sorted(back), list(b"abcde"))

    def test_a_make_below_any_ninja_takes_part(self):
        if not shutil.which("ninja"):
            self.skipTest("ninja is not installed")
        self.write("Makefile", EIGHT_STEPS)
        self.write("build.ninja", b"rule make\n  command = make -s\nbuild all: make\n")
        self.call("run", "--jobserver", "-j4", "ninja", env=self.clean)
        self.assertEqual(self.most_at_once(8), 4)

    def test_cargo_takes_part(self):
        self.program = shutil.which("cargo")
        if not self.program or self.call("--version", status=None).returncode != 0:
            self.skipTest("cargo is not installed for this user")
        self.program = DRIVER
        names = "abcdef"
        self.write("Cargo.toml", f"[workspace]\nmembers = {list(names)}\n".encode())
        for name in names:
            (self.folder / name / "src").mkdir(parents=True)
            self.write(f"{name}/src/lib.rs", b"")
            self.write(f"{name}/Cargo.toml", f'package = {{name = "{name}", version = "1.0.0"}}'
                       .encode())
        self.write("wrapper", f'#!/bin/sh\ncase "$*" in *src/lib.rs*) (cd {self.folder}; sh step 3)'
                   '; esac; exec "$@"'.encode())
        (self.folder / "wrapper").chmod(0o755)
        self.call("run", "--jobserver", "-j3", "cargo", "check", "--offline", "-q", "-j16",
                  env={**self.clean, "RUSTC_WRAPPER": str(self.folder / "wrapper")})
        self.assertEqual(self.most_at_once(6), 3)
