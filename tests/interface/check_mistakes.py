"""check_mistakes.py COMPILER [FLAG...]: each mistake in mistakes.txt gets one error, its own.

They share one run of the compiler, which spends nearly all its time on the headers.
"""

import os
import pathlib
import re
import subprocess
import sys

SOURCE = pathlib.Path(__file__).resolve().with_name("mistakes.txt")

wanted = re.findall(r"// error: (.*)", SOURCE.read_text())
said = subprocess.run([*sys.argv[1:], "-std=c++20", "-fsyntax-only", "-xc++", SOURCE],
                      env={**os.environ, "LC_ALL": "C"}, capture_output=True, text=True).stderr
errors = [line.replace("\\'", "'") for line in re.findall(r" error: (.*)", said)]
missing = []
for text in wanted:
    if found := next((error for error in errors if text in error), None):
        errors.remove(found)
    else:
        missing.append(text)
if missing or errors or not wanted:
    sys.exit(f"{said}\nmissing: {missing}\nunwanted: {errors}")
print(f"{len(wanted)} mistakes, one error each")
