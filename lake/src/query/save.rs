//! Keeps a query's result in an Explorative zone, and moves it on from there.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch};
use futures::{Stream, StreamExt, TryStreamExt};
use tailrace_api::{DatasetName, Span, Tier, did_you_mean};
use tailrace_engine::lineage::{sources_in, step};
use tailrace_engine::schema::Columns;
use tailrace_engine::settings::DatasetContent;

use super::answer::Answer;
use super::lake::{Lake, find};
use crate::files::Writer;
use crate::layout::{self, DATA, OFFSET, PARTITION, TIMESTAMP, with_origin};
use crate::state::Reach;
use crate::table::Change;
use crate::{Error, Result, Store, Table, TableState, ZoneNote, invalid, now};

/// Writes rows as a table's next generation, so that pipelines which read it compute their results again.
async fn replace(
    zone: &Store,
    dataset: &DatasetName,
    mut state: TableState,
    mut rows: impl Stream<Item = Result<RecordBatch>> + Unpin,
) -> Result<i64> {
    let is_twin = |other: &String| *other != dataset.name && other.replace('-', "_") == dataset.name.replace('-', "_");
    if let Some(twin) = zone.folders().await?.into_iter().find(is_twin) {
        return invalid(format!("SQL could not tell {dataset} from {}/{twin}; choose another name", dataset.zone));
    }
    let mut table = Table::open(zone, &dataset.name).await?;
    if let Some(old) = &table.state {
        if old.topic.is_some() {
            return invalid(format!("a pipeline has written {dataset}; choose another name"));
        }
        (state.content.generation, state.counts.deleted) = (old.content.generation + 1, old.rows);
    }
    let mut writer = Writer::new(&table.store, DATA, with_origin(state.columns.schema().fields()), usize::MAX);
    while let Some(batch) = rows.try_next().await? {
        let (first, count) = (state.rows, batch.num_rows());
        state.rows += count as i64;
        let origin = [
            (PARTITION, Int64Array::from_value(0, count)),
            (OFFSET, Int64Array::from_iter_values(first..state.rows)),
            (TIMESTAMP, Int64Array::from_value(now(), count)),
        ];
        let origin = origin.map(|(name, values)| (name, Arc::new(values) as ArrayRef));
        let batch = state.columns.admit(batch.columns(), count)?;
        let columns = state.columns.names().zip(batch.columns().iter().cloned()).chain(origin);
        writer.write(&RecordBatch::try_from_iter(columns)?).await?;
    }
    (state.counts.inserted, state.partitions) = (state.rows, [(0, Reach { next: state.rows, shift: 0 })].into());
    let change = Change { added: writer.finish().await?, removed: table.files.clone(), ..Change::new("WRITE", state) };
    match table.commit(&change).await? {
        true => Ok(change.state.rows),
        false => {
            Err(Error::Storage(format!("{dataset} has expired meanwhile, or somebody else has written it; try again")))
        }
    }
}

/// A zone that the lake does not know gets a tier, unless its name looks like a slip.
async fn target(lake: &dyn Lake, name: &str, tier: Tier) -> Result<(Store, ZoneNote)> {
    let zone = lake.zone(name).await?;
    let hint = did_you_mean(name, lake.zones().await?.iter().filter(|other| *other != name));
    match ZoneNote::read(&zone).await? {
        None if hint.ends_with('?') => invalid(format!("there is no zone {name:?}{hint}")),
        note => Ok((zone, note.unwrap_or(ZoneNote { tier, retention: None }))),
    }
}

/// Gives the number of rows, and when they expire, in milliseconds.
pub async fn save(lake: &dyn Lake, into: &DatasetName, answer: Answer) -> Result<(i64, i64)> {
    let (zone, note) = target(lake, &into.zone, Tier::Explorative).await?;
    if note.tier != Tier::Explorative {
        return invalid(format!("the zone {:?} is {}; a result goes to an Explorative one", into.zone, note.tier));
    }
    let columns = Columns::of(&answer.rows.schema())?;
    if let Some(name) = columns.names().find(|name| name.contains([' ', ',', ';', '{', '}', '(', ')', '=', '\n', '\t']))
    {
        return invalid(format!("a table's column cannot be called {name:?}; name it with AS"));
    }
    note.write(&zone).await?;
    let content = DatasetContent { schema: Some(columns.declaration()), ..DatasetContent::default() };
    let expires = now() + note.retention.unwrap_or(Span::days(7)).micros() / 1000;
    let state = TableState::empty(content.clone(), layout::columns(None, &content)?);
    let lineage = answer.sources.iter().map(|source| step(source, &into.to_string())).collect();
    let state = TableState { lineage, expires: Some(expires), ..state };
    Ok((replace(&zone, into, state, answer.rows.map_err(Error::from)).await?, expires))
}

/// Gives the number of rows.
pub async fn promote(lake: &dyn Lake, from: &DatasetName, to: &DatasetName) -> Result<i64> {
    let ((from, mut table), (zone, note)) = (find(lake, from).await?, target(lake, &to.zone, Tier::Distilled).await?);
    let old = table.state.clone().filter(|old| old.content.protected.is_empty() && old.content.schema.is_some());
    let Some(old) = old else { return invalid(format!("{from} is untyped or has protected columns")) };
    if ZoneNote::read(&lake.zone(&from.zone).await?).await?.is_none_or(|note| note.tier != Tier::Explorative) {
        return invalid(format!("{from} is not in an Explorative zone"));
    }
    if let tier @ (Tier::Landing | Tier::Raw | Tier::Explorative) = note.tier {
        return invalid(format!("the zone {:?} is {tier}; promote to Harmonized, Distilled or Delivery", to.zone));
    }
    let content = DatasetContent { schema: Some(old.zoned_columns()?.declaration()), ..DatasetContent::default() };
    let lineage =
        sources_in(&old.lineage, &from.to_string()).iter().map(|source| step(source, &to.to_string())).collect();
    let state = TableState { lineage, ..TableState::empty(content, old.columns.clone()) };
    let files =
        futures::stream::iter(&table.files).then(|file| file.read(&table.store, old.columns.schema().clone(), None));
    note.write(&zone).await?;
    let rows = replace(&zone, to, state, Box::pin(files.try_flatten())).await?;
    // What a pipeline writes goes on, and expires row by row.
    if old.topic.is_none() {
        table.commit(&Change::new("DROP TABLE", TableState { expires: Some(0), ..old.following() })).await?;
    }
    Ok(rows)
}
