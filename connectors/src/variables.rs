//! The connectors' settings, with the environment variables that they name.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use reqwest::Url;
use tailrace_engine::plan::{Piece, Template};
use tailrace_runtime::{Error, Result};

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
