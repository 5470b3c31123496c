"""Putting the driver in front of a working command changes nothing about it."""

import os
import re
import subprocess

from support import Case, DRIVER, PATIENCE

# Lines for bash, in which @ stands for the wrapper. Each must also wait for its own background work
# when it runs bare, which is what the pipes into `cat` are for.
LINES = r"""
@ echo plain 'two  words' '' '*' -- -t
printf 'a\0\377\r\n' | @ cat
@ sh -c 'echo out; echo err >&2; echo out'  2>&1
@ sh -c 'exit 3'
@ sh -c 'exit 124'
@ false
@ sh -c 'kill -TERM $$'
@ sh -c 'kill -USR1 $$' 2>/dev/null
@ no-such-program 2>/dev/null
touch plain; @ ./plain 2>/dev/null
mkdir folder; @ ./folder 2>/dev/null
echo 'echo "no interpreter line: $1"' > bare; chmod +x bare; @ ./bare x; PATH=.:$PATH @ bare y
seq 5 > in; { @ head -n 2; @ cat; } < in
seq 5 > in; @ tac < in >> in
@ yes | head -n 1; echo "${PIPESTATUS[@]}"
trap '' PIPE; @ yes 2>/dev/null | head -n 1; echo "${PIPESTATUS[@]}"
trap '' USR2; @ sh -c 'kill -USR2 $$; echo ignored'
@ diff <(echo a) <(echo b)
@ sh -c 'echo three >&3; cat <&9' 3> out 9<<< nine
@ ls /proc/self/fd 7< /dev/null
exec 5> lock; @ flock -n 5; flock -n lock true
@ bash -c 'seq 50000 > >(sort | gzip -n > f.gz)' | cat
@ bash -c 'exec > >(tee log); echo hi' | cat
@ sh -c '(seq 100000 | md5sum > sum) &' | cat
umask 027; @ touch made; stat -c %a made
ulimit -n 300 -t 500; ulimit -S -n 200 -s 4096 -c 0; @ cat /proc/self/limits
exec 7<<< seven 200> lock; ulimit -n 150; @ sh -c 'cat <&7'
exec 200<<< high; ulimit -S -n 150; @ cat /dev/fd/200
ulimit -f 1024; @ sh -c 'seq 1000000 > large' 2>/dev/null
nice -n 7 @ nice
ionice -c 3 @ ionice
chrt -b 0 @ sh -c 'chrt -p $$ | cut -d: -f2'
taskset 1 @ nproc
choom -n 300 -- @ cat /proc/self/oom_score_adj
@ grep -E '^(Sig(Blk|Ign)|[UG]id|Groups|NoNewPrivs|Seccomp|Cap...):' /proc/self/status
@ sh -c 'test "$(cut -d" " -f6 /proc/$$/stat)" = "$(cut -d" " -f6 /proc/$0/stat)"' $$
A='x y' B= @ env | grep -v -e ^_= -e ^BULKHEAD_[OM] -e ^PWD= | sort
mkdir real; ln -s real link; cd link; @ sh -c 'basename "$PWD"'
@ setsid sh -c 'sleep 0.3; exit 4'
printf 'all: a b\na b:\n\t@echo $@ > $@\n' > Makefile; @ make -s -j2
printf 'a:\n\t+$W $(MAKE) b\nb:\n\techo $(filter -j%%,$(MFLAGS))' > Makefile; make -sj3 W="@ "
seq 1000 > in; @ tar cf - in | @ gzip -n | @ tar xzOf - | @ md5sum
@ python3 -c 'import multiprocessing as m; print(m.Pool(2).map(abs, [-1, -2]))'
seq 3 | @ xargs -n1 -P1 echo
""".strip().split("\n")


class Differential(Case):
    def outcome(self, line, wrapper):
        folder = self.folder / str(len(os.listdir(self.folder)))
        folder.mkdir()
        script = re.sub(r"(?<!\$)@ ", lambda _: wrapper + " ", line) + "; exit"
        done = subprocess.run(
            ["env", "--default-signal", "bash", "-c", script],
            stdin=subprocess.DEVNULL, capture_output=True, cwd=folder, timeout=PATIENCE,
            start_new_session=True)
        files = {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}
        # Where a command dies of a signal, the shell or the driver says so in its own words.
        return done.returncode, done.stdout, done.stderr if done.returncode < 128 else b"", files

    def test_commands_behave_alike_bare_under_timeout_and_under_run(self):
        for line in LINES:
            with self.subTest(line):
                bare = self.outcome(line, "env")
                self.assertEqual(self.outcome(line, f"{DRIVER} run -q -m 1G -t 100 --"), bare)
                self.assertEqual(self.outcome(line, "timeout 100"), bare)

    def test_jobs_of_map_inherit_as_those_of_xargs_do(self):
        for line in ["echo 'cat <&3' | @ sh -c 3<<< three",
                     "echo 'ls /proc/self/fd' | @ sh -c 7< /dev/null",
                     "ulimit -S -n 100; echo 'ulimit -n' | @ sh -c",
                     "trap '' HUP PIPE; echo /proc/self/status | @ grep SigIgn",
                     "echo nice | nice -n 19 @ env",
                     "echo /proc/self/autogroup | @ cat | diff - /proc/self/autogroup"]:
            with self.subTest(line):
                self.assertEqual(self.outcome(line, f"{DRIVER} map -q -j50 --"),
                                 self.outcome(line, r"xargs -d '\n' -n1"))

    def test_a_confined_job_inherits_no_descriptor(self):
        if not self.rows("doctor")[0]["confinement"]:
            self.skipTest("this kernel has no Landlock")
        listing = self.outcome("@ ls /proc/self/fd 7< /dev/null", f"{DRIVER} run --confine")[1]
        self.assertEqual(listing.split(), [b"0", b"1", b"2", b"3"])
