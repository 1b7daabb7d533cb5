//! The HTTP client of sources, steps and sinks.

use std::collections::BTreeMap;
use std::time::Duration;

use reqwest::header::{HeaderMap, HeaderName, HeaderValue};
use reqwest::{Client, StatusCode};
use tailrace_runtime::{Error, Result};

use crate::tls;
use crate::variables::expand;

/// It follows no redirect, which could take the headers elsewhere.
pub fn client(headers: &BTreeMap<String, String>) -> Result<Client> {
    let mut defaults = HeaderMap::new();
    for (name, value) in headers {
        let header =
            HeaderName::try_from(name).ok().zip(HeaderValue::try_from(expand(value, |_, value| value)?.trim()).ok());
        let (name, value) =
            header.ok_or_else(|| Error::Fatal(format!("the header {name} holds a character that none may")))?;
        defaults.insert(name, value);
    }
    Client::builder()
        .use_preconfigured_tls(tls::config()?)
        .user_agent(concat!("tailrace/", env!("CARGO_PKG_VERSION")))
        .default_headers(defaults)
        .redirect(reqwest::redirect::Policy::none())
        .connect_timeout(Duration::from_secs(10))
        .read_timeout(Duration::from_secs(120))
        .timeout(Duration::from_secs(10))
        .build()
        .map_err(|error| Error::Fatal(error.to_string()))
}

/// The error with its causes.
pub fn causes(error: &dyn std::error::Error) -> String {
    std::iter::successors(Some(error), |error| error.source()).map(ToString::to_string).collect::<Vec<_>>().join(": ")
}

/// The URL is left out, as it may hold a secret.
pub fn fault(error: reqwest::Error) -> Error {
    Error::Fault(causes(&error.without_url()))
}

/// Whether a status blames the one request, so that repeating it cannot help. A wrong token or address would fail all.
pub fn blames_request(status: StatusCode) -> bool {
    [400, 413, 414, 422].contains(&status.as_u16())
}

/// When a response says that the next request may come.
pub fn retry_after(response: &reqwest::Response) -> Option<std::time::Instant> {
    let text = response.headers().get(reqwest::header::RETRY_AFTER)?.to_str().ok()?;
    let until = || (chrono::DateTime::parse_from_rfc2822(text).ok()?.to_utc() - chrono::Utc::now()).to_std().ok();
    Some(
        std::time::Instant::now()
            + text.parse::<u32>().ok().map(|seconds| Duration::from_secs(seconds.into())).or_else(until)?,
    )
}
