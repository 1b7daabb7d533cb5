//! What the planner knows of the rows at one point of a stage.

use std::collections::BTreeSet;
use std::fmt;

use tailrace_api::Format;

use super::catalog::Provenance;
use crate::schema::Columns;
use crate::settings::{DatasetContent, EventTime};
use crate::sql::Roots;
use crate::step::window::Grid;

#[derive(Clone, Debug, Default)]
pub struct Stream {
    /// Untyped records have none.
    pub columns: Option<Columns>,
    /// Of untyped records.
    pub format: Format,
    pub keyed: Option<Keyed>,
    pub time: Option<Timed>,
    /// What its rows were first read from. Watermarks mean nothing for another source.
    pub origin: String,
    /// The columns by which rows are known to be partitioned.
    pub partitioned: Option<Vec<usize>>,
    pub provenance: Provenance,
    /// For each column, or for the untyped record.
    pub roots: Vec<Roots>,
    /// The datasets and outside sources that its rows were last in.
    pub sources: BTreeSet<String>,
    pub generation: i32,
    /// Whether a pipeline that is applied anew has the same rows again.
    pub repeats: bool,
}

/// A stream in which rows are taken back.
#[derive(Clone, Debug)]
pub struct Keyed {
    /// The columns that tell its rows apart, or why none do.
    pub key: Result<Vec<usize>, String>,
    /// The step that takes rows back, and all since. A removal matches what was added only while this stays the same.
    pub lineage: String,
}

#[derive(Clone, Debug, Default)]
pub struct Timed {
    /// The columns whose order is that of event time.
    pub columns: Vec<usize>,
    pub window: Option<Grid>,
    /// The source's settings, for as long as those columns hold the time that it gave.
    pub source: Option<EventTime>,
    /// It has come with a dataset, whose watermarks speak of this origin, and no step has needed it yet. So far it
    /// changes neither a step's way of working nor what its state means.
    pub latent: Option<String>,
}

impl Stream {
    pub fn typed(&self) -> Result<Columns, String> {
        self.columns.clone().ok_or_else(|| "these records are untyped; give the source a schema".into())
    }

    /// The key of a keyed stream, and no column for an append-only one.
    pub fn key(&self) -> Result<Vec<usize>, String> {
        let lost = |why: &String| format!("later rows replace earlier ones here, and no key tells which: {why}");
        self.keyed.as_ref().map_or(Ok(Vec::new()), |keyed| keyed.key.as_ref().cloned().map_err(lost))
    }

    /// The source that its watermarks speak of, if it has any.
    pub fn timed_by(&self) -> &str {
        if self.used_time().is_some() { &self.origin } else { "" }
    }

    pub fn used_time(&self) -> Option<&Timed> {
        self.time.as_ref().filter(|time| time.latent.is_none())
    }

    /// For a step that cannot do without event time.
    pub fn use_time(&mut self) {
        if let Some(origin) = self.time.as_mut().and_then(|time| time.latent.take()) {
            self.origin = format!("{}, written from {origin}", self.origin);
        }
    }

    pub fn names(&self, positions: &[usize]) -> Vec<String> {
        self.columns.iter().flat_map(|columns| positions.iter().map(|&column| columns.name(column).into())).collect()
    }

    pub fn content(&self) -> Result<DatasetContent, String> {
        let format = if self.columns.is_some() { Format::Json } else { self.format };
        let key = self.names(&self.key()?);
        if self.keyed.is_some() && key.is_empty() {
            return Err("a keyed dataset needs a key column; select a constant and aggregate by it".into());
        }
        Ok(DatasetContent {
            schema: self.columns.as_ref().map(Columns::declaration),
            format,
            key,
            ..DatasetContent::default()
        })
    }

    /// Follows a step that gives `output`, in which `carried` finds the input columns that are left.
    pub fn reshape(&mut self, output: Columns, carried: impl Fn(usize) -> Option<usize>, label: &str) {
        let all = |columns: &[usize]| columns.iter().map(|&column| carried(column).ok_or(column)).collect();
        let key = self.keyed.as_ref().map(|keyed| {
            let dropped =
                |column| format!("{label} does not pass on the key column {:?} unchanged", self.names(&[column])[0]);
            keyed.key.clone().and_then(|key| Result::<Vec<_>, _>::map_err(all(&key), dropped))
        });
        if let Some((keyed, key)) = self.keyed.as_mut().zip(key) {
            keyed.key = key;
        }
        if let Some(time) = &mut self.time {
            time.columns = time.columns.iter().filter_map(|&column| carried(column)).collect();
        }
        self.partitioned = self.partitioned.as_deref().and_then(|columns| Result::ok(all(columns)));
        self.columns = Some(output);
    }

    pub fn lose_key(&mut self, label: &str) {
        if let Some(keyed) = &mut self.keyed {
            keyed.key = Err(format!("{label} can give several rows for one"));
        }
    }
}

/// This text is [hashed](super::hashed) too.
impl fmt::Display for Stream {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match &self.columns {
            Some(columns) => write!(f, "{columns}")?,
            None => write!(f, "untyped records")?,
        }
        match self.keyed.as_ref().map(|keyed| &keyed.key) {
            Some(Ok(key)) if !key.is_empty() => write!(f, "; keyed by {}", self.names(key).join(", ")),
            Some(_) => write!(f, "; later rows replace earlier ones"),
            None => Ok(()),
        }
    }
}
