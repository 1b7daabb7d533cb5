//! The `mongodb` source. Ids, dates and decimals become text, and bytes hex digits.

use std::time::Duration;

use arrow::array::RecordBatch;
use futures::TryStreamExt;
use mongodb::Client;
use mongodb::bson::{Bson, Document, doc};
use mongodb::options::ClientOptions;
use serde_json::Value;
use tailrace_engine::settings::MongoSource;
use tailrace_runtime::{Error, Result};

use crate::shared::polled::Fetch;
use crate::shared::spool::Spool;
use crate::variables;

fn fault(error: mongodb::error::Error) -> Error {
    Error::Fault(format!("MongoDB: {}", error.kind))
}

fn to_json(value: Bson) -> Value {
    match value {
        Bson::Document(fields) => fields.into_iter().map(|(name, value)| (name, to_json(value))).collect(),
        Bson::Array(items) => items.into_iter().map(to_json).collect(),
        Bson::Null | Bson::Undefined => Value::Null,
        Bson::String(text) | Bson::Symbol(text) => text.into(),
        Bson::Boolean(value) => value.into(),
        Bson::Int32(number) => number.into(),
        Bson::Int64(number) => number.into(),
        Bson::Double(number) if !number.is_finite() => number.to_string().into(),
        Bson::Double(number) => number.into(),
        Bson::Decimal128(number) => number.to_string().into(),
        Bson::ObjectId(id) => id.to_hex().into(),
        Bson::Binary(binary) => hex::encode(binary.bytes).into(),
        Bson::DateTime(time) => tailrace_engine::time::show(time.timestamp_millis().saturating_mul(1000)).into(),
        other => other.to_string().into(),
    }
}

pub struct Collection<'a>(pub &'a MongoSource);

impl Fetch for Collection<'_> {
    async fn fetch(&self, mut spool: Spool, _: Option<&RecordBatch>) -> Result<Spool> {
        let Self(spec) = self;
        let mut options = ClientOptions::parse(variables::database_url(&spec.url)?).await.map_err(fault)?;
        options.server_selection_timeout.get_or_insert(Duration::from_secs(5));
        let client = Client::with_options(options).map_err(fault)?;
        let database = client.default_database().ok_or_else(|| Error::Fatal("the URL names no database".into()))?;
        let filter: Document = serde_json::from_str(spec.filter.as_deref().unwrap_or("{}"))
            .map_err(|error| Error::Fatal(format!("the filter: {error}")))?;
        // In the order of an index, a document that is changed meanwhile is neither missed nor read twice.
        let mut documents = database
            .collection::<Document>(&spec.collection)
            .find(filter)
            .sort(doc! {"_id": 1})
            .await
            .map_err(fault)?;
        while let Some(document) = documents.try_next().await.map_err(fault)? {
            spool.record(to_json(document.into()).to_string().as_bytes())?;
        }
        Ok(spool)
    }
}
