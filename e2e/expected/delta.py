#!/usr/bin/env python3
"""Reads a lake with the `deltalake` package, and fails where `tailrace query` says something else.

Takes the binary and the lake. It compares each table's versions and its change feed, and checks that the feed adds up
to the latest version. It prints JSON: for each table its version, and its rows as `deltalake` has read them.
"""

import json
import os
import subprocess
import sys
from collections import Counter
from collections.abc import Iterable

import pyarrow as pa
import pyarrow.parquet
from deltalake import DeltaTable

Row = dict[str, object]
# Of a long history, so many versions are compared.
VERSIONS = 10


def query(sql: str) -> list[Row]:
    command = [sys.argv[1], "query", "--lake", sys.argv[2], "--format", "parquet", sql]
    content = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
    return list(pyarrow.parquet.read_table(pa.BufferReader(content)).to_pylist())


def bag(rows: Iterable[Row], without: Iterable[str] = ()) -> Counter[str]:
    """A column that a version lacks counts as null."""
    left_out = set(without)
    cells = ({name: value for name, value in row.items() if value is not None and name not in left_out} for row in rows)
    return Counter(json.dumps(row, default=str, sort_keys=True) for row in cells)


def agree(what: str, theirs: Counter[str], ours: Counter[str]) -> None:
    if theirs != ours:
        sys.exit(f"{what}: only deltalake has {list(theirs - ours)[:3]}, and it lacks {list(ours - theirs)[:3]}")


def check(dataset: str) -> dict[str, object]:
    options = {"allow_http": "true"} if sys.argv[2].startswith("s3://") else None
    table, name = DeltaTable(f"{sys.argv[2]}/{dataset}", storage_options=options), dataset.replace("/", ".")
    latest, quoted = table.version(), '"{}"."{}"'.format(*dataset.split("/"))
    feed = pa.table(table.load_cdf(starting_version=0, ending_version=latest).read_all()).to_pylist()
    # Each gives the time in its own unit.
    ours = query(f"SELECT * FROM table_changes('{name}', 0, {latest})")
    agree(f"the changes of {dataset}", bag(feed, ["_commit_timestamp"]), bag(ours, ["_commit_timestamp"]))
    for version in sorted({latest * step // (VERSIONS - 1) for step in range(VERSIONS)}):
        table.load_as_version(version)
        rows = table.to_pyarrow_table().to_pylist()
        agree(f"{dataset} at {version}", bag(rows), bag(query(f"SELECT * FROM {quoted} VERSION AS OF {version}")))
    marks = ["_change_type", "_commit_version", "_commit_timestamp"]
    came, went = (
        bag((row for row in feed if row["_change_type"] in kinds), marks)
        for kinds in (("insert", "update_postimage"), ("delete", "update_preimage"))
    )
    agree(f"the sum of the changes of {dataset}", came, bag(rows) + went)
    return {"version": latest, "rows": rows}


def main() -> None:
    datasets = [str(row["dataset"]) for row in query("SELECT dataset FROM catalog")]
    zones = {dataset.split("/")[0] for dataset in datasets}
    runs = [f"{zone}/_runs" for zone in zones if os.path.isdir(f"{sys.argv[2]}/{zone}/_runs/_delta_log")]
    print(json.dumps({dataset: check(dataset) for dataset in datasets + runs}, default=str), flush=True)
    # The package's threads may abort the interpreter as it shuts down.
    os._exit(0)


if __name__ == "__main__":
    main()
