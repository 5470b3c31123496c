import re
import shutil
import subprocess

from support import Case, DRIVER, HERE

ROOT = HERE.parent.parent


def options_in(text):
    return set(re.findall(r"(?<![\w-])(--[a-z][a-z-]+|-[a-zA-Z0])(?![\w-])", text))


class Help(Case):
    def help(self, command, option="--help"):
        return self.call(command, option).stdout.decode()

    def listed(self, command):
        names = re.findall(r"^  (?:(-.), |    )(--[a-z-]+)", self.help(command), re.M)
        return {name for pair in names for name in pair if name}

    def source(self, name):
        if not (ROOT / "docs").is_dir():
            self.skipTest("this copy of the tests has no sources beside it")
        return (ROOT / name).read_text()

    def test_the_common_options_come_first_and_fit_one_screen(self):
        for command in ("run", "map"):
            brief, full = self.help(command, "-h"), self.help(command)
            self.assertLessEqual(len(brief.splitlines()), 24)
            self.assertTrue(full.startswith(brief[:brief.rindex("\n\n")]))
            self.assertLessEqual(max(map(len, full.splitlines())), 80)
            self.assertGreater(len(re.findall(r"^[A-Z].*:\n  +-", full, re.M)), 4)

    def test_every_option_is_in_the_manual_the_man_page_and_the_completion(self):
        man_page = options_in(self.source("tools/driver/bulkhead.1").replace("\\-", "-"))
        manual = options_in("".join(page.read_text() for page in (ROOT / "docs").glob("*.md")))
        for command in ("run", "map", "report", "measure", "doctor"):
            self.assertIn("Example", self.help(command))
            listed = self.listed(command)
            long = {name for name in listed if name.startswith("--")}
            offered = subprocess.check_output([
                "bash", "-c", f'. "$0"; COMP_WORDS=("$1" {command} --); COMP_CWORD=2; _bulkhead; '
                'echo "${COMPREPLY[@]}"', ROOT / "tools/driver/completion.bash", DRIVER], text=True)
            self.assertEqual(set(offered.split()), long)
            self.assertEqual(listed - man_page, set())
            self.assertEqual(long - manual, set())

    def test_the_man_page_has_no_option_that_is_not_there(self):
        page = self.source("tools/driver/bulkhead.1").replace("\\-", "-")
        commands = ("run", "map", "report", "measure", "doctor")
        self.assertEqual(options_in("\n".join(re.findall(r"^\.TP\n(.*)", page, re.M)))
                         - set().union(*map(self.listed, commands)), {"--version", "-P"})

    def test_the_tables_of_the_manual_have_the_options_of_run_and_map_and_no_others(self):
        tables = re.findall(r"^\| Option \|.*\n((?:\|.*\n)+)", self.source("docs/driver.md"), re.M)
        named = options_in(" ".join(re.findall(r"^\| (.*?) \| ", "".join(tables), re.M)))
        self.assertEqual(named ^ (self.listed("run") | self.listed("map")), {"-h", "--help", "-P"})


class Answers(Case):
    def test_an_option_of_another_tool_gets_our_way_in_one_line(self):
        for line, words in [("map -L 2 echo", "use -n N"), ("map -rt echo", "use --verbose"),
                            ("map -s 4096 echo", "-X keeps"), ("map -m echo", "use -X"),
                            ("map --joblog=log echo", "use --results"),
                            ("map --shuf echo", "there is none"),
                            ("map -verbose echo", "did you mean --verbose?"),
                            ("measure -m 20 true", "of hyperfine; use --runs"),
                            ("measure -iN true", "-N is an option of hyperfine"),
                            ("measure --ignore-failure=1 true", "takes no value"),
                            ("run -k 5 true", "of timeout; use --kill-grace")]:
            [answer] = self.refusal(*line.split()).splitlines()
            self.assertIn(words, answer)

    def test_a_time_limit_in_the_place_of_the_command_is_pointed_out(self):
        self.assertIn(b"--timeout 5s", self.call("run", "5s", "true", status=127).stderr)

    def test_no_option_that_their_help_lists_is_unknown(self):
        for tool, command in (("xargs", "map"), ("parallel", "map"), ("timeout", "run")):
            if not shutil.which(tool):
                self.skipTest(f"{tool} is not installed")
            theirs = subprocess.run([tool, "--help"], capture_output=True, text=True).stdout
            entries = re.findall(r"^ {0,6}(-\S+(?: -\S+)?)", theirs, re.M)
            self.assertGreater(len(entries), 5)
            for option in options_in(" ".join(entries)):
                self.assertNotIn(b"unknown option", self.call(command, option, status=None).stderr)
