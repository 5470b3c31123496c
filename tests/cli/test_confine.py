"""Ordinary programs work under --confine."""

import os
import shutil
import socket
import struct
import sys
import threading

from support import Case, DRIVER, HERE, Meeting, eventually


def serve_names(server):
    """Says that every name has the address 192.0.2.7, and no other record."""
    while True:
        query, client = server.recvfrom(512)
        question = query[12:query.index(b"\0", 12) + 5]
        wants_address = question.endswith(b"\0\1\0\1")
        answer = struct.pack(">HHHIH4B", 0xc00c, 1, 1, 60, 4, 192, 0, 2, 7) * wants_address
        header = query[:2] + struct.pack(">5H", 0x8180, 1, wants_address, 0, 0)
        server.sendto(header + question + answer, client)


def look_up_beside_a_name_server():
    server = socket.socket(type=socket.SOCK_DGRAM)
    server.bind(("127.0.0.53", 53))
    threading.Thread(target=serve_names, args=[server], daemon=True).start()
    sys.exit(os.spawnl(os.P_WAIT, DRIVER, DRIVER, "run", "--confine", "--allow-network", "getent",
                       "hosts", "name.test"))


class Confined(Case):
    def setUp(self):
        super().setUp()
        if not self.rows("doctor")[0]["confinement"]:
            self.skipTest("this kernel has no Landlock")
        (self.folder / "tmp").mkdir()
        self.environment = {**os.environ, "TMPDIR": str(self.folder / "tmp")}

    def test_each_job_is_given_just_its_own_files(self):
        for name in ("a", "b"):
            self.write(name + ".in", name.encode())
            self.write(name + ".out", b"")
        self.call("map", "--confine", "--allow-read", "{}", "--allow-write", "{.}.out", "--shell",
                  "cat *.in a.in b.in > {.}.out; for f in a.out b.out; do echo {.} >> $f; done; :",
                  ":::", "a.in", "b.in")
        self.assertEqual((self.read("a.out"), self.read("b.out")), (b"aa\n", b"bb\n"))

    def test_a_path_that_is_missing_fails_its_job_alone(self):
        self.write("a", b"text")
        done = self.call("map", "--confine", "--allow-write", "{}", "cat", ":::", "a", "b",
                         status=1)
        self.assertEqual(done.stdout, b"text")
        self.assertRegex(done.stderr, rb"b: start_failed: .*create it first, or allow its folder")

    def test_the_temporary_folder_is_private_and_is_removed_whatever_is_in_it(self):
        self.write("kept", b"text")
        script = ('cd "$TMPDIR" && test -z "$(ls -A)" && ! ls .. && seq 9999 | sort -S1K -o sorted'
                  ' && ln -s "$OLDPWD" link && mkdir -p a/b/c "$(yes d | head -1500 | tr "\\n" /)"'
                  ' && touch a/b/c/f && chmod 0 a/b/c a/b . && echo "$TMPDIR"')
        done = self.call("map", "--confine", "sh", "-c", script, ":::", "1", "2", "3",
                         env=self.environment)
        self.assertEqual(len(set(done.stdout.split())), 3)
        self.assertEqual((os.listdir(self.folder / "tmp"), self.read("kept")), ([], b"text"))

    def test_it_is_removed_when_the_driver_or_its_spawner_is_killed(self):
        running = Meeting(self)
        for victim in ("driver", "spawner"):
            driver = self.start("run", "--confine", "--allow-write", "arrivals", "--allow-read",
                                "releases", "sh", "-c", "mktemp; " + running.script,
                                env=self.environment)
            with open(f"/proc/{running.arrival()}/stat") as stat:
                spawner = int(stat.read().rsplit(")", 1)[1].split()[1])
            self.assertEqual(len(os.listdir(self.folder / "tmp")), 1)
            os.kill(driver.pid if victim == "driver" else spawner, 9)
            eventually(lambda: not os.listdir(self.folder / "tmp"))

    def test_a_temporary_folder_that_is_allowed_is_used_as_it_is(self):
        self.call("run", "--confine", "--allow-write", ".", "mktemp", env=self.environment)
        self.assertEqual(len(os.listdir(self.folder / "tmp")), 1)

    def test_a_compiler_works(self):
        if not shutil.which("gcc"):
            self.skipTest("gcc is not installed")
        script = 'echo "int main() { return 7; }" | gcc -xc - -o "$TMPDIR/a" && "$TMPDIR/a"'
        self.call("run", "--confine", "sh", "-c", script, status=7)

    def test_a_job_can_read_its_cap(self):
        if not self.rows("doctor")[0]["kernel_enforced"]:
            self.skipTest("there is no cgroup to read")
        script = ('for own in $(cut -d: -f3 /proc/self/cgroup); do cd /sys/fs/cgroup; '
                  'cat .$own/memory.max memory$own/memory.limit_in_bytes; done; :')
        shown = self.call("run", "--confine", "-m", "64M", "sh", "-c", script).stdout
        self.assertIn(b"%d" % (64 << 20), shown.split())

    def test_names_resolve_where_resolv_conf_is_a_link(self):
        self.program = "unshare"
        if self.call("-nm", "true", status=None).returncode != 0:
            self.skipTest("only root can make the namespaces for a name server")
        (self.folder / "etc").mkdir()
        self.write("stub.conf", b"nameserver 127.0.0.53\n")
        self.write("etc/nsswitch.conf", b"hosts: dns\n")
        (self.folder / "etc/resolv.conf").symlink_to(self.folder / "stub.conf")
        script = 'ip link set lo up && mount --bind etc /etc && exec "$@"'
        done = self.call("-nm", "sh", "-c", script, "-", sys.executable, "-B",
                         HERE / "test_confine.py")
        self.assertEqual(done.stdout.split(), [b"192.0.2.7", b"name.test"])


if __name__ == "__main__":
    look_up_beside_a_name_server()
