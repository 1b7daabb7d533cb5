//! Traces each column to the columns of sources that it is computed from. None of those may reach both a protected
//! column and an open place.

use std::collections::BTreeMap;

use tailrace_api::{DatasetName, Format, Path, Problem};

use crate::plan::{Decoding, Protection};
use crate::schema::{Columns, fold};
use crate::sql::{Roots, mentions, parse_select};

/// Stands for all fields of an untyped record.
pub(super) const WHOLE: &str = "*";

/// Starts the origin of flattened records.
const FLAT: char = '\t';

pub(super) fn root(origin: &str, field: &str) -> String {
    format!("{origin}\n{}", if field == WHOLE { field.into() } else { fold(field) })
}

pub(super) fn whole(origin: &str) -> Vec<Roots> {
    vec![[root(origin, WHOLE)].into()]
}

/// The roots of each column that is decoded from untyped `records`. A message's key may repeat any field.
pub(super) fn decoded(records: &[Roots], decoding: &Decoding) -> Vec<Roots> {
    let Some(columns) = &decoding.columns else { return records.into() };
    let origins = || records.iter().flatten().filter_map(|root| Some(root.rsplit_once('\n')?.0));
    let of = |name: &str| {
        let others = decoding.aliases.get(name).into_iter().flatten().map(String::as_str);
        let is_whole = name == "_key" || name == "_headers" || decoding.format == Format::Text;
        let fields = others.chain([if is_whole { WHOLE } else { name }]);
        fields.flat_map(|field| origins().map(move |origin| root(origin, field))).collect()
    };
    columns.names().map(of).collect()
}

/// The roots of records whose nested fields have been joined into one name.
pub(super) fn flattened(records: &[Roots]) -> Vec<Roots> {
    records.iter().map(|roots| roots.iter().map(|root| format!("{FLAT}{root}")).collect()).collect()
}

fn overlap(a: &str, b: &str) -> bool {
    let covers = |(origin, field): (&str, &str), (_, other): (&str, &str)| {
        field == other || field == WHOLE || (origin.starts_with(FLAT) && field.contains(other))
    };
    let pair = a.rsplit_once('\n').zip(b.rsplit_once('\n'));
    pair.is_some_and(|(a, b)| {
        a.0.trim_start_matches(FLAT) == b.0.trim_start_matches(FLAT) && (covers(a, b) || covers(b, a))
    })
}

#[derive(Default)]
pub(super) struct Exposure {
    /// By root: the protected column that it fills or comes from.
    pub(super) protected: BTreeMap<String, String>,
    /// Roots in the clear: the column that holds them, the place, and where the manifest says so.
    open: Vec<(Roots, String, String, Path)>,
    pub(super) datasets: BTreeMap<String, (String, Protection)>,
    /// The roots of the untyped datasets that the pipeline writes.
    pub(super) records: BTreeMap<DatasetName, Roots>,
}

/// The roots of the columns that a `select` field gives.
pub(super) fn selected(select: &str, input: &Columns, roots: &[Roots]) -> Vec<Roots> {
    let of = |names: Vec<String>| {
        names.iter().filter_map(|name| roots.get(input.find(name).ok()?)).flatten().cloned().collect()
    };
    mentions(&parse_select(select).unwrap_or_default()).into_iter().map(of).collect()
}

impl Exposure {
    pub(super) fn protect(&mut self, roots: &Roots, column: &str, dataset: &DatasetName) {
        self.protected.extend(roots.iter().map(|root| (root.clone(), format!("{column:?} of {dataset}"))));
    }

    pub fn expose(&mut self, roots: &Roots, column: &str, place: &str, at: &Path) {
        self.open.push((roots.clone(), column.into(), place.into(), at.clone()));
    }

    pub fn leak(&self) -> Option<Problem> {
        self.open.iter().find_map(|(roots, column, place, at)| {
            let protected = self.protected.iter().find(|(hidden, _)| roots.iter().any(|root| overlap(root, hidden)))?.1;
            Some(at.problem(format!(
                "{column:?} would show the protected column {protected} in {place}, which is open; leave it out, \
                 pass it through pseudonym(), or protect it there too"
            )))
        })
    }
}
