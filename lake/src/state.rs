//! What Tailrace keeps beside Delta's own: the table's state in each commit, and a note in each zone.

use std::collections::BTreeMap;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tailrace_api::{Span, Tier};
use tailrace_engine::schema::Columns;
use tailrace_engine::settings::DatasetContent;

use crate::{Result, Store, invalid};

pub(crate) const FORMAT: u32 = 1;

/// All that holds for a table as of one commit: what its rows are, and up to which offsets they are stored.
///
/// It is that commit's `commitInfo.tailrace`. So rows and offsets change together, and an archiver that starts again stores
/// no record twice.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TableState {
    pub format: u32,
    pub content: DatasetContent,
    pub columns: Columns,
    pub lineage: Vec<String>,
    /// The id of the topic that it last took records from. A query's result has none.
    pub topic: Option<String>,
    pub partitions: BTreeMap<u32, Reach>,
    pub rows: i64,
    /// What this commit changed.
    pub counts: Counts,
    /// The records of the runs that ended in this commit.
    pub runs: Vec<Value>,
    /// When the whole table goes, in milliseconds.
    pub expires: Option<i64>,
    /// Whether rows of this generation have left it by its zone's retention.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub expired: bool,
}

/// How far a partition is stored, in the table's own offsets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Reach {
    pub next: i64,
    /// Where the topic's offset 0 lies. All before came from earlier topics of its name.
    pub shift: i64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Counts {
    pub inserted: i64,
    pub updated: i64,
    pub deleted: i64,
}

pub(crate) fn versioned<T: DeserializeOwned>(value: Value, what: &str) -> Result<T> {
    if value["format"] != FORMAT {
        return invalid(format!("{what} has the format {}, and this release reads {FORMAT}", value["format"]));
    }
    Ok(serde_json::from_value(value)?)
}

impl TableState {
    pub(crate) fn empty(content: DatasetContent, columns: Columns) -> Self {
        let (lineage, topic, partitions, rows, counts, runs, expires) = Default::default();
        Self {
            format: FORMAT,
            content,
            columns,
            lineage,
            topic,
            partitions,
            rows,
            counts,
            runs,
            expires,
            expired: false,
        }
    }

    /// A partition as the reader of a topic finds it.
    pub fn reach(&self, topic: &str, partition: u32) -> Reach {
        let stored = self.partitions.get(&partition).copied().unwrap_or_default();
        if self.topic.as_deref() == Some(topic) { stored } else { Reach { shift: stored.next, ..stored } }
    }

    /// Its columns, with the time zones that its writer has given them.
    pub(crate) fn zoned_columns(&self) -> Result<Columns> {
        let written = self.content.schema.as_deref().map(Columns::declared).transpose()?;
        let zoned = |(name, kind)| {
            let mut theirs = written.iter().flat_map(|written| written.iter().zip(written.iter_zoned()));
            theirs.find(|(plain, _)| plain.0 == name && plain.1 == kind).map_or((name, kind), |(_, zoned)| zoned)
        };
        Ok(Columns::new(self.columns.iter().map(zoned))?)
    }

    /// The number of partitions that it was stored from.
    pub fn width(&self) -> u32 {
        self.partitions.keys().max().map_or(0, |last| last + 1)
    }

    /// The start of the next commit's state.
    pub(crate) fn following(&self) -> Self {
        Self { counts: Counts::default(), runs: Vec::new(), ..self.clone() }
    }
}

/// What a query needs to know of a zone's spec.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ZoneNote {
    pub tier: Tier,
    pub retention: Option<Span>,
}

const NOTE: &str = "_zone.json";

impl ZoneNote {
    pub async fn read(zone: &Store) -> Result<Option<Self>> {
        zone.get(NOTE).await?.map(|bytes| versioned(serde_json::from_slice(&bytes)?, NOTE)).transpose()
    }

    /// Rows that were to stay never come under a tier that lets them go.
    pub async fn write(self, zone: &Store) -> Result<()> {
        let before = Self::read(zone).await?;
        let loosens = |old: &Self| old.tier != self.tier && (old.tier == Tier::Raw || self.retention.is_some());
        if let Some(old) = before.filter(loosens) {
            return invalid(format!("its storage holds a {} zone, which cannot become {}", old.tier, self.tier));
        }
        if before != Some(self) {
            let note = serde_json::json!({"format": FORMAT, "tier": self.tier, "retention": self.retention});
            zone.put(NOTE, note.to_string().into(), true).await?;
        }
        Ok(())
    }
}
