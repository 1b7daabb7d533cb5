//! The Kafka headers in which a record's origin travels. All are text.

use std::sync::Arc;

use rdkafka::message::{BorrowedHeaders, Header, Headers, OwnedHeaders};

use crate::log::{File, Meta};

const FILE: &str = "tailrace.file";
const CSV_HEADER: &str = "tailrace.csv-header";
const SEQUENCE: &str = "tailrace.sequence";

pub fn write(meta: &Meta) -> Option<OwnedHeaders> {
    let sequence = meta.sequence.map(|number| number.to_string());
    let values = [
        (FILE, meta.file.as_ref().map(|file| file.name.as_bytes())),
        (CSV_HEADER, meta.file.as_ref().and_then(|file| file.header.as_deref())),
        (SEQUENCE, sequence.as_ref().map(String::as_bytes)),
    ];
    let present = values.into_iter().filter(|(_, value)| value.is_some());
    present.fold(None, |headers, (key, value)| {
        Some(headers.unwrap_or_else(OwnedHeaders::new).insert(Header { key, value }))
    })
}

/// `last` is the file of the message before, which is shared if it is the same.
pub fn read(headers: &BorrowedHeaders, meta: &mut Meta, last: &mut Option<Arc<File>>) {
    let (mut name, mut csv_header) = (None, None);
    for header in headers.iter() {
        match header.key {
            FILE => name = header.value.map(String::from_utf8_lossy),
            CSV_HEADER => csv_header = header.value,
            SEQUENCE => meta.sequence = header.value.and_then(|digits| str::from_utf8(digits).ok()?.parse().ok()),
            _ => {}
        }
    }
    let Some(name) = name else { return };
    if last.as_ref().is_none_or(|file| file.name != name || file.header.as_deref() != csv_header) {
        *last = Some(Arc::new(File { name: name.into(), header: csv_header.map(Vec::from) }));
    }
    meta.file = last.clone();
}
