//! What the connectors that reach out share: TLS, an HTTP client, and environment variables in their settings.

use std::collections::BTreeMap;
use std::time::Duration;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use reqwest::header::{HeaderMap, HeaderName, HeaderValue};
use reqwest::{Client, StatusCode, Url};
use tailrace_engine::plan::{Piece, Template};

use crate::{Error, Result};

/// Call it before any TLS. The crates bring two providers, and then rustls picks none by itself.
#[allow(deprecated, reason = "ring is the provider that the Kubernetes client is built for")]
pub fn choose_cryptography() {
    let _ = rustls::crypto::ring::default_provider().install_default();
}

/// Trusts the system's certificates, or those that `SSL_CERT_FILE` names.
#[allow(deprecated, reason = "the provider is chosen once for all clients")]
pub fn tls() -> Result<rustls::ClientConfig> {
    let mut roots = rustls::RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    Ok(rustls::ClientConfig::builder().with_root_certificates(roots).with_no_client_auth())
}

pub fn variable(name: &str) -> Result<String> {
    std::env::var(name)
        .map_err(|_| Error::Fatal(format!("the environment variable {name} is not set; add it to pod.env")))
}

/// The text with each `${NAME}` replaced. `encode` is given the text before a value, and the value.
pub fn expand(text: &str, encode: impl Fn(&str, String) -> String) -> Result<String> {
    let mut expanded = String::new();
    for piece in Template::parse(text, false).map_err(Error::Fatal)?.0 {
        expanded += &match piece {
            Piece::Variable(name) => encode(&expanded, variable(&name)?),
            Piece::Text(text) | Piece::Column(text) => text,
        };
    }
    Ok(expanded)
}

/// A variable is a whole URL, or else one value within it.
pub fn database_url(text: &str) -> Result<String> {
    const SPECIAL: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_');
    expand(text, |before, value| match before.contains("://") {
        true => utf8_percent_encode(&value, SPECIAL).to_string(),
        false => value,
    })
}

/// The URL is left out of the error, as it may hold a secret.
pub fn server_url(text: &str) -> Result<Url> {
    Url::parse(&database_url(text)?).map_err(|error| Error::Fatal(format!("the URL is not valid: {error}")))
}

/// The user and the password.
pub fn credentials(url: &Url) -> Option<(String, String)> {
    let plain = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
    (!url.username().is_empty()).then(|| (plain(url.username()), plain(url.password().unwrap_or_default())))
}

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
        .use_preconfigured_tls(tls()?)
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
