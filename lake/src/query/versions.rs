//! A table at a version or time, the changes between two, and what is known about tables, as rows.

use std::sync::Arc;

use arrow::compute::kernels::cast_utils::string_to_datetime;
use arrow::datatypes::DataType;
use datafusion::catalog::MemTable;
use datafusion::common::ScalarValue;
use deltalake::kernel::Action;
use futures::{StreamExt, TryStreamExt, stream};
use serde_json::{Value, json};
use tailrace_api::DatasetName;
use tailrace_engine::lineage::{lineage, sources_in};
use tailrace_engine::schema::{Columns, timestamp};
use tailrace_engine::time::show;

use super::names::Moment;
use super::scan::{Part, Scan};
use crate::files::File;
use crate::merge::CHANGE_TYPE;
use crate::table::Commit;
use crate::{Error, Result, Table, TableState, invalid};

/// The last version by a moment. One that comes `first` in a range is the first at or after it.
async fn version(dataset: &DatasetName, table: &Table, moment: &Moment, first: bool) -> Result<i64> {
    let [commits, _] = table.versions().await?;
    let (oldest, latest) = (commits.first().copied().unwrap_or(0), table.version.unwrap_or(0));
    let text = match moment {
        Moment::Version(version) if first && oldest > 0 && *version == oldest => {
            return invalid(format!("the changes of {dataset} up to version {oldest} have expired"));
        }
        Moment::Version(version) if (oldest..=latest).contains(version) => return Ok(*version),
        Moment::Version(version) => {
            return invalid(format!("{dataset} has the versions {oldest} to {latest}, not {version}"));
        }
        Moment::Time(text) => text,
    };
    let time = string_to_datetime(&chrono::Utc, text)
        .or_else(|_| invalid(format!("expected a time such as 2026-01-31T00:00:00Z, found {text:?}")))?;
    match table.last_by(&commits, time.timestamp_millis() - i64::from(first)).await? {
        Some(version) => Ok(version.min(latest) + i64::from(first)),
        None if first && oldest == 0 => Ok(0),
        None => {
            let began = Commit::read(&table.store, oldest).await?.map_or(0, |commit| commit.time);
            invalid(format!("the oldest version of {dataset} is from {}", show(began * 1000)))
        }
    }
}

async fn at(dataset: &DatasetName, table: Table, moment: Option<Moment>) -> Result<(Table, Columns)> {
    let table = match moment {
        Some(moment) => Table::load(table.store.clone(), Some(version(dataset, &table, &moment, false).await?)).await?,
        None => table,
    };
    let columns = table.state.as_ref().map(TableState::zoned_columns).transpose()?;
    columns.map_or_else(|| invalid(format!("{dataset} has no version")), |columns| Ok((table, columns)))
}

pub async fn rows(dataset: &DatasetName, table: Table, moment: Option<Moment>) -> Result<Scan> {
    let (table, columns) = at(dataset, table, moment).await?;
    Ok(Scan::new(columns.zoned().clone(), Part::all(&table).collect()))
}

async fn commits(table: &Table, versions: Vec<i64>) -> Result<Vec<(i64, Commit)>> {
    let read = async |version: i64| match Commit::read(&table.store, version).await? {
        Some(commit) => Ok((version, commit)),
        None => Err(Error::Storage(format!("version {version} has just expired"))),
    };
    stream::iter(versions).map(read).buffered(16).try_collect().await
}

/// A replay may give a column another type, which need not hold the earlier values.
fn check_types(dataset: &DatasetName, commits: &[(i64, Commit)], last: &Columns) -> Result<()> {
    for (version, commit) in commits.iter().rev() {
        let mut then = commit.state.iter().flat_map(|state| state.columns.iter());
        if let Some((name, _)) = then.find(|then| last.iter().any(|now| now.0 == then.0 && now.1 != then.1)) {
            let (changed, next) = (version + 1, version + 2);
            return invalid(format!(
                "version {changed} of {dataset} has changed the type of {name:?}; end at {version}, or start at {next}"
            ));
        }
    }
    Ok(())
}

/// Delta's change feed. Both ends are included.
pub async fn changes(dataset: &DatasetName, table: Table, from: Moment, to: Option<Moment>) -> Result<Scan> {
    let first = version(dataset, &table, &from, true).await?;
    let (table, columns) = at(dataset, table, to).await?;
    // A version's changes include rows of the one before.
    let all = commits(&table, ((first - 1).max(0)..=table.version.unwrap_or(0)).collect()).await?;
    check_types(dataset, &all, &columns)?;
    let mut parts = Vec::new();
    for (version, commit) in all.into_iter().filter(|(version, _)| *version >= first) {
        let spelt_out = commit.actions.iter().any(|action| matches!(action, Action::Cdc(_)));
        for action in commit.actions {
            let (path, size, kind) = match action {
                Action::Cdc(file) => (file.path, file.size, None),
                Action::Add(file) if file.data_change && !spelt_out => (file.path, file.size, Some("insert")),
                Action::Remove(file) if file.data_change && !spelt_out => {
                    (file.path, file.size.unwrap_or(0), Some("delete"))
                }
                _ => continue,
            };
            let time = ScalarValue::TimestampMicrosecond(Some(commit.time * 1000), Some("+00:00".into()));
            let mut constants = vec![("_commit_version", version.into()), ("_commit_timestamp", time)];
            constants.extend(kind.map(|kind| (CHANGE_TYPE, kind.into())));
            let file = File { path, size: size as u64, rows: 0, time: 0 };
            parts.push(Part { store: table.store.clone(), file, constants });
        }
    }
    let more =
        [(CHANGE_TYPE, DataType::Utf8), ("_commit_version", DataType::Int64), ("_commit_timestamp", timestamp())];
    let columns = Columns::new(columns.iter().chain(more.map(|(name, kind)| (name.into(), kind))))?;
    Ok(Scan::new(columns.schema().clone(), parts))
}

fn table_of(schema: &str, rows: Vec<Value>) -> Result<MemTable> {
    let schema = Arc::clone(schema.parse::<Columns>()?.schema());
    let mut decoder = arrow::json::ReaderBuilder::new(schema.clone()).build_decoder()?;
    decoder.serialize(&rows)?;
    Ok(MemTable::try_new(schema, vec![decoder.flush()?.into_iter().collect()])?)
}

pub async fn history(table: &Table) -> Result<MemTable> {
    let [versions, _] = table.versions().await?;
    let row = |(version, commit): (i64, Commit)| {
        let state = commit.state.as_ref();
        let mut row = json!(state.map(|state| state.counts).unwrap_or_default());
        (row["version"], row["time"]) = (version.into(), show(commit.time * 1000).into());
        (row["rows"], row["generation"]) = (json!(state.map(|m| m.rows)), json!(state.map(|m| m.content.generation)));
        row["operation"] = commit.operation.into();
        row
    };
    let schema = "version BIGINT, time TIMESTAMP, operation VARCHAR, generation INT, rows BIGINT, inserted BIGINT, \
        updated BIGINT, deleted BIGINT";
    table_of(schema, commits(table, versions).await?.into_iter().map(row).collect())
}

pub fn catalog(tables: &[(DatasetName, i64, TableState)]) -> Result<MemTable> {
    let sources = |name: &str| {
        let mut said = tables.iter().map(|(.., state)| sources_in(&state.lineage, name));
        said.find(|sources| !sources.is_empty()).unwrap_or_default()
    };
    let row = |(dataset, version, state): &(DatasetName, i64, TableState)| {
        json!({
            "dataset": dataset, "version": version, "rows": state.rows, "schema": state.columns, "key": state.content.key,
            "protected": state.content.protected, "expires": state.expires.map(|time| show(time * 1000)),
            "lineage": lineage(&dataset.to_string(), &sources),
        })
    };
    let schema = "dataset VARCHAR, version BIGINT, rows BIGINT, schema VARCHAR, key ARRAY<VARCHAR>, \
        protected ARRAY<VARCHAR>, expires TIMESTAMP, lineage ARRAY<VARCHAR>";
    table_of(schema, tables.iter().map(row).collect())
}
