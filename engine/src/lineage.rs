//! The ways by which rows come to a dataset.

use std::collections::BTreeSet;

/// Each step as `FROM -> TO`, those nearest to the outside first. `sources` gives what a dataset is made of.
pub fn lineage(dataset: &str, sources: &dyn Fn(&str) -> Vec<String>) -> Vec<String> {
    fn walk(to: &str, sources: &dyn Fn(&str) -> Vec<String>, seen: &mut BTreeSet<String>, steps: &mut Vec<String>) {
        for from in if seen.insert(to.into()) { sources(to) } else { Vec::new() } {
            walk(&from, sources, seen, steps);
            steps.push(step(&from, to));
        }
    }
    let mut steps = Vec::new();
    walk(dataset, sources, &mut BTreeSet::new(), &mut steps);
    steps
}

/// The part of its lineage that a table keeps: the steps since the last tables. `is_stored` is asked of zones.
pub fn own_lineage(
    dataset: &str,
    sources: &dyn Fn(&str) -> Vec<String>,
    is_stored: &dyn Fn(&str) -> bool,
) -> Vec<String> {
    let is_own = |name: &str| name == dataset || name.split_once('/').is_some_and(|(zone, _)| !is_stored(zone));
    lineage(dataset, &|name| if is_own(name) { sources(name) } else { Vec::new() })
}

pub fn step(from: &str, to: &str) -> String {
    format!("{from} -> {to}")
}

/// What a dataset is made of, by its lineage.
pub fn sources_in(lineage: &[String], dataset: &str) -> Vec<String> {
    lineage.iter().filter_map(|step| Some(step.strip_suffix(dataset)?.strip_suffix(" -> ")?.into())).collect()
}
