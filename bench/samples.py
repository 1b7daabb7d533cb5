"""The `cars` and `plugs` samples under the loads that they must bear, with the generator and the broker beside them."""

import json
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import yaml

from engine import BROKER, HERE, Engine, running, tailrace

SAMPLES = HERE.parent / "config/samples"
STATIONS = 30_000
RATE = 70_000
WARM_UP = 5
PLUGS, HOUSES, SLIDE = 2000, 40, 10


def generate(*args: object) -> "subprocess.Popen[str]":
    return subprocess.Popen(["tailrace-bench", "--kafka", BROKER, *map(str, args)], stdout=subprocess.PIPE, text=True)


def output(generator: "subprocess.Popen[str]") -> str:
    text, _ = generator.communicate()
    if generator.returncode:
        raise RuntimeError("the generator failed")
    return text


@contextmanager
def fuel_alert() -> Iterator[Engine]:
    """The sample's stages up to the topic of alerts, once every station has its price."""
    pipeline = yaml.safe_load((SAMPLES / "cars/pipeline.yaml").read_text())
    stages = pipeline["spec"]["stages"]
    stages[:] = [stage for stage in stages if stage["name"] in ("stations", "prices", "readings", "alerts")]
    with tempfile.TemporaryDirectory(prefix="cars-") as name:
        folder = Path(name)
        (folder / "cars.json").write_text(json.dumps(pipeline))
        for stage in ("stations", "prices"):
            (folder / stage).write_text(output(generate(stage, STATIONS)))
        command = tailrace(folder / "cars.json", *(f"--input={n}={folder / n}" for n in ("stations", "prices")))
        offers = f"tailrace.{command[command.index('--namespace') + 1]}.distilled.fuel-offers"
        with running(command, ["cars", "fuel-alerts", offers], offers) as engine:
            priced: set[str] = set()
            while len(priced) < STATIONS:
                priced |= {json.loads(row)["station"] for row in engine.read(STATIONS - len(priced)) if row}
            time.sleep(5)
            yield engine


def drive(engine: Engine, shape: str, seconds: int) -> dict[str, object]:
    generator, memory = generate("cars", shape, RATE, WARM_UP + seconds, f"--warm-up={WARM_UP}"), []
    time.sleep(WARM_UP)
    before = engine.cpu_seconds()
    for _ in range(10):
        time.sleep(seconds / 10)
        memory.append(engine.mebibytes())
    figures = json.loads(output(generator))
    if figures["alerts"] != figures["probes"]:
        raise RuntimeError(f"not one alert for each probe: {figures}")
    return {"shape": shape, **figures, "cores": round((engine.cpu_seconds() - before) / seconds, 2), "mib": memory}


@cache
def warm_broker() -> None:
    """A new broker spends most of a core on compiling its code for the first half minute of load."""
    with fuel_alert() as engine:
        drive(engine, "fleet", seconds=30)


def cars() -> Iterator[dict[str, object]]:
    warm_broker()
    for shape in ("one", "fleet", "new"):
        with fuel_alert() as engine:
            yield drive(engine, shape, seconds=30)


def cars_for_long() -> Iterator[dict[str, object]]:
    warm_broker()
    with fuel_alert() as engine:
        yield drive(engine, "fleet", seconds=300)


def plugs(manifest: str, name: str, hours: int) -> Iterator[dict[str, object]]:
    """Each hour of readings is sent while the one before is processed, so a backlog always waits."""
    with running(tailrace(SAMPLES / "plugs" / manifest), ["plugs", f"{name}-outliers"], f"{name}-outliers") as engine:
        began, sent, memory = time.monotonic(), 0, []
        for hour in range(hours + 1):
            # After the last hour, ten seconds more close its windows.
            end = min(hour + 1, hours) * 3600 + (SLIDE if hour == hours else 0)
            generator = generate("plugs", PLUGS, hour * 3600, end)
            # The last window of the hour before closes only with this hour's readings.
            for row in map(json.loads, engine.read(HOUSES * 3600 // SLIDE if hour else 0)):
                if not 0 < row["plugs"] <= PLUGS // HOUSES or not 0 <= row["percentage"] <= 100:
                    raise RuntimeError(f"wrong result: {row}")
            sent += json.loads(output(generator))["sent"]
            memory += [engine.mebibytes()] if hour else []
        rate = round(sent / (time.monotonic() - began))
        yield {"readings": sent, "per_second": rate, "mib_by_hour": memory, "peak_mib": engine.peak_mebibytes()}
