//! Writes a query's result as it comes.

use std::fs::{File, Permissions};
use std::io::{BufWriter, IsTerminal, Write, stdout};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::{Context, Result};
use arrow::array::RecordBatch;
use arrow::buffer::NullBuffer;
use clap::ValueEnum;
use futures::{StreamExt, TryStreamExt};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;
use tailrace_formats::{Encoder, quote_into};
use tailrace_lake::query::Rows;

use crate::error::misuse;
use crate::progress::Progress;
use crate::table::{MOST_ROWS, table};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Format {
    Table,
    Csv,
    /// An object a line
    #[value(alias = "jsonl", alias = "ndjson")]
    Json,
    Parquet,
}

impl Format {
    pub fn choose(given: Option<Self>, file: Option<&Path>) -> Result<Self> {
        let by_ending = || Self::from_str(file?.extension()?.to_str()?, true).ok();
        match (given.or_else(by_ending), file) {
            (Some(Self::Parquet), None) if stdout().is_terminal() => misuse("Parquet is binary; give --output FILE"),
            (Some(format), _) => Ok(format),
            (None, Some(file)) => {
                misuse(format!("the name {} does not tell its format; give --format", file.display()))
            }
            (None, None) => Ok(if stdout().is_terminal() { Self::Table } else { Self::Json }),
        }
    }
}

pub async fn write(rows: Rows, format: Format, file: Option<&Path>, progress: &Progress) -> Result<()> {
    let Some(path) = file else {
        // The first rows would tear it.
        let (schema, mut rows) = (rows.schema(), Box::pin(rows.peekable()));
        rows.as_mut().peek().await;
        stdout().is_terminal().then(|| progress.clear());
        return write_to(tailrace_lake::query::rows(schema, rows), format, stdout()).await;
    };
    let failed = || format!("cannot write {}", path.display());
    if path.symlink_metadata().is_ok_and(|found| !found.is_file()) {
        return write_to(rows, format, File::create(path).with_context(failed)?).await;
    }
    // Half a result would pass for a whole one.
    let folder = path.parent().filter(|folder| *folder != "").unwrap_or(".".as_ref());
    let draft =
        tempfile::Builder::new().permissions(Permissions::from_mode(0o666)).tempfile_in(folder).with_context(failed)?;
    write_to(rows, format, draft.as_file()).await?;
    draft.persist(path).map(drop).with_context(failed)
}

async fn next(rows: &mut Rows) -> Result<Option<RecordBatch>> {
    Ok(rows.try_next().await.map_err(tailrace_lake::Error::from)?)
}

async fn write_to(mut rows: Rows, format: Format, out: impl Write + Send) -> Result<()> {
    let mut out = BufWriter::new(out);
    match format {
        Format::Table => show(rows, &mut out).await?,
        Format::Csv => lines(rows, tailrace_api::Format::Csv, &mut out).await?,
        Format::Json => lines(rows, tailrace_api::Format::Json, &mut out).await?,
        Format::Parquet => {
            let properties = WriterProperties::builder().set_compression(Compression::ZSTD(Default::default())).build();
            let mut writer = ArrowWriter::try_new(&mut out, rows.schema(), Some(properties))?;
            while let Some(batch) = next(&mut rows).await? {
                writer.write(&batch)?;
            }
            writer.close()?;
        }
    }
    Ok(out.flush()?)
}

async fn lines(mut rows: Rows, format: tailrace_api::Format, out: &mut impl Write) -> Result<()> {
    let mut line = Vec::new();
    if format == tailrace_api::Format::Csv {
        for (index, field) in rows.schema().fields().iter().enumerate() {
            line.extend((index > 0).then_some(b','));
            let mut name = field.name().clone().into_bytes();
            tailrace_formats::defuse(&mut name);
            quote_into(&mut line, &name);
        }
        out.write_all(&line).and_then(|()| out.write_all(b"\n"))?;
    }
    while let Some(batch) = next(&mut rows).await? {
        let mut encoder = Encoder::new(&batch, format)?.for_people();
        for row in 0..batch.num_rows() {
            encoder.encode(row, &mut line);
            out.write_all(&line).and_then(|()| out.write_all(b"\n"))?;
        }
    }
    Ok(())
}

/// The first rows as text, a null as none, and the number of all rows. Without `count_all`, it stops at one more.
pub async fn cells(rows: &mut Rows, count_all: bool) -> Result<(Vec<Vec<Option<String>>>, usize)> {
    let (mut cells, mut count, mut text) = (Vec::new(), 0, Vec::new());
    while (count_all || count <= MOST_ROWS)
        && let Some(batch) = next(rows).await?
    {
        count += batch.num_rows();
        let columns: Vec<_> =
            (0..batch.num_columns()).map(|column| batch.project(&[column])).collect::<Result<_, _>>()?;
        let encoders = columns.iter().map(|column| Encoder::new(column, tailrace_api::Format::Text));
        let mut encoders: Vec<_> = encoders.collect::<Result<_, _>>()?;
        let nulls: Vec<_> = batch.columns().iter().map(|column| column.logical_nulls()).collect();
        for row in 0..batch.num_rows().min(MOST_ROWS - cells.len()) {
            let cell = |(encoder, nulls): (&mut Encoder, &Option<NullBuffer>)| {
                encoder.encode(row, &mut text);
                nulls
                    .as_ref()
                    .is_none_or(|nulls| nulls.is_valid(row))
                    .then(|| String::from_utf8_lossy(&text).into_owned())
            };
            cells.push(encoders.iter_mut().zip(&nulls).map(cell).collect());
        }
    }
    Ok((cells, count))
}

async fn show(mut rows: Rows, out: &mut impl Write) -> Result<()> {
    let (cells, count) = cells(&mut rows, true).await?;
    let cells = cells.into_iter().map(|row| row.into_iter().map(Option::unwrap_or_default).collect()).collect();
    let schema = rows.schema();
    let columns: Vec<_> =
        schema.fields().iter().map(|field| (&**field.name(), field.data_type().is_numeric())).collect();
    writeln!(out, "{}", table(&columns, cells))?;
    if count > MOST_ROWS {
        writeln!(out, "… and {} more rows; the other formats give all", count - MOST_ROWS)?;
    }
    Ok(())
}
