//! What a command changes about a pipeline before it is planned.

use std::collections::{BTreeMap, BTreeSet};

use tailrace_api::Format;

use crate::plan::StagePlan;

/// What a plan depends on besides its pipeline and the catalog.
#[derive(Clone, Debug, Default)]
pub struct Overrides {
    /// By the name of a stage or table.
    pub sources: BTreeMap<String, Replacement>,
    /// The stages and datasets whose rows are shown.
    pub print: BTreeSet<String>,
    /// Lets a stage's rows go nowhere, as in a run that is only looked at.
    pub sinks_optional: bool,
    /// The plans that have run so far, whose state and results it must go on from.
    pub running: Vec<StagePlan>,
}

/// Takes the place of a source's kind.
#[derive(Clone, Debug)]
pub enum Replacement {
    Files(Vec<String>),
    /// Without a format, its messages are read as the lines of a file would be.
    Topic {
        name: String,
        format: Option<Format>,
    },
}
