//! `tailrace init`.

use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use serde_json::json;
use tailrace_api::Format;
use tailrace_engine::plan::Decoding;
use tailrace_formats::{FileReader, Inferred, infer};
use tailrace_project::printable;

use crate::error::misuse;
use crate::process;
use crate::progress::Progress;

#[derive(clap::Args)]
pub struct Args {
    /// CSV, JSON, JSON Lines, Avro or Parquet, perhaps packed with gzip or zstd
    file: PathBuf,
    /// The pipeline's name [default: after the file]
    #[arg(long, value_parser = name)]
    name: Option<String>,
    /// [default: by the file's name, or else its first bytes]
    #[arg(long, value_parser = ["csv", "json", "avro", "parquet"])]
    format: Option<String>,
    /// Whether CSV has a header [default: unless its first line looks like the others]
    #[arg(long, value_name = "BOOL")]
    header: Option<bool>,
    /// Writes the manifest to this new file [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

/// The nearest text that Kubernetes takes as a name.
fn tame(text: &str) -> String {
    let text = text.to_ascii_lowercase();
    let words: Vec<&str> = text.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).collect();
    let start = if words.first().is_some_and(|word| word.starts_with(|c: char| c.is_ascii_lowercase())) {
        None
    } else {
        Some("data")
    };
    let name: String = start.into_iter().chain(words).collect::<Vec<_>>().join("-").chars().take(40).collect();
    name.trim_end_matches('-').into()
}

fn name(text: &str) -> Result<String, String> {
    Some(tame(text)).filter(|tamed| tamed == text).ok_or_else(|| format!("expected a name such as {}", tame(text)))
}

fn format(args: &Args) -> Result<Format> {
    let name = args.file.to_string_lossy().to_lowercase();
    let ending = name.rsplit('.').find(|ending| !["gz", "zst", "zstd"].contains(ending));
    let mut start = Vec::new();
    std::fs::File::open(&args.file)?.take(4096).read_to_end(&mut start)?;
    let first = start.iter().find(|byte| byte.is_ascii_graphic());
    Ok(match (args.format.as_deref(), ending, &start[..]) {
        (Some(given), ..) => serde_json::from_value(given.into())?,
        (_, _, [b'P', b'A', b'R', b'1', 0x15, ..]) | (_, Some("parquet"), _) => Format::Parquet,
        (_, _, [b'O', b'b', b'j', 1, ..]) | (_, Some("avro"), _) => Format::Avro,
        (_, Some("json" | "jsonl" | "ndjson"), _) => Format::Json,
        (_, Some("csv" | "tsv"), _) => Format::Csv,
        _ if matches!(first, Some(b'{' | b'[')) => Format::Json,
        _ => Format::Csv,
    })
}

fn read(file: &Path, format: Format, header: bool) -> Result<Inferred> {
    let (name, progress) = (file.display().to_string(), Progress::new("reading"));
    let container = (!format.is_text()).then_some(format);
    let plan =
        Decoding { format: container.map_or(format, |_| Format::Json), container, header, ..Decoding::default() };
    let mut reader = FileReader::open(&name, std::fs::File::open(file)?, &plan)?;
    Ok(infer(&mut reader, &plan, |reader| progress.reading(&name, reader.given, reader.size))?)
}

/// A first line is data if it has a number or a time wherever the others have, and they have any.
fn survey(args: &Args, format: Format) -> Result<(Inferred, bool)> {
    let Some(header) = args.header.or((format != Format::Csv).then_some(true)) else {
        let (with, without) = (read(&args.file, format, true), read(&args.file, format, false));
        let typed = |found: &Inferred| found.columns.types().filter(|kind| !kind.is_string()).count();
        return match (with, without) {
            (Ok(with), Ok(without)) if typed(&with) > 0 && typed(&without) >= typed(&with) => Ok((without, false)),
            (with, _) => Ok((with?, true)),
        };
    };
    Ok((read(&args.file, format, header)?, header))
}

/// JSON is YAML, so no name or path can break out of its place.
fn manifest(args: &Args, name: &str, format: Format, header: bool, found: &Inferred) -> Result<String> {
    let path = json!(glob::Pattern::escape(&args.file.to_string_lossy()));
    let mut source = format!("file: {{path: {path}}}   # in a cluster: upload: {{}}, or kafka: {{topic: {name}}}\n");
    source += &format!("format: {format}\n");
    if format == Format::Csv {
        source += &format!("header: {header}\n");
    }
    if !found.nulls.is_empty() {
        source += &format!("nulls: {}\n", json!(found.nulls));
    }
    found
        .doubts
        .iter()
        .for_each(|doubt| source += &format!("# {}\n", printable(doubt).replace(['\u{2028}', '\u{2029}'], " ")));
    let columns = (0..found.columns.width()).map(|column| Ok(found.columns.pick(&[column])?.to_string()));
    let columns = columns.collect::<Result<Vec<_>>>()?;
    match columns.iter().all(|column| column.chars().all(|c| c.is_alphanumeric() || c.is_ascii_graphic() || c == ' ')) {
        true => source += &format!("schema: >-\n  {}", columns.join(",\n  ")),
        false => source += &format!("schema: {}", json!(columns.join(", "))),
    }
    Ok(format!(
        "apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata:
  name: \"{name}\"
spec:
  stages:
    - name: main
      source:
        {}
      steps:
        - sql: SELECT * FROM input
      sink: {{log: {{}}}}   # or dataset: ZONE/NAME, kafka, postgres, webhook, …
",
        source.replace('\n', "\n        ")
    ))
}

pub fn main(args: &Args) -> Result<()> {
    process::log("error");
    let file = args.file.display();
    if !args.file.is_file() {
        return misuse(format!("there is no file {file}"));
    }
    let format = format(args).with_context(|| format!("cannot read {file}"))?;
    if args.header.is_some() && format != Format::Csv {
        return misuse("only CSV has a header");
    }
    let (found, header) = survey(args, format).with_context(|| format!("{file}, read as {format}"))?;
    let stem = args.file.file_prefix().unwrap_or_default().to_string_lossy();
    let text = manifest(args, &args.name.clone().unwrap_or_else(|| tame(&stem)), format, header, &found)?;
    match args.output.as_ref().map(|path| (path.display(), std::fs::File::create_new(path))) {
        None => std::io::stdout().write_all(text.as_bytes())?,
        Some((_, Ok(mut out))) => out.write_all(text.as_bytes())?,
        Some((path, Err(error))) => bail!("cannot write {path}: {error}"),
    }
    eprintln!("{file}: {} columns in {} records", found.columns.width(), found.records);
    if !header && args.header.is_none() {
        eprintln!("note: its first line looks like data; if that is a header, give --header true");
    }
    if found.unreadable > 0 {
        eprintln!("note: {} of them cannot be read, and will be dead letters", found.unreadable);
    }
    args.output.iter().for_each(|path| eprintln!("try: tailrace run -f {}", path.display()));
    Ok(())
}
