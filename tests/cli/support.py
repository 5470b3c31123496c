"""What the command-line tests share."""

import json
import os
import pathlib
import select
import subprocess
import tempfile
import time
import unittest

# Under `make test` the driver would join that make's jobserver.
os.environ.pop("MAKEFLAGS", None)

PROGRAMS = pathlib.Path(os.environ["BULKHEAD_TEST_PROGRAMS"])
DRIVER = str(PROGRAMS / "bulkhead")
HERE = pathlib.Path(__file__).resolve().parent
# Without `fullblock`, a signal would cut the one read short.
DD = "dd if=/dev/zero of=/dev/null iflag=fullblock count=1"
HOG = DD + " bs=300M"
PATIENCE = 120
MECHANISM = os.environ.get("BULKHEAD_TEST_MECHANISM")
# Added to every `run` and `map`.
CAP = ["--mechanism", MECHANISM, "--memory", "64M"] if MECHANISM else []


def rows_of(text):
    """Strict: UTF-8, and no NaN."""
    def refuse(constant):
        raise ValueError(constant)
    return [json.loads(line, parse_constant=refuse) for line in text.decode().split("\n") if line]


def eventually(holds):
    give_up = time.monotonic() + PATIENCE
    while not holds():
        if time.monotonic() > give_up:
            raise AssertionError("the awaited state never came")
        time.sleep(0.002)


def growing_limits(seconds):
    """For a test in which something must happen within a time limit. A busy machine can keep a
    process waiting for seconds, so the test goes through these until one is long enough."""
    while seconds < PATIENCE / 2:
        expiry = time.monotonic() + seconds
        yield str(seconds)
        if time.monotonic() < expiry:
            raise AssertionError(f"a limit of {seconds} s struck early")
        print(f"a limit of {seconds} s was too short", flush=True)
        seconds *= 4
    raise AssertionError("no limit was long enough")


def state_of(pid):
    """The kernel's letter for a process; Z for one that is gone."""
    try:
        return pathlib.Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()[0]
    except (FileNotFoundError, ProcessLookupError):
        return "Z"


class Meeting:
    """Jobs announce themselves here, and wait until the test lets them go on."""

    def __init__(self, case):
        for name in ("arrivals", "releases"):
            os.mkfifo(case.folder / name)
        self.arrivals = os.open(case.folder / "arrivals", os.O_RDWR)
        self.releases = os.open(case.folder / "releases", os.O_RDWR)
        case.addCleanup(os.close, self.arrivals)
        case.addCleanup(os.close, self.releases)
        self.script = "echo $$ > arrivals; read go < releases"

    def arrival(self):
        line = b""
        while not line.endswith(b"\n"):
            if not select.select([self.arrivals], [], [], PATIENCE)[0]:
                raise AssertionError("no job arrived")
            line += os.read(self.arrivals, 1)
        return int(line)

    def sleeper(self):
        """An arrival that is inside its `read`. A trapped signal that came sooner would not
        interrupt it, and the job would wait for ever."""
        job = self.arrival()
        eventually(lambda: state_of(job) == "S")
        return job

    def release(self, jobs=1):
        os.write(self.releases, b"\n" * jobs)


class Case(unittest.TestCase):
    program = DRIVER

    def setUp(self):
        scratch = tempfile.TemporaryDirectory(prefix="bulkhead-test-")
        self.addCleanup(scratch.cleanup)
        self.folder = pathlib.Path(scratch.name)

    def argv(self, *arguments):
        cap = CAP if arguments[:1] in (("run",), ("map",)) else []
        return [self.program, *arguments[:1], *cap, *arguments[1:]]

    def call(self, *arguments, status=0, stdin=b"", **options):
        done = subprocess.run(self.argv(*arguments), input=stdin, capture_output=True,
                              cwd=self.folder, timeout=PATIENCE, **options)
        if status is not None:
            self.assertEqual(done.returncode, status, done.stderr)
        return done

    def rows(self, command, *arguments, **options):
        return rows_of(self.call(command, "--json", *arguments, **options).stdout)

    def refusal(self, *arguments, **options):
        return self.call(*arguments, status=125, **options).stderr.decode()

    def start(self, *arguments, **options):
        streams = dict(stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        process = subprocess.Popen(self.argv(*arguments), cwd=self.folder,
                                   **{**streams, **options})
        self.addCleanup(process.__exit__, None, None, None)
        self.addCleanup(process.kill)
        return process

    def read(self, name):
        return (self.folder / name).read_bytes()

    def write(self, name, contents):
        (self.folder / name).write_bytes(contents)
