//! What PostgreSQL's source and sink share.

use std::time::Duration;

use tailrace_runtime::{Error, Result};
use tokio_postgres::{Client, Config};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::http::client;
use crate::{tls, variables};

pub fn fault(error: tokio_postgres::Error) -> Error {
    Error::Fault(format!(
        "PostgreSQL: {}",
        error.as_db_error().map_or_else(|| client::causes(&error), |error| error.message().into())
    ))
}

pub fn config(url: &str) -> Result<Config> {
    // The client lacks these two modes, and with `require` our TLS checks all that they would.
    let url = variables::database_url(url)?.replace("sslmode=verify-full", "sslmode=require");
    let config = url.replace("sslmode=verify-ca", "sslmode=require").parse::<Config>();
    let mut config = config.map_err(|error| Error::Fatal(format!("the database's URL: {}", client::causes(&error))))?;
    config
        .application_name("tailrace")
        .connect_timeout(Duration::from_secs(5))
        .tcp_user_timeout(Duration::from_secs(30));
    config.keepalives_idle(Duration::from_secs(30));
    Ok(config)
}

pub async fn connect(config: &Config) -> Result<Client> {
    // The client's own time-out ends with the socket's connection, before the login.
    let answer =
        tokio::time::timeout(Duration::from_secs(15), config.connect(MakeRustlsConnect::new(tls::config()?))).await;
    let (client, connection) = answer.map_err(|_| Error::Fault("PostgreSQL does not answer".into()))?.map_err(fault)?;
    tokio::spawn(connection);
    Ok(client)
}
