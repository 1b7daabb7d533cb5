//! The `mysql` sink, also for MariaDB.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use mysql_async::prelude::Queryable;
use mysql_async::{Conn, Opts, Row, Value};
use tailrace_engine::plan::DatabaseTable;
use tailrace_formats::Records;
use tailrace_runtime::{Error, Result};
use tokio::time::error::Elapsed;
use tokio::time::timeout;

use super::connection::{self, fault};
use super::statements::{Statements, parameter};
use crate::shared::changes::{last_changes, values};
use crate::shared::sql_sink::Database;

const NO_SUCH_TABLE: u16 = 1146;
const MOST_PARAMETERS: usize = 65_535;
/// Of the rows of a statement, which must fit into the server's `max_allowed_packet`.
const MOST_BYTES: usize = 1 << 20;
/// Longer than InnoDB waits for a lock.
const PATIENCE: Duration = Duration::from_secs(60);

pub struct Mysql<'a> {
    table: &'a DatabaseTable,
    options: Opts,
    sql: Statements<'a>,
}

/// The classes "data exception" and "constraint violation", and those of their kind that have no class: a value that
/// is cut off or misspelt, and a check that fails.
fn blames_row(error: &mysql_async::Error) -> bool {
    matches!(error, mysql_async::Error::Server(error)
        if error.state.starts_with("22") || error.state.starts_with("23") || [1265, 1366, 3819].contains(&error.code))
}

/// The client would wait for ever.
async fn in_time<T>(call: impl Future<Output = mysql_async::Result<T>>) -> mysql_async::Result<T> {
    timeout(PATIENCE, call).await.map_err(silence)?
}

fn silence(_: Elapsed) -> mysql_async::Error {
    std::io::Error::new(std::io::ErrorKind::TimedOut, "no answer for a minute").into()
}

impl<'a> Mysql<'a> {
    pub fn new(table: &'a DatabaseTable) -> Result<Self> {
        let options = connection::options(&table.sink.url)?;
        Ok(Self { table, options, sql: Statements::new(table) })
    }

    async fn set_up(&self) -> Result<Conn> {
        let mut connection = connection::connect(self.options.clone()).await?;
        // Another mode would cut values off in silence. A frozen former owner must not hold the offset's lock for ever.
        connection.query_drop("SET SESSION sql_mode = 'STRICT_ALL_TABLES', wait_timeout = 60").await.map_err(fault)?;
        // The default locks the gaps between keys, on which two workers deadlock.
        connection.query_drop("SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED").await.map_err(fault)?;
        let is_maria = connection.query_first("SELECT VERSION() LIKE '%MariaDB%'").await.map_err(fault)? == Some(true);
        let table = self.sql.create(if is_maria { "utf8mb4_nopad_bin" } else { "utf8mb4_0900_bin" });
        let offsets = format!(
            "CREATE TABLE IF NOT EXISTS {} (reader VARBINARY(400) PRIMARY KEY, next BIGINT NOT NULL) ENGINE InnoDB",
            self.sql.offsets
        );
        // To create needs the right to, even where the table exists.
        for (name, create) in [(&self.sql.table, table), (&self.sql.offsets, offsets)] {
            match connection.query_drop(format!("SELECT 1 FROM {name} LIMIT 0")).await {
                Err(mysql_async::Error::Server(error)) if error.code == NO_SUCH_TABLE => {
                    connection.query_drop(create).await.map_err(fault)?
                }
                result => result.map_err(fault)?,
            }
        }
        self.check_indexes(&mut connection).await.map(|()| connection)
    }

    /// A row replaces whichever one it meets in any unique index, and no other.
    async fn check_indexes(&self, connection: &mut Conn) -> Result<()> {
        let DatabaseTable { columns, key, .. } = self.table;
        let key: BTreeSet<String> = key.iter().map(|&column| columns.name(column).to_lowercase()).collect();
        let refuse = |why: String| Err(Error::Fault(format!("MySQL: the table {} {why}", self.sql.table)));
        let mut indexes = BTreeMap::<String, BTreeSet<String>>::new();
        for row in connection
            .query::<Row, _>(format!("SHOW INDEX FROM {} WHERE Non_unique = 0", self.sql.table))
            .await
            .map_err(fault)?
        {
            let text = |name: &str| row.get::<Option<String>, _>(name).flatten().unwrap_or_default();
            let (index, column) = (text("Key_name"), text("Column_name").to_lowercase());
            if !text("Sub_part").is_empty() && key.contains(&column) {
                return refuse(format!("has the unique index {index}, which holds only the start of {column}"));
            }
            indexes.entry(index).or_default().insert(column);
        }
        let is_written = |index: &BTreeSet<String>| columns.names().any(|name| index.contains(&name.to_lowercase()));
        let why = match indexes.iter().find(|(_, index)| !index.is_superset(&key) && is_written(index)) {
            Some((name, _)) => format!("has the unique index {name}, by which a row would replace that of another key"),
            None if key.is_empty() || indexes.values().any(|index| *index == key) => return Ok(()),
            None => "needs a unique index on the columns of the key".into(),
        };
        refuse(why)
    }

    async fn change(&self, connection: &mut Conn, rows: &Records, chosen: &[usize]) -> mysql_async::Result<()> {
        let DatabaseTable { columns, key, .. } = self.table;
        let (mut deletions, insertions) = last_changes(rows, chosen, !key.is_empty());
        // A unique index takes no two keys with a NULL for the same.
        deletions.extend(
            insertions.iter().filter(|&&row| !key.is_empty() && values(self.table, key, rows, row).contains(&None)),
        );
        let all: Vec<usize> = (0..columns.width()).collect();
        for (deletes, used, mut left) in [(true, key, &deletions[..]), (false, &all, &insertions[..])] {
            while !left.is_empty() {
                // Few sizes make few statements to prepare.
                let mut size = 1 << left.len().min(256).min(MOST_PARAMETERS / used.len()).ilog2();
                let bytes = |row: &usize| rows.payload(*row).or(rows.key(*row)).map_or(0, <[u8]>::len);
                while size > 1 && left[..size].iter().map(bytes).sum::<usize>() > MOST_BYTES {
                    size /= 2;
                }
                let row = |&row: &usize| values(self.table, used, rows, row).into_iter().zip(used);
                let parameters =
                    left[..size].iter().flat_map(row).map(|(json, &column)| parameter(columns.kind(column), json));
                let parameters: Vec<Value> = parameters.collect();
                let statement = if deletes { self.sql.delete(size) } else { self.sql.insert(size) };
                in_time(connection.exec_drop(statement, parameters)).await?;
                left = &left[size..];
            }
        }
        Ok(())
    }
}

impl Database for Mysql<'_> {
    type Connection = Conn;

    async fn connect(&self, old: Option<Conn>) -> Result<Conn> {
        if let Some(mut connection) = old
            && let Ok(Ok(())) = timeout(Duration::from_secs(10), connection.ping()).await
        {
            return Ok(connection);
        }
        timeout(PATIENCE, self.set_up()).await.map_err(silence).map_err(fault)?
    }

    async fn execute(connection: &mut Conn, sql: &str) -> Result<()> {
        in_time(connection.query_drop(sql)).await.map_err(fault)
    }

    async fn finds(connection: &mut Conn, query: &str) -> Result<bool> {
        Ok(in_time(connection.query_first::<Row, _>(query)).await.map_err(fault)?.is_some())
    }

    fn tables(&self) -> (&str, &str) {
        (&self.sql.table, &self.sql.offsets)
    }

    async fn claim(&self, connection: &mut Conn, reader: &str, end: i64) -> Result<i64> {
        let offsets = &self.sql.offsets;
        in_time(async {
            connection.query_drop("START TRANSACTION").await?;
            connection
                .exec_drop(
                    format!("INSERT INTO {offsets} VALUES (?, 0) ON DUPLICATE KEY UPDATE next = next"),
                    (reader,),
                )
                .await?;
            let next =
                connection.exec_first(format!("SELECT next FROM {offsets} WHERE reader = ? FOR UPDATE"), (reader,));
            let next: i64 = next.await?.unwrap_or(0);
            connection
                .exec_drop(format!("UPDATE {offsets} SET next = ? WHERE reader = ?"), (end.max(next), reader))
                .await?;
            Ok(next)
        })
        .await
        .map_err(fault)
    }

    async fn apply(&self, connection: &mut Conn, rows: &Records, chosen: &[usize]) -> Result<Option<Error>> {
        match self.change(connection, rows, chosen).await {
            Err(error) if blames_row(&error) => Ok(Some(fault(error))),
            result => result.map(|()| None).map_err(fault),
        }
    }
}
