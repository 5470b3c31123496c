"""The ways to ask Slurm for nodes. Each test makes an allocation in the rig of tests/nodes."""

import json
import os
import shlex
import shutil
import subprocess
import unittest

from nodes import ENGINE, NodeCase
from support import PATIENCE, Meeting, eventually

LOOK = "import json, os; print(json.dumps(dict(os.environ, cpus=len(os.sched_getaffinity(0)))))"


@unittest.skipUnless(ENGINE == "slurm", "needs the Slurm rig")
class Allocations(NodeCase):
    request = []

    def argv(self, *arguments):
        return ["salloc", "--quiet", *self.request, *super().argv(*arguments)]

    def submit(self, request, script):
        self.write("script", f"#!/bin/sh\n{script}\n".encode())
        return subprocess.run(["sbatch", "--parsable", "--output=said", *request.split(), "script"],
                              cwd=self.folder, stdout=subprocess.PIPE, text=True, check=True,
                              timeout=PATIENCE).stdout.strip()

    def await_end(self):
        eventually(lambda: not subprocess.check_output(["squeue", "--noheader"]))

    def seen_by_jobs(self, request, nodes, **options):
        """What one job on each node sees, by the name of the node."""
        self.request = request.split()
        for path in self.folder.glob("arrived-*"):
            path.unlink()
        script = (f"touch arrived-{{}}; until set -- arrived-*; [ $# = {nodes} ]; do sleep 0.05; "
                  f"done; python3 -c {shlex.quote(LOOK)}")
        rows = self.rows("map", "--slurm", "-j1", "-t", "30", "--shell", script,
                         ":::", *map(str, range(nodes)), **options)
        self.assertEqual(len({row["node"] for row in rows}), nodes)
        return {row["node"]: json.loads(row["stdout"]) for row in rows}

    def test_jobs_get_all_the_allocated_cpus(self):
        if len(os.sched_getaffinity(0)) < 2:
            self.skipTest("this machine has one CPU")
        [seen] = self.seen_by_jobs("-N1 -n2 --threads-per-core=1", 1).values()
        self.assertGreaterEqual(seen["cpus"], 2)
        self.assertEqual([row["cpus"] for row in self.rows("doctor", "--slurm")], [2])

    def test_each_agent_gets_all_the_gpus_of_its_node(self):
        for request, counts in [("-N2 --gpus=4", [2, 2]), ("-N2 --gpus=3", [1, 2]),
                                ("-N2 -n3 --gpus-per-task=1", [1, 2]), ("-N3 --gpus=4", [1, 1, 2]),
                                ("-N1 --gpus=2 --cpus-per-gpu=1", [2]),
                                ("-N1 -n2 --gpus-per-node=2 --gpu-bind=single:1", [2]),
                                ("-N1 --gpus=2 --ntasks-per-gpu=1 --mem-per-gpu=200", [2]),
                                ("-N2 --gres=gpu:1", [1, 1])]:
            with self.subTest(request):
                seen = self.seen_by_jobs(request, len(counts)).values()
                self.assertEqual(sorted(len(one["CUDA_VISIBLE_DEVICES"].split(","))
                                        for one in seen), counts)

    def test_every_part_of_a_heterogeneous_job_works(self):
        request = "-N1 -n2 --mem=300 : -N2 -n4 --mem=200 --gpus=4"
        seen = self.seen_by_jobs(request, 3)
        self.assertEqual(sorted(one.get("CUDA_VISIBLE_DEVICES", "") for one in seen.values()),
                         ["", "0,1", "0,1"])
        self.assertEqual([row["memory_bytes"] >> 20 for row in self.rows("doctor", "--slurm")],
                         [300, 200, 200])
        self.submit("-N1 : -N1", f"exec {self.program} doctor --slurm --json")
        self.await_end()
        rows = [json.loads(line) for line in self.read("said").splitlines()]
        self.assertEqual([row["problem"] for row in rows], [None, None])

    def test_jobs_keep_the_variables_that_srun_must_not_see(self):
        [seen] = self.seen_by_jobs("-N1 --cpus-per-task=2 --gpus=1", 1).values()
        self.assertEqual((seen["SLURM_CPUS_PER_TASK"], seen["SLURM_GPUS"]), ("2", "1"))

    def test_srun_is_told_not_to_end_the_step_when_one_job_runs_out_of_memory(self):
        # The rig's Slurm may be too old to heed these, so the test looks at what srun is given.
        self.write("srun", f'#!/bin/sh\nenv >given; exec {shutil.which("srun")} "$@"\n'.encode())
        os.chmod(self.folder / "srun", 0o755)
        self.seen_by_jobs("-N1", 1, env={
            **os.environ, "PATH": f"{self.folder}:{os.environ['PATH']}",
            "SLURM_OOM_KILL_STEP": "1", "SLURM_TRES_BIND": "gres/gpu:per_task:1"})
        self.assertIn(b"SLURM_OOM_KILL_STEP=0", self.read("given").splitlines())
        self.assertNotIn(b"SLURM_TRES_BIND", self.read("given"))

    def test_scancel_leaves_no_folder_on_the_nodes(self):
        place = Meeting(self)
        # Enough that the removal takes a moment.
        (self.folder / "input").mkdir()
        for number in range(300):
            self.write(f"input/{number}", b"")
        job = self.submit("-N2", "exec " + shlex.join([
            self.program, "map", "--slurm", "-j1", "--workdir", str(self.folder), "--send", "input",
            "--shell", f"cd {self.folder}; {place.script} #{{}}", ":::", "a", "b"]))
        for _ in range(2):
            place.arrival()
        self.assertEqual(len(list(self.folder.glob("bulkhead-*/*/input"))), 2)
        subprocess.run(["scancel", job], check=True)
        self.await_end()
        self.assertEqual(list(self.folder.glob("bulkhead-*")), [], self.read("said"))
