#!/usr/bin/env python3
"""What daily reports must give as snapshots keyed by territory, worked out without Tailrace.

Takes the reports in order, and prints JSON: for each its rows, and the rows that it inserts, updates and deletes.
"""

import csv
import json
import sys
from pathlib import Path

KEY = ("Country_Region", "Province_State", "Admin2")
COUNTS = ("Confirmed", "Deaths", "Recovered", "Active")
Row = dict[str, str | int | None]


def read(path: Path) -> dict[tuple[str, ...], Row]:
    rows: dict[tuple[str, ...], Row] = {}
    with path.open(encoding="utf-8-sig", newline="") as lines:
        for written in csv.DictReader(lines):
            row: Row = {name.lower(): written[name] or None for name in KEY}
            row |= {name.lower(): int(written[name]) if written[name] else None for name in COUNTS}
            if rows.setdefault(tuple(written[name] for name in KEY), row) is not row:
                sys.exit(f"{path} has {row} twice")
    return rows


def main() -> None:
    results = []
    before: dict[tuple[str, ...], Row] = {}
    for now in (read(Path(name)) for name in sys.argv[1:]):
        changed = [key for key in now if key in before and before[key] != now[key]]
        results.append(
            {
                "rows": list(now.values()),
                "insert": [row for key, row in now.items() if key not in before],
                "update_preimage": [before[key] for key in changed],
                "update_postimage": [now[key] for key in changed],
                "delete": [row for key, row in before.items() if key not in now],
            }
        )
        before = now
    json.dump(results, sys.stdout)


if __name__ == "__main__":
    main()
