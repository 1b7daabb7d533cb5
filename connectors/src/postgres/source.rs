//! The `postgres` source. The server makes each row a JSON object, so every type has a form.

use arrow::array::RecordBatch;
use futures::TryStreamExt;
use tailrace_engine::settings::SqlSource;
use tailrace_runtime::Result;

use super::connection::{self, fault};
use crate::shared::polled::{Fetch, distinct};
use crate::shared::spool::Spool;

pub struct Query<'a>(pub &'a SqlSource);

impl Fetch for Query<'_> {
    async fn fetch(&self, mut spool: Spool, _: Option<&RecordBatch>) -> Result<Spool> {
        let Self(spec) = self;
        let select = spec.select('"');
        let client = connection::connect(&connection::config(&spec.url)?).await?;
        client
            .batch_execute("BEGIN READ ONLY; SET LOCAL timezone = 'UTC'; SET LOCAL bytea_output = 'hex'")
            .await
            .map_err(fault)?;
        let described = client.prepare(&select).await.map_err(fault)?;
        distinct(described.columns().iter().map(|column| column.name().to_owned()))?;
        let query = format!("SELECT row_to_json(tailrace_row)::text FROM ({select}\n) AS tailrace_row");
        let mut rows = std::pin::pin!(client.query_raw(&query, [""; 0]).await.map_err(fault)?);
        while let Some(row) = rows.try_next().await.map_err(fault)? {
            spool.record(row.try_get::<_, &str>(0).map_err(fault)?.as_bytes())?;
        }
        Ok(spool)
    }
}
