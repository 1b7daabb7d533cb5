//! What a dataset's writer must keep to: its zone's contract, and the table as it is.

use std::collections::BTreeMap;

use arrow::datatypes::DataType;

use crate::schema::{Columns, children, type_name};
use crate::settings::DatasetContent;

fn position(columns: &Columns, name: &str) -> Option<usize> {
    columns.names().position(|other| other == name)
}

/// Gives the columns that the contract wants a value in.
pub(super) fn keep_contract(contract: &Columns, columns: &Columns) -> Result<Vec<usize>, String> {
    let mut required = Vec::new();
    for (index, (name, kind)) in contract.iter().enumerate() {
        let column = position(columns, &name).ok_or_else(|| format!("the column {name:?} is missing"))?;
        if *columns.kind(column) != kind {
            return Err(format!(
                "the column {name:?} is {}, not {}",
                type_name(columns.kind(column)),
                type_name(&kind)
            ));
        }
        required.extend(contract.is_required(index).then_some(column));
    }
    Ok(required)
}

/// A dataset's columns, and those that it has dropped, as its table has them.
pub fn stored_columns(content: &DatasetContent) -> Result<Vec<(String, DataType)>, String> {
    let mut all = Vec::new();
    for text in content.schema.iter().chain(&content.dropped) {
        all.extend(Columns::declared(text).map_err(|fault| fault.to_string())?.iter());
    }
    all.iter_mut().filter(|(name, _)| content.protected.contains(name)).for_each(|(_, kind)| *kind = DataType::Utf8);
    Ok(all)
}

/// Delta has some names of its own.
pub fn check_names(columns: &[(String, DataType)]) -> Result<(), String> {
    let is_taken = |plain: String| {
        plain.starts_with("_tailrace_") || ["_change_type", "_commit_version", "_commit_timestamp"].contains(&&*plain)
    };
    match columns.iter().find(|(name, _)| is_taken(name.to_lowercase())) {
        Some((name, _)) => Err(format!("a table cannot have a column called {name:?}; rename it")),
        None => check_cases("columns", columns.iter().map(|(name, kind)| (name, kind)).collect()),
    }
}

/// Delta's names know no case, at any depth.
fn check_cases(what: &str, fields: Vec<(&String, &DataType)>) -> Result<(), String> {
    let mut seen = BTreeMap::new();
    for (name, kind) in fields {
        if let Some(other) = seen.insert(name.to_lowercase(), name) {
            return Err(format!("a table cannot have both the {what} {other:?} and {name:?}; rename one"));
        }
        check_cases("fields", children(kind).iter().map(|field| (field.name(), field.data_type())).collect())?;
    }
    Ok(())
}

/// Notes in `new` the columns that only `old` has.
pub(super) fn keep_dropped(old: &DatasetContent, new: &mut DatasetContent) -> Result<(), String> {
    let present = stored_columns(new)?;
    let dropped = stored_columns(old)?.into_iter().filter(|(name, _)| present.iter().all(|(other, _)| other != name));
    let dropped = Columns::new(dropped).map_err(|fault| fault.to_string())?;
    new.dropped = (dropped.width() > 0).then(|| dropped.to_string());
    Ok(())
}

/// Why a table that holds `old` cannot go on with `new`. It may gain nullable columns, and keeps those that are dropped.
pub fn misfit(old: &DatasetContent, new: &DatasetContent) -> Option<String> {
    let columns = |content: &DatasetContent| Columns::declared(content.schema.as_ref()?).ok();
    if old.key != new.key {
        return Some(format!("its key is [{}] and would be [{}]", old.key.join(", "), new.key.join(", ")));
    }
    if let Some(zone) = old.sealed_by.as_ref().filter(|_| old.sealed_by != new.sealed_by) {
        return Some(format!("its records are encrypted under the key of the zone {zone:?}"));
    }
    let (before, after) = match (columns(old), columns(new)) {
        (None, None) if old.format != new.format => {
            return Some(format!("it holds {}, not {}", old.format, new.format));
        }
        (None, None) => return None,
        (Some(before), Some(after)) => (before, after),
        (before, _) => return Some(format!("it is {}", if before.is_some() { "typed" } else { "untyped" })),
    };
    let (stored, wanted) = (stored_columns(old).ok()?, stored_columns(new).ok()?);
    let returning =
        stored[before.width()..].iter().find(|(name, kind)| wanted.iter().any(|new| new.0 == *name && new.1 != *kind));
    if let Some((name, kind)) = returning {
        return Some(format!("it still has the dropped column {name:?}, as {}", type_name(kind)));
    }
    after.iter().enumerate().find_map(|(index, (name, kind))| match position(&before, &name) {
        None if new.protected.contains(&name) && stored.iter().any(|(dropped, _)| *dropped == name) => {
            Some(format!("it still has the dropped column {name:?}, which may not be protected"))
        }
        None => after.is_required(index).then(|| format!("its rows have no value for {name:?}, which is NOT NULL")),
        Some(column) if *before.kind(column) != kind => {
            Some(format!("its column {name:?} is {} and would be {}", type_name(before.kind(column)), type_name(&kind)))
        }
        Some(_) => (old.protected.contains(&name) != new.protected.contains(&name))
            .then(|| format!("its column {name:?} would be protected in some rows and not in others")),
    })
}
