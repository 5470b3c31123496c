"""floors.py FILE...: fails if the folders of these C++ files include each other in a circle.

Folders are compared with their siblings, at every depth, each together with all that lies below it.
A folder's own files count as one more sibling. A tree of public headers counts as one folder.
"""

import collections
import graphlib
import pathlib
import re
import sys
from collections.abc import Iterator

Folder = tuple[str, ...]
PUBLIC_ROOTS = ("libcore/include", "actors/include", "tools/measure/include")


def included_by(source: pathlib.Path) -> Iterator[pathlib.Path]:
    for name in re.findall(r'^\s*#\s*include\s*["<](.+)[">]', source.read_text(), re.M):
        places = (pathlib.Path(root, name) for root in (str(source.parent), ".", *PUBLIC_ROOTS))
        if found := next((place for place in places if place.is_file()), None):
            yield found.resolve().relative_to(pathlib.Path.cwd())


def folder_of(file: pathlib.Path) -> Folder:
    parts = file.parent.parts
    return (*(parts[:parts.index("include") + 1] if "include" in parts else parts), "*")


def as_siblings(one: Folder, other: Folder) -> tuple[str, str]:
    """The two folders at which their paths part."""
    depth = next(at for at, (mine, theirs) in enumerate(zip(one, other)) if mine != theirs) + 1
    return "/".join(one[:depth]), "/".join(other[:depth])


def main(sources: list[pathlib.Path]) -> None:
    uses: dict[str, dict[str, str]] = collections.defaultdict(dict)
    for source in sources:
        for header in included_by(source):
            if folder_of(source) != folder_of(header):
                user, used = as_siblings(folder_of(source), folder_of(header))
                uses[user][used] = f"{source} includes {header}"
    if not uses:
        sys.exit("no folder includes another; run this at the top of the sources")
    try:
        graphlib.TopologicalSorter(uses).prepare()
    except graphlib.CycleError as error:
        circle = error.args[1]
        steps = (uses[user][used] for used, user in zip(circle, circle[1:]))
        sys.exit("\n  ".join(["folders include each other; see docs/architecture.md:", *steps]))


if __name__ == "__main__":
    main([pathlib.Path(name) for name in sys.argv[1:]])
