//! What MySQL's source and sink share.

use std::time::Duration;

use mysql_async::prelude::Queryable;
use mysql_async::{Conn, Opts, OptsBuilder};
use tailrace_runtime::{Error, Result};

use crate::variables;

pub fn fault(error: mysql_async::Error) -> Error {
    match error {
        mysql_async::Error::Server(error) => Error::Fault(format!("MySQL: {}", error.message)),
        other => Error::Fault(format!("MySQL: {other}")),
    }
}

pub fn options(url: &str) -> Result<Opts> {
    let options = Opts::from_url(&variables::database_url(url)?);
    let options = options.map_err(|error| Error::Fatal(format!("the database's URL: {error}")))?;
    // By itself the client trusts only the authorities that were built into it.
    let trusted = || rustls_native_certs::load_native_certs().certs.iter().map(|cert| cert.to_vec().into()).collect();
    let tls = options.ssl_opts().cloned().map(|tls| tls.with_root_certs(trusted()));
    let options = OptsBuilder::from_opts(options).ssl_opts(tls).prefer_socket(false);
    Ok(options.tcp_keepalive(Some(Duration::from_secs(30))).into())
}

pub async fn connect(options: Opts) -> Result<Conn> {
    let connection = tokio::time::timeout(Duration::from_secs(10), Conn::new(options)).await;
    let mut connection = connection.map_err(|_| Error::Fault("MySQL does not answer".into()))?.map_err(fault)?;
    connection.query_drop("SET NAMES utf8mb4, time_zone = '+00:00'").await.map_err(fault)?;
    Ok(connection)
}
