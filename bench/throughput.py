"""Records per CPU-second over a backlog, for Tailrace and Kafka Streams in turn on the same records."""

import statistics
import subprocess
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path

from workloads import Round, digest, rounds

from engine import BROKER, HERE, Engine, running, tailrace


def send(topic: str, batch: Round) -> None:
    """The round is one transaction, so the engine meets it as a backlog."""
    settings = ["partitioner=murmur2_random", f"transactional.id={topic}", "linger.ms=50"]
    kcat = ["kcat", "-P", "-q", "-b", BROKER, "-t", topic, "-K", "\t", "-z", "lz4", "-l", str(batch.file)]
    subprocess.run(kcat + [f"-X{setting}" for setting in settings], check=True, capture_output=True)


def rate(engine: Engine, topic: str, workload: str, batch: Round) -> int:
    send(topic, batch)
    before = engine.cpu_seconds()
    results = engine.read(batch.expected[workload].rows)
    spent = engine.cpu_seconds() - before
    if digest(workload, results) != batch.expected[workload]:
        raise RuntimeError(f"wrong results for {workload}")
    return round(batch.records / spent)


def compare(workload: str) -> Iterator[dict[str, object]]:
    streams = [str(HERE / "peers/start"), "streams"]
    subprocess.run([*streams, "--build"], check=True)
    unique = uuid.uuid4().hex[:8]
    engines = {
        "tailrace": (tailrace(HERE / f"pipelines/{workload}.yaml"), "in", "out"),
        "streams": (streams, f"in-{unique}", f"out-{unique}"),
    }
    medians = {}
    with tempfile.TemporaryDirectory(prefix="rounds-") as folder:
        inputs = list(rounds(Path(folder), count=4, seconds=100))
        for name, (command, source, sink) in engines.items():
            settings = {"BROKER": BROKER, "INPUT": source, "OUTPUT": sink, "WORKLOAD": workload, "COMMIT_MS": "1000"}
            with running(command, [source, sink], sink, **settings) as engine:
                # The first round only warms up.
                rates = [rate(engine, source, workload, batch) for batch in inputs][1:]
                medians[name] = statistics.median(rates)
                yield {"engine": name, "per_cpu_second": medians[name], "rounds": rates, "mib": engine.mebibytes()}
    yield {"ratio": round(medians["tailrace"] / medians["streams"], 2)}
