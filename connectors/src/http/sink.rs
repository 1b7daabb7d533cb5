//! The `webhook` sink: one `POST` a row, in order, at least once.

use reqwest::{Client, Url};
use tailrace_engine::Cause;
use tailrace_engine::names::digest;
use tailrace_engine::settings::WebhookSink;
use tailrace_formats::Records;
use tailrace_runtime::connector::{Host, Refuse, Saved, Sink};
use tailrace_runtime::{Error, Result};

use super::client;
use crate::variables;

pub struct Webhook<'a> {
    host: Host,
    topic: &'a str,
    url: Url,
    client: Client,
    /// After a fault: the partition, and the offset before which the batch was delivered.
    resume: Option<(u32, i64)>,
    /// When the server has asked to be called again.
    not_before: Option<std::time::Instant>,
}

impl<'a> Webhook<'a> {
    pub fn new(host: Host, topic: &'a str, spec: &WebhookSink) -> Result<Self> {
        let url = variables::expand(&spec.url, |_, value| value)?.parse();
        let url = url.map_err(|error| Error::Fatal(format!("the webhook's URL is not valid: {error}")))?;
        let mut headers = spec.headers.clone();
        if !headers.keys().any(|name| name.eq_ignore_ascii_case("content-type")) {
            headers.insert("Content-Type".into(), "application/json".into());
        }
        Ok(Self { host, topic, url, client: client::client(&headers)?, resume: None, not_before: None })
    }
}

impl Sink for Webhook<'_> {
    /// A restart repeats at most about this many.
    fn batch(&self) -> usize {
        64
    }

    fn deliver(&mut self, rows: &Records, saved: &mut Saved, refuse: &mut Refuse) -> Result<()> {
        let done = self.resume.filter(|(partition, _)| *partition == rows.partition).map_or(0, |(_, offset)| offset);
        for (row, meta) in rows.meta.iter().enumerate().filter(|(_, meta)| meta.offset >= done) {
            self.resume = Some((rows.partition, meta.offset));
            self.host
                .stop
                .sleep(self.not_before.take().map(|time| time - std::time::Instant::now()).unwrap_or_default())?;
            let key = format!("{}-{:x}-{}-{}", digest(self.topic), saved.epoch, rows.partition, meta.offset);
            let request = self.client.post(self.url.clone()).header("Idempotency-Key", key);
            let status = self.host.runtime.block_on(async {
                let mut response = request.body(rows.payload(row).unwrap_or_default().to_vec()).send().await?;
                self.not_before = client::retry_after(&response).filter(|_| !response.status().is_success());
                // Only a connection whose answer was read can be used again.
                while let Ok(Some(_)) = response.chunk().await {}
                Ok(response.status())
            });
            match status.map_err(|error| client::fault(error).within("the webhook"))? {
                status if status.is_success() => {}
                status if client::blames_request(status) => {
                    refuse(vec![Cause::Refused.reject(row, format!("the webhook answered {status}"))])?
                }
                status => return Err(Error::Fault(format!("the webhook answered {status}"))),
            }
        }
        self.resume = None;
        Ok(())
    }
}
