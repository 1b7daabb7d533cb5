"""Nexmark's events, and the batch answers to its queries. As a program, it checks each pipeline in nexmark/."""

import json
import random
import re
import sqlite3
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

QUERIES = Path(__file__).with_name("nexmark")
TOPICS = ("persons", "auctions", "bids")
# Shortly before midnight, so that the events span two days.
START_MS = 1_700_006_300_000
STATES = ("AZ", "CA", "ID", "OR", "WA", "WY")
CHANNELS = ("Apple", "Google", "Facebook", "Baidu")

Event = dict[str, int | str]
Rows = Counter[tuple[object, ...]]


def events(numbers: range, per_second: int, topics: Collection[str], later_ms: int = 0) -> Iterator[tuple[str, Event]]:
    """Of 50 events, one is a person, three are auctions and the rest bids. Some sellers, auctions and bidders are hot."""
    draw = random.Random(numbers.start).randrange
    filler = "".join(chr(97 + draw(26)) for _ in range(4096))

    def text(length: int) -> str:
        start = draw(len(filler) - length)
        return filler[start : start + length]

    def recent(last: int, reach: int, cold: int) -> int:
        return last - last % 100 if draw(cold) else max(0, last - draw(reach))

    for number in numbers:
        person, place = divmod(number, 50)
        topic = TOPICS[(place > 0) + (place > 3)]
        if topic not in topics:
            continue
        auction, ts = 3 * person + min(place, 3) - 1, START_MS + later_ms + number * 1000 // per_second
        event: Event
        if topic == "persons":
            event = {"id": person, "name": text(12), "email": f"{text(7)}@{text(5)}.example", "city": text(8)}
            event |= {"state": STATES[draw(6)], "ts": ts, "extra": text(100)}
        elif topic == "auctions":
            event = {"id": auction, "item": text(20), "description": text(100), "reserve": draw(10**6), "ts": ts}
            event |= {"expires": ts + 1 + draw(20_000), "seller": recent(person, 1000, 4), "category": 10 + draw(5)}
            event["extra"] = text(250)
        else:
            channel = CHANNELS[draw(4)] if draw(2) else f"channel-{draw(50)}"
            url = f"https://shop.example/{text(5)}/{text(4)}/{text(3)}/item.htm?query=1"
            event = {"auction": recent(auction, 100, 2), "bidder": recent(person, 1000, 4)}
            event |= {"price": round(10 ** (2 + draw(6_000_000) / 10**6)), "channel": channel}
            event |= {"url": url + (f"&channel_id={draw(10_000)}" if draw(10) else ""), "ts": ts, "extra": text(50)}
        yield topic, event


def comparable(row: Iterable[object]) -> tuple[object, ...]:
    """Engines round a mean differently."""
    return tuple(float(f"{value:.11g}") if isinstance(value, float) else value for value in row)


def answer(query: str, tables: Mapping[str, Sequence[Event]]) -> tuple[list[str], Rows]:
    """The columns and the rows."""
    database = sqlite3.connect(":memory:")
    database.create_function("parameter", 2, lambda url, name: parse_qs(urlsplit(url).query).get(name, [None])[0])
    database.create_function("folder", 2, lambda url, number: urlsplit(url).path.split("/")[number])
    for name, rows in tables.items():
        database.execute(f"CREATE TABLE {name} ({', '.join(rows[0])})")
        database.executemany(f"INSERT INTO {name} VALUES ({', '.join(f':{column}' for column in rows[0])})", rows)
    cursor = database.execute((QUERIES / "expected.sql").read_text().split(f"-- {query}\n")[1].split(";")[0])
    return [column for column, *_ in cursor.description], Counter(map(comparable, cursor))


def given(columns: Sequence[str], lines: Iterable[bytes]) -> Rows:
    return Counter(comparable(row[column] for column in columns) for row in map(json.loads, lines))


def topics_of(query: str) -> list[str]:
    return [topic for topic in TOPICS if re.search(rf"topic: {topic}\b", (QUERIES / f"{query}.yaml").read_text())]


def check(binary: str, queries: Sequence[str]) -> bool:
    tables: dict[str, list[Event]] = {topic: [] for topic in TOPICS}
    for topic, event in events(range(10_000), 50, TOPICS):
        tables[topic].append(event)
    tables["side"] = [{"id": number, "label": f"label {number}"} for number in range(0, 10_000, 2)]
    wrong = []
    with tempfile.TemporaryDirectory() as folder:
        for name, rows in tables.items():
            Path(folder, f"{name}.json").write_text("".join(json.dumps(row) + "\n" for row in rows))
        for query in queries:
            inputs = [f"--input={topic}={topic}.json" for topic in topics_of(query)]
            command = [binary, "run", "-f", str(QUERIES / f"{query}.yaml"), *inputs]
            ran = subprocess.run(command, cwd=folder, capture_output=True, check=False)
            columns, expected = answer(query, tables)
            actual = given(columns, ran.stdout.splitlines())
            print(f"{query}: {actual.total()} rows of {expected.total()}")
            if actual != expected or not expected:
                wrong.append(query)
                print(f"  missing {list(expected - actual)[:2]}, surplus {list(actual - expected)[:2]}")
                print(ran.stderr.decode()[-1000:])
    return not wrong


if __name__ == "__main__":
    sys.exit(not check(sys.argv[1], sys.argv[2:] or [f"q{number}" for number in range(23)]))
