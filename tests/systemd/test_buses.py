"""Without an answer from the user manager, the driver samples, and does not wait long."""

import os
import signal
import socket
import time

from machine import DRIVER, Case, sh


class Buses(Case):
    @classmethod
    def setUpClass(cls):
        cls.alice = cls.log_in("alice")
        cls.alice.sh(f"{DRIVER} run -m 64M true")  # Fetches the files from the host.

    def check_falls_back(self, before, reason):
        began = time.monotonic()
        self.assertEqual(self.mechanism(self.alice.sh, before), "watch")
        seconds = time.monotonic() - began
        print(f"the whole run took {seconds:.2f} s ... ", end="", flush=True)
        self.assertLess(seconds, 1)
        self.assertIn(reason, self.alice.sh(f"{before} {DRIVER} doctor"))

    def test_no_bus(self):
        self.check_falls_back("env -u XDG_RUNTIME_DIR -u DBUS_SESSION_BUS_ADDRESS",
                              "there is no user bus")

    def test_a_bus_that_never_answers(self):
        with socket.socket(socket.AF_UNIX) as mute:
            mute.bind(f"{self.folder}/bus")
            os.chmod(self.folder / "bus", 0o666)
            mute.listen()
            self.check_falls_back(f"DBUS_SESSION_BUS_ADDRESS=unix:path={self.folder}/bus",
                                  "did not answer in time")

    def test_a_hung_manager_leaves_no_unit_when_it_wakes(self):
        manager = int(sh("systemctl show user@1000 --value -p MainPID"))
        os.kill(manager, signal.SIGSTOP)
        try:
            self.check_falls_back("", "did not answer in time")
        finally:
            os.kill(manager, signal.SIGCONT)
        self.check_no_scope_is_left(self.alice)

    def test_no_libsystemd(self):
        (self.folder / "libsystemd.so.0").touch()
        self.check_falls_back(f"LD_LIBRARY_PATH={self.folder}", "cannot be loaded")
