"""Fails if some modules of a crate use each other in a circle.

A module uses another if it names an item that the other defines or passes on. To declare a module or to re-export an
item is no use of it. Towards its neighbours, a folder counts as one module.
"""

import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from os.path import commonprefix
from pathlib import Path

Module = tuple[str, ...]

NOT_CODE = re.compile(r"""//[^\n]*|r(#+)".*?"\1|'(?:[^'\\]|\\.)'|"(?:[^"\\]|\\.)*\"""", re.DOTALL)
USE = re.compile(r"^\s*(pub(?:\(\w+\))? )?use ([^;]+);", re.MULTILINE)
PATH = re.compile(r"(?<![\w:])\w+(?:::\w+)+")
DEFINITION = re.compile(r"^(?:pub\S* |async |const )*(?:struct|enum|trait|type|const|static|fn) (\w+)", re.MULTILINE)


@dataclass
class Source:
    defined: set[str]
    # The path behind each name that it imports, and the modules of which it imports all items.
    imported: dict[str, Module] = field(default_factory=dict)
    globs: list[Module] = field(default_factory=list)
    used: list[Module] = field(default_factory=list)


def leaves(tree: str) -> Iterator[tuple[Module, str]]:
    """The paths in a `use`, each with the name that it gets."""
    prefixes: list[Module] = [()]
    for text, end in re.findall(r"([^{},]*)([{},]|$)", tree):
        written, _, alias = text.strip().partition(" as ")
        path = prefixes[-1] + tuple(part for part in written.split("::") if part and part != "self")
        if end == "{":
            prefixes.append(path)
        elif written:
            yield path, alias or path[-1]
        if end == "}":
            prefixes.pop()


def read(file: Path) -> Source:
    code = NOT_CODE.sub("", file.read_text()).split("#[cfg(test)]\nmod tests {")[0]
    source, body = Source(set(DEFINITION.findall(code))), USE.sub("", code)
    source.used = [tuple(path.split("::")) for path in PATH.findall(body)]
    for public, tree in USE.findall(code):
        for path, name in leaves(tree):
            if name == "*":
                source.globs.append(path[:-1])
                continue
            source.imported[name] = path
            if not public or re.search(rf"(?<![\w:.])(?<!mod ){name}\b", body):
                source.used.append(path)
    return source


def owners(crate: dict[Module, Source], at: Module, path: Module) -> list[Module]:
    """The modules that pass on what a path names, and the one that defines it."""
    name, rest, source = path[0], path[1:], crate[at]
    inner = {"crate": (), "super": at[:-1], "self": at}.get(name, (*at, name))
    if inner in crate and rest:
        return owners(crate, inner, rest)
    if name in source.defined:
        return [at]
    if name in source.imported and source.imported[name] != path[: len(source.imported[name])]:
        return [at, *owners(crate, at, source.imported[name] + rest)]
    globbed = [at + glob for glob in source.globs if at + glob in crate]
    return [module for child in globbed if name in crate[child].defined for module in (at, child)]


def circles(folder: Path) -> Iterator[list[Module]]:
    crate = {}
    for file in sorted(folder.rglob("*.rs")):
        parts = file.relative_to(folder).with_suffix("").parts
        crate[parts[:-1] if parts[-1] in ("lib", "main", "mod") else parts] = read(file)
    uses: dict[Module, set[Module]] = defaultdict(set)
    for at, source in crate.items():
        for other in {other for path in source.used for other in owners(crate, at, path)} - {at}:
            # Inside the folder that holds both, its own file is one more neighbour.
            depth = len(commonprefix([at, other])) + 1
            uses[(*at, "mod")[:depth]].add((*other, "mod")[:depth])
    while True:
        try:
            return TopologicalSorter(uses).prepare()
        except CycleError as error:
            circle = error.args[1][::-1]
            yield circle
            uses[circle[-2]].remove(circle[-1])


def main() -> None:
    found = [
        f"{folder}: {' uses '.join('/'.join(module) for module in circle)}"
        for folder in sorted(Path().glob("*/src"))
        for circle in circles(folder)
    ]
    sys.exit("\n".join(found) or None)


if __name__ == "__main__":
    main()
