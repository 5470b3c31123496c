"""Runs an earlier release's tests, but for those that its two lists excuse.

old_tests.py [--only-lists] VERSION TESTS EXCEPTIONS CORRECTED CHANGELOG

A list has paragraphs. Each gives a reason in lines that start with "#", and then names tests, one
on each line. A paragraph of CORRECTED also has a line "changelog: WORDS". Those words must be in
a table row under a "### Corrected" heading that is newer than VERSION.
"""

import argparse
import itertools
import multiprocessing
import pathlib
import re
import sys
import unittest

ROW_PREFIX = "changelog: "


def flattened(suite):
    for part in suite:
        yield from flattened(part) if isinstance(part, unittest.TestSuite) else [part]


def corrections_since(version, changelog):
    newer = re.split(rf"^## {re.escape(version)}\b", changelog.read_text(), flags=re.M)[0]
    sections = re.findall(r"^### Corrected\n(.*?)(?=^#|\Z)", newer, re.M | re.S)
    return [line for line in "".join(sections).splitlines() if line.startswith("|")]


def excused_by(path, known, corrections=None):
    """The tests that a list names. With `corrections`, each paragraph must cite one of them."""
    excused = set()
    for paragraph in re.split(r"\n\s*\n", path.read_text()):
        lines = [line.strip() for line in paragraph.strip().splitlines()]
        cited = [line.removeprefix(ROW_PREFIX) for line in lines if line.startswith(ROW_PREFIX)]
        names = [line for line in lines if not line.startswith(("#", ROW_PREFIX))]
        if not names:
            continue
        if unknown := set(names) - known:
            sys.exit(f"{path}: the release has no test {min(unknown)}; write module.Class.test")
        if not any(re.match(r"#.*\w", line) for line in lines):
            sys.exit(f"{path}: {names[0]} has no reason; give it in a comment right above")
        if corrections is not None:
            check_citations(f"{path}: {names[0]}", cited, corrections)
        excused.update(names)
    return excused


def check_citations(where, cited, corrections):
    if not cited:
        sys.exit(f"{where} cites no correction; add a line '{ROW_PREFIX}WORDS OF ITS ROW'")
    for words in cited:
        if not any(words in row for row in corrections):
            sys.exit(f"{where}: no later release has '{words}' in a row under '### Corrected'; "
                     "add that row to the changelog, or quote the one that is there")


def failures_apart(tests):
    """Runs them in a process of their own, since a child's peak memory starts at its parent's."""
    def run():
        outcome = unittest.TextTestRunner(verbosity=2).run(unittest.TestSuite(tests))
        # A failed subtest keeps its test in `test_case`.
        telling.send({getattr(test, "test_case", test).id()
                      for test, _ in outcome.failures + outcome.errors})

    hearing, telling = multiprocessing.Pipe(duplex=False)
    child = multiprocessing.get_context("fork").Process(target=run)
    child.start()
    telling.close()
    failed = hearing.recv()
    child.join()
    return failed


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--only-lists", action="store_true")
    parser.add_argument("version")
    for name in ("tests", "exceptions", "corrected", "changelog"):
        parser.add_argument(name, type=pathlib.Path)
    given = parser.parse_args()

    tests = list(flattened(unittest.defaultTestLoader.discover(str(given.tests), "*test*.py")))
    known = {test.id() for test in tests}
    corrections = corrections_since(given.version, given.changelog)
    excused = excused_by(given.exceptions, known) | excused_by(given.corrected, known, corrections)
    if given.only_lists:
        return
    kept = [test for test in tests if test.id() not in excused]
    if not kept:
        sys.exit(f"no test in {given.tests} was run")
    modules = itertools.groupby(kept, key=lambda test: type(test).__module__)
    if failed := {name for _, module in modules for name in failures_apart(list(module))}:
        sys.exit("\n".join([
            f"These tests of {given.version} fail. Repair what they found, or, where one pins a "
            f"wrong result, list it in {given.corrected}:", *sorted(failed)]))


main()
