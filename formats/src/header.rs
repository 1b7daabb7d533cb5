//! What the cells under one CSV header are for.

use tailrace_api::did_you_mean;
use tailrace_engine::plan::Decoding;

use super::csv::{Syntax, unpadded};
use super::excerpt;
use super::names::Names;

pub struct Layout {
    pub header: Option<Vec<u8>>,
    pub syntax: Syntax,
    /// For each cell, the column that it fills.
    pub columns: Vec<Option<usize>>,
    /// For each cell, its name as a JSON string.
    names: Vec<String>,
    /// The cells from here on have no name, as after a delimiter at the end of the line.
    named: usize,
    /// Whether the file's rows end in a delimiter that its header lacks.
    pub trailing: bool,
}

impl Layout {
    /// Says why no record under this header could be read, if that is so.
    pub fn new(plan: &Decoding, names: &mut Names, header: Option<&[u8]>, syntax: Syntax) -> Result<Self, String> {
        let Some(header) = header else {
            let columns: Vec<_> = plan.data_columns().map(Some).collect();
            return Ok(Self {
                header: None,
                syntax,
                named: columns.len(),
                columns,
                names: Vec::new(),
                trailing: false,
            });
        };
        let cells = syntax.cells(header).map_err(|fault| format!("the header: {fault}"))?;
        let cells: Vec<&str> = cells.iter().map(|cell| unpadded(cell)).collect();
        let distinct = distinct_names(&cells);
        let matches: Vec<_> =
            cells.iter().zip(&distinct).map(|(cell, own)| names.find(own).or_else(|| names.find(cell))).collect();
        let mut columns = vec![None; cells.len()];
        for (all, column) in plan.columns.iter().flat_map(|all| plan.data_columns().map(move |column| (all, column))) {
            let name = all.name(column);
            let mut fitting: Vec<_> =
                (0..cells.len()).filter_map(|cell| Some((matches[cell].filter(|m| m.0 == column)?.1, cell))).collect();
            fitting.sort_unstable();
            match fitting[..] {
                [(a, first), (b, second), ..] if a == b => {
                    let (first, second) = (cells[first], cells[second]);
                    return Err(format!("the header's {first:?} and {second:?} both fit the column {name:?}"));
                }
                [(_, best), ..] => columns[best] = Some(column),
                [] if all.is_required(column) => {
                    let hint = did_you_mean(name, &cells);
                    return Err(format!("the header lacks the column {name:?}, which is NOT NULL{hint}"));
                }
                [] => {}
            }
        }
        if plan.data_columns().next().is_some() && columns.iter().all(Option::is_none) {
            let first = excerpt(&String::from_utf8_lossy(header));
            return Err(format!(
                "the first line, {first}, names no column of the schema; if it is data, set header: false"
            ));
        }
        let named = cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
        let names = distinct.into_iter().map(|name| serde_json::Value::from(name).to_string()).collect();
        Ok(Self { header: Some(header.into()), syntax, columns, names, named, trailing: false })
    }

    /// Drops the empty cells that follow the last named one, and says if the others are too few or too many.
    pub fn fit(&self, cells: &mut Vec<&str>) -> Result<(), String> {
        let (found, wanted) = (cells.len(), self.columns.len());
        if wanted == 0 {
            return Ok(());
        }
        // A row with more delimiters than the others may have one within its text.
        if found <= wanted || self.trailing {
            cells.truncate(cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1).max(self.named));
        }
        match (self.named..=wanted).contains(&cells.len()) {
            true => Ok(()),
            false if self.header.is_some() => Err(format!("{found} cells, where the header has {wanted}")),
            false => Err(format!("{found} cells, where the schema has {wanted}")),
        }
    }

    /// A row as a JSON object of text.
    pub fn object(&self, cells: &[&str]) -> Vec<u8> {
        let mut out = Vec::with_capacity(256);
        out.push(b'{');
        for (position, cell) in cells.iter().enumerate() {
            out.extend((position > 0).then_some(b','));
            match self.names.get(position) {
                Some(name) => out.extend(name.as_bytes()),
                None => out.extend(format!("\"column_{}\"", position + 1).as_bytes()),
            }
            out.push(b':');
            let _ = serde_json::to_writer(&mut out, &Some(cell).filter(|cell| !cell.is_empty()));
        }
        out.push(b'}');
        out
    }
}

/// A cell without a name is called by its position, and a name that is taken gets it too.
fn distinct_names(cells: &[&str]) -> Vec<String> {
    let (written, mut seen): (foldhash::HashSet<_>, _) =
        (cells.iter().copied().collect(), foldhash::HashSet::default());
    let name = |(&cell, position): (&&str, usize)| {
        let mut name = if cell.is_empty() { format!("column_{position}") } else { cell.to_owned() };
        while (name != cell && written.contains(&*name)) || !seen.insert(name.clone()) {
            name = format!("{name}_{position}");
        }
        name
    };
    cells.iter().zip(1..).map(name).collect()
}
