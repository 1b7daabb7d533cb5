//! `nearby`: a join with the table rows within a distance, through an R-tree that follows the table's changes.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Float64Array, NullArray, RecordBatch};
use arrow::compute::take;
use arrow::datatypes::{DataType, Float64Type};
use datafusion::physical_expr::utils::collect_columns;

use super::RowStep;
use super::globe::{self, Globe, Point};
use crate::codec::Codec;
use crate::rows::{self, unnamed};
use crate::schema::{Columns, convert, type_name};
use crate::sql::{Mapped, Physical, Scope, Traced, evaluate, evaluate_all, isolate, test, true_rows};
use crate::table::{Place, Seen};
use crate::{Clock, Result, Table, Tables, settings};

/// Rows are searched for so many at a time, because each may have many candidates.
const ROWS_AT_ONCE: usize = 512;

pub struct Nearby {
    table: String,
    from: Vec<Physical>,
    to: Vec<Physical>,
    when: Option<Physical>,
    metres: f64,
    limit: usize,
    order: Vec<Physical>,
    order_codec: Codec,
    /// The output columns that `order` reads. Only these are gathered for all candidates.
    ordered_by: BTreeSet<usize>,
    pub output: Columns,
    globe: Globe,
    seen: Seen,
}

#[derive(Clone, Copy)]
struct Hit {
    row: u32,
    found: Option<(Place, f64)>,
}

impl Nearby {
    pub fn new(spec: &settings::Nearby, input: &Columns, table: &Columns, clock: &Clock) -> Result<Self> {
        let distance = Columns::new([("distance_m".into(), DataType::Float64)])?;
        let output = input.beside(table, &spec.table)?.beside(&distance, &spec.table)?;
        let degrees = |field: &str, texts: &[String], columns: &Columns| {
            let number = |text: &String| match Scope::new(columns, clock).expression(text) {
                Ok(value) if value.kind.is_numeric() => Ok(value.physical),
                Ok(value) => Err(format!("{field}: `{text}` is {}, not a number of degrees", type_name(&value.kind))),
                Err(error) => Err(format!("{field}: {error}")),
            };
            texts.iter().map(number).collect::<Result<Vec<_>, String>>()
        };
        // Ties are broken by distance, so that the result does not depend on the shape of the tree.
        let nearest = crate::schema::quoted(output.name(output.width() - 1));
        let order = spec.order_by.as_ref().map_or(nearest.clone(), |order| format!("{order}\n, {nearest}"));
        let order = Scope::new(&output, clock).order(&order).map_err(|error| format!("orderBy: {error}"))?;
        let when = spec.when.as_ref().map(|when| Scope::new(input, clock).condition(when));
        Ok(Self {
            table: spec.table.clone(),
            from: degrees("from", &spec.from, input)?,
            to: degrees("to", &spec.to, table)?,
            when: when.transpose().map_err(|error| format!("when: {error}"))?,
            metres: spec.metres().ok_or("within: expected a distance such as 500m or 10km")?,
            limit: spec.limit.map_or(usize::MAX, |limit| limit as usize),
            order_codec: Codec::sorted(order.iter().map(|(term, options)| (term.kind.clone(), *options)))?,
            ordered_by: order.iter().flat_map(|(term, _)| collect_columns(&term.physical)).map(|c| c.index()).collect(),
            order: order.into_iter().map(|(term, _)| term.physical).collect(),
            output,
            globe: Globe::default(),
            seen: Seen::default(),
        })
    }

    fn table<'a>(&self, tables: &'a Tables) -> Result<&'a Table> {
        tables.get(&self.table).ok_or_else(|| format!("the table {:?} is not loaded", self.table).into())
    }

    fn search(&self, batch: &RecordBatch, table: &Table) -> Result<Vec<Hit>> {
        let rows = match &self.when {
            Some(when) => true_rows(&test(when, batch)?),
            None => (0..batch.num_rows() as u32).collect(),
        };
        let (mut hits, search) = (Vec::new(), self.globe.within(self.metres));
        for (&row, point) in rows.iter().zip(points(&self.from, &rows::take(batch, &rows)?)?) {
            let Some(point) = point else { continue };
            search(point, &mut |place, metres| {
                if table.is_live(place) {
                    hits.push(Hit { row, found: Some((place, metres)) });
                }
            });
        }
        Ok(hits)
    }

    /// The best hits of each row, or a miss.
    fn choose(&self, batch: &RecordBatch, table: &Table, hits: &[Hit]) -> Result<Vec<Hit>> {
        let candidates = self.gather(batch, table, hits, |column| self.ordered_by.contains(&column))?;
        let keys = self.order_codec.encode(&evaluate_all(&self.order, &unnamed(candidates, hits.len())?)?)?;
        let rank = |&hit: &usize| (keys.get(hit), hits[hit].found.map(|(place, _)| place));
        let (mut chosen, mut ranked, mut next) = (Vec::new(), Vec::new(), 0);
        for row in 0..batch.num_rows() as u32 {
            let count = hits[next..].iter().take_while(|hit| hit.row == row).count();
            ranked.clear();
            ranked.extend(next..next + count);
            next += count;
            if self.limit == 1 {
                let best = ranked.iter().copied().min_by_key(rank);
                ranked.clear();
                ranked.extend(best);
            } else if count > self.limit {
                ranked.select_nth_unstable_by_key(self.limit - 1, rank);
                ranked.truncate(self.limit);
            }
            ranked.sort_unstable_by_key(rank);
            chosen.extend(ranked.iter().map(|&hit| hits[hit]).chain((count == 0).then_some(Hit { row, found: None })));
        }
        Ok(chosen)
    }

    fn gather(
        &self,
        batch: &RecordBatch,
        table: &Table,
        hits: &[Hit],
        wanted: impl Fn(usize) -> bool,
    ) -> Result<Vec<ArrayRef>> {
        let rows: arrow::array::UInt32Array = hits.iter().map(|hit| hit.row).collect();
        let places: Vec<Option<Place>> = hits.iter().map(|hit| hit.found.map(|(place, _)| place)).collect();
        let column = |column: usize| -> Result<ArrayRef> {
            if !wanted(column) {
                Ok(Arc::new(NullArray::new(hits.len())))
            } else if column < batch.num_columns() {
                Ok(take(batch.column(column), &rows, None)?)
            } else if column + 1 < self.output.width() {
                table.gather(column - batch.num_columns(), &places)
            } else {
                Ok(Arc::new(hits.iter().map(|hit| hit.found.map(|(_, metres)| metres)).collect::<Float64Array>()))
            }
        };
        (0..self.output.width()).map(column).collect()
    }
}

fn points(degrees: &[Physical], batch: &RecordBatch) -> Result<Vec<Option<Point>>> {
    let numbers = |index: usize| convert(&evaluate(&degrees[index], batch)?, &DataType::Float64);
    let (latitudes, longitudes) = (numbers(0)?, numbers(1)?);
    let point = |pair: (Option<f64>, Option<f64>)| match pair {
        (Some(latitude), Some(longitude)) if latitude.abs() <= 90.0 && longitude.abs() <= 360.0 => {
            Ok(Some(globe::point(latitude, longitude)))
        }
        (Some(latitude), Some(longitude)) => {
            Err(format!("{latitude}, {longitude} is no latitude and longitude").into())
        }
        _ => Ok(None),
    };
    latitudes.as_primitive::<Float64Type>().iter().zip(longitudes.as_primitive::<Float64Type>()).map(point).collect()
}

impl RowStep for Nearby {
    fn map(&self, batch: &RecordBatch, tables: &Tables) -> Result<Mapped> {
        let table = self.table(tables)?;
        isolate(batch, &mut |batch| {
            let mut hits = Vec::new();
            for first in (0..batch.num_rows()).step_by(ROWS_AT_ONCE) {
                let part = batch.slice(first, ROWS_AT_ONCE.min(batch.num_rows() - first));
                let chosen = self.choose(&part, table, &self.search(&part, table)?)?;
                hits.extend(chosen.into_iter().map(|hit| Hit { row: first as u32 + hit.row, ..hit }));
            }
            let batch = self.output.conform(&self.gather(batch, table, &hits, |_| true)?, hits.len())?;
            Ok(Traced { batch, from: hits.iter().map(|hit| hit.row).collect() })
        })
    }

    fn refresh(&mut self, tables: &Tables) -> Result<Vec<String>> {
        let table = self.table(tables)?;
        let (afresh, unseen) = table.unseen(&mut self.seen);
        let (mut entries, mut left_out) = (Vec::new(), Vec::new());
        for chunk in unseen {
            let mut found = Vec::new();
            let placed = isolate(table.chunk(chunk), &mut |batch| {
                found.extend(points(&self.to, batch)?);
                Ok(Traced::unchanged(unnamed(Vec::new(), batch.num_rows())?))
            })?;
            let places = placed.from.iter().map(|&row| (chunk, row as usize));
            entries.extend(found.into_iter().zip(places).filter_map(|(point, at)| Some((point?, at))));
            left_out
                .extend(placed.rejected.iter().map(|row| format!("a row of table {:?}: {}", self.table, row.reason)));
        }
        if afresh {
            self.globe = Globe::default();
        }
        self.globe.extend(entries, |place| table.is_live(place));
        Ok(left_out)
    }
}
