//! `dedupe`: passes the first row to arrive per key.

use std::sync::Arc;

use arrow::array::{AsArray, BooleanArray, Int64Array};
use arrow::datatypes::Int64Type;
use datafusion::physical_expr::expressions::lit;
use foldhash::HashMap;
use smallvec::SmallVec;

use super::late::Reach;
use super::project::Project;
use crate::codec::Codec;
use crate::schema::Columns;
use crate::sql::Scope;
use crate::state::{Emit, Factory, Operator, Sweep, in_parts};
use crate::time::{DAWN, END};
use crate::{Clock, Outcome, Result, Rows, Tag, settings};

struct Setup {
    columns: Columns,
    keys: Codec,
    within: Option<i64>,
    idle_for: Option<i64>,
    reach: Option<Reach>,
}

/// A stretch of time in which a key's rows repeat each other. It includes neither end.
#[derive(Clone, Copy)]
struct Seen {
    from: i64,
    expiry: i64,
    passed: bool,
}

impl Setup {
    fn span(&self) -> Option<i64> {
        self.within.or(self.idle_for)
    }

    /// The watermark from which no row that is in time can fall into a stretch.
    fn forgotten(&self, seen: &Seen) -> i64 {
        seen.expiry.saturating_add(self.span().unwrap_or(0))
    }

    /// Notes a row in its key's stretches, which are in the order of time. Tells whether it passes.
    fn see(&self, all: &mut Stretches, time: i64, wanted: bool) -> bool {
        let Some(span) = self.span() else {
            let passes = wanted && all.is_empty();
            all.extend(passes.then_some(Seen { from: DAWN, expiry: END, passed: true }));
            return passes;
        };
        let first = all.partition_point(|seen| seen.expiry <= time);
        let around = first..all.partition_point(|seen| seen.from < time).max(first);
        let passed = all[around.clone()].iter().any(|seen| seen.passed);
        let own = Seen { from: time - span, expiry: time + span, passed: passed || wanted };
        if self.idle_for.is_some() {
            let join = |own: Seen, other: Seen| Seen {
                from: own.from.min(other.from),
                expiry: own.expiry.max(other.expiry),
                ..own
            };
            let joined = all.drain(around).fold(own, join);
            all.insert(first, joined);
        } else if wanted && !passed {
            all.insert(first, own);
        }
        wanted && !passed
    }
}

type Stretches = SmallVec<[Seen; 1]>;

/// For how long after its time a row can be told from its repeats.
pub fn reach(spec: &settings::Dedupe) -> Option<Reach> {
    spec.within.or(spec.idle_for).map(|span| Reach::Span((span.micros() - 1).max(0)))
}

/// Its input is the key, the value of `when`, and then the row.
struct Dedupe {
    setup: Arc<Setup>,
    seen: HashMap<Box<[u8]>, Stretches>,
    sweep: Sweep,
}

/// The step that prepares the operator's input, and the operator.
pub fn compile(spec: &settings::Dedupe, input: &Columns, clock: &Clock) -> Result<(Project, Factory)> {
    let by = input.find_all(&spec.by)?;
    let when = spec.when.as_ref().map_or(Ok(lit(true)), |when| Scope::new(input, clock).condition(when));
    let when = when.map_err(|error| format!("when: {error}"))?;
    let leading = by.iter().copied().map(Project::column).chain([when]);
    let prepare = Project::new(leading.chain((0..input.width()).map(Project::column)));
    let setup = Arc::new(Setup {
        columns: input.clone(),
        keys: Codec::of_keys(input.pick(&by)?.types())?,
        within: spec.within.map(|span| span.micros()),
        idle_for: spec.idle_for.map(|span| span.micros()),
        reach: reach(spec),
    });
    let operator =
        move || Box::new(Dedupe { setup: setup.clone(), seen: HashMap::default(), sweep: Sweep::default() }) as _;
    Ok((prepare, Arc::new(operator)))
}

impl Operator for Dedupe {
    fn push(&mut self, _: u8, rows: &Rows, watermark: i64) -> Result<Outcome> {
        let Setup { columns, keys, reach, .. } = &*self.setup;
        let encoded = keys.encode(&rows.columns()[..keys.width()])?;
        let (mut passing, mut rejected) = (Vec::new(), Vec::new());
        for (row, (tag, wanted)) in rows.tags.iter().zip(rows.batch.column(keys.width()).as_boolean()).enumerate() {
            if let Some((rejection, _)) =
                reach.and_then(|reach| reach.judge(row, tag.time, watermark.max(tag.watermark)))
            {
                rejected.push(rejection);
                continue;
            }
            let mut new = Stretches::new();
            let all = self.seen.get_mut(encoded.get(row)).unwrap_or(&mut new);
            passing.extend(self.setup.see(all, tag.time, wanted == Some(true)).then_some(row as u32));
            all.last().into_iter().for_each(|seen| self.sweep.note(self.setup.forgotten(seen)));
            if !new.is_empty() {
                self.seen.insert(encoded.get(row).into(), new);
            }
        }
        // A restore gives it only the columns that it needs.
        let Some(row) = rows.columns().get(keys.width() + 1..).filter(|row| !row.is_empty()) else {
            return Ok(Rows::none().into());
        };
        Ok(Outcome { rows: Rows::new(columns.schema(), row.to_vec(), rows.tags.clone())?.keep(&passing)?, rejected })
    }

    fn is_timed(&self) -> bool {
        self.setup.span().is_some()
    }

    fn advance(&mut self, _: i64, watermark: i64) -> Result<Rows> {
        if self.sweep.is_due(watermark) {
            self.seen.retain(|_, all| {
                all.retain(|seen| self.setup.forgotten(seen) > watermark);
                !all.is_empty()
            });
            self.seen.shrink_to(self.seen.len() * 4);
        }
        Ok(Rows::none())
    }

    fn needed_columns(&self) -> Option<usize> {
        Some(self.setup.keys.width() + 1)
    }

    fn snapshot(&self, emit: &mut Emit) -> Result<()> {
        in_parts(self.seen.iter().flat_map(|(key, all)| all.iter().map(move |seen| (key, seen))), |part| {
            let mut columns = self.setup.keys.decode(part.iter().map(|(key, _)| &***key))?;
            columns.push(Arc::new(part.iter().map(|(_, seen)| seen.passed).collect::<BooleanArray>()));
            columns.push(Arc::new(part.iter().map(|(_, seen)| seen.from).collect::<Int64Array>()));
            emit(0, Rows::unnamed(columns, part.iter().map(|(_, seen)| Tag::at(seen.expiry)).collect())?)
        })
    }

    fn load(&mut self, _: u8, rows: &Rows, _: i64) -> Result<()> {
        let (keys, more) = rows.columns().split_at(self.setup.keys.width());
        let keys = self.setup.keys.encode(keys)?;
        for (row, tag) in rows.tags.iter().enumerate() {
            // A snapshot of the first format does not say where a stretch begins.
            let least = tag.time.saturating_sub(self.setup.span().map_or(END, |span| 2 * span));
            let from = more.get(1).map_or(least, |from| from.as_primitive::<Int64Type>().value(row));
            let seen = Seen { from, expiry: tag.time, passed: more[0].as_boolean().value(row) };
            self.sweep.note(self.setup.forgotten(&seen));
            self.seen.entry(keys.get(row).into()).or_default().push(seen);
        }
        Ok(())
    }

    fn entries(&self) -> usize {
        self.seen.len()
    }
}
