"""How quickly each limit is refused, and how time and memory grow below the limits. The peer for files is pyarrow."""

import gzip
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from engine import tailrace

MIB = 1 << 20
CAP = ["--memory-limit", "512"]
HEAD = "apiVersion: tailrace.dev/v1alpha1\nkind: Pipeline\nmetadata: {name: p}\nspec:\n"
SCHEMA = "schema: 'id BIGINT, name TEXT, price DOUBLE, day DATE'"
Figures = dict[str, object]


def stages(source: str, count: int = 1, steps: str = "") -> str:
    stage = f"source: {{{source}}}, steps: [{steps}], sink: {{file: {{path: out%d}}}}"
    return HEAD + "  stages:\n" + "".join(f"    - {{name: s{n}, {stage % n}}}\n" for n in range(count))


def peak(process: int) -> int:
    """That of the program itself; the kernel's figure for a child includes its parent's."""
    found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process}/status").read_text())
    return int(found[1]) // 1024 if found else 0


def timed(folder: Path, command: list[str], words: str) -> Figures:
    with (folder / "log").open("w") as log:
        began, most = time.monotonic(), 0
        process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=log)
        while process.poll() is None:
            most = max(most, peak(process.pid))
            time.sleep(0.002)
    figures: Figures = {"seconds": round(time.monotonic() - began, 2), "peak_mib": most}
    if words not in (said := (folder / "log").read_text()):
        raise RuntimeError(f"expected {words!r} in {said!r}")
    return figures


def run(folder: Path, manifest: str, content: str, words: str) -> Figures:
    (folder / "p.yaml").write_text(manifest)
    (folder / "in").write_text(content)
    return timed(folder, ["tailrace", "run", "-f", "p.yaml", *CAP], words)


def uploads(folder: Path) -> Iterator[Figures]:
    (folder / "p.yaml").write_text(stages("upload: {}, format: text"))
    (folder / "plain").touch()
    os.truncate(folder / "plain", 257 * MIB)
    (folder / "packed").write_bytes(gzip.compress((b"x" * 1023 + b"\n") * 1024) * 10_000)
    command = tailrace(folder / "p.yaml", "--listen", "127.0.0.1:0", *CAP)
    with (folder / "served").open("w") as log:
        server = subprocess.Popen(command, cwd=folder, stderr=log)
    try:
        while not (url := re.search(r"http://[\d.:]+", (folder / "served").read_text())) and server.poll() is None:
            time.sleep(0.1)
        token = (folder / ".tailrace/_run/token").read_text()
        curl = ["curl", "-fsS", "-XPOST", "-H", f"Authorization: Bearer {token}", f"{url and url[0]}/file"]
        subprocess.run([*curl, "--retry", "20", "-d", "ready"], check=True, capture_output=True)
        for name, file in (("an upload of 257 MiB", "plain"), ("an upload that unpacks to 10 GB", "packed")):
            yield {"limit": name, **timed(folder, [*curl, "-T", file], "413"), "peak_mib": peak(server.pid)}
    finally:
        server.kill()


def refusals() -> Iterator[Figures]:
    file, text = f"file: {{path: in}}, {SCHEMA}", "file: {path: in}, format: text"
    aliases = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))
    lines = "".join(f"{n:04000}\n" for n in range(130_000))
    table = HEAD + f"  tables: [{{name: t, key: [line], source: {{{text}}}}}]\n"
    join = stages(text, steps="sql: 'SELECT line FROM input JOIN t USING (line)'").removeprefix(HEAD)
    state = "dedupe: {name: seen, by: [line]}, sql: \"SELECT 1 AS one FROM input WHERE line = ''\""
    cases = [
        ("a record of 200 MiB", stages(file), json.dumps({"name": "x" * 200 * MIB}), "larger than 1 MiB"),
        ("JSON nested 400,000 deep", stages(file), '{"name":' + "[" * 400_000 + "]" * 400_000 + "}", "128 deep"),
        ("65 stages", stages(file, 65), "", "64"),
        ("YAML whose aliases multiply", aliases + stages(file), "", "error: p.yaml"),
        ("a table beyond memory", table + join, lines, "out of memory"),
        ("state beyond memory", stages(text, steps=state), lines, "out of memory"),
    ]
    with tempfile.TemporaryDirectory(prefix="limits-") as name:
        for limit, manifest, content, words in cases:
            yield {"limit": limit, **run(Path(name), manifest, content, words)}
        yield from uploads(Path(name))


def growth() -> Iterator[Figures]:
    with tempfile.TemporaryDirectory(prefix="growth-") as name:
        folder, file = Path(name), f"file: {{path: in}}, {SCHEMA}"
        for times in (1, 10):
            count, steps = 200_000 * times, "sql: 'SELECT id FROM input WHERE price < 0'"
            table = "id,name,price,day\n" + "".join(f"{n},name {n},{n}.5,2020-04-03\n" for n in range(count))
            objects = [f'{{"id": {n}, "name": "name {n}", "price": {n}.5, "day": "2020-04-03"}}' for n in range(count)]
            long = json.dumps({"price": 1, "name": "x" * 100_000 * times}) + "\n"
            for shape, form, content, records in (
                ("CSV rows", "csv", table, count),
                ("a JSON list", "json", f"[{','.join(objects)}]", count),
                ("100 long records", "json", long * 100, 100),
            ):
                manifest, words = stages(f"{file}, format: {form}", steps=steps), f"{records} in, 0 out, 0 dead"
                yield {"input": shape, "times": times, **run(folder, manifest, content, words)}
                if form == "csv":
                    peer = [sys.executable, "-c", "import pyarrow.csv; pyarrow.csv.read_csv('in')"]
                    yield {"input": shape, "times": times, "engine": "pyarrow", **timed(folder, peer, "")}
            yield {"input": "6 stages", "times": times, **run(folder, stages(file, 6 * times), "{}", "1 in, 1 out")}
