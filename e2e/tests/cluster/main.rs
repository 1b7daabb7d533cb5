//! Stories on the cluster that the kubeconfig names. They install the chart there, in the namespace `tailrace-system`.
#![allow(clippy::unwrap_used)]

mod chart;
mod console;
mod deleting;
mod editing;
mod failures;
mod faults;
mod lake;
mod monitoring;
mod operators;
mod pandemic;
mod pods;
mod scaling;
mod secured;
mod zones;

fn pipeline(name: &str, spec: &str) -> String {
    format!("---\napiVersion: tailrace.dev/v1alpha1\nkind: Pipeline\nmetadata: {{name: {name}}}\nspec:\n{spec}\n")
}

fn zone(name: &str, spec: &str) -> String {
    format!("---\napiVersion: tailrace.dev/v1alpha1\nkind: Zone\nmetadata: {{name: {name}}}\nspec: {spec}\n")
}
