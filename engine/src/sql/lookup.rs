//! A join of the stream with a table, through a hash index that follows the table's changes.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BooleanArray, RecordBatch};
use arrow::datatypes::DataType;
use datafusion::common::{DFSchema, NullEquality};
use datafusion::logical_expr::{Expr, ExprSchemable, Join, JoinType, LogicalPlan};
use foldhash::HashMap;

use super::evaluate::{Physical, column_of, evaluate_all, physical, physicals, test, true_rows};
use super::scope::INPUT;
use super::traced::{RowQuery, Traced, isolate, scanned};
use crate::codec::Codec;
use crate::rows::{take, unnamed};
use crate::table::{Place, Seen, gather};
use crate::{Result, Table, Tables};

/// A join without an equality pairs every row with every other, so pairs are tested this many at a time.
const PAIRS: usize = 65_536;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Inner,
    Outer,
    Semi,
    Anti,
    Mark,
}

pub struct Lookup {
    kind: Kind,
    /// Whether the stream's columns come before the table's.
    stream_first: bool,
    stream_width: usize,
    stream_keys: Vec<Physical>,
    condition: Option<Physical>,
    nulls_match: bool,
    table: String,
    /// What the query does to the table before the join.
    table_side: Box<dyn RowQuery>,
    table_types: Vec<DataType>,
    table_keys: Vec<Physical>,
    /// The columns of `table_side` that are compared as they are.
    compared: Vec<usize>,
    codec: Codec,
    seen: Seen,
    /// For each chunk of the table, what `table_side` makes of it.
    chunks: Vec<Traced>,
    index: HashMap<Box<[u8]>, Vec<Place>>,
}

type Pair = (u32, Option<Place>);

impl Lookup {
    /// Gives the side of the join that reads the stream, and the look-up for the other.
    pub fn new<'a>(
        join: &'a Join,
        compile: &dyn Fn(&LogicalPlan) -> Result<Box<dyn RowQuery>>,
    ) -> Result<(&'a LogicalPlan, Self)> {
        let stream_first = scanned(&join.left)?.contains(INPUT);
        let (stream, table) = if stream_first { (&join.left, &join.right) } else { (&join.right, &join.left) };
        let names = scanned(table)?;
        let name = match names.first() {
            _ if names.contains(INPUT) => return Err("input cannot be joined with itself; use a `join` step".into()),
            Some(name) if names.len() == 1 && scanned(stream)?.contains(INPUT) => name.clone(),
            None => {
                let hint = "write SELECT unnest(column) for a list, and CASE or a table for VALUES";
                return Err(format!("input can be joined only with the pipeline's tables; {hint}").into());
            }
            _ => return Err("join input with one of the pipeline's tables at a time".into()),
        };
        let kind = match (join.join_type, stream_first) {
            _ if join.null_aware => return Err("write NOT EXISTS (SELECT …) in place of NOT IN (SELECT …)".into()),
            (JoinType::Inner, _) => Kind::Inner,
            (JoinType::Left, true) | (JoinType::Right, false) => Kind::Outer,
            (JoinType::LeftSemi, true) => Kind::Semi,
            (JoinType::LeftAnti, true) => Kind::Anti,
            (JoinType::LeftMark, true) => Kind::Mark,
            _ => {
                return Err(
                    "a stream never ends, so no table row is ever known to lack a partner; use LEFT JOIN".into()
                );
            }
        };
        let sides = join.on.iter().map(|(left, right)| if stream_first { (left, right) } else { (right, left) });
        let (stream_keys, table_keys): (Vec<&Expr>, Vec<&Expr>) = sides.unzip();
        let key_types = table_keys.iter().map(|key| key.get_type(table.schema()));
        let both = join.left.schema().join(join.right.schema())?;
        let lookup = Self {
            kind,
            stream_first,
            stream_width: stream.schema().fields().len(),
            stream_keys: physicals(stream_keys, stream.schema())?,
            condition: join.filter.as_ref().map(|condition| physical(condition, &both)).transpose()?,
            nulls_match: join.null_equality == NullEquality::NullEqualsNull,
            table: name,
            table_side: compile(table)?,
            table_types: table.schema().fields().iter().map(|field| field.data_type().clone()).collect(),
            compared: table_keys
                .iter()
                .filter_map(|key| column_of(uncast(key, table.schema()), table.schema()))
                .collect(),
            codec: Codec::of_keys(key_types.collect::<Result<Vec<_>, _>>()?)?,
            table_keys: physicals(table_keys, table.schema())?,
            seen: Seen::default(),
            chunks: Vec::new(),
            index: HashMap::default(),
        };
        Ok((stream, lookup))
    }

    pub fn source_of(&self, column: usize) -> Option<usize> {
        let column = if self.stream_first { column } else { column.checked_sub(self.table_types.len())? };
        (column < self.stream_width).then_some(column)
    }

    pub fn finds_at_most_one(&self, key_of: &dyn Fn(&str) -> Vec<usize>) -> bool {
        let compared = |key: &usize| self.compared.iter().any(|&c| self.table_side.source_of(c) == Some(*key));
        !matches!(self.kind, Kind::Inner | Kind::Outer)
            || (key_of(&self.table).iter().all(compared) && self.table_side.keeps_rows_unique(key_of))
    }

    fn table<'a>(&self, tables: &'a Tables) -> Result<&'a Table> {
        tables.get(&self.table).ok_or_else(|| format!("the table {:?} is not loaded", self.table).into())
    }

    pub fn refresh(&mut self, tables: &Tables, left_out: &mut Vec<String>) -> Result<()> {
        let table = self.table(tables)?;
        let (afresh, unseen) = table.unseen(&mut self.seen);
        if afresh {
            self.chunks.clear();
            self.index.clear();
        }
        for chunk in unseen {
            let prepared = isolate(table.chunk(chunk), &mut |batch| {
                let Traced { batch, from } = self.table_side.run(batch, tables)?;
                let columns = [batch.columns(), &evaluate_all(&self.table_keys, &batch)?].concat();
                Ok(Traced { batch: unnamed(columns, from.len())?, from })
            })?;
            let reasons =
                prepared.rejected.iter().map(|row| format!("a row of table {:?}: {}", self.table, row.reason));
            left_out.extend(reasons);
            let rows = Traced { batch: prepared.batch, from: prepared.from };
            if !rows.from.is_empty() {
                let columns = &rows.batch.columns()[self.table_types.len()..];
                let keys = self.codec.encode(columns)?;
                for row in (0..rows.from.len()).filter(|&row| self.nulls_match || !has_null(columns, row)) {
                    self.index.entry(keys.get(row).into()).or_default().push((self.chunks.len(), row));
                }
            }
            self.chunks.push(rows);
        }
        Ok(())
    }

    pub fn run(&self, rows: &Traced, tables: &Tables) -> Result<Traced> {
        let matches = self.matches(&rows.batch, self.table(tables)?)?;
        let mut pairs: Vec<Pair> = Vec::with_capacity(rows.from.len());
        let mut rest = &matches[..];
        for row in 0..rows.from.len() as u32 {
            let (found, later) = rest.split_at(rest.iter().take_while(|(other, _)| *other == row).count());
            rest = later;
            match (self.kind, found.first()) {
                (Kind::Inner | Kind::Outer, Some(_)) => pairs.extend(found),
                (Kind::Semi | Kind::Mark, Some(first)) => pairs.push(*first),
                (Kind::Outer | Kind::Anti | Kind::Mark, None) => pairs.push((row, None)),
                (Kind::Inner | Kind::Semi, None) | (Kind::Anti, Some(_)) => {}
            }
        }
        let positions: Vec<u32> = pairs.iter().map(|(row, _)| *row).collect();
        let batch = match self.kind {
            Kind::Inner | Kind::Outer => self.side_by_side(&rows.batch, &pairs)?,
            Kind::Semi | Kind::Anti => take(&rows.batch, &positions)?,
            Kind::Mark => {
                let marks: BooleanArray = pairs.iter().map(|(_, place)| place.is_some()).collect();
                unnamed([rows.batch.columns(), &[Arc::new(marks) as ArrayRef]].concat(), pairs.len())?
            }
        };
        Ok(Traced { batch, from: positions.iter().map(|&row| rows.from[row as usize]).collect() })
    }

    fn matches(&self, batch: &RecordBatch, table: &Table) -> Result<Vec<Pair>> {
        let keys = self.codec.encode(&evaluate_all(&self.stream_keys, batch)?)?;
        let (mut matches, mut candidates) = (Vec::new(), Vec::new());
        for row in 0..batch.num_rows() {
            let places = self.index.get(keys.get(row)).into_iter().flatten();
            let live = places.filter(|&&(chunk, row)| table.is_live((chunk, self.chunks[chunk].from[row] as usize)));
            candidates.extend(live.map(|place| (row as u32, Some(*place))));
            if candidates.len() >= PAIRS || row + 1 == batch.num_rows() {
                if let Some(condition) = &self.condition {
                    let passed = true_rows(&test(condition, &self.side_by_side(batch, &candidates)?)?);
                    candidates = passed.into_iter().map(|pair| candidates[pair as usize]).collect();
                }
                matches.append(&mut candidates);
            }
        }
        Ok(matches)
    }

    fn side_by_side(&self, batch: &RecordBatch, pairs: &[Pair]) -> Result<RecordBatch> {
        let (rows, places): (Vec<u32>, Vec<Option<Place>>) = pairs.iter().copied().unzip();
        let stream = take(batch, &rows)?.columns().to_vec();
        let column = |(column, kind): (usize, &DataType)| {
            // A chunk of which nothing is left has no columns. Any other can stand in, as no place points there.
            let filled = self.chunks.iter().find(|chunk| !chunk.from.is_empty());
            let chunks =
                self.chunks.iter().filter_map(|chunk| if chunk.from.is_empty() { filled } else { Some(chunk) });
            gather(chunks.map(|chunk| chunk.batch.column(column)), kind, &places)
        };
        let table = self.table_types.iter().enumerate().map(column).collect::<Result<Vec<_>>>()?;
        unnamed(if self.stream_first { [stream, table] } else { [table, stream] }.concat(), pairs.len())
    }
}

fn has_null(columns: &[ArrayRef], row: usize) -> bool {
    columns.iter().any(|column| column.is_null(row))
}

/// Sees through the widening of an integer, which keeps different values apart.
fn uncast<'a>(key: &'a Expr, schema: &DFSchema) -> &'a Expr {
    let is_integer = |inner: &Expr| inner.get_type(schema).is_ok_and(|kind| kind.is_integer());
    match key {
        Expr::Cast(cast) if cast.field.data_type() == &DataType::Int64 && is_integer(&cast.expr) => &cast.expr,
        other => other,
    }
}
