"""Writes and reads orders with Confluent's client, fastavro and pyarrow.

orders.py write|read avro|protobuf|json-schema BROKER REGISTRY TOPIC
orders.py save avro|parquet CODEC FILE

What is read is printed as JSON lines, with times in ISO 8601, bytes in hex and decimals as text.
"""

import importlib
import json
import sys
import tempfile
from collections.abc import Callable
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path
from typing import Any

from confluent_kafka import Consumer, Producer
from confluent_kafka.serialization import MessageField, SerializationContext

Row = dict[str, Any]

ORDERS: list[Row] = [
    {
        "id": 2**53 + 1,
        "note": 'Grüße, "A"',
        "price": Decimal("-12345678901234567.89"),
        "at": datetime(2024, 2, 29, 12, 0, 0, 250000, UTC),
        "state": "PAID",
        "sizes": [1, -2],
        "rates": {"eur": 0.5},
        "place": {"city": "Porto"},
        "code": b"\x00\xff",
    },
    {
        "id": 0,
        "note": None,
        "price": Decimal("0.00"),
        "at": datetime(1969, 12, 31, 23, 59, 59, 0, UTC),
        "state": "OPEN",
        "sizes": [],
        "rates": {},
        "place": None,
        "code": b"",
    },
]
AVRO_FIELDS: Row = {
    "id": "long",
    "note": ["null", "string"],
    "price": {"type": "bytes", "logicalType": "decimal", "precision": 20, "scale": 2},
    "at": {"type": "long", "logicalType": "timestamp-millis"},
    "state": {"type": "enum", "name": "State", "symbols": ["OPEN", "PAID"]},
    "sizes": {"type": "array", "items": "int"},
    "rates": {"type": "map", "values": "double"},
    "place": ["null", {"type": "record", "name": "Place", "fields": [{"name": "city", "type": "string"}]}],
    "code": "bytes",
}
AVRO: Row = {"type": "record", "name": "Order", "fields": [{"name": n, "type": t} for n, t in AVRO_FIELDS.items()]}


def plain(value: object) -> str:
    if isinstance(value, datetime):
        return value.isoformat()
    return value.hex() if isinstance(value, bytes) else str(value)


def part(name: str) -> Any:
    """Each format's module takes a while to load, so only the one in use is."""
    return importlib.import_module(f"confluent_kafka.schema_registry{name}")


def compiled(text: str) -> Any:
    from grpc_tools import protoc

    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "given.proto").write_text(text)
        standard = Path(protoc.__file__).parent / "_proto"
        if protoc.main(["protoc", f"-I{folder}", f"-I{standard}", f"--python_out={folder}", "given.proto"]):
            sys.exit("protoc refuses the schema")
        sys.path.insert(0, folder)
        return importlib.import_module("given_pb2")


def serializer(kind: str, registry: Any) -> Callable[[Row, SerializationContext], Any]:
    if kind == "avro":
        write = part(".avro").AvroSerializer(registry, json.dumps(AVRO))
        return lambda row, context: write(row, context)
    if kind == "json-schema":
        write = part(".json_schema").JSONSerializer(json.dumps({"title": "Order", "type": "object"}), registry)
        return lambda row, context: write(json.loads(json.dumps(row, default=plain)), context)
    order = compiled(Path(__file__).with_name("order.proto").read_text()).Order
    write = part(".protobuf").ProtobufSerializer(order, registry)
    return lambda row, context: write(order(**{**row, "price": str(row["price"])}), context)


def deserializer(kind: str, registry: Any, topic: str) -> Any:
    if kind == "avro":
        return part(".avro").AvroDeserializer(registry)
    schema = registry.get_latest_version(f"{topic}-value").schema
    if kind == "json-schema":
        return part(".json_schema").JSONDeserializer(schema, schema_registry_client=registry)
    read = part(".protobuf").ProtobufDeserializer(compiled(schema.schema_str).Row)

    def as_row(value: bytes, context: SerializationContext) -> Row:
        row = read(value, context)
        return {
            **{name: getattr(row, name) for name in ("id", "price", "state", "code")},
            "note": row.note if row.HasField("note") else None,
            "at": row.at.ToDatetime(UTC),
            "sizes": list(row.sizes),
            "rates": dict(row.rates),
            "place": {"city": row.place.city} if row.HasField("place") else None,
        }

    return as_row


def exchange(action: str, kind: str, broker: str, url: str, topic: str) -> None:
    registry = part("").SchemaRegistryClient({"url": url})
    context = SerializationContext(topic, MessageField.VALUE)
    if action == "write":
        producer, write = Producer({"bootstrap.servers": broker}), serializer(kind, registry)
        for order in ORDERS:
            producer.produce(topic, write(order, context))
        sys.exit(producer.flush(60))
    consumer = Consumer({"bootstrap.servers": broker, "group.id": topic, "auto.offset.reset": "earliest"})
    consumer.subscribe([topic])
    read = deserializer(kind, registry, topic)
    for message in consumer.consume(len(ORDERS), 120):
        print(json.dumps(read(message.value(), context), default=plain))


def save(kind: str, codec: str, path: str) -> None:
    if kind == "avro":
        import fastavro

        with open(path, "wb") as file:
            fastavro.writer(file, AVRO, ORDERS, codec=codec)
        return
    import pyarrow
    import pyarrow.parquet

    rates = pyarrow.array([list(order["rates"].items()) for order in ORDERS], pyarrow.map_("string", "double"))
    table = pyarrow.Table.from_pylist(ORDERS).drop_columns("rates").append_column("rates", rates)
    pyarrow.parquet.write_table(table, path, compression=codec)


if __name__ == "__main__":
    save(*sys.argv[2:]) if sys.argv[1] == "save" else exchange(*sys.argv[1:])
