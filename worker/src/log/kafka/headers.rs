//! The Kafka headers in which a record's origin travels. All are text.

use std::ffi::CStr;
use std::sync::Arc;
use std::{ptr, slice};

use rdkafka::bindings::rd_kafka_header_get_last;
use rdkafka::message::{BorrowedHeaders, Header, OwnedHeaders};
use rdkafka::types::RDKafkaRespErr::RD_KAFKA_RESP_ERR_NO_ERROR;

use crate::log::{File, Meta};

const FILE: &CStr = c"tailrace.file";
const CSV_HEADER: &CStr = c"tailrace.csv-header";
const SEQUENCE: &CStr = c"tailrace.sequence";
const RUN: &CStr = c"tailrace.run";

pub fn write(meta: &Meta) -> Option<OwnedHeaders> {
    let sequence = meta.sequence.map(|number| number.to_string());
    let values = [
        (FILE, meta.file.as_ref().map(|file| file.name.as_bytes())),
        (CSV_HEADER, meta.file.as_ref().and_then(|file| file.header.as_deref())),
        (SEQUENCE, sequence.as_ref().map(String::as_bytes)),
        (RUN, meta.run.as_ref().map(|run| run.as_bytes())),
    ];
    let present = values.into_iter().filter(|(_, value)| value.is_some());
    present.fold(None, |headers, (key, value)| {
        Some(headers.unwrap_or_else(OwnedHeaders::new).insert(Header { key: key.to_str().unwrap_or_default(), value }))
    })
}

/// The crate's own access panics on a header whose name is not UTF-8.
#[allow(unsafe_code)]
fn find<'a>(headers: &'a BorrowedHeaders, name: &CStr) -> Option<&'a [u8]> {
    let (mut value, mut length) = (ptr::null(), 0);
    // SAFETY: a `&BorrowedHeaders` is the pointer to librdkafka's list, which owns the value and outlives 'a.
    unsafe {
        let found = rd_kafka_header_get_last(ptr::from_ref(headers).cast(), name.as_ptr(), &mut value, &mut length);
        (found == RD_KAFKA_RESP_ERR_NO_ERROR && !value.is_null()).then(|| slice::from_raw_parts(value.cast(), length))
    }
}

/// `before` has the file and the run of the message before, which are shared if they are the same.
pub fn read(headers: &BorrowedHeaders, meta: &mut Meta, before: &mut Meta) {
    if let Some(run) = find(headers, RUN) {
        before.run.take_if(|last| last.as_bytes() != run);
        meta.run = Some(before.run.get_or_insert_with(|| Arc::new(String::from_utf8_lossy(run).into())).clone());
    }
    let last = &mut before.file;
    meta.sequence = find(headers, SEQUENCE).and_then(|digits| str::from_utf8(digits).ok()?.parse().ok());
    let (name, csv_header) = (find(headers, FILE).map(String::from_utf8_lossy), find(headers, CSV_HEADER));
    let Some(name) = name else { return };
    if last.as_ref().is_none_or(|file| file.name != name || file.header.as_deref() != csv_header) {
        *last = Some(Arc::new(File { name: name.into(), header: csv_header.map(Vec::from) }));
    }
    meta.file = last.clone();
}
