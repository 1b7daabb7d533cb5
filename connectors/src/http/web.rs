//! `GET` with patience: it keeps to a rate, waits when it is told to, and asks again after a failure.

use std::collections::BTreeMap;
use std::time::Duration;

use arrow::array::RecordBatch;
use backon::BackoffBuilder;
use reqwest::header::LOCATION;
use reqwest::{Client, Response, StatusCode, Url};
use tailrace_api::retry::OUTAGE;
use tailrace_runtime::{Error, Result};
use tokio::time::{Instant, sleep_until};

use super::client;
use crate::shared::polled::Fetch;
use crate::shared::spool::Spool;
use crate::variables;

const ATTEMPTS: u32 = 5;

pub struct Web {
    client: Client,
    /// For other servers. It has none of the headers, which may hold a secret.
    stranger: Client,
    gap: Duration,
    next: Instant,
}

pub fn parse(url: &str) -> Result<Url> {
    Url::parse(url).map_err(|error| Error::Fatal(format!("the URL is not valid: {error}")))
}

/// The last part of a URL's path.
pub fn file_name(url: &str) -> String {
    let path = url.split(['?', '#']).next().unwrap_or_default().trim_end_matches('/');
    let name = path.rsplit(['/', '@']).next().unwrap_or_default();
    percent_encoding::percent_decode_str(name).decode_utf8_lossy().into()
}

/// Where a link leads. On the same server, it keeps the login of the URL that it was found at.
pub fn follow(from: &Url, link: &str) -> Result<Url, url::ParseError> {
    let mut to = from.join(link)?;
    if to.origin() == from.origin() && to.username().is_empty() && to.password().is_none() {
        let _ = to.set_username(from.username()).and(to.set_password(from.password()));
    }
    Ok(to)
}

impl Web {
    pub fn new(headers: &BTreeMap<String, String>, per_minute: Option<i32>) -> Result<Self> {
        let gap = per_minute.map_or(Duration::ZERO, |rate| Duration::from_secs(60) / rate.max(1) as u32);
        Ok(Self {
            client: client::client(headers)?,
            stranger: client::client(&BTreeMap::new())?,
            gap,
            next: Instant::now(),
        })
    }

    /// Gives the first response that is no redirect and no passing failure.
    pub async fn get(&mut self, mut url: Url) -> Result<Response> {
        let (mut failures, mut detours, home) = (0, 0, url.origin());
        let mut pauses = OUTAGE.with_min_delay(Duration::from_millis(200)).build();
        loop {
            sleep_until(self.next).await;
            self.next = Instant::now() + self.gap;
            let client = if url.origin() == home { &self.client } else { &self.stranger };
            let response = client.get(url.clone()).timeout(Duration::from_secs(6 * 3600)).send().await;
            let (failure, pause) = match response {
                Err(error) => (client::fault(error), None),
                Ok(response) if response.status().is_redirection() && detours < 10 => {
                    let to = response.headers().get(LOCATION).and_then(|to| follow(&url, to.to_str().ok()?).ok());
                    (url, detours) = (
                        to.ok_or_else(|| Error::Fault("the server redirects to no valid address".into()))?,
                        detours + 1,
                    );
                    continue;
                }
                Ok(response)
                    if response.status().is_server_error() || matches!(response.status().as_u16(), 408 | 429) =>
                {
                    (refusal(response.status()), client::retry_after(&response))
                }
                Ok(response) => return Ok(response),
            };
            failures += 1;
            if failures >= ATTEMPTS * if pause.is_some() { 4 } else { 1 } {
                return Err(failure);
            }
            let usual = Instant::now() + pauses.next().unwrap_or_default();
            self.next = self.next.max(pause.map_or(usual, Instant::from_std));
        }
    }
}

pub fn refusal(status: StatusCode) -> Error {
    Error::Fault(format!("the server answered {status}"))
}

/// A body that ends before its stated length is a failure.
pub async fn copy(mut response: Response, spool: &mut Spool) -> Result<()> {
    if response.status() != StatusCode::OK {
        return Err(refusal(response.status()));
    }
    while let Some(chunk) = response.chunk().await.map_err(client::fault)? {
        spool.bytes(&chunk)?;
    }
    Ok(())
}

/// The file behind a URL.
pub struct Download<'a>(pub &'a str);

impl Fetch for Download<'_> {
    fn file_name(&self) -> Option<String> {
        Some(file_name(self.0))
    }

    async fn fetch(&self, mut spool: Spool, _: Option<&RecordBatch>) -> Result<Spool> {
        let url = parse(&variables::expand(self.0, |_, value| value)?)?;
        copy(Web::new(&BTreeMap::new(), None)?.get(url).await?, &mut spool).await.map(|()| spool)
    }
}
