#!/usr/bin/env python3
"""What the pandemic sample must make of daily reports, worked out without Tailrace.

Takes the reports in the order of their upload, and prints JSON: for each file its rows, rejected rows and sums, and
for each day and country its totals.
"""

import csv
import json
import sys
from collections import defaultdict
from pathlib import Path

COUNTS = ("confirmed", "deaths", "recovered", "active")


def main() -> None:
    files: dict[str, dict[str, int]] = {}
    territories: dict[tuple[str, str, str, str], dict[str, int]] = {}
    for path in map(Path, sys.argv[1:]):
        month, day, year = path.stem.split("-")
        totals = files[path.name] = dict.fromkeys(("rows", "rejected", *COUNTS), 0)
        with path.open(encoding="utf-8-sig", newline="") as lines:
            for written in csv.DictReader(lines):
                row = {name.lower().replace("/", "_"): cell for name, cell in written.items()}
                counts = {name: int(float(row.get(name) or 0)) for name in COUNTS}
                totals["rows"] += 1
                if min(counts["confirmed"], counts["deaths"], counts["recovered"]) < 0:
                    totals["rejected"] += 1
                    continue
                for name, count in counts.items():
                    totals[name] += count
                place = (row["country_region"].strip(), row["province_state"].strip(), row.get("admin2", ""))
                territories[f"{year}-{month}-{day}", *place] = counts
    countries: dict[str, list[int]] = defaultdict(lambda: [0, 0])
    for (date, country, _, _), counts in territories.items():
        countries[f"{date} {country}"][0] += counts["confirmed"]
        countries[f"{date} {country}"][1] += counts["deaths"]
    json.dump({"files": files, "countries": countries}, sys.stdout)


if __name__ == "__main__":
    main()
