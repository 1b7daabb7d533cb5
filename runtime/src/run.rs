//! Starts a thread for each segment, sink and table, and waits for them all.

use tailrace_engine::plan::{Input, Segment, StagePlan, Start};

use crate::archive::Archiver;
use crate::connector::Port;
use crate::context::Context;
use crate::member::{self, Subscription};
use crate::task::{Chain, Processor};
use crate::{Error, Result, delivery, driver, watch};

/// Runs stages until their input ends, or until they are told to stop. One failure stops them all.
pub fn run_stages(cx: &Context, stages: Vec<(&StagePlan, Option<Port>)>) -> Result<()> {
    run_all(cx, stages, &[])
}

/// The same, with archivers beside the stages.
pub fn run_all(cx: &Context, stages: Vec<(&StagePlan, Option<Port>)>, archivers: &[Archiver]) -> Result<()> {
    std::thread::scope(|scope| {
        let topic = stages.first().map(|(plan, _)| &plan.positions).or(archivers.first().map(|zone| &zone.plan.runs));
        let stages = stages.into_iter().map(|(plan, port)| scope.spawn(|| run_stage(cx, plan, port)));
        let threads: Vec<_> =
            stages.chain(archivers.iter().map(|zone| scope.spawn(|| run_archiver(cx, zone)))).collect();
        let watched =
            watch::watch(cx, topic.map(String::as_str), &|| threads.iter().all(|thread| thread.is_finished()));
        first_failure(
            [watched].into_iter().chain(threads.into_iter().filter_map(|thread| thread.join().ok())).collect(),
        )
    })
}

type Work<'a> = Box<dyn FnOnce() -> Result<()> + Send + 'a>;

fn run_archiver(cx: &Context, archiver: &Archiver) -> Result<()> {
    let groups: Vec<String> = archiver.plan.tables.iter().map(|table| table.group()).collect();
    let work = archiver.plan.tables.iter().map(|table| Box::new(|| archiver.run(cx, table)) as Work);
    run_parts(cx, groups.iter().map(String::as_str).zip(work).collect(), &tracing::error_span!("archiver"))
}

fn first_failure(results: Vec<Result<()>>) -> Result<()> {
    results.into_iter().find(|result| matches!(result, Err(Error::Fault(_) | Error::Fatal(_)))).unwrap_or(Ok(()))
}

fn run_stage(cx: &Context, plan: &StagePlan, mut port: Option<Port>) -> Result<()> {
    let wanted =
        |topic: Option<&str>| cx.options.drain.is_empty() || cx.options.drain.iter().any(|t| Some(&**t) == topic);
    let mut parts: Vec<(&str, Work)> = Vec::new();
    cx.metrics.introduce(plan);
    for segment in plan.segments.iter().filter(|segment| wanted(segment.input.topic())) {
        let port = port.take();
        parts.push((&segment.group, Box::new(move || run_segment(cx, plan, segment, port))));
    }
    if let Some(delivery) = plan.delivery.as_ref().filter(|delivery| wanted(Some(&delivery.topic))) {
        parts.push((
            &delivery.group,
            Box::new(|| delivery::deliver(cx, plan, delivery).map_err(|error| error.within("sink"))),
        ));
    }
    let span = tracing::error_span!("stage", stage = plan.stage);
    run_parts(cx, parts, &span).map_err(|error| error.within(&format!("stage {:?}", plan.stage)))
}

/// Runs the work of each group on a thread.
fn run_parts(cx: &Context, parts: Vec<(&str, Work)>, span: &tracing::Span) -> Result<()> {
    for (group, _) in &parts {
        cx.health.starting(group);
    }
    cx.health.clear(STARTING);

    let results: Vec<Result<()>> = std::thread::scope(|scope| {
        let threads = parts.into_iter().map(|(group, work)| {
            scope.spawn(move || {
                let result = span.in_scope(|| std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)));
                let result =
                    result.unwrap_or_else(|_| Err(Error::Fatal("a defect in Tailrace; see the lines above".into())));
                // Readers must learn of a failure before they see their input end.
                if result.is_err() {
                    cx.stop.set();
                }
                cx.log.finish(group);
                result
            })
        });
        let threads: Vec<_> = threads.collect();
        threads.into_iter().filter_map(|thread| thread.join().ok()).collect()
    });
    first_failure(results)
}

/// The part under which a process is unready until its stage has begun to start.
pub const STARTING: &str = "process";

fn run_segment(cx: &Context, plan: &StagePlan, segment: &Segment, port: Option<Port>) -> Result<()> {
    let mut processor = Processor::new(cx, Chain::new(cx, plan, segment)?);
    let (topic, start) = match &segment.input {
        Input::Files(_) | Input::Upload | Input::Pull(_) | Input::Feed(_) => {
            let mut source = cx.connectors.source(cx.host(&segment.group), plan, port)?;
            return driver::run(cx, plan, &mut processor, &mut *source);
        }
        Input::Topic { name, start, .. } => (name, *start),
        Input::Link { topic, .. } => (topic, Start::Earliest),
    };
    let (group, history, is_own) =
        (&segment.group, segment.input.history(), matches!(segment.input, Input::Link { .. }));
    member::run(cx, plan, &Subscription { group, topic, start, history, is_own, is_link: is_own }, &mut processor)
}
