"""The scope that the driver takes at a login, and the one that the library takes when asked."""

from machine import DRIVER, Case, Login, eventually, rows_of, sh

WHERE = "cat /proc/self/cgroup"


class Logins(Case):
    @classmethod
    def setUpClass(cls):
        cls.alice = cls.log_in("alice")

    def test_a_login_gets_a_kernel_cap_and_leaves_no_unit(self):
        self.assertEqual(self.mechanism(self.alice.sh), "cgroup2")
        self.check_no_scope_is_left(self.alice)

    def test_only_the_helpers_move_and_a_killed_driver_leaves_no_unit(self):
        pause, await_arrival, _ = self.gate()
        driver = self.alice.sh(f"{DRIVER} run -m 64M sh -c '{WHERE} > {self.folder}/job; {pause}' "
                               "< /dev/null > /dev/null 2>&1 & echo $!")
        await_arrival()
        self.assertIn(self.alice.scope, sh(f"cat /proc/{driver}/cgroup"))
        self.assertRegex((self.folder / "job").read_text(), r"user@1000.*/bulkhead-.*\.scope/")
        self.alice.sh(f"kill -9 {driver}; wait")
        self.check_no_scope_is_left(self.alice)

    def test_a_terminal_gets_one_unless_it_has_a_limit(self):
        terminal = "systemd-run -q --user --scope"
        self.assertEqual(self.mechanism(self.alice.sh, terminal), "cgroup2")
        for limit in ("MemoryMax=1G", "CPUQuota=150%", "TasksMax=100"):
            with self.subTest(limit):
                self.assertEqual(self.mechanism(self.alice.sh, f"{terminal} -p {limit}"), "watch")

    def test_a_login_with_a_limit_gets_none(self):
        self.addCleanup(sh, f"systemctl set-property --runtime {self.alice.scope} MemoryMax=")
        sh(f"systemctl set-property --runtime {self.alice.scope} MemoryMax=1G")
        self.assertEqual(self.mechanism(self.alice.sh), "watch")
        self.assertIn(f"escape the memory.max of {self.alice.scope}",
                      self.alice.sh(f"{DRIVER} doctor"))

    def test_none_is_taken_when_declined_in_slurm_under_nice_or_nested(self):
        self.assertEqual(self.mechanism(self.alice.sh, options="--no-scope"), "watch")
        for before in ("SLURM_JOB_ID=1", "nice", f"{DRIVER} run",
                       f"{DRIVER} run env -u BULKHEAD_OUTER"):
            with self.subTest(before):
                self.assertEqual(self.mechanism(self.alice.sh, before), "watch")

    def test_the_library_takes_one_only_when_asked(self):
        self.assertIn(self.alice.scope, self.alice.sh(f"/run/test_host show '{WHERE}'"))
        asking = f"/run/test_host show '{WHERE}' own-scope"
        self.assertRegex(self.alice.sh(asking), r"/bulkhead-[^/]*\.scope/bulkhead-")
        # The shell shares the outer job's cgroup, so the inner runtime cannot have that one.
        nested = self.alice.sh(f'{DRIVER} run -m 1G sh -c "{WHERE}; {asking}; true"')
        outer, inner = nested.splitlines()
        self.assertEqual(outer, inner)
        self.check_no_scope_is_left(self.alice)

    def test_doctor_says_what_the_driver_gets(self):
        [row] = rows_of(self.alice.sh(f"{DRIVER} doctor --json"))
        self.assertEqual((row["mechanism"], row["scope"], row["function_mechanism"]),
                         ("cgroup2", True, "rlimit"))

    def test_a_batch_under_nohup_survives_the_last_logout(self):
        bob = Login("bob")
        pause, await_arrival, release = self.gate()
        bob.sh(f"nohup {self.batch(pause)} < /dev/null > /dev/null 2>&1 &")
        await_arrival()
        bob.hang_up()
        eventually(lambda: sh("loginctl show-user bob --value -p State") == "closing",
                   "logind had seen the logout")
        self.assertEqual(sh("loginctl show-user bob --value -p Linger"), "no")
        sh("systemctl is-active user@1001")
        release()
        self.check_batch("cgroup2")
        eventually(lambda: sh("systemctl is-active user@1001", check=False) == "inactive",
                   "the user manager had ended after the batch")
