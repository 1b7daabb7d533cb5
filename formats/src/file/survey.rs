//! Reads a file through for what no single record tells.

use arrow::datatypes::DataType;
use foldhash::HashMap;
use jiter::{Jiter, JiterResult, Peek};
use tailrace_api::{Format, TimeUnit, nearest};
use tailrace_engine::LARGEST_RECORD;
use tailrace_engine::plan::Decoding;
use tailrace_engine::schema::Columns;
use tailrace_engine::time::Units;

use super::evidence::{Evidence, Verdict, Votes, decide};
use super::unreadable::Unreadable;
use crate::builder::integer;
use crate::csv::Syntax;
use crate::header::Layout;
use crate::names::Names;
use crate::split::Cuts;
use crate::style::Style;
use crate::value::date::{ORDERS, UNIT_DOUBT};
use crate::value::{Marks, Misfit, number};
use crate::{Result, excerpt};

const MOST_FIELDS: usize = 4096;

/// A cell of each row, or a field of each object.
struct Field {
    column: Option<usize>,
    /// There is none for a column of text.
    evidence: Option<Evidence>,
    times: bool,
    /// It fills a TIMESTAMP whose numbers have no stated unit.
    counts: bool,
}

#[derive(Default)]
pub struct Survey {
    fields: Vec<Field>,
    /// The names in the file that fill no column.
    unused: Vec<String>,
    pub oversize: Option<i64>,
    pub size: u64,
    /// Records with quotes that fit, and that do not.
    pub quoted: usize,
    pub misquoted: usize,
    /// Records of another width than the header's, and those of them that just end in one more delimiter.
    pub ragged: usize,
    trailing: usize,
    records: usize,
}

fn is_spelt(kind: &DataType) -> bool {
    kind.is_numeric() || is_time(kind)
}

fn is_time(kind: &DataType) -> bool {
    matches!(kind, DataType::Date32 | DataType::Timestamp(..))
}

impl Field {
    fn new(column: Option<usize>, plan: &Decoding) -> Self {
        let matters =
            plan.columns.as_ref().is_none_or(|all| all.types().any(|kind| is_spelt(&kind) || kind.is_nested()));
        let kind = plan.columns.as_ref().zip(column).map(|(all, column)| all.kind(column));
        let evidence = (matters && kind.is_none_or(is_spelt)).then(Evidence::default);
        let is_stated = plan.dialect.epoch.is_some() || plan.unit.is_some_and(|(timed, _)| Some(timed) == column);
        Self {
            column,
            evidence,
            counts: !is_stated && matches!(kind, Some(DataType::Timestamp(..))),
            times: kind.map_or(plan.columns.is_none(), is_time),
        }
    }

    fn see(&mut self, line: i64, value: &[u8]) {
        self.evidence.iter_mut().for_each(|evidence| evidence.see(line, value, self.times));
        self.see_number(line, value);
    }

    fn see_number(&mut self, line: i64, value: &[u8]) {
        self.evidence.iter_mut().filter(|_| self.counts).for_each(|evidence| evidence.see_time(line, value));
    }
}

impl Survey {
    fn each(&mut self, cuts: Cuts, mut look: impl FnMut(&mut Self, i64, &[u8])) -> Result<(), Unreadable> {
        for cut in cuts {
            let (line, record) = cut?;
            self.records += 1;
            self.size += record.len() as u64;
            match record.len() > LARGEST_RECORD {
                true => self.oversize = self.oversize.or(Some(line)),
                false => look(self, line, &record),
            }
        }
        Ok(())
    }

    pub fn of_csv(cuts: Cuts, header: Option<&[u8]>, syntax: Syntax, plan: &Decoding) -> Result<Self, Unreadable> {
        let columns = Layout::new(plan, &mut Names::of(plan), header, syntax)?.columns;
        let mut survey =
            Self { fields: columns.iter().map(|&column| Field::new(column, plan)).collect(), ..Self::default() };
        let names = header.map(|header| syntax.cells(header)).transpose()?.unwrap_or_default();
        let unused = names.into_iter().zip(&columns).filter(|(_, column)| column.is_none());
        survey.unused = unused.map(|(name, _)| name.into_owned()).collect();
        let mut cells = Vec::new();
        survey.each(cuts, |survey, line, record| {
            cells.clear();
            if syntax.walk(record, |start, end, quoted| cells.push((start..end, quoted))).is_err() {
                survey.misquoted += 1;
                return;
            }
            survey.quoted += usize::from(cells.iter().any(|(_, quoted)| *quoted));
            if columns.is_empty() {
                survey
                    .fields
                    .resize_with(survey.fields.len().max(cells.len().min(MOST_FIELDS)), || Field::new(None, plan));
            } else if cells.len() != columns.len() {
                survey.ragged += 1;
                let ends_empty = cells.len() == columns.len() + 1 && cells[columns.len()].0.is_empty();
                survey.trailing += usize::from(ends_empty);
                if !ends_empty && cells.len() > columns.len() {
                    return;
                }
            }
            survey.fields.iter_mut().zip(&cells).for_each(|(field, (cell, _))| field.see(line, &record[cell.clone()]));
        })?;
        Ok(survey)
    }

    /// Text is only measured. Each record of a `container` has all the fields that it has.
    pub fn of_json(cuts: Cuts, plan: &Decoding, container: bool) -> Result<Self, Unreadable> {
        let (mut survey, mut names, mut places) =
            (Self::default(), Names::of(plan), HashMap::<String, usize>::default());
        let (mut list, mut object) = (None, None);
        let mut look = |survey: &mut Self, line: i64, record: &[u8]| -> JiterResult<()> {
            let mut place = |fields: &mut Vec<Field>, name: &str| {
                if let Some(place) = places.get(name) {
                    return Some(*place);
                }
                let column = names.find(name).map(|(column, _)| column);
                (fields.len() < MOST_FIELDS).then(|| {
                    fields.push(Field::new(column, plan));
                    *places.entry(name.into()).or_insert(fields.len() - 1)
                })
            };
            let mut json = Jiter::new(record);
            let mut next = json.next_object()?.map(|name| place(&mut survey.fields, name));
            while let Some(found) = next {
                match (json.peek()?, found) {
                    (Peek::String, Some(found)) => survey.fields[found].see(line, json.known_bytes()?),
                    (peek, Some(found)) if peek.is_num() => {
                        survey.fields[found].see_number(line, json.next_number_bytes()?)
                    }
                    (peek, _) => {
                        list = list.or(found.filter(|_| peek == Peek::Array));
                        object = object.or(found.filter(|_| peek == Peek::Object));
                        json.known_skip(peek)?;
                    }
                }
                next = json.next_key()?.map(|name| place(&mut survey.fields, name));
            }
            Ok(())
        };
        survey.each(cuts, |survey, line, record| {
            drop((plan.format == Format::Json).then(|| look(survey, line, record)))
        })?;
        let unused = places.iter().filter(|(_, place)| survey.fields[**place].column.is_none());
        survey.unused = unused.map(|(name, _)| name.clone()).collect();
        survey.unused.sort();
        let has = |column: usize| survey.fills(column);
        let Some(all) = plan.columns.as_ref().filter(|_| (1..MOST_FIELDS).contains(&survey.fields.len())) else {
            return Ok(survey);
        };
        if let Some(column) = plan.data_columns().find(|&column| container && all.is_required(column) && !has(column)) {
            return Err(format!("it lacks the column {:?}, which is NOT NULL", all.name(column)).into());
        }
        if plan.data_columns().next().is_some() && !plan.data_columns().any(has) {
            let list = places.iter().find(|(_, place)| Some(**place) == list.or(object) && !container);
            let hint = list.map(|(name, _)| format!("; if the records are in {}, set records", excerpt(name)));
            return Err(format!("none of its fields fits a column of the schema{}", hint.unwrap_or_default()).into());
        }
        Ok(survey)
    }

    fn fills(&self, column: usize) -> bool {
        self.fields.iter().any(|field| field.column == Some(column))
    }

    /// A column that a file lacks is NULL, which must not hide a slip in the schema.
    pub fn warn_of_misspellings(&self, file: &str, plan: &Decoding) {
        let Some(all) = &plan.columns else { return };
        for name in plan.data_columns().filter(|column| !self.fills(*column)).map(|column| all.name(column)) {
            if let Some(near) = nearest(name, &self.unused) {
                tracing::warn!("{file} has no column {name:?}, so it is NULL; did you mean {}?", excerpt(near));
            }
        }
    }

    fn decide(&self, votes: fn(&Evidence) -> &Votes, answers: usize) -> Verdict {
        let heard = self.fields.iter().filter_map(|field| {
            let evidence = field.evidence.as_ref()?;
            Some(votes(evidence)).filter(|votes| field.column.is_some() || evidence.is_mostly(votes))
        });
        decide(&heard.collect::<Vec<_>>(), answers)
    }

    /// A column of times has one unit. Gives that of the numbers whose size does not tell theirs.
    fn unit(&self, all: &Columns) -> Result<Option<TimeUnit>, String> {
        let mut decided = None;
        for (column, evidence) in self.fields.iter().filter_map(|field| field.column.zip(field.evidence.as_ref())) {
            let [plain @ .., open] = &evidence.units;
            let units = [TimeUnit::S, TimeUnit::Ms, TimeUnit::Us, TimeUnit::Ns].into_iter().zip(plain);
            let mut seen: Vec<_> = units.filter_map(|(unit, first)| Some((unit, first.as_ref()?))).collect();
            seen.sort_by_key(|(_, first)| *first);
            let (line, text) = match (&seen[..], open) {
                ([] | [_], None) => continue,
                ([(unit, _)], _) if *decided.get_or_insert(*unit) == *unit => continue,
                ([_, (_, other), ..], _) => *other,
                (_, Some(open)) => open,
            };
            return Err(format!("line {line}, column {:?}: {} {UNIT_DOUBT}", all.name(column), excerpt(text)));
        }
        Ok(decided)
    }

    /// Completes the style, or names a value that it leaves open.
    pub fn conclude(self, plan: &Decoding, mut style: Style) -> Result<Style, String> {
        style.decimal = match self.decide(|evidence| &evidence.decimal, 2) {
            Verdict::Answer(answer) => Some([Marks::Point, Marks::Comma][answer]),
            // Semicolons are what a spreadsheet writes where the comma is taken.
            Verdict::Silent => (style.delimiter == Some(';')).then_some(Marks::Unsure),
            Verdict::Split => Some(Marks::Unsure),
        };
        if let Verdict::Answer(answer) = self.decide(|evidence| &evidence.order, 3) {
            style.date_order = Some(ORDERS[answer]);
        }
        style.trailing = self.trailing * 2 > self.records;
        let has_days = |field: &Field| field.evidence.as_ref().is_some_and(|all| matches!(all.day, (Some(_), false)));
        style.days = plan.format == Format::Csv && self.fields.iter().any(|field| field.times && has_days(field));

        let Some(all) = &plan.columns else { return Ok(style) };
        style.unit = self.unit(all)?;
        let how = style.spelling(&plan.dialect);
        for (column, evidence) in self.fields.iter().filter_map(|field| field.column.zip(field.evidence.as_ref())) {
            let epoch = plan.unit.filter(|(timed, _)| *timed == column).map(|(_, unit)| unit.into()).or(how.epoch);
            for (line, text) in [&evidence.decimal.open, &evidence.order.open, &evidence.day.0].into_iter().flatten() {
                let read = match all.kind(column) {
                    kind if kind.is_integer() || is_time(kind) => {
                        integer(text, kind, &how, (epoch, &mut Units::default())).map(drop)
                    }
                    _ => number::plain(text, how.marks).map(drop),
                };
                if let Err(Misfit::Doubt(doubt)) = read {
                    return Err(format!("line {line}, column {:?}: {} {doubt}", all.name(column), excerpt(text)));
                }
            }
        }
        Ok(style)
    }
}
