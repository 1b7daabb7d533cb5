//! The `postgres` sink. Each batch commits with its offset in the database, so a batch that comes again is passed over
//! and a former owner of the partition cannot write behind its successor's back.

mod statements;

use std::borrow::Cow;
use std::collections::BTreeMap;

use serde_json::value::RawValue;
use tailrace_engine::plan::DatabaseTable;
use tailrace_engine::{Cause, Rejection};
use tokio_postgres::{Client, Config, Transaction};

use super::changes::last_changes;
use super::{Refuse, Saved, Sink};
use crate::log::Records;
use crate::{Context, Error, Result, postgres};
use statements::Statements;

pub struct Postgres<'a> {
    cx: &'a Context,
    topic: &'a str,
    config: Config,
    sql: Statements,
    keyed: bool,
    client: Option<Client>,
}

/// Whether the database objects to the values of a row: the classes "data exception" and "constraint violation", a
/// value too large for an index, and two keys in one statement that only the database takes for equal.
fn blames_row(error: &tokio_postgres::Error) -> bool {
    error.code().is_some_and(|code| ["22", "23", "54000", "21000"].iter().any(|class| code.code().starts_with(class)))
}

impl<'a> Postgres<'a> {
    pub fn new(cx: &'a Context, topic: &'a str, table: &DatabaseTable) -> Result<Self> {
        let DatabaseTable { sink: spec, columns, key } = table;
        let config = postgres::config(&spec.url)?;
        Ok(Self {
            cx,
            topic,
            config,
            sql: Statements::new(&spec.table, columns, key),
            keyed: !key.is_empty(),
            client: None,
        })
    }

    async fn connect(&self) -> Result<Client> {
        let mut client = postgres::connect(&self.config).await?;
        // A frozen former owner must not hold the offset's lock for ever.
        client.batch_execute("SET idle_in_transaction_session_timeout = '60s'").await?;
        let setup = client.transaction().await?;
        setup.batch_execute("SELECT pg_advisory_xact_lock(hashtext('tailrace'))").await?;
        let offsets = format!("CREATE TABLE {} (reader TEXT PRIMARY KEY, next BIGINT NOT NULL)", self.sql.offsets);
        // IF NOT EXISTS would need the right to create tables, even where they exist.
        for (table, create) in [(&self.sql.table, &self.sql.create), (&self.sql.offsets, &offsets)] {
            if setup.query_one("SELECT to_regclass($1) IS NULL", &[table]).await?.try_get(0)? {
                setup.batch_execute(create).await?;
            }
        }
        setup.commit().await?;
        Ok(client)
    }

    /// Locks the partition's offset, moves it past the batch, and gives the rows that are new.
    async fn claim(&self, transaction: &Transaction<'_>, rows: &Records, saved: &Saved) -> Result<Vec<usize>> {
        let (offsets, reader) = (&self.sql.offsets, saved.reader(self.topic, rows));
        let lock = format!(
            "INSERT INTO {offsets} AS o VALUES ($1, 0) ON CONFLICT (reader) DO UPDATE SET next = o.next RETURNING next"
        );
        let next: i64 = transaction.query_one(&lock, &[&reader]).await?.try_get(0)?;
        let end = rows.meta.last().map_or(next, |last| next.max(last.offset + 1));
        transaction.execute(&format!("UPDATE {offsets} SET next = $2 WHERE reader = $1"), &[&reader, &end]).await?;
        Ok((0..rows.len()).filter(|&row| rows.meta[row].offset >= next).collect())
    }

    /// Leaves out the other columns, for which the database may have refused the row and would refuse its deletion.
    fn key_of<'r>(&self, row: &'r [u8]) -> Cow<'r, [u8]> {
        let key = serde_json::from_slice::<BTreeMap<String, &RawValue>>(row).and_then(|mut fields| {
            fields.retain(|name, _| self.sql.key.contains(name));
            serde_json::to_vec(&fields)
        });
        key.map_or(row.into(), Cow::Owned)
    }

    async fn apply(
        &self,
        transaction: &Transaction<'_>,
        rows: &Records,
        chosen: &[usize],
    ) -> Result<(), tokio_postgres::Error> {
        // One statement cannot change a row twice.
        let (deletions, insertions) = last_changes(rows, chosen, self.keyed);
        let payload = |row: &usize| rows.payload(*row).unwrap_or_default();
        let may_be_null = |&row: &usize| rows.key(row).is_none_or(|key| memchr::memmem::find(key, b"null").is_some());
        let delete = if deletions.iter().any(may_be_null) { &self.sql.delete_with_nulls } else { &self.sql.delete };
        let deletions: Vec<Cow<[u8]>> = deletions.iter().map(|row| self.key_of(payload(row))).collect();
        let insertions = insertions.iter().map(|row| payload(row).into()).collect();
        for (statement, rows) in [(delete, deletions), (&self.sql.insert, insertions)] {
            if !rows.is_empty() {
                transaction.execute(statement, &[&format!("[{}]", String::from_utf8_lossy(&rows.join(&b',')))]).await?;
            }
        }
        Ok(())
    }

    /// Applies the rows, halving a batch that fails until those at fault are found.
    async fn write(&self, transaction: &mut Transaction<'_>, rows: &Records, new: &[usize]) -> Result<Vec<Rejection>> {
        let (mut waiting, mut refused) = (vec![new], Vec::new());
        // A deferred constraint would fail the commit, where no row can be blamed.
        transaction.batch_execute("SET CONSTRAINTS ALL IMMEDIATE").await?;
        while let Some(chosen) = waiting.pop() {
            let attempt = transaction.savepoint("attempt").await?;
            match self.apply(&attempt, rows, chosen).await {
                Ok(()) => attempt.commit().await?,
                Err(error) if blames_row(&error) => {
                    attempt.rollback().await?;
                    match chosen {
                        [row] => refused.push(Cause::Refused.reject(*row, Error::from(error))),
                        _ => waiting.extend(chosen.chunks(chosen.len().div_ceil(2)).rev()),
                    }
                }
                Err(error) => return Err(error.into()),
            }
        }
        Ok(refused)
    }
}

impl Sink for Postgres<'_> {
    fn open(&mut self, _: &mut Saved) -> Result<()> {
        if self.client.as_ref().is_none_or(Client::is_closed) {
            self.client = Some(self.cx.runtime.block_on(self.connect())?);
        }
        Ok(())
    }

    fn deliver(&mut self, rows: &Records, saved: &mut Saved, refuse: &mut Refuse) -> Result<()> {
        self.open(saved)?;
        // After a failure the connection is not put back, so the next attempt starts with a new one.
        let (Some(mut client), runtime) = (self.client.take(), &self.cx.runtime) else { return Ok(()) };
        let mut transaction = runtime.block_on(client.transaction())?;
        let new = runtime.block_on(self.claim(&transaction, rows, saved))?;
        let refused = runtime.block_on(self.write(&mut transaction, rows, &new))?;
        // Dead letters first: once the database has committed, these rows are never looked at again.
        if !refused.is_empty() {
            refuse(refused)?;
        }
        runtime.block_on(transaction.commit())?;
        self.client = Some(client);
        Ok(())
    }
}
