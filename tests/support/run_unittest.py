"""As `python -m unittest`, but with the status that ctest calls skipped if no test has passed."""

import sys
import unittest


class Result(unittest.TextTestResult):
    passed = 0

    def addSuccess(self, test):
        super().addSuccess(test)
        self.passed += 1

    def addSubTest(self, test, subtest, error):
        super().addSubTest(test, subtest, error)
        self.passed += error is None


class Runner(unittest.TextTestRunner):
    resultclass = Result


result = unittest.main(module=None, testRunner=Runner, exit=False).result
if not result.wasSuccessful() or not (result.passed or result.skipped):
    sys.exit(1)
sys.exit(0 if result.passed else 77)
