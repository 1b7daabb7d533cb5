//! Files and messages. The first byte chooses the settings, and no record may vanish.

use std::io::Write;
use std::sync::LazyLock;

use serde_json::json;
use tailrace_api::Format;
use tailrace_engine::plan::Decoding;
use tailrace_engine::schema::Columns;
use tailrace_formats::{Decoder, FileReader, Meta, RecordsBuilder, protobuf};

const SCHEMAS: [&str; 3] = [
    "a BIGINT, b VARCHAR, c DOUBLE",
    "a TIMESTAMP, b DATE, c TIME, d DECIMAL(10, 2), e BOOLEAN",
    "a ARRAY<TINYINT>, b STRUCT<a REAL, b BYTEA>, c MAP<VARCHAR, TIMESTAMP>",
];
static COLUMNS: LazyLock<[Columns; 3]> = LazyLock::new(|| SCHEMAS.map(|schema| schema.parse().unwrap()));

fn settings(format: Format, choice: u8) -> Decoding {
    let dialect = match choice >> 3 & 7 {
        1 => json!({"decimal": "comma", "dateOrder": "dmy", "epoch": "spreadsheet"}),
        2 => json!({"decimal": "point", "dateOrder": "mdy", "epoch": "s", "nulls": ["-"]}),
        3 => json!({"quotes": false, "trim": false, "skipLines": 1}),
        4 => json!({"delimiter": " ", "records": "a.b"}),
        5 => json!({"encoding": "shift_jis"}),
        _ => json!({}),
    };
    let (columns, dialect) = (COLUMNS.get(usize::from(choice & 3)).cloned(), serde_json::from_value(dialect).unwrap());
    Decoding { format, header: choice & 4 == 0, columns, dialect, ..Decoding::default() }
}

fn decode(plan: &Decoding, records: RecordsBuilder) {
    let records = records.finish(0);
    let outcome = Decoder::new(plan).decode(&records.rows().unwrap(), &records).unwrap();
    let mut seen: Vec<u32> = outcome.rows.tags.iter().map(|tag| tag.record.unwrap()).collect();
    seen.dedup();
    assert_eq!(seen.len() + outcome.rejected.len(), records.len());
}

pub fn file(format: Format, data: &[u8]) {
    let [choice, content @ ..] = data else { return };
    let (plan, mut file, mut records) =
        (settings(format, *choice), tempfile::tempfile().unwrap(), RecordsBuilder::default());
    file.write_all(content).unwrap();
    let Ok(mut reader) =
        FileReader::open("fuzz", file, &tailrace_engine::plan::Decoding { largest: Some(1 << 20), ..plan.clone() })
    else {
        return;
    };
    while let Some(((_, record), _)) = reader.read().unwrap() {
        records.push(None, Some(&record), Meta { file: Some(reader.file.clone()), ..Meta::default() });
    }
    decode(&plan, records);
}

pub fn message(data: &[u8]) {
    let [choice, content @ ..] = data else { return };
    let format = match choice >> 6 {
        0 => Format::Csv,
        1 => Format::Json,
        _ => return wire(content),
    };
    let mut records = RecordsBuilder::default();
    records.push(None, Some(content), Meta::default());
    decode(&settings(format, *choice), records);
}

fn wire(content: &[u8]) {
    thread_local! {
        static ORDER: prost_reflect::FileDescriptor = protobuf::compile(include_str!("../../e2e/clients/order.proto"), []).unwrap();
    }
    let mut json = Vec::new();
    if ORDER.with(|schema| protobuf::to_json(&mut json, schema, content)).is_ok() {
        serde_json::from_slice::<serde_json::Value>(&json).unwrap();
    }
}
