//! Does for `run --kafka` what the operator does in a cluster: remembers the plans that have run, drains the
//! topics that an edit retires, and creates and prunes topics.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use backon::BlockingRetryable;
use tailrace_api::retry::OUTAGE;
use tailrace_connectors::Builtin;
use tailrace_engine::names::{is_earlier, prefix};
use tailrace_engine::plan::{PipelinePlan, StagePlan, ZonePlan, retiring_topics};
use tailrace_engine::planner::refusal_by_topics;
use tailrace_kafka::{Admin, Error};
use tailrace_project::load::{self, Project};
use tailrace_runtime::{Context, Options, run_stages};
use tokio::runtime::Runtime;

use super::args::Args;
use super::folder::Folder;
use crate::error::misuse;
use crate::{place, process};

/// How long a broker may be silent at the start. It may be starting too.
const GRACE: Duration = Duration::from_secs(30);

pub struct Broker<'a> {
    admin: Arc<Admin>,
    pub folder: Folder,
    namespace: &'a str,
}

impl<'a> Broker<'a> {
    pub fn open(servers: &str, args: &'a Args) -> Result<Self> {
        let folder = Folder::open(&place::own_folder(args.lake.as_deref()))?;
        let settings = tailrace_kafka::Settings { unsupervised: true, ..args.client.settings(servers) };
        Ok(Self { admin: Arc::new(Admin::new(&settings)?), folder, namespace: &args.namespace })
    }

    /// What tells a pipeline from those on other brokers and in other namespaces.
    fn id(&self, pipeline: &str) -> String {
        format!("{} {}", self.admin.settings.bootstrap_servers, prefix(self.namespace, pipeline))
    }

    /// The plans with which a pipeline last ran, unless their topics are gone.
    fn running(&self, pipeline: &str) -> Result<Vec<StagePlan>> {
        let mut plans = self.folder.plans(&self.id(pipeline))?;
        if !plans.is_empty() {
            let existing = self.admin.topics()?;
            plans.retain(|old| existing.contains(&old.positions));
        }
        Ok(plans)
    }

    /// Has the pipelines planned as edits of those that have run.
    pub fn plan_as_edits(&self, project: &mut Project) -> Result<()> {
        let names: Vec<String> = project.pipelines().map(|pipeline| load::name(pipeline).into()).collect();
        for (name, overrides) in names.iter().zip(&mut project.overrides) {
            overrides.running = patiently(|| self.running(name))?;
        }
        Ok(())
    }

    pub fn prepare(
        &self,
        plans: &[PipelinePlan],
        zones: &[ZonePlan],
        runtime: &Runtime,
        options: Options,
    ) -> Result<Context> {
        let Self { admin, folder, namespace } = self;
        let context = |options: Options| {
            Context::on_kafka(
                admin.clone(),
                Builtin::all(),
                runtime.handle().clone(),
                Options { member: folder.member.clone(), ..options },
            )
        };
        let drainer = |topics| {
            context(Options {
                drain: topics,
                keys: options.keys.clone(),
                lake: options.lake.clone(),
                ..Options::default()
            })
        };
        patiently(|| {
            for plan in plans {
                refusal_by_topics(&**admin, plan, &self.running(&plan.name)?)?.map_or(Ok(()), misuse)?;
            }
            plans.iter().try_for_each(|plan| self.roll_out(plan, drainer))?;
            let writes = plans.iter().flat_map(|plan| &plan.writes);
            for (dataset, content) in writes.filter(|(_, content)| content.generation > 0) {
                admin.delete_where(|topic| is_earlier(topic, namespace, dataset, content.generation))?;
            }
            Ok(admin.create(&zones.iter().flat_map(ZonePlan::topics).collect::<Vec<_>>()).map(drop)?)
        })?;
        let cx = context(options)?;
        process::stop_on_signal(runtime, cx.stop.clone())?;
        Ok(cx)
    }

    /// `drainer` gives a context in which only the readers of some topics run.
    fn roll_out(
        &self,
        plan: &PipelinePlan,
        drainer: impl Fn(Vec<String>) -> tailrace_runtime::Result<Context>,
    ) -> Result<()> {
        let (admin, before) = (&*self.admin, self.running(&plan.name)?);
        let retiring = retiring_topics(&before, &plan.stages);
        if !is_drained(admin, &retiring)? {
            drain(&drainer(retiring.iter().map(|(topic, _)| topic.to_string()).collect())?, admin, &before, &retiring)?;
        }
        admin.create(&plan.topics)?;
        // Without the last plans, nothing says that a topic which is not in this one has been read to its end.
        if !before.is_empty()
            && before != plan.stages
            && let Err(error) = admin.prune(&prefix(self.namespace, &plan.name), &plan.footprint())
        {
            tracing::warn!("{error}");
        }
        self.folder.keep_plans(&self.id(&plan.name), &plan.stages)
    }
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

fn patiently<T>(work: impl Fn() -> Result<T>) -> Result<T> {
    let mut silent_since = None;
    let may_be_starting = |error: &anyhow::Error| {
        matches!(error.downcast_ref(), Some(Error::Unreachable(_)))
            && silent_since.get_or_insert_with(Instant::now).elapsed() < GRACE
    };
    work.retry(OUTAGE).when(may_be_starting).notify(|error, _| tracing::warn!("{error}; trying again")).call()
}
