//! A source partition loses records that were read, as when its brokers lose their power.

use serde_json::json;
use tailrace_e2e::{equal, eventually};

use super::brokers::{ALL, Brokers};
use crate::services::{Deployment, create, produce, rows};

#[test]
#[ignore = "it needs brokers of its own: make test-long"]
fn what_is_written_in_place_of_a_lost_end_is_read() {
    let mut brokers = Brokers::new();
    let spec = "  stages: [{name: s, source: {kafka: {topic: $-in}, schema: n INT}, sink: {kafka: {topic: $-out}}}]";
    let deployment = Deployment::new("tail", spec);
    ["tail-in", "tail-out"].into_iter().for_each(|topic| create(topic, 1));
    let mut sent = 0;
    let mut send = |count: usize| {
        produce("tail-in", "", &(sent..sent + count).map(|n| format!("{}\n", json!({"n": n}))).collect::<String>());
        sent += count;
        Vec::from_iter((0..sent).map(|n| json!({"n": n})))
    };
    // The partition loses 50 records or none, and then grows short of the position or past it.
    for (lost, anew, letters) in [(0, 10, 0), (50, 80, 1), (50, 20, 2)] {
        send(50);
        let kept = ALL.map(|node| brokers.segment(node, "tail-in").metadata().unwrap().len());
        let (all, process) = (send(lost), deployment.start());
        eventually("the rows", || equal(&rows("tail-out"), &all));
        process.stop();
        for (node, length) in ALL.into_iter().zip(kept) {
            brokers.end(node, "KILL");
            std::fs::File::options()
                .write(true)
                .open(brokers.segment(node, "tail-in"))
                .unwrap()
                .set_len(length)
                .unwrap();
        }
        ALL.into_iter().for_each(|node| brokers.start(node));
        brokers.await_whole();
        let (all, process) = (send(anew), deployment.start());
        eventually("the new rows", || equal((&rows("tail-out"), deployment.dead_letters().len()), (&all, letters)));
        process.stop();
    }
}
