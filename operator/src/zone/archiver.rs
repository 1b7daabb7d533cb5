//! Keeps a zone's archiver: its plan, volume, tokens, Service and Deployment.

use k8s_openapi::api::apps::v1::Deployment;
use k8s_openapi::api::core::v1::{ConfigMap, Service};
use kube::ResourceExt;
use kube::api::{Patch, PatchParams};
use serde_json::json;
use tailrace_api::{ArchiverStatus, Scaling, Span, WAKE_ANNOTATION, Zone};
use tailrace_engine::names::{self, ARCHIVER, digest};
use tailrace_engine::plan::ZonePlan;

use super::volume;
use crate::autoscale::wake;
use crate::conditions::Verdict;
use crate::config::Config;
use crate::context::Context;
use crate::error::Result;
use crate::labels::{PLAN_ANNOTATION, pod_annotation};
use crate::resource::{is_rolled_out, replicas};
use crate::store::StageInfo;
use crate::workload::{Container, Workload, owned, random_secret, trouble};

/// It sleeps after 30 seconds without work.
const SCALING: Scaling = Scaling { min: 0, max: Some(1), catch_up: Span::millis(15_000) };

pub struct Archiver<'a> {
    cx: &'a Context,
    zone: &'a Zone,
    deployments: Vec<Deployment>,
    services: Vec<Service>,
    plans: Vec<ConfigMap>,
}

fn workload<'a>(config: &'a Config, zone: &Zone, plan: &ZonePlan) -> Workload<'a> {
    let (name, storage) = (names::archiver(&plan.zone), zone.spec.storage.clone().unwrap_or_default());
    let claim = storage.url.is_none().then(|| ("lake", json!({"persistentVolumeClaim": {"claimName": name}})));
    // A volume is laid out as a local lake is, which also keeps its lost+found out of the zone.
    let location = storage.url.unwrap_or_else(|| format!("/tailrace/lake/{}", plan.zone));
    let container = Container {
        component: ARCHIVER,
        args: [ARCHIVER, "--tokens", "/tailrace/token", "--storage", &location].map(String::from).into(),
        port: Some("files"),
        volumes: [("token", json!({"secret": {"secretName": name}}))].into_iter().chain(claim).collect(),
        variables: storage.credentials_secret,
        settings: zone.spec.pod.iter().cloned().collect(),
        alone: true,
        scaling: SCALING,
    };
    Workload::new(config, zone, ARCHIVER, json!(plan).to_string(), container)
}

impl<'a> Archiver<'a> {
    pub async fn list(cx: &'a Context, zone: &'a Zone) -> Result<Self> {
        let (deployments, services, plans) =
            futures::try_join!(owned::owned(cx, zone), owned::owned(cx, zone), owned::owned(cx, zone))?;
        Ok(Self { cx, zone, deployments, services, plans })
    }

    /// With `patient`, it leaves the trial of a new release to a pipeline. Tells whether nothing is left to do.
    pub async fn apply(&mut self, plan: &ZonePlan, patient: bool) -> Result<bool> {
        let (cx, zone, workload) = (self.cx, self.zone, workload(&self.cx.config, self.zone, plan));
        let (before, old) = (zone.status.clone().unwrap_or_default(), self.deployments.first());
        let edited = before.observed_generation != zone.metadata.generation
            || old.is_none_or(|old| pod_annotation(old, PLAN_ANNOTATION) != workload.plan_name);
        if edited {
            wake(cx, zone, ARCHIVER, "the plan has changed").await;
        } else if before.archiver.unwrap_or_default().woken_for.as_ref() != zone.annotations().get(WAKE_ANNOTATION) {
            wake(cx, zone, ARCHIVER, "its tables are asked for").await;
        }
        cx.store.publish(zone, ARCHIVER, StageInfo::of_archiver(zone, plan, SCALING));
        let notes = cx.store.notes(zone, ARCHIVER, |notes| notes.clone());
        let count = SCALING.bound(notes.last_scaling.map_or(1, |last| last.to));
        if let Some(old) = old.filter(|old| patient && !edited && cx.turn.is_trial(old, &cx.config)) {
            let (api, patch) = (cx.api(&zone.namespace().unwrap_or_default()), json!({"spec": {"replicas": count}}));
            self.deployments = vec![api.patch(&old.name_any(), &PatchParams::default(), &Patch::Merge(patch)).await?];
            return Ok(false);
        }
        let wanted = workload.deployment(count)?;
        if notes.written != self.fingerprint(&wanted) {
            self.write(&workload, &wanted).await?;
            cx.store.notes(zone, ARCHIVER, |notes| notes.written = self.fingerprint(&wanted));
        }
        Ok(true)
    }

    /// Stands for what is wanted and what is there. While it is that of the last write, another would change nothing.
    fn fingerprint(&self, wanted: &Deployment) -> String {
        let deployment = self.deployments.first().map(ResourceExt::resource_version);
        let service = self.services.first().map(ResourceExt::resource_version);
        digest(json!([wanted, self.zone.spec.storage, deployment, service, self.plans.len()]).to_string())
    }

    async fn write(&mut self, workload: &Workload<'_>, wanted: &Deployment) -> Result<()> {
        let (cx, zone) = (self.cx, self.zone);
        // A volume that cannot grow still holds the tables.
        let sized = volume::claim(cx, zone, workload).await?;
        owned::apply(cx, zone, &workload.config_map()?, &mut self.plans).await?;
        // Tables can be read while Kafka is away.
        owned::apply(cx, zone, &workload.service(true)?, &mut self.services).await?;
        // It belongs to nothing, because the pods of the zone's readers need it to start.
        owned::provide(cx, &random_secret(workload.metadata(&workload.name, None), &["reader", "writer"])?).await?;
        owned::apply(cx, zone, wanted, &mut self.deployments).await?;
        // The pod of an earlier plan has been told to stop, and reads it no more.
        owned::prune(cx, &mut self.plans, std::slice::from_ref(&workload.plan_name)).await?;
        sized
    }

    /// Its status, and what keeps the zone from being ready.
    pub async fn report(&self) -> Result<(ArchiverStatus, Option<Verdict>)> {
        let (zone, notes) = (self.zone, self.cx.store.notes(self.zone, ARCHIVER, |notes| notes.clone()));
        let starting = self.deployments.first().filter(|deployment| !is_rolled_out(deployment) || notes.degraded);
        let trouble = match starting {
            Some(deployment) => trouble::of(deployment, owned::pods(self.cx, zone).await?.iter(), &notes),
            None => None,
        };
        // To wake and to sleep are part of its work.
        let was_ready = zone.status.as_ref().is_some_and(|status| {
            status.observed_generation == zone.metadata.generation
                && status.conditions.iter().any(|condition| condition.reason == "Ready")
        });
        let obstacle = match &trouble {
            Some(trouble) => Some(Verdict::no("Failing", format!("archiver: {trouble}"))),
            None => starting.filter(|_| !was_ready).map(|_| Verdict::no("Progressing", "the archiver is starting")),
        };
        let status = ArchiverStatus {
            replicas: self.deployments.first().map_or(0, replicas),
            lag: notes.lag,
            lag_seconds: notes.lag_seconds,
            restart_causes: notes.restart_causes,
            last_scaling: notes.last_scaling,
            last_failure: trouble.or(notes.last_failure),
            woken_for: zone.annotations().get(WAKE_ANNOTATION).cloned(),
        };
        Ok((status, obstacle))
    }
}
