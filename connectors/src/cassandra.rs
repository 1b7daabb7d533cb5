//! The `cassandra` sink. A write's timestamp is made of its offset, so a repeat, or a late write of a former owner of
//! the partition, loses to every later row.

use std::sync::Arc;
use std::time::Duration;

use arrow::datatypes::DataType;
use foldhash::HashMap;
use futures::{StreamExt, TryStreamExt, stream};
use reqwest::Url;
use scylla::client::session::Session;
use scylla::client::session_builder::SessionBuilder;
use scylla::errors::{DbError, ExecutionError, RequestAttemptError};
use scylla::statement::Consistency;
use scylla::statement::prepared::PreparedStatement;
use tailrace_engine::Cause;
use tailrace_engine::plan::DatabaseTable;
use tailrace_engine::schema::quoted;
use tailrace_formats::Records;
use tailrace_runtime::connector::{Host, Refuse, Saved, Sink};
use tailrace_runtime::{Error, Result};

use crate::shared::changes::{last_changes, text, values};
use crate::{tls, variables};

const AT_ONCE: usize = 64;

pub struct Cassandra<'a> {
    host: Host,
    table: &'a DatabaseTable,
    url: Url,
    datacenter: Option<String>,
    keyspace: String,
    name: &'a str,
    client: Option<Client>,
}

struct Client {
    session: Session,
    insert: PreparedStatement,
    delete: PreparedStatement,
}

fn fault(why: impl std::fmt::Display) -> Error {
    Error::Fault(format!("Cassandra: {why}"))
}

fn cql_type(kind: &DataType) -> &'static str {
    match kind {
        DataType::Boolean => "boolean",
        DataType::Int8 => "tinyint",
        DataType::Int16 => "smallint",
        DataType::Int32 => "int",
        DataType::Int64 => "bigint",
        DataType::Float32 => "float",
        DataType::Float64 => "double",
        DataType::Decimal128(..) => "decimal",
        DataType::Binary => "blob",
        DataType::Date32 => "date",
        DataType::Time64(_) => "time",
        DataType::Timestamp(..) => "timestamp",
        _ => "text",
    }
}

/// The JSON that Cassandra reads the value from. Its timestamps hold milliseconds, and as a bare number it refuses
/// those that fit 32 bits.
fn parameter(kind: &DataType, json: &str) -> String {
    match kind {
        DataType::Binary => format!("\"0x{}\"", text(json)),
        DataType::Timestamp(..) => chrono::DateTime::parse_from_rfc3339(&text(json))
            .map_or(json.into(), |time| format!("\"{}\"", time.timestamp_millis())),
        kind if kind.is_nested() || matches!(kind, DataType::Decimal128(..)) => {
            serde_json::Value::from(json).to_string()
        }
        _ => json.into(),
    }
}

/// Guardrails also call a write invalid, as when a disk is full. Those on sizes are about the row.
fn is_about_the_cluster(why: &str) -> bool {
    why.starts_with("Guardrail ") && !why.split(" violated").next().is_some_and(|name| name.contains("size"))
}

impl<'a> Cassandra<'a> {
    pub fn new(host: Host, table: &'a DatabaseTable) -> Result<Self> {
        let url = variables::server_url(&table.sink.url)?;
        let (keyspace, name) = table.sink.table.split_once('.').unwrap_or(("", &table.sink.table));
        let keyspace = String::from(if keyspace.is_empty() { url.path().trim_matches('/') } else { keyspace });
        if keyspace.is_empty() {
            return Err(Error::Fatal("name the keyspace, as in cassandra://HOST/KEYSPACE".into()));
        }
        let datacenter = url.query_pairs().find(|(name, _)| name == "datacenter").map(|(_, value)| value.into());
        Ok(Self { host, table, datacenter, keyspace, name, url, client: None })
    }

    async fn connect(&self) -> Result<Client> {
        let node = format!("{}:{}", self.url.host_str().unwrap_or_default(), self.url.port().unwrap_or(9042));
        let mut builder = SessionBuilder::new().known_node(node).connection_timeout(Duration::from_secs(5));
        if let Some((user, password)) = variables::credentials(&self.url) {
            builder = builder.user(user, password);
        }
        if let Some(name) = &self.datacenter {
            builder = builder.prefer_datacenter(name.clone());
        }
        let tls = (self.url.scheme() == "cassandras").then(tls::config).transpose()?;
        let session = builder.tls_context(tls.map(Arc::new)).build().await.map_err(fault)?;

        let (DatabaseTable { columns, key, .. }, table) =
            (self.table, format!("{}.{}", quoted(&self.keyspace), quoted(self.name)));
        let all: Vec<usize> = (0..columns.width()).collect();
        let each = |which: &[usize], text: &dyn Fn(String, &DataType) -> String, glue: &str| {
            which
                .iter()
                .map(|&column| text(quoted(columns.name(column)), columns.kind(column)))
                .collect::<Vec<_>>()
                .join(glue)
        };
        let names = |which: &[usize]| each(which, &|name, _| name, ", ");
        // To create needs the right to, even where the table exists.
        if session
            .get_cluster_state()
            .get_keyspace(&self.keyspace)
            .is_none_or(|all| !all.tables.contains_key(self.name))
        {
            let definitions = each(&all, &|name, kind| format!("{name} {}", cql_type(kind)), ", ");
            let create = format!("CREATE TABLE IF NOT EXISTS {table} ({definitions}, PRIMARY KEY ({}))", names(key));
            session.query_unpaged(create, ()).await.map_err(fault)?;
        }
        let insert = format!(
            "INSERT INTO {table} ({}) VALUES ({})",
            names(&all),
            each(&all, &|_, _| "fromJson(?)".into(), ", ")
        );
        let delete =
            format!("DELETE FROM {table} WHERE {}", each(key, &|name, _| format!("{name} = fromJson(?)"), " AND "));
        let (insert, delete) =
            (session.prepare(insert).await.map_err(fault)?, session.prepare(delete).await.map_err(fault)?);
        Ok(Client { session, insert, delete })
    }

    /// Gives why Cassandra objects to the row, if it does.
    async fn write(
        &self,
        client: &Client,
        values: Vec<Option<String>>,
        deletes: bool,
        time: i64,
    ) -> Result<Option<Error>> {
        let mut statement = if deletes { &client.delete } else { &client.insert }.clone();
        statement.set_timestamp(Some(time));
        statement.set_is_idempotent(true);
        // Any node may coordinate, also one whose datacenter has no replica.
        statement.set_consistency(if self.datacenter.is_some() {
            Consistency::LocalQuorum
        } else {
            Consistency::Quorum
        });
        match client.session.execute_unpaged(&statement, values).await {
            Ok(_) => Ok(None),
            Err(ExecutionError::LastAttemptError(RequestAttemptError::DbError(
                DbError::Invalid | DbError::FunctionFailure { .. },
                why,
            ))) if !is_about_the_cluster(&why) => {
                // A table that is dropped or altered makes every row invalid.
                client.session.prepare(statement.get_statement()).await.map_err(fault).map(|_| Some(fault(why)))
            }
            Err(error) => Err(fault(error)),
        }
    }
}

impl Sink for Cassandra<'_> {
    fn batch(&self) -> usize {
        2048
    }

    fn open(&mut self, _: &mut Saved, _: Option<&str>) -> Result<()> {
        if self.client.is_none() {
            self.client = Some(self.host.runtime.block_on(self.connect())?);
        }
        Ok(())
    }

    fn deliver(&mut self, rows: &Records, saved: &mut Saved, refuse: &mut Refuse) -> Result<()> {
        self.open(saved, None)?;
        // After a failure the session is not put back, so the next attempt starts with a new one.
        let Some(client) = self.client.take() else { return Ok(()) };
        let DatabaseTable { columns, key, .. } = self.table;
        let all: Vec<usize> = (0..columns.width()).collect();
        let (mut waiting, mut refused) = ((0..rows.len()).collect::<Vec<_>>(), Vec::new());
        while !waiting.is_empty() {
            let (deletions, insertions) = last_changes(rows, &waiting, true);
            let changes =
                deletions.into_iter().map(|row| (row, true)).chain(insertions.into_iter().map(|row| (row, false)));
            let writes = stream::iter(changes).map(|(row, deletes)| {
                let used = if deletes { key } else { &all };
                let values = values(self.table, used, rows, row).into_iter().zip(used);
                let values =
                    values.map(|(json, &column)| json.map(|json| parameter(columns.kind(column), json))).collect();
                let written = self.write(&client, values, deletes, saved.epoch + rows.meta[row].offset);
                async move { Result::<_>::Ok(written.await?.map(|why| (row, why))) }
            });
            let failed: Vec<_> = self.host.runtime.block_on(writes.buffered(AT_ONCE).try_collect())?;
            // The change before a refused one is then its key's last.
            let last: HashMap<_, usize> = failed.iter().flatten().map(|(row, _)| (rows.key(*row), *row)).collect();
            waiting.retain(|row| last.get(&rows.key(*row)).is_some_and(|last| row < last));
            refused.extend(failed.into_iter().flatten().map(|(row, why)| Cause::Refused.reject(row, why)));
        }
        self.client = Some(client);
        if refused.is_empty() { Ok(()) } else { refuse(refused) }
    }
}
