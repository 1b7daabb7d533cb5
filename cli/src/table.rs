//! Rows and other text for a terminal.

use comfy_table::presets::UTF8_HORIZONTAL_ONLY;
use comfy_table::{CellAlignment, Table, TableComponent};
use tailrace_project::printable;

pub const MOST_ROWS: usize = 1000;

/// What `-o` chooses.
#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Form {
    /// For people
    #[value(alias = "table")]
    Text,
    Json,
}

/// Each column comes with whether it holds numbers.
pub fn table(columns: &[(&str, bool)], rows: Vec<Vec<String>>) -> Table {
    let mut table = Table::new();
    table.load_preset(UTF8_HORIZONTAL_ONLY).set_header(columns.iter().map(|(name, _)| printable(name)));
    table.remove_style(TableComponent::HorizontalLines).remove_style(TableComponent::MiddleIntersections);
    table.add_rows(rows.iter().map(|row| row.iter().map(|cell| printable(cell))));
    for (column, _) in table.column_iter_mut().zip(columns).filter(|(_, (_, numbers))| *numbers) {
        column.set_cell_alignment(CellAlignment::Right);
    }
    table
}
