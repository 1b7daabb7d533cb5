//! The offsets of many groups, through one client. The rdkafka crate has no wrapper for this call, and would need a
//! consumer, with its own connections, for each group.
#![allow(unsafe_code)]

use std::collections::BTreeMap;
use std::ffi::{CStr, CString};
use std::ptr::null;
use std::time::Instant;

use rdkafka::bindings as c;
use rdkafka::client::Client;
use rdkafka::types::RDKafkaRespErr::RD_KAFKA_RESP_ERR_NO_ERROR as NO_ERROR;

use crate::probe::Refusals;
use crate::{PATIENCE, Report};

/// The most that librdkafka allows. It aborts the process if it finds a group's coordinator just after the request for
/// that has timed out, so a request is rather left unanswered.
const LONGEST_REQUEST_MS: i32 = 3_600_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Commit {
    pub offset: i64,
    pub report: Option<Report>,
}

/// By topic and partition.
pub type Commits = BTreeMap<(String, i32), Commit>;

/// A group whose coordinator does not answer in time is left out, and one whose answer is an error is counted.
pub(crate) fn of_groups(client: &Client<Refusals>, groups: &[&str]) -> (BTreeMap<String, Commits>, usize) {
    let names: Vec<CString> = groups.iter().filter_map(|group| CString::new(*group).ok()).collect();
    let (began, mut found, mut answers) = (Instant::now(), BTreeMap::new(), 0);
    // SAFETY: the client outlives the queue. librdkafka copies a request, and counts the references to a queue, so
    // both may be destroyed while an answer is outstanding. Each event is read only before it is destroyed.
    unsafe {
        let queue = c::rd_kafka_queue_new(client.native_ptr());
        for name in &names {
            let mut request = c::rd_kafka_ListConsumerGroupOffsets_new(name.as_ptr(), null());
            let options =
                c::rd_kafka_AdminOptions_new(client.native_ptr(), c::rd_kafka_admin_op_t::RD_KAFKA_ADMIN_OP_ANY);
            c::rd_kafka_AdminOptions_set_request_timeout(options, LONGEST_REQUEST_MS, std::ptr::null_mut(), 0);
            c::rd_kafka_ListConsumerGroupOffsets(client.native_ptr(), &mut request, 1, options, queue);
            c::rd_kafka_AdminOptions_destroy(options);
            c::rd_kafka_ListConsumerGroupOffsets_destroy(request);
        }
        for _ in &names {
            let event = c::rd_kafka_queue_poll(queue, PATIENCE.saturating_sub(began.elapsed()).as_millis() as i32);
            if event.is_null() {
                break;
            }
            answers += 1;
            found.extend(read(event));
            c::rd_kafka_event_destroy(event);
        }
        c::rd_kafka_queue_destroy(queue);
    }
    let failed = answers - found.len();
    (found, failed)
}

/// # Safety
/// The pointer is null, or that of so many items which outlive `'a`.
unsafe fn items<'a, T>(first: *const T, count: usize) -> &'a [T] {
    if first.is_null() { &[] } else { unsafe { std::slice::from_raw_parts(first, count) } }
}

/// # Safety
/// The event has not been destroyed. It owns all that is read here.
unsafe fn read(event: *mut c::rd_kafka_event_t) -> Option<(String, Commits)> {
    unsafe {
        let (result, mut count) = (c::rd_kafka_event_ListConsumerGroupOffsets_result(event), 0);
        if result.is_null() || c::rd_kafka_event_error(event) != NO_ERROR {
            return None;
        }
        let groups = c::rd_kafka_ListConsumerGroupOffsets_result_groups(result, &mut count);
        let group = *items(groups, count).first().filter(|group| c::rd_kafka_group_result_error(**group).is_null())?;
        let (list, mut commits) = (c::rd_kafka_group_result_partitions(group).as_ref()?, Commits::new());
        for at in items(list.elems, list.cnt as usize) {
            if at.err != NO_ERROR {
                return None;
            }
            let report = Report::from_metadata(items(at.metadata.cast(), at.metadata_size));
            let place = (CStr::from_ptr(at.topic).to_string_lossy().into(), at.partition);
            commits.extend((at.offset >= 0).then_some((place, Commit { offset: at.offset, report })));
        }
        Some((CStr::from_ptr(c::rd_kafka_group_result_name(group)).to_string_lossy().into(), commits))
    }
}
