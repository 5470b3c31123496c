"""old_tests.py FOLDER EXCEPTIONS: runs the tests in FOLDER, but for those that EXCEPTIONS lists."""

import pathlib
import sys
import unittest


def flattened(suite):
    for part in suite:
        yield from flattened(part) if isinstance(part, unittest.TestSuite) else [part]


def main(folder, exceptions):
    lines = pathlib.Path(exceptions).read_text().splitlines()
    excepted = {line for line in lines if line and not line.startswith("#")}
    tests = list(flattened(unittest.defaultTestLoader.discover(folder, "*test*.py")))
    if unknown := excepted - {test.id() for test in tests}:
        sys.exit(f"{exceptions} lists tests that do not exist: {unknown}")
    kept = unittest.TestSuite(test for test in tests if test.id() not in excepted)
    outcome = unittest.TextTestRunner(verbosity=2).run(kept)
    sys.exit(not outcome.wasSuccessful() or outcome.testsRun == 0)


main(*sys.argv[1:])
