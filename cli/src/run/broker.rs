//! Does for `run --kafka` what the operator does in a cluster: refuses an edit that state cannot survive, drains the
//! topics that an edit retires, and creates and prunes topics.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use tailrace_engine::names::prefix;
use tailrace_engine::plan::{PipelinePlan, StagePlan, ZonePlan, retiring_topics, state_conflict};
use tailrace_kafka::Admin;
use tailrace_worker::log::KafkaLog;
use tailrace_worker::{Context, Options, run_stages};
use tokio::runtime::Runtime;

use super::Args;
use super::folder::Folder;
use crate::{misuse, place, process};

pub fn prepare(
    servers: &str,
    args: &Args,
    plans: &[PipelinePlan],
    zones: &[ZonePlan],
    runtime: &Runtime,
    options: Options,
) -> Result<(Context, Folder)> {
    let (folder, admin) = (
        Folder::open(&place::own_folder(args.lake.as_deref()))?,
        Arc::new(Admin::new(&args.client.settings(servers))?),
    );
    let context = |options: Options| {
        Context::new(
            Arc::new(KafkaLog::new(admin.clone())),
            runtime.handle().clone(),
            Options { member: folder.member.clone(), ..options },
        )
    };
    for plan in plans {
        let prefix = prefix(&args.namespace, &plan.name);
        let id = format!("{servers} {prefix}");
        let existing = admin.topics()?;
        let mut before = folder.plans(&id)?;
        before.retain(|old| existing.contains(&old.positions));
        for (old, new) in
            before.iter().filter_map(|old| Some((old, plan.stages.iter().find(|new| new.stage == old.stage)?)))
        {
            state_conflict(old, new).map_or(Ok(()), |why| misuse(format!("stage {:?}: {why}", new.stage)))?;
        }
        let retiring = retiring_topics(&before, &plan.stages);
        if !is_drained(&admin, &retiring)? {
            let topics = retiring.iter().map(|(topic, _)| topic.to_string()).collect();
            drain(
                &context(Options {
                    drain: topics,
                    keys: options.keys.clone(),
                    lake: options.lake.clone(),
                    ..Options::default()
                })?,
                &admin,
                &before,
                &retiring,
            )?;
        }
        admin.create(&plan.topics)?;
        // Without the last plans, nothing says that a topic which is not in this one has been read to its end.
        if !before.is_empty()
            && before != plan.stages
            && let Err(error) = admin.prune(&prefix, Some(plan))
        {
            tracing::warn!("{error}");
        }
        folder.keep_plans(&id, &plan.stages)?;
    }
    for (dataset, content) in plans.iter().flat_map(|plan| &plan.writes).filter(|(_, content)| content.generation > 0) {
        admin.retire(&args.namespace, dataset, content.generation)?;
    }
    admin.create(&zones.iter().flat_map(ZonePlan::topics).collect::<Vec<_>>())?;
    let cx = context(options)?;
    process::stop_on_signal(runtime, cx.stop.clone())?;
    Ok((cx, folder))
}

fn is_drained(admin: &Admin, topics: &[(&str, &str)]) -> Result<bool> {
    topics.iter().try_fold(true, |all, (topic, group)| Ok(all && admin.is_drained(topic, group)?))
}

fn drain(cx: &Context, admin: &Admin, stages: &[StagePlan], topics: &[(&str, &str)]) -> Result<()> {
    tracing::info!("the last run's plans are finishing the rows that they left in internal topics");
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while cx.stop.sleep(Duration::from_millis(200)).is_ok() && !is_drained(admin, topics).unwrap_or(false) {}
            cx.stop.set();
        });
        Ok(run_stages(cx, stages.iter().map(|stage| (stage, None)).collect())?)
    })
}
