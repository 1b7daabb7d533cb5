//! The `postgres` sink.

use std::borrow::Cow;
use std::collections::BTreeMap;

use serde_json::value::RawValue;
use tailrace_engine::plan::DatabaseTable;
use tailrace_formats::Records;
use tailrace_runtime::{Error, Result};
use tokio_postgres::{Client, Config};

use super::connection::{self, fault};
use super::statements::Statements;
use crate::shared::changes::last_changes;
use crate::shared::sql_sink::Database;

pub struct Postgres {
    config: Config,
    sql: Statements,
    keyed: bool,
}

/// Whether the database objects to the values of a row: the classes "data exception" and "constraint violation", a
/// value too large for an index, and two keys in one statement that only the database takes for equal.
fn blames_row(error: &tokio_postgres::Error) -> bool {
    error.code().is_some_and(|code| ["22", "23", "54000", "21000"].iter().any(|class| code.code().starts_with(class)))
}

impl Postgres {
    pub fn new(DatabaseTable { sink, columns, key }: &DatabaseTable) -> Result<Self> {
        let (config, sql) = (connection::config(&sink.url)?, Statements::new(&sink.table, columns, key));
        Ok(Self { config, sql, keyed: !key.is_empty() })
    }

    async fn set_up(&self) -> Result<Client> {
        let mut client = connection::connect(&self.config).await?;
        // A frozen former owner must not hold the offset's lock for ever.
        client.batch_execute("SET idle_in_transaction_session_timeout = '60s'").await.map_err(fault)?;
        let setup = client.transaction().await.map_err(fault)?;
        setup.batch_execute("SELECT pg_advisory_xact_lock(hashtext('tailrace'))").await.map_err(fault)?;
        let offsets = format!("CREATE TABLE {} (reader TEXT PRIMARY KEY, next BIGINT NOT NULL)", self.sql.offsets);
        // IF NOT EXISTS would need the right to create tables, even where they exist.
        for (table, create) in [(&self.sql.table, &self.sql.create), (&self.sql.offsets, &offsets)] {
            if setup
                .query_one("SELECT to_regclass($1) IS NULL", &[table])
                .await
                .map_err(fault)?
                .try_get(0)
                .map_err(fault)?
            {
                setup.batch_execute(create).await.map_err(fault)?;
            }
        }
        setup.commit().await.map_err(fault)?;
        Ok(client)
    }

    /// Leaves out the other columns, for which the database may have refused the row and would refuse its deletion.
    fn key_of<'r>(&self, row: &'r [u8]) -> Cow<'r, [u8]> {
        let key = serde_json::from_slice::<BTreeMap<String, &RawValue>>(row).and_then(|mut fields| {
            fields.retain(|name, _| self.sql.key.contains(name));
            serde_json::to_vec(&fields)
        });
        key.map_or(row.into(), Cow::Owned)
    }

    async fn change(&self, client: &Client, rows: &Records, chosen: &[usize]) -> Result<(), tokio_postgres::Error> {
        // One statement cannot change a row twice.
        let (deletions, insertions) = last_changes(rows, chosen, self.keyed);
        let payload = |row: &usize| rows.payload(*row).unwrap_or_default();
        let may_be_null = |&row: &usize| rows.key(row).is_none_or(|key| memchr::memmem::find(key, b"null").is_some());
        let delete = if deletions.iter().any(may_be_null) { &self.sql.delete_with_nulls } else { &self.sql.delete };
        let deletions: Vec<Cow<[u8]>> = deletions.iter().map(|row| self.key_of(payload(row))).collect();
        let insertions = insertions.iter().map(|row| payload(row).into()).collect();
        for (statement, rows) in [(delete, deletions), (&self.sql.insert, insertions)] {
            if !rows.is_empty() {
                client.execute(statement, &[&format!("[{}]", String::from_utf8_lossy(&rows.join(&b',')))]).await?;
            }
        }
        Ok(())
    }
}

impl Database for Postgres {
    type Connection = Client;

    async fn connect(&self, old: Option<Client>) -> Result<Client> {
        match old.filter(|client| !client.is_closed()) {
            Some(client) => Ok(client),
            None => self.set_up().await,
        }
    }

    async fn execute(client: &mut Client, sql: &str) -> Result<()> {
        client.batch_execute(sql).await.map_err(fault)
    }

    async fn finds(client: &mut Client, query: &str) -> Result<bool> {
        Ok(client.query_opt(query, &[]).await.map_err(fault)?.is_some())
    }

    fn tables(&self) -> (&str, &str) {
        (&self.sql.table, &self.sql.offsets)
    }

    async fn claim(&self, client: &mut Client, reader: &str, end: i64) -> Result<i64> {
        // A deferred constraint would fail the commit, where no row can be blamed.
        client.batch_execute("BEGIN; SET CONSTRAINTS ALL IMMEDIATE").await.map_err(fault)?;
        let offsets = &self.sql.offsets;
        let lock = format!(
            "INSERT INTO {offsets} AS o VALUES ($1, 0) ON CONFLICT (reader) DO UPDATE SET next = o.next RETURNING next"
        );
        let next: i64 = client.query_one(&lock, &[&reader]).await.map_err(fault)?.try_get(0).map_err(fault)?;
        client
            .execute(&format!("UPDATE {offsets} SET next = $2 WHERE reader = $1"), &[&reader, &end.max(next)])
            .await
            .map_err(fault)?;
        Ok(next)
    }

    async fn apply(&self, client: &mut Client, rows: &Records, chosen: &[usize]) -> Result<Option<Error>> {
        match self.change(client, rows, chosen).await {
            Err(error) if blames_row(&error) => Ok(Some(fault(error))),
            result => result.map(|()| None).map_err(fault),
        }
    }
}
