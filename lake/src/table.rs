//! A Delta table at one version, and its commits.
//!
//! The `deltalake` crate loads and checkpoints the log. Commits are made here, because a commit must never be moved
//! past another writer's: that one may have stored the same records.

use std::collections::HashMap;
use std::future::ready;

use deltalake::kernel::{
    Action, Add, AddCDCFile, CommitInfo, Metadata, MetadataExt, Protocol, Remove, StructType, new_metadata,
};
use deltalake::logstore::{StorageConfig, default_logstore, get_actions};
use deltalake::{DeltaTable, DeltaTableError};
use futures::TryStreamExt;
use serde_json::json;

use crate::files::File;
use crate::layout::delta_schema;
use crate::state::{TableState, versioned};
use crate::{Error, Result, Store, invalid, now};

const STATE: &str = "tailrace";
pub const LOG: &str = "_delta_log";
const PROTOCOL: (i32, i32) = (1, 4);
const UPGRADED: &str = "another tool has raised this table's Delta protocol; delete that commit from its _delta_log";
const PROPERTIES: [(&str, &str); 2] = [
    ("delta.enableChangeDataFeed", "true"),
    // Otherwise each checkpoint lists all files that were removed in a week. The archiver expires files without that.
    ("delta.deletedFileRetentionDuration", "interval 1 hours"),
];

#[derive(Clone)]
pub struct Table {
    pub(crate) store: Store,
    /// A table that has no version yet has no state either.
    pub version: Option<i64>,
    pub state: Option<TableState>,
    /// Of the last commit, in milliseconds.
    pub time: i64,
    /// Oldest first.
    pub(crate) files: Vec<File>,
    metadata: Option<Metadata>,
    /// The versions of Delta's protocol that a reader and a writer need.
    protocol: (i32, i32),
}

/// What one commit does.
pub(crate) struct Change {
    pub operation: &'static str,
    pub state: TableState,
    /// One without a time gets the commit's.
    pub added: Vec<File>,
    pub removed: Vec<File>,
    /// Without any, readers take the rows of added files as inserted, and those of removed ones as deleted.
    pub changes: Vec<File>,
    /// Whether rows change, and do not merely move to other files.
    pub changes_rows: bool,
}

impl Change {
    pub fn new(operation: &'static str, state: TableState) -> Self {
        Self { operation, state, added: Vec::new(), removed: Vec::new(), changes: Vec::new(), changes_rows: true }
    }
}

pub(crate) struct Commit {
    pub time: i64,
    pub operation: String,
    pub state: Option<TableState>,
    pub actions: Vec<Action>,
}

fn commit_path(version: i64) -> String {
    format!("{LOG}/{version:020}.json")
}

fn versions_of(protocol: &Protocol) -> (i32, i32) {
    (protocol.min_reader_version(), protocol.min_writer_version())
}

impl Commit {
    pub async fn read(store: &Store, version: i64) -> Result<Option<Self>> {
        let Some(bytes) = store.get(&commit_path(version)).await? else { return Ok(None) };
        Self::of(get_actions(version as u64, &bytes)?).map(Some)
    }

    fn of(actions: Vec<Action>) -> Result<Self> {
        let info =
            actions.iter().find_map(|action| if let Action::CommitInfo(info) = action { Some(info) } else { None });
        let state = info.and_then(|info| info.info.get(STATE)).map(|state| versioned(state.clone(), "the table"));
        let (time, operation) = info.map(|info| (info.timestamp, info.operation.clone())).unwrap_or_default();
        Ok(Self {
            time: time.unwrap_or(0),
            operation: operation.unwrap_or_default(),
            state: state.transpose()?,
            actions,
        })
    }
}

impl Table {
    /// The latest version of a zone's table.
    pub async fn open(zone: &Store, name: &str) -> Result<Self> {
        Self::load(zone.within(name), None).await
    }

    pub(crate) async fn delta(store: &Store, version: Option<i64>) -> Result<DeltaTable, DeltaTableError> {
        // With this scheme the crate does not rely on listings being sorted.
        let root = url::Url::parse("file:///").map_err(|error| DeltaTableError::Generic(error.to_string()))?;
        let objects = store.throttled();
        let mut table = DeltaTable::new(default_logstore(objects.clone(), objects, &root, &StorageConfig::default()));
        table.update_incremental(version.map(|version| version as u64)).await.map(|()| table)
    }

    pub(crate) async fn load(store: Store, version: Option<i64>) -> Result<Self> {
        let mut table =
            Self { store, version: None, state: None, time: 0, files: Vec::new(), metadata: None, protocol: PROTOCOL };
        // The crate logs an error for a table that is not there yet.
        let mut log = table
            .store
            .objects
            .list(Some(&LOG.into()))
            .try_filter(|file| ready(file.location.extension() == Some("json")));
        if log.try_next().await?.is_none() {
            return Ok(table);
        }
        let delta = match Self::delta(&table.store, version).await {
            Err(DeltaTableError::NotATable(_)) if version.is_none() => return Ok(table),
            delta => delta?,
        };
        let (state, log) = (delta.snapshot()?, delta.log_store());
        (table.version, table.metadata) = (Some(state.version() as i64), Some(state.metadata().clone()));
        table.protocol = versions_of(state.protocol());
        if table.protocol.0 > PROTOCOL.0 {
            return invalid(UPGRADED);
        }
        let files = state.snapshot().file_views(&*log, None).map_ok(|file| {
            let (size, rows) = (file.size() as u64, file.num_records().unwrap_or(0) as i64);
            File { path: file.path().into(), size, rows, time: file.modification_time() }
        });
        table.files = files.try_collect().await?;
        table.files.sort_by_key(|file| file.time);
        for version in (0..=state.version() as i64).rev() {
            let Some(commit) = Commit::read(&table.store, version).await? else { break };
            table.time = table.time.max(commit.time);
            if commit.state.is_some() {
                return Ok(Self { state: commit.state, ..table });
            }
        }
        invalid("this Delta table was not made by Tailrace")
    }

    /// Takes in what others have committed.
    pub async fn refresh(&mut self) -> Result<()> {
        while let Some(commit) = Commit::read(&self.store, self.next_version()).await? {
            self.apply(commit);
        }
        Ok(())
    }

    fn next_version(&self) -> i64 {
        self.version.map_or(0, |version| version + 1)
    }

    fn apply(&mut self, commit: Commit) {
        (self.version, self.time) = (Some(self.next_version()), commit.time);
        self.state = commit.state.or(self.state.take());
        let mut removed = foldhash::HashSet::default();
        for action in commit.actions {
            match action {
                Action::Add(add) => self.files.push(added(&add)),
                Action::Remove(remove) => drop(removed.insert(remove.path)),
                Action::Metadata(metadata) => self.metadata = Some(metadata),
                Action::Protocol(protocol) => self.protocol = versions_of(&protocol),
                _ => {}
            }
        }
        self.files.retain(|file| !removed.contains(&file.path));
        self.files.sort_by_key(|file| file.time);
    }

    /// Makes the next version. Tells whether it did: if another writer came first, the table is now at that one's.
    pub(crate) async fn commit(&mut self, change: &Change) -> Result<bool> {
        self.check_rules()?;
        if !self.is_in_log().await? {
            *self = Self::load(self.store.clone(), None).await?;
            return Ok(false);
        }
        if self.version.is_none() && self.versions().await?[0].is_empty() {
            self.clear_log().await?;
        }
        let commit = Commit::of(self.actions(change)?)?;
        let lines = commit.actions.iter().map(serde_json::to_string).collect::<Result<Vec<_>, _>>()?;
        let made = self.store.put(&commit_path(self.next_version()), (lines.join("\n") + "\n").into(), false).await?;
        if made {
            self.apply(commit);
        } else {
            self.refresh().await?;
        }
        Ok(made)
    }

    /// The next version's file is also absent when the log has been cut behind it, or deleted.
    async fn is_in_log(&self) -> Result<bool> {
        let Some(version) = self.version else { return Ok(true) };
        Ok(Commit::read(&self.store, version).await?.is_some_and(|commit| commit.time <= self.time))
    }

    /// A writer must keep to the rules that others have given a table, or not write.
    fn check_rules(&self) -> Result<()> {
        let is_rule = |(name, value): &(&String, &String)| {
            name.starts_with("delta.constraints.") || (*name == "delta.appendOnly" && *value == "true")
        };
        match self.metadata.iter().flat_map(|metadata| metadata.configuration()).find(is_rule) {
            _ if self.protocol.0 > PROTOCOL.0 || self.protocol.1 > PROTOCOL.1 => invalid(UPGRADED),
            Some((name, _)) => invalid(format!("another tool has set {name} on this table; unset it")),
            None => Ok(()),
        }
    }

    fn actions(&self, change: &Change) -> Result<Vec<Action>> {
        let (time, data_change) = (now().max(self.time + 1), change.changes_rows);
        let mut actions = vec![Action::CommitInfo(CommitInfo {
            timestamp: Some(time),
            operation: Some(change.operation.into()),
            operation_parameters: Some(HashMap::new()),
            engine_info: Some(concat!("tailrace/", env!("CARGO_PKG_VERSION")).into()),
            info: [(STATE.into(), json!(change.state))].into(),
            ..CommitInfo::default()
        })];
        if self.state.as_ref().is_none_or(|old| old.columns != change.state.columns) {
            let schema: StructType = serde_json::from_value(delta_schema(change.state.columns.schema().fields()))?;
            let metadata = match self.metadata.clone() {
                Some(metadata) => metadata.with_schema(&schema),
                None => {
                    let protocol = json!({"minReaderVersion": PROTOCOL.0, "minWriterVersion": PROTOCOL.1});
                    actions.push(Action::Protocol(serde_json::from_value(protocol)?));
                    new_metadata(&schema, [""; 0], PROPERTIES)
                }
            };
            actions.push(Action::Metadata(metadata.map_err(|error| Error::Invalid(error.to_string()))?));
        }
        let first = time.max(self.files.last().map_or(0, |file| file.time + 1));
        actions.extend(change.added.iter().zip(first..).map(|(file, time)| {
            Action::Add(Add {
                path: file.path.clone(),
                size: file.size as i64,
                modification_time: if file.time == 0 { time } else { file.time },
                data_change,
                stats: Some(json!({"numRecords": file.rows}).to_string()),
                ..Add::default()
            })
        }));
        actions.extend(change.removed.iter().map(|file| {
            Action::Remove(Remove {
                path: file.path.clone(),
                data_change,
                deletion_timestamp: Some(time),
                extended_file_metadata: Some(true),
                partition_values: Some(HashMap::new()),
                size: Some(file.size as i64),
                ..Remove::default()
            })
        }));
        actions.extend(change.changes.iter().map(|file| {
            Action::Cdc(AddCDCFile { path: file.path.clone(), size: file.size as i64, ..AddCDCFile::default() })
        }));
        Ok(actions)
    }

    /// The versions of the log's commits, and of its checkpoints.
    pub(crate) async fn versions(&self) -> Result<[Vec<i64>; 2]> {
        let mut versions = [Vec::new(), Vec::new()];
        let mut listed = self.store.objects.list(Some(&LOG.into()));
        while let Some(file) = listed.try_next().await? {
            let (number, kind) = file.location.filename().and_then(|name| name.split_once('.')).unwrap_or_default();
            let which = ["json", "checkpoint.parquet"].iter().position(|known| *known == kind);
            which.into_iter().for_each(|which| versions[which].extend(number.parse::<i64>().ok()));
        }
        versions.iter_mut().for_each(|versions| versions.sort_unstable());
        Ok(versions)
    }

    /// The last of some versions that was committed by a time.
    pub(crate) async fn last_by(&self, mut versions: &[i64], time: i64) -> Result<Option<i64>> {
        let mut found = None;
        while let (before, [middle, after @ ..]) = versions.split_at(versions.len() / 2) {
            let in_time = Commit::read(&self.store, *middle).await?.is_none_or(|commit| commit.time <= time);
            (found, versions) = if in_time { (Some(*middle), after) } else { (found, before) };
        }
        Ok(found)
    }

    /// The size of the files that hold its rows.
    pub fn bytes(&self) -> u64 {
        self.files.iter().map(|file| file.size).sum()
    }

    /// When it last got a row, in milliseconds.
    pub fn updated(&self) -> i64 {
        self.files.last().map_or(self.time, |file| file.time)
    }

    /// The state, unless the table has no version or has expired.
    pub fn live(&self) -> Option<&TableState> {
        self.state.as_ref().filter(|state| state.expires.is_none_or(|expires| expires > now()))
    }
}

pub(crate) fn added(add: &Add) -> File {
    let stats: serde_json::Value = add.stats.as_deref().and_then(|text| text.parse().ok()).unwrap_or_default();
    let rows = stats["numRecords"].as_i64().unwrap_or(0);
    File { path: add.path.clone(), size: add.size as u64, rows, time: add.modification_time }
}
