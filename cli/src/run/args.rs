//! The flags of `tailrace run`.

use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::Result;

#[derive(clap::Args)]
pub struct Args {
    /// Manifests: files, folders, or - for standard input
    #[arg(short = 'f', long = "filename", value_name = "PATH", required = true, num_args = 1..)]
    pub(super) paths: Vec<PathBuf>,
    /// Reads a file, folder or glob in place of a stage's or table's source; repeat it for more, which are read in order
    #[arg(long, value_name = "NAME=FILE")]
    pub(super) input: Vec<String>,
    /// The stage or dataset whose rows are printed [default: the last stage, and with --kafka none]
    #[arg(long, value_name = "NAME")]
    pub(super) print: Option<String>,
    /// [default: a table on a terminal, and JSON lines elsewhere]
    #[arg(short, long, value_name = "FORM")]
    pub(super) output: Option<crate::table::Form>,
    /// Writes dead letters to this file, a JSON line each
    #[arg(long, value_name = "FILE")]
    pub(super) dead_letters: Option<PathBuf>,
    /// Keeps datasets as Delta tables in this folder or s3:// URL, and reads their history from there
    #[arg(long, value_name = "DIR")]
    pub(super) lake: Option<String>,
    /// The folder of the zones' keys for protected data, where missing ones are made [default: _run/keys in the lake]
    #[arg(long, value_name = "DIR")]
    pub(super) keys: Option<PathBuf>,
    /// Uses this broker as the pods would: runs until it is stopped, and resumes from its last commit
    #[arg(long, value_name = "HOST:PORT")]
    pub(super) kafka: Option<String>,
    /// The namespace in the names of topics and groups
    #[arg(short, long, default_value = "default", value_parser = namespace)]
    pub(super) namespace: String,
    /// Where the first stage that takes uploads or lines listens; each further one takes the next port
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8080", requires = "kafka")]
    pub(super) listen: SocketAddr,
    /// Serves /metrics, /healthz and /readyz there
    #[arg(long, value_name = "ADDRESS")]
    pub(super) metrics: Option<SocketAddr>,
    /// Stops with a message before the process uses this much memory
    #[arg(long, value_name = "MIB")]
    pub(super) memory_limit: Option<u32>,
    /// How many cores share the work on one batch [default: all that it may use, up to 8]
    #[arg(long, value_name = "COUNT", value_parser = clap::value_parser!(u8).range(1..))]
    pub(super) cores: Option<u8>,
    #[command(flatten)]
    pub(super) client: crate::kafka::Args,
}

pub(super) fn namespace(text: &str) -> Result<String, &'static str> {
    let plain = !text.is_empty()
        && text.len() < 64
        && text.bytes().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || c == b'-');
    if plain { Ok(text.into()) } else { Err("expected lower-case letters, digits and hyphens") }
}
