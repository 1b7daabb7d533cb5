//! What PostgreSQL's source and sink share.

use std::time::Duration;

use tokio_postgres::{Client, Config};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::{Error, Result, http};

impl From<tokio_postgres::Error> for Error {
    fn from(error: tokio_postgres::Error) -> Self {
        Self::Fault(format!(
            "PostgreSQL: {}",
            error.as_db_error().map_or_else(|| http::causes(&error), |error| error.message().into())
        ))
    }
}

pub fn config(url: &str) -> Result<Config> {
    let config = http::database_url(url)?.parse::<Config>();
    let mut config = config.map_err(|error| Error::Fatal(format!("the database's URL: {}", http::causes(&error))))?;
    config
        .application_name("tailrace")
        .connect_timeout(Duration::from_secs(5))
        .tcp_user_timeout(Duration::from_secs(30));
    config.keepalives_idle(Duration::from_secs(30));
    Ok(config)
}

pub async fn connect(config: &Config) -> Result<Client> {
    let (client, connection) = config.connect(MakeRustlsConnect::new(http::tls()?)).await?;
    tokio::spawn(connection);
    Ok(client)
}
