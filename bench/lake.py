"""The archiver: its rate, the time for a snapshot, and its memory over many commits. The peer is `deltalake`."""

import io
import itertools
import json
import os
import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.csv
import pyarrow.json
from confluent_kafka import Producer
from deltalake import DeltaTable, write_deltalake
from throughput import send
from workloads import rounds

from engine import BROKER, HERE, Engine, running, tailrace

COMMITS = 5000


@dataclass
class Table:
    """Follows a table's log."""

    path: Path
    engine: Engine
    version: int = -1
    rows: int = 0

    def advance(self) -> "Table":
        while (commit := self.path / f"_delta_log/{self.version + 1:020}.json").exists():
            self.version += 1
            self.rows = json.loads(commit.read_text().splitlines()[0])["commitInfo"]["tailrace"]["rows"]
        return self

    def wait(self, version: int = 0, rows: int = 0) -> None:
        deadline = time.monotonic() + 600
        while self.advance().version < version or self.rows < rows:
            if time.monotonic() > deadline or self.engine.process.poll() is not None:
                raise RuntimeError(f"{self.path} has {self.rows} rows in version {self.version}")
            time.sleep(0.02)


@contextmanager
def archiving() -> Iterator[tuple[Engine, Path, str]]:
    """Gives the process, its folder, and the topic of the readings."""
    command = tailrace(HERE / "pipelines/lake.yaml", "--lake", "lake")
    topic = f"tailrace.{command[command.index('--namespace') + 1]}.steady.readings"
    with running(command, ["unused", "trickle", topic], topic) as engine:
        yield engine, Path(engine.process.cwd()), topic


def archiver() -> Iterator[dict[str, object]]:
    with archiving() as (engine, folder, topic), tempfile.TemporaryDirectory(prefix="rounds-") as name:
        table, ours, theirs, total = Table(folder / "lake/steady/readings", engine), [], [], 0
        for batch in itertools.islice(rounds(Path(name), seconds=100), 4):
            send(topic, batch.file)
            began, total = time.monotonic(), total + batch.records
            table.wait(rows=total)
            ours.append(round(batch.records / (time.monotonic() - began)))
            began = time.monotonic()
            for _ in range(10):
                lines = io.BytesIO(b"\n".join(engine.read(batch.records // 10)))
                write_deltalake(folder / "peer", pyarrow.json.read_json(lines), mode="append")
            theirs.append(round(batch.records / (time.monotonic() - began)))
        columns = [
            DeltaTable(path).to_pyarrow_table(columns=["timestamp"])[0] for path in (table.path, folder / "peer")
        ]
        if not columns[0].sort().equals(columns[1].sort()):
            raise RuntimeError("the tables differ")
        # The first round only warms up.
        yield {
            "engine": "tailrace",
            "per_second": statistics.median(ours[1:]),
            "rounds": ours,
            "peak_mib": engine.peak_mebibytes(),
        }
        yield {"engine": "deltalake", "per_second": statistics.median(theirs[1:]), "rounds": theirs}


def write_accounts(path: Path, size: int, day: int) -> None:
    """Each day changes one row in a hundred, all over the table: of five changes, three are updates."""
    with path.open("w") as lines:
        lines.write("id,name,city,balance\n")
        for number in range(size + day * size // 500):
            age = number % 100 if number < size else 99
            changed = age < day and number // 100 % 5
            if changed != 1:
                lines.write(
                    f"{number},customer {number * 7919 % size},city {number % 977},{number % 5003 + (changed > 1)}\n"
                )
    # The driver waits for a new file to stop growing.
    os.utime(path, (0, 0))


def merge(table: Path, rows: pa.Table) -> None:
    differs = " OR ".join(f"t.{name} <> s.{name}" for name in rows.column_names[1:])
    merger = DeltaTable(table).merge(rows, "t.id = s.id", source_alias="s", target_alias="t")
    merger.when_matched_update_all(differs).when_not_matched_insert_all().when_not_matched_by_source_delete().execute()


def snapshots(size: int, peer_merges: bool) -> Iterator[dict[str, object]]:
    """Where its merge would take too long, the peer only overwrites its table."""
    with archiving() as (engine, folder, _):
        (folder / "inbox").mkdir()
        table, peer, ours, theirs = Table(folder / "lake/steady/accounts", engine), folder / "peer", [], []
        for day in range(4):
            file = folder / f"inbox/{day}.csv"
            write_accounts(folder / "next", size, day)
            began = time.monotonic()
            (folder / "next").rename(file)
            table.wait(version=day)
            ours.append(round(time.monotonic() - began, 1))
            began, rows = time.monotonic(), pyarrow.csv.read_csv(file)
            if day and peer_merges:
                merge(peer, rows)
            else:
                write_deltalake(peer, rows, mode="overwrite", configuration={"delta.enableChangeDataFeed": "true"})
            theirs.append(round(time.monotonic() - began, 1))
            stored = DeltaTable(table.path)
            if not stored.to_pyarrow_table().cast(rows.schema).sort_by("id").equals(rows):
                raise RuntimeError(f"version {day} is not its snapshot")
        kinds = pa.table(stored.load_cdf(starting_version=3, columns=["_change_type"]).read_all())[0].to_pylist()
        if len(kinds) - kinds.count("update_preimage") != size // 100:
            raise RuntimeError("not one row in a hundred has changed")
        for name, times in (("tailrace", ours), ("deltalake", theirs)):
            yield {
                "engine": name,
                "rows": size,
                "first_load": times[0],
                "seconds": statistics.median(times[1:]),
                "rounds": times[1:],
            }
        yield {"engine": "tailrace", "peak_mib": engine.peak_mebibytes()}


def commits() -> Iterator[dict[str, object]]:
    with archiving() as (engine, folder, _):
        table, producer, sent = Table(folder / "lake/hasty/numbers", engine), Producer({"bootstrap.servers": BROKER}), 0
        memory: list[int] = []
        seconds, began = [], time.monotonic()
        while len(memory) < 10:
            producer.produce("trickle", json.dumps({"n": sent}))
            producer.poll(0)
            sent += 1
            time.sleep(0.01)
            if table.advance().version >= (len(memory) + 1) * COMMITS // 10:
                memory.append(engine.mebibytes())
                seconds.append(round(time.monotonic() - began))
        producer.flush()
        table.wait(rows=sent)
        if DeltaTable(table.path).to_pyarrow_table()["n"].sort().to_pylist() != list(range(sent)):
            raise RuntimeError("the table does not hold each number once")
        merges = Table(folder / "lake/hasty/latest", engine).advance().version
        yield {
            "commits": table.version,
            "merges": merges,
            "mib": memory,
            "seconds": seconds,
            "files": len(DeltaTable(table.path).file_uris()),
        }
