//! The `http` step: a cached, concurrent, rate-limited look-up.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use arrow::array::{RecordBatch, UInt32Array};
use arrow::compute::take_arrays;
use foldhash::HashMap;
use futures::{StreamExt, stream};
use reqwest::{Client, StatusCode};
use tailrace_engine::plan::Decoding;
use tailrace_engine::schema::Columns;
use tailrace_engine::settings::Http;
use tailrace_engine::{Cause, LARGEST_RECORD, Mapped, Outcome};
use tailrace_formats::{Decoder, Meta, RecordsBuilder};
use tailrace_runtime::connector::{Host, Lookup};
use tailrace_runtime::{Error, Result};

use super::address::Address;
use super::client;

const CACHE_BYTES: usize = 64 << 20;
const NOTHING: &[u8] = b"{}";

/// The body for each URL, in place of requests. Any other URL is a 404.
pub type Responses = Arc<BTreeMap<String, String>>;

/// A body, or why its rows are dead letters.
type Answer = Result<Arc<[u8]>, String>;

pub struct HttpLookup<'a> {
    host: Host,
    responses: Option<Responses>,
    spec: &'a Http,
    output: &'a Columns,
    url: Address,
    client: Client,
    decoder: Decoder,
    cache: HashMap<String, (Instant, Answer)>,
    cached_bytes: usize,
    /// When the rate allows the next request.
    next_request: Instant,
    /// When the API has asked to be called again.
    not_before: Cell<Option<Instant>>,
}

impl<'a> HttpLookup<'a> {
    pub fn new(
        host: Host,
        responses: Option<Responses>,
        spec: &'a Http,
        input: &Columns,
        added: &Columns,
        output: &'a Columns,
    ) -> Result<Self> {
        let url = Address::new(&spec.url, input)?;
        let decoder = Decoder::new(&Decoding { columns: Some(added.clone()), ..Decoding::default() });
        let (client, next_request) = (client::client(&spec.headers)?, Instant::now());
        Ok(Self {
            host,
            responses,
            spec,
            output,
            url,
            client,
            decoder,
            cache: HashMap::default(),
            cached_bytes: 0,
            not_before: Cell::default(),
            next_request,
        })
    }

    /// Asks for what `answers` lacks. What has come stays there when another request fails.
    fn ask(&mut self, answers: &mut HashMap<&str, Option<Answer>>) -> Result<()> {
        if let Some(responses) = &self.responses {
            let body = |url: &str| responses.get(url).map_or(NOTHING, String::as_bytes).into();
            answers.iter_mut().for_each(|(url, answer)| *answer = Some(Ok(body(url))));
        }
        let gap = self.spec.per_minute.map_or(Duration::ZERO, |rate| Duration::from_secs(60) / rate as u32);
        self.host.stop.sleep(self.not_before.take().map(|time| time - Instant::now()).unwrap_or_default())?;
        let asked = &self.not_before;
        let (client, next_request, stop) = (&self.client, &mut self.next_request, &self.host.stop);
        let requests = answers.iter_mut().filter(|(_, answer)| answer.is_none()).map(|(url, answer)| {
            let at = Instant::now().max(*next_request);
            *next_request = at + gap;
            async move {
                tokio::time::sleep_until(at.into()).await;
                *answer = Some(if stop.is_set() { Err(Error::Stopped) } else { get(client, url, asked).await }?);
                Ok(())
            }
        });
        let mut results = stream::iter(requests).buffer_unordered(self.spec.concurrency as usize);
        self.host.runtime.block_on(async {
            while results.next().await.transpose().map_err(|error: Error| error.within("http"))?.is_some() {}
            Ok(())
        })
    }

    fn remember(&mut self, url: &str, answer: &Answer) {
        let size = |url: &str, answer: &Answer| url.len() + answer.as_ref().map_or(0, |body| body.len()) + 100;
        if self.cached_bytes > CACHE_BYTES {
            let mut ages: Vec<Instant> = self.cache.values().map(|(at, _)| *at).collect();
            let middle = *ages.select_nth_unstable(self.cache.len() / 2).1;
            self.cache.retain(|_, (at, _)| *at > middle);
            self.cached_bytes = self.cache.iter().map(|(url, (_, answer))| size(url, answer)).sum();
        }
        self.cached_bytes += size(url, answer);
        if let Some((_, old)) = self.cache.insert(url.into(), (Instant::now(), answer.clone())) {
            self.cached_bytes -= size(url, &old);
        }
    }
}

/// `asked` takes the time before which the API wants no further request.
async fn get(client: &Client, url: &str, asked: &Cell<Option<Instant>>) -> Result<Answer> {
    let mut response = match client.get(url).send().await {
        Err(error) if error.is_builder() => {
            return Ok(Err(format!("the URL is not valid: {}", client::causes(&error.without_url()))));
        }
        response => response.map_err(client::fault)?,
    };
    match response.status() {
        StatusCode::NOT_FOUND | StatusCode::NO_CONTENT => return Ok(Ok(NOTHING.into())),
        status if client::blames_request(status) => return Ok(Err(format!("the API answered {status}"))),
        status if !status.is_success() => {
            asked.set(client::retry_after(&response));
            return Err(Error::Fault(format!("the API answered {status}")));
        }
        _ => {}
    }
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(client::fault)? {
        body.extend(chunk);
        if body.len() > LARGEST_RECORD {
            return Ok(Err("the response is larger than 1 MiB".into()));
        }
    }
    Ok(Ok(body.into()))
}

impl Lookup for HttpLookup<'_> {
    fn batch(&self) -> usize {
        self.spec
            .per_minute
            .map_or(usize::MAX, |rate| rate as usize / 60)
            .clamp(1, 128 * self.spec.concurrency as usize)
    }

    fn map(&mut self, batch: &RecordBatch) -> Result<Mapped> {
        let urls = self.url.urls(batch)?;
        let fresh = |url: &str| Some(self.cache.get(url).filter(|(at, _)| at.elapsed() < self.spec.cache.0)?.1.clone());
        let mut answers: HashMap<&str, Option<Answer>> =
            urls.iter().flatten().flatten().map(|url| (&**url, fresh(url))).collect();
        let missing: Vec<&str> = answers.iter().filter(|(_, answer)| answer.is_none()).map(|(url, _)| *url).collect();
        self.host.clone().retry(|| self.ask(&mut answers))?;
        for url in missing.into_iter().filter(|_| !self.spec.cache.0.is_zero()).collect::<Vec<_>>() {
            answers[url].iter().for_each(|answer| self.remember(url, answer));
        }

        // Each body is decoded once, however many rows asked for it.
        let (mut bodies, mut numbers) = (RecordsBuilder::default(), HashMap::default());
        let (mut asked, mut rejected) = (Vec::new(), Vec::new());
        for (row, url) in urls.iter().enumerate() {
            let answer = url
                .as_ref()
                .and_then(|url| url.as_ref().and_then(|url| answers[&**url].as_ref()).map(Result::as_ref).transpose());
            match answer {
                Ok(body) => {
                    let number = numbers.entry(url).or_insert_with(|| {
                        bodies.push(None, Some(body.map_or(NOTHING, |body| body)), Meta::default());
                        bodies.len() - 1
                    });
                    asked.push((row, *number));
                }
                Err(reason) => rejected.push(Cause::Refused.reject(row, reason)),
            }
        }
        let bodies = bodies.finish(0);
        let Outcome { rows: decoded, rejected: bad } = self.decoder.decode(&bodies.rows()?, &bodies)?;
        let bad: HashMap<usize, String> = bad.into_iter().map(|bad| (bad.row as usize, bad.reason)).collect();
        let start = |body: usize| decoded.tags.partition_point(|tag| tag.record < Some(body as u32)) as u32;
        let (mut from, mut found) = (Vec::new(), Vec::new());
        for (row, body) in asked {
            rejected.extend(bad.get(&body).map(|reason| Cause::Parse.reject(row, format!("the response: {reason}"))));
            found.extend(start(body)..start(body + 1));
            from.resize(found.len(), row as u32);
        }
        let mut columns = take_arrays(batch.columns(), &UInt32Array::from(from.clone()), None)?;
        columns.extend(take_arrays(decoded.columns(), &UInt32Array::from(found), None)?);
        Ok(Mapped { batch: self.output.conform(&columns, from.len())?, from, rejected })
    }
}
