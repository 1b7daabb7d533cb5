//! Rows as comparable bytes, for keys and for rows held in memory. These bytes are Arrow's own and are never stored.

use arrow::array::{ArrayRef, new_null_array};
use arrow::compute::SortOptions;
use arrow::datatypes::DataType;
use arrow::row::{RowConverter, SortField};

use crate::Result;
use crate::schema::{convert, floats};

#[derive(Debug)]
pub struct Codec {
    converter: RowConverter,
    types: Vec<DataType>,
    is_of_keys: bool,
}

/// Arrow cannot count rows without columns, so those are a case of their own.
pub struct Encoded(Option<arrow::row::Rows>);

impl Encoded {
    pub fn get(&self, row: usize) -> &[u8] {
        self.0.as_ref().map_or(&[], |rows| rows.row(row).data())
    }
}

impl Codec {
    pub fn new(types: impl IntoIterator<Item = DataType>) -> Result<Self> {
        Self::sorted(types.into_iter().map(|kind| (kind, SortOptions::default())))
    }

    /// A codec for which `-0.0` is `0.0`, as it is for `=` and `GROUP BY`.
    pub fn of_keys(types: impl IntoIterator<Item = DataType>) -> Result<Self> {
        Ok(Self { is_of_keys: true, ..Self::new(types)? })
    }

    /// A codec whose bytes sort as the columns do under these options.
    pub fn sorted(columns: impl IntoIterator<Item = (DataType, SortOptions)>) -> Result<Self> {
        let (types, fields) =
            columns.into_iter().map(|(kind, order)| (kind.clone(), SortField::new_with_options(kind, order))).unzip();
        Ok(Self { converter: RowConverter::new(fields)?, types, is_of_keys: false })
    }

    pub fn width(&self) -> usize {
        self.types.len()
    }

    pub fn encode(&self, columns: &[ArrayRef]) -> Result<Encoded> {
        // A timestamp may come in another zone than it is held in.
        let column = |(column, kind): (&ArrayRef, &DataType)| {
            let column = if column.data_type() == kind { column.clone() } else { convert(column, kind)? };
            Ok(if self.is_of_keys { floats::as_key(&column) } else { column })
        };
        let columns = columns.iter().zip(&self.types).map(column).collect::<Result<Vec<_>>>()?;
        Ok(Encoded((!self.types.is_empty()).then(|| self.converter.convert_columns(&columns)).transpose()?))
    }

    pub fn decode<'a>(&self, rows: impl IntoIterator<Item = &'a [u8]>) -> Result<Vec<ArrayRef>> {
        if self.types.is_empty() {
            return Ok(Vec::new());
        }
        let parser = self.converter.parser();
        Ok(self.converter.convert_rows(rows.into_iter().map(|row| parser.parse(row)))?)
    }

    /// The bytes of a row of nulls.
    pub fn nulls(&self) -> Result<Vec<u8>> {
        let columns: Vec<ArrayRef> = self.types.iter().map(|kind| new_null_array(kind, 1)).collect();
        Ok(self.encode(&columns)?.get(0).to_vec())
    }
}

pub fn pick(columns: &[ArrayRef], positions: &[usize]) -> Vec<ArrayRef> {
    positions.iter().map(|&position| columns[position].clone()).collect()
}
