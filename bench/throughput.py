"""Records per CPU-second over a backlog, for each engine in turn on the same records."""

import itertools
import json
import statistics
import subprocess
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import auctions
from workloads import Round, digest, rounds

from engine import BROKER, HERE, SCALE, Engine, Figures, contender

MEASURED = 3
MOST_TO_WARM_UP = 6


@dataclass
class Backlog:
    """One round of any workload."""

    files: dict[str, Path]
    records: int
    results: int
    is_right: Callable[[list[bytes]], bool]


def send(topic: str, file: Path) -> None:
    """The file is one transaction, so the engine meets it as a backlog."""
    settings = ["partitioner=murmur2_random", f"transactional.id={topic}", "linger.ms=50"]
    kcat = ["kcat", "-P", "-q", "-b", BROKER, "-t", topic, "-K", "\t", "-z", "lz4", "-l", str(file)]
    subprocess.run(kcat + [f"-X{setting}" for setting in settings], check=True, capture_output=True)


def rate(engines: Sequence[Engine], backlog: Backlog) -> int:
    """The engines share the work. It begins when the first topic is committed."""

    def spent() -> float:
        return sum(engine.cpu_seconds() for engine in engines)

    before = None
    for topic, file in backlog.files.items():
        send(topic, file)
        before = before or spent()
    results = engines[0].read(backlog.results)
    seconds = spent() - (before or 0)
    if not backlog.is_right(results):
        raise RuntimeError("the results are wrong")
    return round(backlog.records / seconds)


def level(engines: Sequence[Engine], backlogs: Iterable[Backlog]) -> Figures:
    """Warms up until a round is less than a tenth faster than all before it. That one is the first to count."""
    rates: list[int] = []
    measured = map(partial(rate, engines), backlogs)
    for latest in measured:
        if len(rates) == MOST_TO_WARM_UP or (rates and latest < 1.1 * max(rates)):
            break
        rates.append(latest)
    counted = [latest, *itertools.islice(measured, MEASURED - 1)]
    memory = sum(engine.mebibytes() for engine in engines)
    return {"per_cpu_second": statistics.median(counted), "rounds": counted, "warm_up": rates, "mib": memory}


def of_cars(workload: str, made: Iterable[Round]) -> Iterator[Backlog]:
    def backlog(batch: Round) -> Backlog:
        expected = batch.expected[workload]
        return Backlog(
            {"in": batch.file}, batch.records, expected.rows, lambda rows: digest(workload, rows) == expected
        )

    return map(backlog, made)


def of_auctions(query: str, folder: Path) -> Iterator[Backlog]:
    """A round ends with a few far later events, which close its windows. Their own close with the next round."""
    topics, has_windows = auctions.topics_of(query), "window" in (auctions.QUERIES / f"{query}.yaml").read_text()
    size = round((1_000_000 if "bids" in topics else 10_000_000) * SCALE)
    waiting: list[tuple[str, auctions.Event]] = []

    def backlog(number: int) -> Backlog:
        start, gap = number * (size + 5000), number * 120_000
        own = list(auctions.events(range(start, start + size), 10_000, topics, gap))
        closing = list(auctions.events(range(start + size, start + size + 5000), 10_000, topics, gap + 60_000))
        files = {topic: folder / f"{topic}-{number}" for topic in topics}
        for topic, file in files.items():
            lines = (f"{key}\t{json.dumps(event)}\n" for key, (to, event) in enumerate(own + closing) if to == topic)
            file.write_text("".join(lines))
        due = waiting + own if has_windows else own + closing
        waiting[:] = closing
        columns, rows = auctions.answer(query, {topic: [event for to, event in due if to == topic] for topic in topics})
        return Backlog(files, len(own + closing), rows.total(), lambda lines: auctions.given(columns, lines) == rows)

    return map(backlog, itertools.count())


def compare(workload: str, names: Sequence[str]) -> Iterator[Figures]:
    with tempfile.TemporaryDirectory(prefix="rounds-") as folder:
        if workload.startswith("q"):
            manifest, inputs = auctions.QUERIES / f"{workload}.yaml", auctions.topics_of(workload)
            backlogs = of_auctions(workload, Path(folder))
        else:
            manifest, inputs = HERE / f"pipelines/{workload}.yaml", ["in"]
            backlogs = of_cars(workload, rounds(Path(folder), round(100 * SCALE)))
        for name, own in zip(names, itertools.tee(backlogs, len(names)), strict=True):
            with contender(name, manifest, workload, 1000, inputs) as engine:
                yield {"engine": name, **level([engine], own)}
