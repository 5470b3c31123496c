"""A batch in a unit gets a cgroup exactly if the unit is delegated, and never harms the unit."""

from machine import CGROUPS, DRIVER, FILL, Case, names, rows_of, sh

WAIT = "systemd-run -q --wait --pipe --collect"


class Units(Case):
    @classmethod
    def setUpClass(cls):
        cls.alice = cls.log_in("alice")

    def test_root_service(self):
        self.check_service(sh, "", "", "watch")

    def test_root_service_with_delegation(self):
        self.check_service(sh, "", "-p Delegate=yes", "cgroup2")

    def test_user_service(self):
        self.check_service(self.alice.sh, "--user", "", "watch")

    def test_user_service_with_delegation(self):
        self.check_service(self.alice.sh, "--user", "-p Delegate=yes", "cgroup2")

    def check_scope(self, run, manager, mechanism):
        name = next(names)
        pause, await_arrival, release = self.gate()
        run(f"setsid -f systemd-run {manager} -q --scope -u {name} {self.batch(pause)} "
            "> /dev/null 2>&1")
        await_arrival()
        run(f"systemctl {manager} daemon-reload")
        run(f"systemctl {manager} is-active {name}.scope")
        release()
        self.check_batch(mechanism)

    def test_plain_scope(self):
        self.check_scope(sh, "", "watch")

    def test_plain_user_scope(self):
        self.check_scope(self.alice.sh, "--user", "watch")

    def test_system_service_of_a_user(self):
        self.assertEqual(self.mechanism(sh, f"{WAIT} --uid=bob -p Delegate=yes"), "cgroup2")

    def test_jobs_cannot_exceed_the_services_memory(self):
        # The user bus is within reach, so nothing but the driver's own rule keeps them inside.
        for settings in ("", "-p Delegate=yes"):
            with self.subTest(settings):
                where, hog = rows_of(self.alice.sh(
                    f"{WAIT} --user -u limited {settings} -p MemoryMax=96M -p MemorySwapMax=0 "
                    f"-p OOMPolicy=continue {DRIVER} map -q --json -j1 -m 1G -- sh -c ::: "
                    "'cat /proc/self/cgroup' 'exec dd if=/dev/zero of=/dev/null count=1 bs=300M' "
                    "< /dev/null", check=False))
                self.assertIn("/limited.service", where["stdout"])
                self.assertEqual(hog["signal"], 9)
                self.assertLess(hog["peak_bytes"], 100 << 20)
                if settings:
                    self.assertIn("enclosing cgroup", hog["message"])

    def test_a_namespace_does_not_hide_whether_its_unit_is_delegated(self):
        script = self.folder / "contain"
        script.write_text(f'umount {CGROUPS} && mount -t cgroup2 none {CGROUPS} && exec "$@"')
        contain = f"unshare --cgroup --mount sh {script}"
        self.assertEqual(self.mechanism(sh, f"{WAIT} -p Delegate=yes {contain}"), "cgroup2")
        self.assertEqual(self.mechanism(sh, f"{WAIT} {contain}"), "watch")

    def test_a_cgroup_that_systemd_does_not_manage(self):
        own = CGROUPS / "hand-made"
        own.mkdir()
        self.addCleanup(own.rmdir)
        self.assertEqual(self.mechanism(sh, f"echo 0 > {own}/cgroup.procs; exec"), "cgroup2")
        self.assertEqual(self.mechanism(sh, options=f"--cgroup-root {own}"), "cgroup2")

    def test_a_delegated_user_scope_needs_no_session_bus(self):
        scope = "systemd-run -q --user --scope"
        for settings, mechanism in (("-p Delegate=yes", "cgroup2"), ("", "watch")):
            self.assertEqual(self.mechanism(self.alice.sh, f"{scope} {settings} env -i"), mechanism)

    def test_a_nested_runtime_asks_nobody(self):
        (self.folder / "libsystemd.so.0").touch()
        outer = f"{DRIVER} run -m 1G env LD_LIBRARY_PATH={self.folder}"
        self.assertEqual(self.mechanism(self.alice.sh, outer), "cgroup2")

    def test_commands_start_where_clone3_is_missing(self):
        settings = "-p Delegate=yes -p SystemCallFilter=~clone3 -p SystemCallErrorNumber=ENOSYS"
        [row] = rows_of(sh(f"{WAIT} {settings} {DRIVER} run --json -m 32M {FILL} 200M 60",
                           check=False))
        self.assertEqual((row["status"], row["mechanism"]), ("memory_exceeded", "cgroup2"))

    def test_doctor_names_the_unit_and_the_remedies(self):
        text = sh(f"{WAIT} -u patient {DRIVER} doctor")
        for words in ("systemd has not delegated patient.service", "Scope: not asked for",
                      "Delegate=yes", "docker run", "cgroup_writable", "srun"):
            self.assertIn(words, text)
