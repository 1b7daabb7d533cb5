"""examples.py BINARY PAGE...: follows each page of the manual in an empty folder, as a reader would.

A block is saved as a file if the text before it ends with the file's name in backticks and a colon. In a `console` block,
each line after `$ ` is run, and must print the lines below it, in any order. Those are all of its standard output and any
part of its standard error. `…` stands for any text.
"""

import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

BLOCK = re.compile(
    r"(?:`(?P<file>[\w/.-]+\.\w+)`:\n\n)?^```(?P<kind>\w*).*?\n(?P<body>.*?)^```", re.MULTILINE | re.DOTALL
)
PATIENCE = float(os.environ.get("TAILRACE_PATIENCE", "180"))


class Shell:
    """One bash for a whole page, so that its jobs and variables last."""

    def __init__(self, folder: Path, outputs: Path, binary: Path) -> None:
        self.outputs, self.count = outputs, 0
        variables = os.environ | {"PATH": f"{binary.parent}:{os.environ['PATH']}"}
        pipe = subprocess.PIPE
        self.bash = subprocess.Popen(
            ["bash"], cwd=folder, env=variables, stdin=pipe, stdout=pipe, text=True, start_new_session=True
        )

    def ask(self, line: str) -> str:
        assert self.bash.stdin and self.bash.stdout
        print(line, file=self.bash.stdin, flush=True)
        return str(self.bash.stdout.readline()).strip()

    def run(self, command: str) -> tuple[bool, list[str], list[str]]:
        self.count += 1
        out, err = (self.outputs / f"{self.count}.{name}" for name in ("out", "err"))
        status = self.ask(f"{{ {command}\n}} </dev/null >{out} 2>{err}; echo $?")
        return status == "0", out.read_text().splitlines(), err.read_text().splitlines()

    def has_jobs(self) -> bool:
        return self.ask("echo $(jobs -rp)") != ""

    def end(self) -> None:
        os.killpg(self.bash.pid, signal.SIGKILL)
        self.bash.wait()


def agrees(shown: list[str], out: list[str], err: list[str]) -> bool:
    left = [list(out), list(err)]
    for line in shown:
        pattern = re.compile(".*".join(map(re.escape, line.split("…"))))
        found = next(((lines, other) for lines in left for other in lines if pattern.fullmatch(other)), None)
        if not found:
            return False
        found[0].remove(found[1])
    return not left[0]


def follow(shell: Shell, command: str, shown: list[str]) -> str | None:
    """While a pipeline runs in the background, a reader would ask again until its result is there."""
    deadline = time.monotonic() + PATIENCE
    while True:
        succeeded, out, err = shell.run(command)
        if succeeded and agrees(shown, out, err):
            return None
        if not (shown and shell.has_jobs() and time.monotonic() < deadline):
            logs = "".join(log.read_text() for log in sorted(shell.outputs.glob("*.err")))
            return "\n".join(
                [f"$ {command}", *out, *err, "but the page shows", *shown, "all errors so far:", logs[-4000:]]
            )
        time.sleep(0.5)


def commands(page: Path, folder: Path) -> Iterator[tuple[str, list[str]]]:
    """Saves the page's files on the way."""
    for block in BLOCK.finditer(page.read_text()):
        if block["kind"] == "console":
            for entry in re.split(r"(?m)^\$ ", block["body"])[1:]:
                command, *shown = entry.splitlines()
                yield command, shown
        elif block["file"]:
            path = folder / block["file"]
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(block["body"])


def fault_of(page: Path, binary: Path) -> str | None:
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as outputs:
        shell = Shell(Path(folder), Path(outputs), binary)
        try:
            faults = (follow(shell, *entry) for entry in commands(page, Path(folder)))
            return next(filter(None, faults), None) or (None if shell.count else "it has no example")
        finally:
            shell.end()


def main() -> None:
    binary, *pages = map(Path, sys.argv[1:])
    faults = [f"{page}: {fault}" for page in pages if (fault := fault_of(page, binary.resolve()))]
    sys.exit("\n\n".join(faults) or 0)


if __name__ == "__main__":
    main()
