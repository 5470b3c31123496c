"""A batch that Slurm cancels again and again leaves every file whole in the end."""

import lzma
import os
import pathlib
import random
import shlex
import subprocess
import sysconfig
import time
import unittest

from nodes import ENGINE, NodeCase
from support import DRIVER, eventually, rows_of


@unittest.skipUnless(ENGINE == "slurm", "it needs the Slurm rig")
class Cancelled(NodeCase):
    """Real batches under sbatch and scancel. BULKHEAD_CANCEL_ROUNDS says how many times."""

    ROUNDS = int(os.environ.get("BULKHEAD_CANCEL_ROUNDS", 3))
    JOBS_PER_ROUND = 12
    # Every other job ends with 0 when it is told to, and leaves half an archive. The input of those
    # beyond the quota does not end, so no machine is quick enough to finish before the cancel.
    JOB = b"""feed() { cat $1; [ ${1#lib} -lt $(cat quota) ] || sleep 100; }
              case $1 in *[02468]) trap 'exit 0' TERM ;; esac
              feed $1 | xz >$1.xz & wait $!"""

    def copy_libraries(self):
        folder = pathlib.Path("/usr/lib", sysconfig.get_config_var("MULTIARCH") or "")
        found = [path for path in sorted(folder.glob("*.so*"))
                 if not path.is_symlink() and 100_000 < path.stat().st_size < 1_000_000]
        self.assertGreater(len(found), 10)
        files = {f"lib{number}": found[number % len(found)].read_bytes()
                 for number in range(self.JOBS_PER_ROUND * (self.ROUNDS + 1))}
        for name, contents in files.items():
            self.write(name, contents)
        return files

    def finished(self):
        return rows_of(self.read("log").rpartition(b"\n")[0])

    def is_queued(self):
        return subprocess.check_output(["squeue", "--noheader"]) != b""

    def check_archives(self, files):
        """Returns the inputs that count as finished."""
        rows = [row for row in self.finished() if row["status"] != "node_lost"]
        for row in rows:
            self.assertEqual(row["status"], "ok", row)
            self.assertEqual(lzma.decompress(self.read(row["input"] + ".xz")), files[row["input"]])
        return sorted(row["input"] for row in rows)

    def cancel_again_and_again(self, allocation, *options):
        files = self.copy_libraries()
        self.write("job", self.JOB)
        self.write("log", b"")
        batch = [DRIVER, "map", *options, "--results", "log", "--resume", "--shell",
                 "exec sh job {}", ":::", *files]
        submit = ["sbatch", "--parsable", "--no-kill", *allocation, "--output=said",
                  "--open-mode=append", "--wrap", "exec " + shlex.join(batch)]
        chance = random.Random(7)
        torn = 0
        for count in range(1, self.ROUNDS + 1):
            self.write("quota", b"%d" % (count * self.JOBS_PER_ROUND))
            before = len(self.finished())
            number = subprocess.check_output(submit, cwd=self.folder).strip()
            eventually(lambda: len(self.finished()) > before + 3)
            time.sleep(chance.random() * 0.3)
            subprocess.run(["scancel", number], check=True)
            eventually(lambda: not self.is_queued())
            done = self.check_archives(files)
            self.assertLess(len(done), len(files), "the batch was over before it was cancelled")
            torn += sum(subprocess.run(["xz", "-tqq", path]).returncode != 0
                        for path in self.folder.glob("*.xz") if path.stem not in done)
        self.write("quota", b"%d" % len(files))
        subprocess.run([submit[0], "--wait", *submit[1:]], cwd=self.folder, check=True,
                       stdout=subprocess.DEVNULL)
        self.assertEqual(self.check_archives(files), sorted(files))
        self.assertGreater(torn, 0)
        print(f"{self.ROUNDS} rounds left {torn} torn archives; all {len(files)} are whole now")

    def test_on_one_node(self):
        self.cancel_again_and_again(["--nodes=1", "--cpus-per-task=2"], "-j2")

    def test_on_the_nodes_of_the_allocation(self):
        self.cancel_again_and_again(["--nodes=2"], "--slurm", "-j1")
