//! Writes and reads a table's Parquet files.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{BooleanArray, RecordBatch};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use arrow::error::ArrowError;
use bytes::Bytes;
use futures::future::BoxFuture;
use futures::stream::BoxStream;
use futures::{FutureExt, StreamExt, TryFutureExt};
use object_store::ObjectStoreExt;
use parquet::arrow::arrow_reader::{ArrowPredicateFn, ArrowReaderOptions, RowFilter};
use parquet::arrow::arrow_writer::ArrowWriterOptions;
use parquet::arrow::async_reader::AsyncFileReader;
use parquet::arrow::{ArrowWriter, ParquetRecordBatchStreamBuilder, ProjectionMask};
use parquet::basic::{Compression, Encoding};
use parquet::errors::{ParquetError, Result as ParquetResult};
use parquet::file::metadata::{KeyValue, ParquetMetaData, ParquetMetaDataReader};
use parquet::file::properties::WriterProperties;

use crate::layout::{self, KEY, OFFSET, PARTITION, SEQUENCE, conform, numbers};
use crate::{Error, Result, Store, invalid};

/// The entry of a file's footer that holds its [`Offsets`].
const OFFSETS: &str = "tailrace.offsets";
pub const LARGEST: usize = 64 << 20;
pub const GROUP_ROWS: usize = 1 << 17;

/// For each partition, the lowest and the highest offset.
pub type Offsets = BTreeMap<i64, (i64, i64)>;
pub type Batches = BoxStream<'static, Result<RecordBatch>>;

#[derive(Clone, Debug)]
pub struct File {
    pub path: String,
    pub size: u64,
    pub rows: i64,
    /// In milliseconds: when its newest row was stored. An append-only table's files have the order of their times.
    pub time: i64,
}

/// Writes rows to as many files as they need.
pub struct Writer {
    store: Store,
    prefix: String,
    schema: SchemaRef,
    most_rows: usize,
    open: Option<(ArrowWriter<Vec<u8>>, Offsets, usize)>,
    done: Vec<File>,
}

impl Writer {
    pub fn new(store: &Store, prefix: &str, schema: SchemaRef, most_rows: usize) -> Self {
        Self { store: store.clone(), prefix: prefix.into(), schema, most_rows, open: None, done: Vec::new() }
    }

    fn begin(&self) -> Result<ArrowWriter<Vec<u8>>> {
        let mut properties = WriterProperties::builder()
            .set_compression(Compression::ZSTD(Default::default()))
            .set_coerce_types(true)
            .set_max_row_group_row_count(Some(GROUP_ROWS))
            .set_column_dictionary_enabled(KEY.into(), false);
        for counter in [OFFSET, SEQUENCE] {
            properties = properties
                .set_column_dictionary_enabled(counter.into(), false)
                .set_column_encoding(counter.into(), Encoding::DELTA_BINARY_PACKED);
        }
        let options = ArrowWriterOptions::new().with_properties(properties.build()).with_skip_arrow_metadata(true);
        Ok(ArrowWriter::try_new_with_options(Vec::new(), self.schema.clone(), options)?)
    }

    pub async fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        const STEP: usize = 8192;
        for start in (0..batch.num_rows()).step_by(STEP) {
            let batch = conform(&batch.slice(start, STEP.min(batch.num_rows() - start)), &self.schema)?;
            let open = self.open.take().map_or_else(|| Ok::<_, Error>((self.begin()?, Offsets::new(), 0)), Ok)?;
            let (writer, offsets, rows) = self.open.insert(open);
            if let (Ok(partitions), Ok(all)) = (numbers(&batch, PARTITION), numbers(&batch, OFFSET)) {
                for (&partition, &offset) in partitions.values().iter().zip(all.values()) {
                    let (lowest, highest) = offsets.entry(partition).or_insert((offset, offset));
                    (*lowest, *highest) = (offset.min(*lowest), offset.max(*highest));
                }
            }
            writer.write(&batch)?;
            *rows += batch.num_rows();
            if *rows >= self.most_rows || writer.bytes_written() + writer.memory_size() >= LARGEST {
                self.close().await?;
            }
        }
        Ok(())
    }

    async fn close(&mut self) -> Result<()> {
        let Some((mut writer, offsets, rows)) = self.open.take() else { return Ok(()) };
        writer.append_key_value_metadata(KeyValue::new(OFFSETS.into(), serde_json::to_string(&offsets)?));
        let (content, path) = (writer.into_inner()?, format!("{}{}.parquet", self.prefix, uuid::Uuid::new_v4()));
        self.done.push(File { path: path.clone(), size: content.len() as u64, rows: rows as i64, time: 0 });
        self.store.put(&path, content.into(), true).await.map(drop)
    }

    /// Gives the files since the last call. They get their times when they are committed.
    pub async fn finish(&mut self) -> Result<Vec<File>> {
        self.close().await.map(|()| std::mem::take(&mut self.done))
    }
}

struct Reader {
    store: Store,
    file: File,
}

impl AsyncFileReader for Reader {
    fn get_bytes(&mut self, range: Range<u64>) -> BoxFuture<'_, ParquetResult<Bytes>> {
        async move { self.store.objects.get_range(&self.file.path.as_str().into(), range).await }
            .map_err(|error| ParquetError::External(error.into()))
            .boxed()
    }

    fn get_byte_ranges(&mut self, ranges: Vec<Range<u64>>) -> BoxFuture<'_, ParquetResult<Vec<Bytes>>> {
        async move { self.store.objects.get_ranges(&self.file.path.as_str().into(), &ranges).await }
            .map_err(|error| ParquetError::External(error.into()))
            .boxed()
    }

    fn get_metadata(&mut self, _: Option<&ArrowReaderOptions>) -> BoxFuture<'_, ParquetResult<Arc<ParquetMetaData>>> {
        let (size, reader) = (self.file.size, ParquetMetaDataReader::new().with_prefetch_hint(Some(32 << 10)));
        reader.load_and_finish(self, size).map_ok(Arc::new).boxed()
    }
}

impl File {
    async fn open(&self, store: &Store) -> Result<ParquetRecordBatchStreamBuilder<Reader>> {
        Ok(ParquetRecordBatchStreamBuilder::new(Reader { store: store.clone(), file: self.clone() }).await?)
    }

    pub async fn offsets(&self, store: &Store) -> Result<Offsets> {
        let opened = self.open(store).await?;
        let mut entries = opened.metadata().file_metadata().key_value_metadata().into_iter().flatten();
        match entries.find(|entry| entry.key == OFFSETS).and_then(|entry| entry.value.as_ref()) {
            Some(text) => Ok(serde_json::from_str(text)?),
            None => invalid(format!("{} does not say which records it holds, so another tool wrote it", self.path)),
        }
    }

    /// Only the column [`KEY`].
    pub async fn keys(&self, store: &Store) -> Result<Batches> {
        self.read(store, Arc::new(Schema::new(vec![Field::new(KEY, DataType::Binary, true)])), None).await
    }

    /// Its rows with these columns. `only` picks a partition, and offsets in it.
    pub async fn read(&self, store: &Store, schema: SchemaRef, only: Option<(i64, Range<i64>)>) -> Result<Batches> {
        let mut builder = self.open(store).await?.with_batch_size(8192);
        let mask = |builder: &ParquetRecordBatchStreamBuilder<Reader>, wanted: &dyn Fn(&str) -> bool| {
            let roots = builder.schema().fields().iter().enumerate().filter(|(_, field)| wanted(field.name()));
            ProjectionMask::roots(builder.parquet_schema(), roots.map(|(root, _)| root))
        };
        if let Some((partition, offsets)) = only {
            let picks = move |batch: RecordBatch| {
                let column =
                    |name| layout::numbers(&batch, name).map_err(|fault| ArrowError::ExternalError(fault.into()));
                let pairs = column(PARTITION)?.values().iter().zip(column(OFFSET)?.values());
                Ok(pairs
                    .map(|(found, offset)| *found == partition && offsets.contains(offset))
                    .collect::<BooleanArray>())
            };
            let predicate = ArrowPredicateFn::new(mask(&builder, &|name| [PARTITION, OFFSET].contains(&name)), picks);
            builder = builder.with_row_filter(RowFilter::new(vec![Box::new(predicate)]));
        }
        let wanted = mask(&builder, &|name| schema.column_with_name(name).is_some());
        Ok(builder.with_projection(wanted).build()?.map(move |batch| conform(&batch?, &schema)).boxed())
    }
}
