//! Finds the topic that a name stands for, and how to read it.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Context, Result};
use k8s_openapi::api::core::v1::ConfigMap;
use kube::ResourceExt;
use tailrace_api::did_you_mean;
use tailrace_engine::names::dataset_topic;
use tailrace_engine::plan::StagePlan;
use tailrace_engine::protect::Keys;
use tailrace_project::load::{self, Project};
use tailrace_runtime::Viewer;

use crate::cluster::{Cluster, explain, split};
use crate::error::misuse;

pub struct Target {
    pub topic: String,
    pub viewer: Viewer,
    /// Only its dead letters are meant.
    pub stage: Option<String>,
}

#[derive(Default)]
pub struct Known {
    /// The topics of datasets.
    datasets: BTreeMap<String, String>,
    /// Each pipeline's stages, in its order.
    pipelines: BTreeMap<String, Vec<String>>,
    /// Those of the pipeline that is meant, at least.
    plans: Vec<StagePlan>,
}

impl Known {
    pub fn of_manifests(paths: &[PathBuf], namespace: &str) -> Result<Self> {
        let (project, mut known) = (Project::load(paths)?, Self::default());
        for pipeline in project.pipelines() {
            let stages = pipeline.spec.stages.iter().map(|stage| stage.name.clone()).collect();
            known.pipelines.insert(load::name(pipeline).into(), stages);
        }
        for plan in project.plan(project.catalog(namespace))? {
            for (name, content) in &plan.writes {
                known.datasets.insert(name.to_string(), dataset_topic(namespace, name, content.generation));
            }
            known.plans.extend(plan.stages);
        }
        Ok(known)
    }

    pub async fn of_cluster(cluster: &Cluster, target: &str) -> Result<Self> {
        let mut known = Self::default();
        for zone in cluster.zones().await? {
            for entry in zone.status.iter().flat_map(|status| &status.datasets) {
                known
                    .datasets
                    .extend(entry.topic.clone().map(|topic| (format!("{}/{}", zone.name_any(), entry.name), topic)));
            }
        }
        for pipeline in cluster.pipelines().await? {
            let running = || pipeline.status.iter().flat_map(|status| &status.stages);
            for stage in running().filter(|_| pipeline.name_any() == split(target).0) {
                let stored = cluster.api::<ConfigMap>().get(&stage.plan).await.map_err(explain)?;
                known.plans.push(StagePlan::from_json(
                    &stored.data.into_iter().flatten().map(|(_, text)| text).collect::<String>(),
                )?);
            }
            known
                .pipelines
                .insert(pipeline.name_any(), pipeline.spec.stages.iter().map(|stage| stage.name.clone()).collect());
        }
        Ok(known)
    }

    /// Where a dataset and a stage have one name, it is the dataset.
    pub fn find(&self, wanted: &str, dead_letters: bool, keys: Option<Keys>) -> Result<Target> {
        if let Some(topic) = self.datasets.get(wanted).filter(|_| !dead_letters) {
            return Ok(Target { topic: topic.clone(), viewer: Viewer::of_dataset(keys), stage: None });
        }
        let (pipeline, stage) = split(wanted);
        let names = self.pipelines.get(pipeline).map_or(&[][..], Vec::as_slice);
        let Some(name) = names.iter().rfind(|name| stage.is_none_or(|stage| stage == *name)) else {
            let stages =
                self.pipelines.iter().flat_map(|(of, all)| all.iter().map(move |stage| format!("{of}/{stage}")));
            let datasets = self.datasets.keys().filter(|_| !dead_letters);
            let hint = did_you_mean(wanted, stages.chain(self.pipelines.keys().chain(datasets).cloned()));
            return misuse(format!(
                "no {}pipeline or stage {wanted:?}{hint}",
                if dead_letters { "" } else { "dataset, " }
            ));
        };
        let plan = self.plans.iter().find(|plan| (&*plan.pipeline, &plan.stage) == (pipeline, name));
        let plan = plan.with_context(|| format!("{pipeline}/{name} does not run; `tailrace status` says why"))?;
        if dead_letters {
            let stage = stage.map(String::from);
            return Ok(Target { topic: plan.dead_letters.clone(), viewer: Viewer::of_dead_letters(keys), stage });
        }
        let (op, topic) = plan.outlet().and_then(|op| Some((op, op.topic()?))).context("its rows go nowhere")?;
        Ok(Target { topic: topic.into(), viewer: Viewer::of_step(op, keys)?, stage: None })
    }
}
