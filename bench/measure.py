#!/usr/bin/env python3
"""Measures Tailrace on one broker, and prints a JSON line for each figure. A wrong result gives no figure."""

import argparse
import json
from collections.abc import Callable, Iterator

import limits
import samples
import throughput

import lake

MEASURES: dict[str, Callable[[], Iterator[dict[str, object]]]] = {
    "filter": lambda: throughput.compare("filter"),
    "window": lambda: throughput.compare("window"),
    "cars": samples.cars,
    "cars-long": samples.cars_for_long,
    "plugs": lambda: samples.plugs("plugs.yaml", "plugs", hours=10),
    "plugs-24h": lambda: samples.plugs("variants/median-24h.yaml", "plugs-24h", hours=25),
    "archiver": lake.archiver,
    "snapshot": lambda: lake.snapshots(1_000_000, peer_merges=True),
    "snapshot-10x": lambda: lake.snapshots(10_000_000, peer_merges=False),
    "commits": lake.commits,
    "limits": limits.refusals,
    "growth": limits.growth,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measures", nargs="*", help=f"of {', '.join(MEASURES)}; all by default")
    for name in parser.parse_args().measures or MEASURES:
        for figures in MEASURES[name]():
            print(json.dumps({"measure": name, **figures}), flush=True)


if __name__ == "__main__":
    main()
