"""Three nodes for the driver. BULKHEAD_TEST_ENGINE is "ssh" or "slurm" within the rigs of
tests/nodes; without it, their launcher stays on this machine."""

import os
import pathlib
import uuid

from support import Case

ENGINE = os.environ.get("BULKHEAD_TEST_ENGINE", "")
NAMES = ["node1", "node2", "node3"]
NODES = {"": ["--launcher", "env NODE={}", "--nodes", ",".join(NAMES)],
         "ssh": ["--ssh", ",".join(NAMES)],
         "slurm": ["--slurm"]}[ENGINE]


def about(pid, part):
    try:
        return pathlib.Path(f"/proc/{pid}/{part}").read_bytes()
    except OSError:
        return b""


class NodeCase(Case):
    def setUp(self):
        super().setUp()
        self.token = os.environ["BULKHEAD_TEST_TOKEN"] = uuid.uuid4().hex

    def processes_with(self, word):
        """A rig has a process namespace of its own, so all that is in there is the test's."""
        pids = [int(name) for name in os.listdir("/proc") if name.isdigit()]
        return [pid for pid in pids if word.encode() in about(pid, "cmdline")
                and (ENGINE or self.token.encode() in about(pid, "environ"))]

    def agents_on(self, name):
        signs = [f"NODE={name}", f"SLURMD_NODENAME={name}", f" 127.0.0.1{name[4:]} 22"]
        return [pid for pid in self.processes_with("--bulkhead-agent")
                if any(sign.encode() in about(pid, "environ") for sign in signs)]
