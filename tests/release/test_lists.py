"""The release check excuses an old test only with a reason, and a correction only with its row."""

import pathlib
import subprocess
import sys
import tempfile
import unittest

OLD_TESTS = """
import unittest

class Old(unittest.TestCase):
    def test_holds(self):
        self.assertTrue(True)

    def test_pins_a_fault(self):
        with self.subTest(status=141):
            self.assertEqual(124, 141)
"""
CHANGELOG = """
## 3.0.0
### New
| a new thing |
### Corrected
| a closed pipe | 141 | 124 |

Words outside the table.
## 2.0.0
### Corrected
| an older fault |
"""
PINNED = "test_old.Old.test_pins_a_fault"


class Lists(unittest.TestCase):
    def check(self, exceptions="", corrected=""):
        files = {"exceptions": exceptions, "corrected": corrected, "changelog": CHANGELOG}
        with tempfile.TemporaryDirectory() as folder:
            for name, text in {"test_old.py": OLD_TESTS, **files}.items():
                pathlib.Path(folder, name).write_text(text)
            script = pathlib.Path(__file__).resolve().with_name("old_tests.py")
            return subprocess.run([sys.executable, "-B", script, "2.0.0", ".", *files],
                                  cwd=folder, capture_output=True, text=True)

    def refusal(self, **lists):
        done = self.check(**lists)
        self.assertEqual(done.returncode, 1, done.stderr)
        return done.stderr

    def test_an_old_test_that_fails_is_named_as_a_list_would_name_it(self):
        self.assertTrue(self.refusal().endswith(f"list it in corrected:\n{PINNED}\n"))

    def test_a_listed_test_is_left_out_and_the_others_run(self):
        for lists in ({"exceptions": f"# A heading.\n\n# Why.\n{PINNED}\n"},
                      {"corrected": f"# Why.\nchangelog: closed pipe\n{PINNED}\n"}):
            done = self.check(**lists)
            self.assertEqual(done.returncode, 0, done.stderr)
            self.assertIn("Ran 1 test ", done.stderr)

    def test_it_must_exist_and_have_a_reason(self):
        self.assertIn("has no test gone", self.refusal(exceptions="# Why.\ngone\n"))
        self.assertIn("has no reason", self.refusal(exceptions=f"# A heading.\n\n{PINNED}\n"))
        self.assertIn("has no reason", self.refusal(corrected=f"changelog: closed pipe\n{PINNED}"))

    def test_a_correction_must_be_a_row_of_a_later_release(self):
        self.assertIn("cites no correction", self.refusal(corrected=f"# Why.\n{PINNED}\n"))
        for words in ("a new thing", "an older fault", "outside the table", "nowhere"):
            self.assertIn(f"no later release has '{words}'",
                          self.refusal(corrected=f"# Why.\nchangelog: {words}\n{PINNED}\n"))
