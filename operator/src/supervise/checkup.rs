//! Asks a pod that runs but is not ready for the reason.

use std::time::Duration;

use tailrace_api::Checkup;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;

use crate::labels::METRICS_PORT;

const PATIENCE: Duration = Duration::from_secs(1);

#[derive(Clone, Debug)]
pub enum Answer {
    Said(Checkup),
    /// Its kernel took the connection, and its process said nothing.
    Mute,
}

/// A pod that cannot be reached gives no answer at all, because a network policy may be all that is wrong.
pub async fn ask(address: &str) -> Option<Answer> {
    let mut connection = timeout(PATIENCE, tokio::net::TcpStream::connect((address, METRICS_PORT))).await.ok()?.ok()?;
    connection.write_all(b"GET /checkup HTTP/1.0\r\n\r\n").await.ok()?;
    let mut response = String::new();
    if timeout(PATIENCE, connection.take(65_536).read_to_string(&mut response)).await.is_err() {
        return Some(Answer::Mute);
    }
    serde_json::from_str(response.split_once("\r\n\r\n")?.1).ok().map(Answer::Said)
}
