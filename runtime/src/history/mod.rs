//! Between the records of a dataset's topic and the rows of its table.

pub mod backfill;
pub mod rows;
