//! The Kafka headers in which a record's origin travels, all of them text, and those of others.

use std::ffi::CStr;
use std::sync::Arc;
use std::{ptr, slice};

use rdkafka::bindings::rd_kafka_header_get_all;
use rdkafka::message::{BorrowedHeaders, Header, OwnedHeaders};
use rdkafka::types::RDKafkaRespErr::RD_KAFKA_RESP_ERR_NO_ERROR;
use tailrace_formats::{File, Meta};

const FILE: &str = "tailrace.file";
const CSV_HEADER: &str = "tailrace.csv-header";
const STYLE: &str = "tailrace.style";
const SEQUENCE: &str = "tailrace.sequence";
const RUN: &str = "tailrace.run";
const TIME: &str = "tailrace.time";

pub fn write(meta: &Meta) -> Option<OwnedHeaders> {
    let (sequence, file) = (meta.sequence.map(|number| number.to_string()), meta.file.as_deref());
    let own = [
        (FILE, file.map(|file| file.name.as_bytes())),
        (CSV_HEADER, file.and_then(|file| file.header.as_deref())),
        (STYLE, file.and_then(|file| file.style.as_deref()).map(str::as_bytes)),
        (SEQUENCE, sequence.as_ref().map(String::as_bytes)),
        (RUN, meta.run.as_ref().map(|run| run.as_bytes())),
        (TIME, meta.stamp.as_deref().map(str::as_bytes)),
    ];
    let others = meta.headers.iter().flat_map(|all| all.iter()).map(|(name, value)| (name.as_str(), value.as_deref()));
    let present = own.into_iter().chain(others).filter(|(_, value)| value.is_some());
    present.fold(None, |headers, (key, value)| {
        Some(headers.unwrap_or_else(OwnedHeaders::new).insert(Header { key, value }))
    })
}

/// The crate's own access panics on a header whose name is not UTF-8.
#[allow(unsafe_code)]
fn nth(headers: &BorrowedHeaders, index: usize) -> Option<(&CStr, Option<&[u8]>)> {
    let (mut name, mut value, mut length) = (ptr::null(), ptr::null(), 0);
    // SAFETY: a `&BorrowedHeaders` is the pointer to librdkafka's list, which owns the name and the value.
    unsafe {
        let found = rd_kafka_header_get_all(ptr::from_ref(headers).cast(), index, &mut name, &mut value, &mut length);
        (found == RD_KAFKA_RESP_ERR_NO_ERROR)
            .then(|| (CStr::from_ptr(name), (!value.is_null()).then(|| slice::from_raw_parts(value.cast(), length))))
    }
}

/// `before` has the file and the run of the message before, which are shared if they are the same.
pub fn read(headers: &BorrowedHeaders, meta: &mut Meta, before: &mut Meta) {
    let (mut name, mut csv_header, mut style, mut others) = (None, None, None, Vec::new());
    for (key, value) in (0..).map_while(|index| nth(headers, index)) {
        match (&*key.to_string_lossy(), value) {
            (FILE, _) => name = value.map(String::from_utf8_lossy),
            (CSV_HEADER, _) => csv_header = value,
            (STYLE, _) => style = value.and_then(|text| str::from_utf8(text).ok()),
            (SEQUENCE, _) => meta.sequence = value.and_then(|digits| str::from_utf8(digits).ok()?.parse().ok()),
            (TIME, _) => meta.stamp = value.and_then(|text| str::from_utf8(text).ok()).map(Arc::from),
            (RUN, Some(run)) => {
                before.run.take_if(|last| last.as_bytes() != run);
                meta.run =
                    Some(before.run.get_or_insert_with(|| Arc::new(String::from_utf8_lossy(run).into())).clone());
            }
            (other, _) => others.push((other.into(), value.map(Vec::from))),
        }
    }
    meta.headers = (!others.is_empty()).then(|| Arc::new(others));
    meta.file = name.map(|name| File::shared(&mut before.file, &name, csv_header, style));
}
