//! In these histories a worker handles 1,000 offsets a second.

use super::super::sample::{Input, Partition};
use super::*;

/// 70 seconds, in which `rate` gives each partition's arrivals in each second. `lag` is the same all along.
fn history(partitions: usize, lag: i64, rate: impl Fn(usize, usize) -> i64) -> Vec<Sample> {
    let sample = |second: usize| {
        let partition = |index: usize| {
            let end = lag + (0..second).map(|past| rate(index, past)).sum::<i64>();
            Partition { end, committed: Some(end - lag) }
        };
        let input = Input {
            slowest: None,
            partitions: (0..partitions).map(partition).collect(),
            cost: Some(0.001),
            records: None,
        };
        Sample { time: second as f64, inputs: vec![input], ..Sample::default() }
    };
    (0..=70).map(sample).collect()
}

fn steady(replicas: i32) -> Situation {
    Situation { scaling: Scaling::default(), replicas, before_sleep: 1, unchanged_for: 100.0, ready_for: Some(100.0) }
}

fn decided(situation: Situation, history: &[Sample]) -> Option<i32> {
    decide(&situation, history).map(|decision| decision.replicas)
}

fn changed(mut history: Vec<Sample>, change: impl Fn(&mut Sample)) -> Vec<Sample> {
    history.iter_mut().for_each(change);
    history
}

#[test]
fn a_step_takes_one_move_whenever_it_comes() {
    // 4.2 workers' worth arrives; two of the twelve partitions keep one worker 70 % busy.
    let step = history(12, 0, |_, second| if second < 60 { 35 } else { 350 });
    let first = (60..=70).find_map(|now| Some((now, decide(&steady(1), &step[..=now])?))).unwrap();
    assert_eq!(first, (65, Decision { replicas: 6, reason: "4200 records/s arrive and 0 wait".into() }));
    assert_eq!(decided(steady(6), &step), None);
}

#[test]
fn a_lag_is_cleared_within_catch_up_and_the_bounds_hold() {
    // 12 partitions with 9 s of work each: three of them fit into 30 s.
    let behind = history(12, 9000, |_, _| 0);
    assert_eq!(decided(steady(1), &behind), Some(4));
    let bounded = |min, max| Situation { scaling: Scaling { min, max, ..Scaling::default() }, ..steady(2) };
    assert_eq!(decided(bounded(0, Some(3)), &behind), Some(3));
    assert_eq!(decided(bounded(2, None), &history(12, 0, |_, _| 0)), None);
}

#[test]
fn one_large_file_is_no_rate() {
    assert_eq!(decided(steady(1), &history(12, 0, |_, second| if second == 66 { 2000 } else { 0 })), None);
}

#[test]
fn there_are_no_more_workers_than_partitions_with_work() {
    assert_eq!(decided(steady(1), &history(4, 1_000_000, |_, _| 50_000)), Some(4));
    assert_eq!(decided(steady(1), &history(12, 0, |partition, _| if partition < 2 { 50_000 } else { 0 })), Some(2));
}

#[test]
fn a_hot_partition_buys_no_idle_pods() {
    let hot = history(12, 0, |partition, _| if partition == 0 { 20_000 } else { 20 });
    assert_eq!(decided(steady(1), &hot), Some(2));
    assert_eq!(decided(steady(12), &hot), Some(2));
}

#[test]
fn a_producer_that_fills_one_partition_after_the_other_makes_none_hot() {
    let in_turn = history(12, 0, |partition, second| if (partition + 3 * second) % 12 < 3 { 700 } else { 0 });
    assert_eq!(decided(steady(3), &in_turn), None);
}

#[test]
fn the_pause_of_a_rebalance_is_no_load() {
    // Three workers, each 72 % busy, have committed nothing for 4 s.
    let mut paused = history(12, 0, |_, _| 180);
    for partition in paused[66..].iter_mut().flat_map(|sample| &mut sample.inputs[0].partitions) {
        partition.committed = Some(66 * 180);
    }
    assert_eq!(decided(steady(3), &paused), None);
    let restoring = Situation { ready_for: None, unchanged_for: 20.0, ..steady(3) };
    assert_eq!(decided(restoring, &history(12, 50_000, |_, _| 180)), None);
}

#[test]
fn without_a_known_cost_or_enough_history_it_holds() {
    let behind = history(12, 9000, |_, _| 500);
    assert_eq!(decided(steady(3), &changed(behind.clone(), |sample| sample.inputs[0].cost = None)), None);
    assert_eq!(decided(steady(3), &behind[..3]), None);
    assert_eq!(decided(steady(3), &history(12, 0, |_, _| 0)[..50]), None);
    assert_eq!(decided(steady(3), &[]), None);
}

#[test]
fn it_shrinks_to_the_peak_of_the_last_minute_and_keeps_room_for_state() {
    let falling = history(12, 0, |_, second| if (30..40).contains(&second) { 180 } else { 10 });
    assert_eq!(decided(steady(6), &falling), Some(3));
    assert_eq!(decided(Situation { unchanged_for: 59.0, ..steady(6) }, &falling), None);
    assert_eq!(decided(steady(6), &changed(falling, |sample| sample.memory = 0.5)), Some(5));
}

#[test]
fn it_sleeps_only_with_nothing_in_flight_and_nothing_due() {
    let idle = history(4, 0, |_, second| i64::from(second < 5));
    assert_eq!(decided(steady(1), &idle), Some(0));
    assert_eq!(decided(steady(1), &history(4, 1, |_, _| 0)), None);
    assert_eq!(decided(steady(1), &history(4, 0, |_, second| i64::from(second == 30))), None);
    assert_eq!(decided(steady(1), &changed(idle.clone(), |sample| sample.deadline = Some(80.0))), None);
    assert_eq!(decided(Situation { ready_for: None, ..steady(1) }, &idle), None);
    // Its source is read, but a row waits before a later step or the sink.
    let waiting = history(4, 1, |_, _| 0).remove(0).inputs;
    assert_eq!(decided(steady(1), &changed(idle, |sample| sample.inputs.extend(waiting.clone()))), None);
}

#[test]
fn it_wakes_for_input_or_a_deadline_with_the_workers_that_it_had() {
    let (asleep, idle) = (Situation { before_sleep: 3, ..steady(0) }, history(4, 0, |_, _| 0));
    assert_eq!(decided(asleep, &idle), None);
    assert_eq!(decided(asleep, &history(4, 1, |_, _| 0)[..1]), Some(3));
    assert_eq!(decided(asleep, &changed(idle.clone(), |sample| sample.deadline = Some(71.0))), None);
    assert_eq!(decided(asleep, &changed(idle, |sample| sample.deadline = Some(70.0))), Some(3));
}

#[test]
fn a_group_without_offsets_wakes_for_a_full_topic_but_not_for_an_empty_one() {
    let forget = |sample: &mut Sample| sample.inputs[0].partitions.iter_mut().for_each(|at| at.committed = None);
    let full = changed(history(4, 1_000_000, |_, _| 0), forget);
    assert_eq!(decided(steady(0), &changed(history(4, 0, |_, _| 0), forget)), None);
    assert_eq!(decided(steady(0), &full), Some(1));
    assert_eq!(decided(steady(1), &full), None, "most of it may have been read long ago");
}
