//! What makes a SQL database's sink exactly once. Each batch commits with its offset in the database, so a batch that
//! comes again is passed over, and a former owner of the partition cannot write behind its successor's back.

use tailrace_engine::names::digest;
use tailrace_engine::plan::{Delivery, StagePlan};
use tailrace_engine::{Cause, Rejection};
use tailrace_formats::Records;
use tailrace_runtime::connector::{Host, Refuse, Saved, Sink};
use tailrace_runtime::{Error, Result};

pub trait Database {
    /// To drop one ends its transaction.
    type Connection;

    /// Gives the `old` one if that is alive.
    async fn connect(&self, old: Option<Self::Connection>) -> Result<Self::Connection>;

    async fn execute(to: &mut Self::Connection, sql: &str) -> Result<()>;

    async fn finds(to: &mut Self::Connection, query: &str) -> Result<bool>;

    /// The quoted names of its table, and of that of offsets.
    fn tables(&self) -> (&str, &str);

    /// Begins a transaction, locks the reader's offset, raises it to `end`, and gives what it was.
    async fn claim(&self, to: &mut Self::Connection, reader: &str, end: i64) -> Result<i64>;

    /// Gives the database's objection, if it has one to the values of a row.
    async fn apply(&self, to: &mut Self::Connection, rows: &Records, chosen: &[usize]) -> Result<Option<Error>>;
}

pub struct SqlSink<'a, D: Database> {
    host: Host,
    plan: &'a StagePlan,
    delivery: &'a Delivery,
    database: D,
    connection: Option<D::Connection>,
}

impl<'a, D: Database> SqlSink<'a, D> {
    pub fn new(host: Host, plan: &'a StagePlan, delivery: &'a Delivery, database: D) -> Self {
        Self { host, plan, delivery, database, connection: None }
    }

    /// Notes among the offsets which life of the stage fills the table. One that starts over, after a replay or as a new
    /// pipeline, waits until the rows of the last are gone: it would double them, or leave those that it no longer gives.
    async fn enter(&self, to: &mut D::Connection, life: &str, is_new: bool) -> Result<()> {
        let (table, offsets) = self.database.tables();
        let stage = digest(format!("{} {table}", self.plan.positions));
        let own = format!("{stage} {}", digest(format!("{life} {}", self.plan.generation)));
        if self.database.claim(to, &own, 1).await? == 0 && is_new && self.delivery.repeats {
            let earlier =
                format!("reader LIKE '{stage} %' AND reader <> '{own}' OR reader LIKE '{} %'", self.delivery.topic);
            if D::finds(to, &format!("SELECT 1 FROM {offsets} WHERE {earlier} LIMIT 1")).await?
                && D::finds(to, &format!("SELECT 1 FROM {table} LIMIT 1")).await?
            {
                return Err(Error::Fault(format!(
                    "the table {table} has the rows from before this stage started over; empty it, write to another, or \
                 set spec.allowRepeats to keep them"
                )));
            }
        }
        D::execute(to, "COMMIT").await
    }

    fn take_connection(&mut self) -> Result<D::Connection> {
        self.host.runtime.block_on(self.database.connect(self.connection.take()))
    }

    /// Applies the rows that are new, halving a batch that fails until those at fault are found.
    async fn write(&self, to: &mut D::Connection, rows: &Records, reader: &str) -> Result<Vec<Rejection>> {
        let next = self.database.claim(to, reader, rows.meta.last().map_or(0, |last| last.offset + 1)).await?;
        let new: Vec<usize> = (0..rows.len()).filter(|&row| rows.meta[row].offset >= next).collect();
        let (mut waiting, mut refused) = (vec![&new[..]], Vec::new());
        while let Some(chosen) = waiting.pop() {
            D::execute(to, "SAVEPOINT attempt").await?;
            if let Some(objection) = self.database.apply(to, rows, chosen).await? {
                D::execute(to, "ROLLBACK TO SAVEPOINT attempt").await?;
                match chosen {
                    [row] => refused.push(Cause::Refused.reject(*row, objection)),
                    _ => waiting.extend(chosen.chunks(chosen.len().div_ceil(2)).rev()),
                }
            }
            // In PostgreSQL, each one that is kept comes to hold a lock.
            D::execute(to, "RELEASE SAVEPOINT attempt").await?;
        }
        Ok(refused)
    }
}

impl<D: Database> Sink for SqlSink<'_, D> {
    fn open(&mut self, saved: &mut Saved, life: Option<&str>) -> Result<()> {
        let runtime = self.host.runtime.clone();
        let _inside = runtime.enter();
        let mut connection = self.take_connection()?;
        if let Some(life) = life {
            runtime.block_on(self.enter(&mut connection, life, saved.epoch == 0))?;
        }
        self.connection = Some(connection);
        Ok(())
    }

    fn deliver(&mut self, rows: &Records, saved: &mut Saved, refuse: &mut Refuse) -> Result<()> {
        // A connection closes on the runtime. After a failure it is not put back, so the next attempt has a new one.
        let runtime = self.host.runtime.clone();
        let _inside = runtime.enter();
        let mut connection = self.take_connection()?;
        let refused = runtime.block_on(self.write(&mut connection, rows, &saved.reader(&self.delivery.topic, rows)))?;
        // Dead letters first: once the database has committed, these rows are never looked at again.
        if !refused.is_empty() {
            refuse(refused)?;
        }
        runtime.block_on(D::execute(&mut connection, "COMMIT"))?;
        self.connection = Some(connection);
        Ok(())
    }
}
