//! The `mysql` source, also for MariaDB.

use arrow::array::RecordBatch;
use mysql_async::consts::ColumnType::*;
use mysql_async::prelude::Queryable;
use mysql_async::{Column, Value};
use serde_json::{Map, json};
use tailrace_engine::settings::SqlSource;
use tailrace_runtime::Result;

use super::connection::{self, fault};
use crate::shared::polled::{Fetch, distinct};
use crate::shared::spool::Spool;

/// The character set of what is not text.
const BINARY: u16 = 63;

/// A decimal stays text, so that it loses no digit.
fn to_json(value: Value, column: &Column) -> serde_json::Value {
    match (value, column.column_type()) {
        (Value::NULL | Value::Date(0, 0, 0, ..), _) => json!(null),
        (Value::Int(number), _) => number.into(),
        (Value::UInt(number), _) => number.into(),
        (Value::Float(number), _) => number.to_string().parse::<f64>().ok().into(),
        (Value::Double(number), _) => number.into(),
        (Value::Date(year, month, day, ..), MYSQL_TYPE_DATE) => format!("{year:04}-{month:02}-{day:02}").into(),
        (Value::Date(year, month, day, hour, minute, second, micros), _) => {
            format!("{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}.{micros:06}Z").into()
        }
        (Value::Time(negative, days, hours, minute, second, micros), _) => {
            let (sign, hours) = (if negative { "-" } else { "" }, days * 24 + u32::from(hours));
            format!("{sign}{hours:02}:{minute:02}:{second:02}.{micros:06}").into()
        }
        (Value::Bytes(bits), MYSQL_TYPE_BIT) => bits.iter().fold(0u64, |all, byte| all << 8 | u64::from(*byte)).into(),
        (Value::Bytes(text), MYSQL_TYPE_NEWDECIMAL | MYSQL_TYPE_JSON) => String::from_utf8_lossy(&text).into(),
        (Value::Bytes(bytes), _) if column.character_set() == BINARY => hex::encode(bytes).into(),
        (Value::Bytes(text), _) => String::from_utf8_lossy(&text).into(),
    }
}

pub struct Query<'a>(pub &'a SqlSource);

impl Fetch for Query<'_> {
    async fn fetch(&self, mut spool: Spool, _: Option<&RecordBatch>) -> Result<Spool> {
        let Self(spec) = self;
        let select = spec.select('`');
        let mut connection = connection::connect(connection::options(&spec.url)?).await?;
        connection.query_drop("START TRANSACTION READ ONLY").await.map_err(fault)?;
        let mut rows = connection.exec_iter(select, ()).await.map_err(fault)?;
        distinct(rows.columns_ref().iter().map(|column| column.name_str().into_owned()))?;
        while let Some(row) = rows.next().await.map_err(fault)? {
            let columns = row.columns();
            let values = row.unwrap_raw().into_iter().map(|value| value.unwrap_or(Value::NULL));
            let fields =
                columns.iter().zip(values).map(|(column, value)| (column.name_str().into(), to_json(value, column)));
            spool.record(serde_json::Value::Object(fields.collect::<Map<_, _>>()).to_string().as_bytes())?;
        }
        connection.disconnect().await.map_err(fault)?;
        Ok(spool)
    }
}
