"""The same work through xargs, GNU parallel or timeout and through the driver."""

import concurrent.futures
import os
import shlex
import shutil
import subprocess

from support import Case, DRIVER, PATIENCE

FILES = {
    "names": b"a.txt\nb c.tar.gz\ndir/it's.c\n$(touch x)\n*\n",
    "plain": b"a.txt\nb c.txt\ndir/d.txt\n",
    "numbers": "".join(f"{n}\n" for n in range(1, 24)).encode(),
    "two": b"x\ny\n",
    "pairs": b"a,1\nb c , 2\nd/e.f,3\n",
    "ragged": b"a b\nc   d e\nf\n",
    "tabs": b"name\tsize\nd/a.b\t1\nb c\t2\n",
    "sheet": b'name,note\n"a, b","say ""hi"""\nc,"two\nlines"\n',
    "commands": b"echo a | tr a b\necho $((1 + 2)); echo 'c  d'\n",
}
# What precedes the tool, the tool's arguments, and the driver's. {same} is the tool's.
XARGS = [
    ("seq 7 |", "-n1 echo", "{same}"),
    ("seq 7 |", "-n 3 echo", "{same}"),
    ("seq 7 |", "--max-args=2 echo first", "{same}"),
    ("seq 7 |", "-n 99 echo", "{same}"),
    ("seq 7 |", "-L 2 echo", "-n 2 echo"),
    ("seq 7 |", "echo", "-j1 -X echo"),
    ("seq 30000 |", "-n 10000 sh -c 'echo $# $1' sh", "{same}"),
    ("seq 99999 |", "printf '%s\\n'", "-X printf '%s\\n'"),
    ("seq -f %0200g 12000 |", "-n 12000 printf '%.1s'", "{same}"),
    ("true |", "-r echo ran", "{same}"),
    ("echo |", "--no-run-if-empty echo ran", "-X {same}"),
    ("<plain", "-I{} echo '<{}>' {}", "{same}"),
    ("<plain", "-I % echo %-% {}", "{same}"),
    ("<plain", "-I FILE sh -c 'echo \"FILE\"'", "{same}"),
    ("<plain", "-I @ echo 'a{3}' @", "{same}"),
    ("seq 3 |", "-I{} echo again", "{same}"),
    ("<names", "-d '\\n' -n2 printf '<%s>'", "{same}"),
    ("printf 'a,,b c,d\\n' |", "-d, -n1 printf '<%s>'", "{same}"),
    ("printf 'a\\tb\\t' |", "-d '\\t' -n1 printf '<%s>'", "{same}"),
    ("printf 'a:b' |", "--delimiter='\\x3a' -n1 echo", "{same}"),
    ("printf 'a:b' |", "-d '\\072' -n1 echo", "{same}"),
    ("printf 'a\\nb\\0\\0c\\0' |", "-0 -n1 printf '<%s>'", "{same}"),
    ("printf 'a\\nb\\0c\\0d' |", "-0rn2 printf '<%s>'", "{same}"),
    ("printf 'a b\\0c\\0' |", "-0 -I{} echo {}.bak", "{same}"),
    ("", "-a numbers -n 10 echo", "{same}"),
    ("seq 4 |", "-P2 -n2 true", "{same}"),
    ("seq 2 | 2>&1", "--verbose -n1 true 'a b'", "{same}"),
]
PARALLEL = [
    ("", "echo ::: a b c", "{same}"),
    ("<names", "echo {} {.} {/} {//} {/.} {#}", "{same}"),
    ("", "echo {2} {1} ::: a b ::: c d", "{same}"),
    ("", "echo {-1} {-2/.} ::: d/a.x b ::: c d", "{same}"),
    ("", "echo ::: a b c :::+ 1 2 3", "{same}"),
    ("", "echo ::: a b c :::+ 1 2", "{same}"),
    ("", "echo ::: a b :::+ 1 2 ::: x y :::+ 8 9", "{same}"),
    ("", "echo :::: two plain", "{same}"),
    ("", "echo :::: two ::::+ plain", "{same}"),
    ("", "echo ::: 1 2 :::: two", "{same}"),
    ("<two", "echo ::: 1 2 :::: -", "{same}"),
    ("", "-a two -a plain echo {2}-{1}", "{same}"),
    ("", "-a two echo ::: 1 2", "{same}"),
    ("", "-j1 echo {%} {} ::: a b c", "{same}"),
    ("", "-n2 echo {2} {1} x{}y {#} ::: a b c", "{same}"),
    ("", "-N3 echo {3}{1} :::: numbers", "-n3 echo {3}{1} :::: numbers"),
    ("", "-n2 echo ::: a b ::: c d", "{same}"),
    ("", "-n0 echo x ::: a b", "{same}"),
    ("", "-j1 -X echo pre-{}-post {.} x ::: a.1 b.2", "{same}"),
    ("", "-j4 -X echo :::: numbers", "{same}"),
    ("", "-j4 -X echo ::: 1 2 3 4 5", "{same}"),
    ("", "-j2 -X 'printf \"<%s>\" x{}y | rev' :::: names", "--shell {same}"),
    ("", "-n2 'for x in {}; do echo \"$x\"; done' :::: names", "--shell {same}"),
    ("", "-I @ echo @ {.} ::: a.x", "{same}"),
    ("printf a_b_c |", "-d _ echo", "{same}"),
    ("", "--colsep , echo {2}-{1/.}-{-1} :::: pairs", "{same}"),
    ("", "--colsep , printf [%s] :::: pairs", "{same}"),
    ("", "--colsep ' +' printf [%s] :::: ragged", "{same}"),
    ("", "--colsep '\\t' echo {2} :::: tabs", "{same}"),
    ("", "--colsep '\\|' echo {2} ::: 'a|b'", "{same}"),
    ("", "--colsep , echo {3} {1} :::: pairs two", "{same}"),
    ("", "--header : echo {size} {name/.} :::: tabs", "--header echo {size} {name/.} :::: tabs"),
    ("", "--header : echo {b}{a} ::: a 1 2 ::: b 3", "--header echo {b}{a} ::: a 1 2 ::: b 3"),
    ("", "--tag echo ::: a b ::: c", "{same}"),
    ("", "--tag -n2 echo ::: a b c", "{same}"),
    ("", "--tag --line-buffer seq ::: 3 2", "{same}"),
    ("", "--line-buffer seq ::: 30000 5 20000", "{same}"),
    ("<commands", "", "--commands"),
    ("", ":::: commands", "--commands {same}"),
    ("", "::: echo 'echo x' ::: a b", "--commands {same}"),
    ("f() { echo \"<$1>\"; }; export -f f;", "f :::: names", "--shell=bash {same}"),
    ("f() { g \"$2\"; }; g() { echo \"$1\"; }; export -f f g;", "--colsep , f {1} {2} :::: pairs",
     "--shell=bash {same}"),
    ("", "'cat <(echo {}) {1..2} 2>&-; true' ::: a", "--shell=bash {same}"),
    ("seq 99999 |", "--pipe --block 50k cat", "{same}"),
    ("seq 10 |", "--pipe --block 6 'echo {#}; cat'", "--shell {same}"),
    ("<numbers", "--pipe -N 10 wc -l", "--pipe -n 10 wc -l"),
    ("<tabs", "--pipe --header : -N 1 cat", "--pipe --header -n 1 cat"),
    ("printf 'a\\nb' |", "--pipe tr a-z A-Z", "{same}"),
    ("true |", "--pipe wc -l", "{same}"),
    ("", "-j1 --halt soon,fail=1 'echo {}; exit {}' ::: 0 1 0", "--shell {same}"),
    ("", "-j1 --halt now,success=1 'echo {}; exit {}' ::: 1 0 1", "--shell {same}"),
    ("", "-j 200% --delay 0.01 echo ::: a b", "{same}"),
    ("2>&1", "-j1 --verbose true ::: 'a b' c", "{same}"),
    ("", "--dry-run -n2 echo ::: 'a b' c d", "{same}"),
]
PARALLEL_CSV = [
    ("", "--csv printf [%s] {2} {1} :::: sheet", "{same}"),
    ("<tabs", "--csv --colsep $'\\t' echo {2}", "{same}"),
]
# GNU parallel's exit status is a count here, or 101.
PARALLEL_HALTS = [
    ("", "-j1 --halt now,fail=2 'echo {}; exit {}' ::: 1 0 1 0 | cat", "--shell {same}"),
    ("", "-j1 --halt soon,done=2 echo ::: a b c | cat", "{same}"),
]
# No job depends on how far it has come when its time is up.
TIMEOUT = [
    ("", "99 sh -c 'echo a; exit 3'", "-t 99 sh -c 'echo a; exit 3'"),
    ("echo a |", "--preserve-status 99 cat", "--preserve-status -t 99 cat"),
    ("", "0.2 sleep 300", "-t 0.2 sleep 300"),
    ("", "-s INT 0.2 sleep 300", "-s INT -t 0.2 sleep 300"),
    ("", "--signal=KILL 0.2 sleep 300", "--signal=KILL -t 0.2 sleep 300"),
    ("", "--preserve-status 0.2 sleep 300", "--preserve-status -t 0.2 sleep 300"),
    ("", "--preserve-status -s hup 0.2 sleep 300", "--preserve-status -s hup -t 0.2 sleep 300"),
    ("", "--preserve-status -s 10 0.2 sleep 300", "--preserve-status -s 10 -t 0.2 sleep 300"),
    ("trap '' INT;", "--preserve-status -s SIGINT 0.2 sleep 300",
     "--preserve-status -s SIGINT -t 0.2 --kill-grace 99 sleep 300"),
    ("", "99 no-such-program", "-t 99 no-such-program"),
    ("", "-s NOPE 99 true", "-s NOPE -t 99 true"),
]


class Differential(Case):
    def outcome(self, line):
        done = subprocess.run(["bash", "-c", line + "; exit $?"], cwd=self.folder, timeout=PATIENCE,
                              stdin=subprocess.DEVNULL, capture_output=True,
                              env={**os.environ, "HOME": str(self.folder), "LC_ALL": "C"})
        return done.returncode, done.stdout

    def compare(self, tool, command, cases):
        if not shutil.which(tool.split()[0]):
            self.skipTest(f"{tool.split()[0]} is not installed")
        for name, contents in FILES.items():
            self.write(name, contents)
        driver = f"{shlex.quote(DRIVER)} {command}"
        lines = [(f"{before} {tool} {theirs}",
                  f"{before} {driver} {ours.replace('{same}', theirs)}")
                 for before, theirs, ours in cases]
        with concurrent.futures.ThreadPoolExecutor(3) as pool:
            outcomes = pool.map(lambda pair: [self.outcome(line) for line in pair], lines)
            for pair, (theirs, ours) in zip(lines, outcomes):
                with self.subTest(pair[1]):
                    self.assertTrue(theirs == ours, f"{theirs!r:.300} but {ours!r:.300}")
        self.assertFalse((self.folder / "x").exists())

    def test_xargs(self):
        self.compare("xargs", "map -k", XARGS)

    def test_gnu_parallel(self):
        self.compare("parallel --will-cite -k", "map -k", PARALLEL + PARALLEL_HALTS)

    def test_gnu_parallel_with_csv(self):
        if subprocess.run("perl -MText::CSV -e1", shell=True, capture_output=True).returncode != 0:
            self.skipTest("GNU parallel needs Perl's Text::CSV for this")
        self.compare("parallel --will-cite -k", "map -k", PARALLEL_CSV)

    def test_timeout(self):
        self.compare("timeout", "run", TIMEOUT)
