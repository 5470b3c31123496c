"""systemd with the memory controller on cgroup v1."""

from machine import CGROUPS, Case, sh


class Version1(Case):
    def test_service(self):
        self.check_service(sh, "", "", "watch")

    def test_service_with_delegation(self):
        self.check_service(sh, "", "-p Delegate=yes", "cgroup1")

    def test_a_cgroup_that_systemd_does_not_manage(self):
        own = CGROUPS / "memory/hand-made"
        own.mkdir()
        self.addCleanup(own.rmdir)
        self.assertEqual(self.mechanism(sh, f"echo 0 > {own}/cgroup.procs; exec"), "cgroup1")

    def test_a_login_samples(self):
        self.assertEqual(self.mechanism(self.log_in("alice").sh), "watch")
