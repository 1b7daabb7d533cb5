//! Notices pods that have failed, replaces them and clears up behind them.

mod checkup;
mod clear;
mod condition;
mod judge;

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::future::join_all;
use k8s_openapi::api::core::v1::Pod;
use kube::api::DeleteParams;
use parking_lot::Mutex;
use tokio::task::{AbortHandle, JoinSet};

use crate::context::Context;
use crate::error::Result;
use crate::failure::{Cause, Failure};
use crate::fleet::{Fleet, Running};
use crate::store::Key;
use checkup::Answer;
use condition::{Life, Seen};
use judge::{Judge, Scene};

const EVERY: Duration = Duration::from_millis(500);

/// By the place of a stage, and by pod.
type Answers = Mutex<HashMap<[String; 3], BTreeMap<String, Answer>>>;

#[derive(Default)]
struct Case {
    judge: Judge,
    /// The work that clears the stage's groups.
    clearing: Option<AbortHandle>,
    /// Pods have moved since that began.
    uncleared: bool,
    /// When the first failure was seen that it has not recovered from, and its cause.
    down: Option<(Instant, Cause)>,
}

struct Supervisor {
    cx: Arc<Context>,
    /// They end with the term.
    tasks: JoinSet<()>,
}

pub async fn control(cx: Arc<Context>, fleet: Fleet) {
    let answers = Answers::default();
    fleet.listed().await;
    futures::join!(
        ask_unready(&fleet, &answers),
        ask_drivers(&cx, &fleet),
        supervise(Supervisor { cx: cx.clone(), tasks: JoinSet::new() }, &fleet, &answers)
    );
}

async fn ask_unready(fleet: &Fleet, answers: &Answers) {
    loop {
        let stages = fleet.pods(Seen::of).into_iter().map(|(place, pods)| async move {
            let unready = pods.into_iter().filter(Seen::is_doubtful);
            let asked = unready.map(|pod| async move { Some((pod.name, checkup::ask(&pod.address?).await?)) });
            (place, join_all(asked).await.into_iter().flatten().collect())
        });
        let fresh = join_all(stages).await;
        *answers.lock() = fresh.into_iter().collect();
        tokio::time::sleep(EVERY).await;
    }
}

/// No topic shows how much comes to a driver.
async fn ask_drivers(cx: &Context, fleet: &Fleet) {
    loop {
        let (mut pods, stages) = (fleet.pods(Seen::of), fleet.stages(cx));
        let asked = stages.into_iter().filter(|stage| stage.info.driver.is_some()).filter_map(|stage| {
            let address = pods.remove(&stage.place())?.into_iter().find(|pod| pod.life == Life::Ready)?.address?;
            Some(async move {
                if let Answer::Said(checkup) = checkup::ask(&address).await? {
                    Some((stage.key, checkup.rate))
                } else {
                    None
                }
            })
        });
        let intakes = join_all(asked).await;
        *cx.store.intakes.lock() = intakes.into_iter().flatten().collect();
        tokio::time::sleep(Duration::from_secs(3)).await;
    }
}

async fn supervise(mut supervisor: Supervisor, fleet: &Fleet, answers: &Answers) {
    let mut cases: HashMap<Key, Case> = HashMap::new();
    loop {
        let _ = tokio::time::timeout(EVERY, fleet.changed.notified()).await;
        let (mut pods, mut known) = (fleet.pods(Seen::of), std::mem::take(&mut cases));
        for stage in fleet.stages(&supervisor.cx) {
            let (mut case, place) = (known.remove(&stage.key).unwrap_or_default(), stage.place());
            let answers = answers.lock().get(&place).cloned().unwrap_or_default();
            supervisor.attend(&stage, &mut case, &pods.remove(&place).unwrap_or_default(), &answers);
            cases.insert(stage.key, case);
        }
        supervisor.cx.store.sweep(|key| cases.contains_key(key));
        while supervisor.tasks.try_join_next().is_some() {}
        // Changes come in bursts.
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

impl Supervisor {
    fn attend(&mut self, stage: &Running, case: &mut Case, pods: &[Seen], answers: &BTreeMap<String, Answer>) {
        let (now, pulse) = (Instant::now(), self.cx.store.pulse(&stage.key));
        let scene = Scene { now, pods, answers, generation: stage.generation, rolled_out: stage.rolled_out, pulse };
        let verdict = case.judge.look(&scene);
        let ready = pods.iter().filter(|pod| pod.life == Life::Ready && pod.leaving.is_none()).count();
        if let Some((since, cause)) =
            case.down.take_if(|_| verdict.failures.is_empty() && ready as i32 >= stage.replicas)
        {
            self.cx.metrics.recovery.with_label_values(&[cause.name()]).observe(since.elapsed().as_secs_f64());
        }
        for (pod, failure) in verdict.failures {
            case.down.get_or_insert((now, failure.cause));
            self.record(stage, &pod, failure);
        }
        for pod in verdict.replace {
            // With its grace period, a pod that can still hear ends cleanly. Its successor does not wait for that.
            // One on a lost node would stay for ever, and hold up the stage's next edit.
            let lost = pods.iter().any(|seen| seen.name == pod && seen.life == Life::Lost);
            let how = DeleteParams { grace_period_seconds: lost.then_some(0), ..DeleteParams::default() };
            let (cx, info) = (self.cx.clone(), stage.info.clone());
            self.spawn(stage, async move {
                cx.api::<Pod>(info.namespace()).delete(&pod, &how).await?;
                clear::replaced(&cx, &info, &pod).await
            });
        }
        self.clear(stage, case, verdict.moved);
        let unready = pods.iter().filter(|pod| pod.life == Life::Unready).filter_map(|pod| answers.get(&pod.name));
        let mut said = unready
            .filter_map(|answer| if let Answer::Said(checkup) = answer { checkup.trouble.clone() } else { None });
        self.cx
            .store
            .update(&stage.key, |notes| (notes.trouble, notes.degraded) = (said.next(), case.judge.is_degraded(now)));
    }

    fn clear(&mut self, stage: &Running, case: &mut Case, moved: bool) {
        let names = (self.cx.clone(), stage.info.clone(), stage.key.stage.clone());
        if moved && stage.info.driver.is_some() {
            let (cx, info, name) = names.clone();
            self.spawn(stage, async move { clear::driver(&cx, &info, &name).await });
        }
        case.uncleared |= moved;
        if case.uncleared && case.clearing.as_ref().is_none_or(AbortHandle::is_finished) {
            let (cx, info, name) = names;
            let clearing = self.spawn(stage, async move { clear::members(&cx, &info, &name).await });
            (case.clearing, case.uncleared) = (Some(clearing), false);
        }
    }

    fn record(&mut self, stage: &Running, pod: &str, Failure { cause, words }: Failure) {
        let (cx, info, cause) = (self.cx.clone(), stage.info.clone(), cause.name());
        let note = format!("pod {pod}: {words}");
        cx.store.update(&stage.key, |notes| {
            *notes.restart_causes.entry(cause.clone()).or_default() += 1;
            (notes.last_failure, notes.rescaling) = (Some(words.clone()), false);
            notes.remember(&cause, &note);
        });
        self.tasks.spawn(async move { cx.tell(&info.owner, true, &cause, &note).await });
    }

    /// Kafka's time-outs, and the next look, make up for work that fails.
    fn spawn(&mut self, stage: &Running, work: impl Future<Output = Result<()>> + Send + 'static) -> AbortHandle {
        let [namespace, pipeline, stage] = stage.place();
        self.tasks.spawn(async move {
            if let Err(error) = work.await {
                tracing::warn!(namespace, pipeline, stage, "{error}");
            }
        })
    }
}
