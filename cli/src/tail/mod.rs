//! `tailrace tail`.

mod target;

use std::io::{IsTerminal, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};
use reqwest::Method;
use serde_json::Value;
use tailrace_engine::time::show;
use tailrace_kafka::{Admin, Cursor, Page};
use tailrace_project::{describe, printable};

use crate::cluster::{self, Operator};
use crate::table::Form;
use crate::{keys, process};
use target::{Known, Target};

#[derive(clap::Args)]
pub struct Args {
    /// A dataset, a stage, or a pipeline for its last stage
    #[arg(value_name = "ZONE/NAME | PIPELINE[/STAGE]")]
    target: String,
    /// Shows the dead letters of the pipeline or stage
    #[arg(short, long)]
    dead_letters: bool,
    /// Starts with up to this many of the latest rows
    #[arg(long, value_name = "N", default_value_t = 10)]
    last: u32,
    /// Goes on as rows come
    #[arg(short, long)]
    follow: bool,
    /// Ends after a row whose JSON holds this text
    #[arg(long, value_name = "TEXT", requires = "follow")]
    stop_at: Option<String>,
    /// [default: text on a terminal, and JSON lines elsewhere]
    #[arg(short, long, value_name = "FORM")]
    output: Option<Form>,
    /// Fetches the zones' keys, and shows protected values
    #[arg(long)]
    reveal: bool,
    /// Where the chart is installed [default: found by the operator's Lease]
    #[arg(long, env = "TAILRACE_OPERATOR_NAMESPACE", value_name = "NAMESPACE")]
    operator_namespace: Option<String>,
    /// Reads what `tailrace run --kafka` has written to this broker
    #[arg(long, value_name = "HOST:PORT", requires = "filename", conflicts_with = "context")]
    kafka: Option<String>,
    /// The manifests of that run
    #[arg(long, value_name = "PATH", requires = "kafka")]
    filename: Vec<PathBuf>,
    /// The folder of that run's keys
    #[arg(long, value_name = "DIR", requires_all = ["kafka", "reveal"], default_value = ".tailrace/_run/keys")]
    keys: PathBuf,
    #[command(flatten)]
    cluster: cluster::Args,
    #[command(flatten)]
    client: crate::kafka::Args,
}

/// A laptop seldom reaches a cluster's brokers, so the operator reads for it.
enum Topics {
    Through(Box<Operator>),
    Direct(Arc<Admin>),
}

/// With its message's time, in milliseconds.
type Row = (i64, Value);

impl Topics {
    async fn page(&self, cursor: Cursor) -> Result<Page> {
        match self {
            Self::Direct(admin) => Ok(tokio::task::block_in_place(|| admin.page(cursor))?),
            Self::Through(operator) => {
                let response = operator.call(Method::POST, "/api/messages", serde_json::to_vec(&cursor)?).await?;
                if !response.status().is_success() {
                    bail!(response.text().await?);
                }
                Ok(serde_json::from_slice(&response.bytes().await?)?)
            }
        }
    }

    /// The rows of the next page, and whether there is another.
    async fn rows(&self, target: &Target, cursor: &mut Cursor) -> Result<(Vec<Row>, bool)> {
        let (page, mut rows) = (self.page(cursor.clone()).await?, Vec::new());
        for message in &page.messages {
            let own = |row: &Value| target.stage.as_ref().is_none_or(|stage| row["stage"] == **stage);
            rows.extend(target.viewer.rows(message)?.into_iter().filter(own).map(|row| (message.timestamp, row)));
        }
        *cursor = page.cursor;
        Ok((rows, page.more))
    }

    /// Markers, watermarks and other stages' letters take offsets too, so it goes further back while it has too few.
    async fn latest(&self, target: &Target, count: usize) -> Result<(Vec<Row>, Cursor)> {
        let mut back = if target.viewer.reads_batches() { 2.min(count) } else { 2 * count } as i64;
        loop {
            let (mut cursor, mut rows, mut more) = (Cursor::new(&target.topic, back), Vec::new(), true);
            // Under load there is always more.
            let mut pages = 10 + back / 100;
            while more && pages > 0 {
                let found;
                (found, more) = self.rows(target, &mut cursor).await?;
                rows.extend(found);
                rows.sort_by_key(|(time, _)| *time);
                rows.drain(..rows.len().saturating_sub(count));
                pages -= 1;
            }
            if rows.len() >= count || back > 10_000 || cursor.next.values().all(|next| *next <= back) {
                // A partition that the topic gains is read whole.
                return Ok((rows, Cursor { back: i64::MAX, ..cursor }));
            }
            back *= 4;
        }
    }
}

pub fn main(args: &Args) -> Result<()> {
    process::log("warn");
    process::runtime()?.block_on(async {
        let (topics, known, keys) = match &args.kafka {
            Some(servers) => {
                let known =
                    Known::of_manifests(&args.filename, args.cluster.namespace.as_deref().unwrap_or("default"))?;
                let keys = args.reveal.then(|| keys::read(&args.keys)).transpose()?;
                (Topics::Direct(Arc::new(Admin::new(&args.client.settings(servers))?)), known, keys)
            }
            None => {
                let cluster = args.cluster.connect().await?;
                let keys = if args.reveal { Some(cluster.keys().await?) } else { None };
                let operator = Operator::new(&cluster, args.operator_namespace.clone())?;
                (Topics::Through(Box::new(operator)), Known::of_cluster(&cluster, &args.target).await?, keys)
            }
        };
        let target = known.find(&args.target, args.dead_letters, keys)?;
        let (rows, mut cursor) = topics.latest(&target, args.last as usize).await?;
        if rows.is_empty() && !args.follow {
            eprintln!("{} has no recent {}", args.target, if args.dead_letters { "dead letters" } else { "rows" });
        }
        if print(args, &rows)? && args.follow { follow(args, &topics, &target, &mut cursor).await } else { Ok(()) }
    })
}

/// It outlasts a change of the leading operator.
async fn follow(args: &Args, topics: &Topics, target: &Target, cursor: &mut Cursor) -> Result<()> {
    let mut failures = 0;
    loop {
        match topics.rows(target, cursor).await {
            Ok((rows, more)) => {
                if !print(args, &rows)? {
                    return Ok(());
                }
                failures = 0;
                tokio::time::sleep(Duration::from_millis(if more { 0 } else { 500 })).await;
            }
            Err(error) if failures >= 15 => return Err(error),
            Err(_) => {
                failures += 1;
                tokio::time::sleep(Duration::from_secs(2)).await;
            }
        }
    }
}

/// Tells whether more rows are wanted.
fn print(args: &Args, rows: &[Row]) -> Result<bool> {
    let mut out = std::io::stdout().lock();
    let text = args.output.map_or(out.is_terminal(), |form| form == Form::Text);
    for (time, row) in rows {
        let time = show(time / 1000 * 1_000_000);
        match (text, args.dead_letters) {
            (false, _) => writeln!(out, "{row}")?,
            (true, false) => writeln!(out, "{time}  {}", printable(&row.to_string()))?,
            (true, true) if row.get("sealed").is_some() => {
                writeln!(out, "{time}  {}--reveal shows why", describe(row))?
            }
            (true, true) => {
                writeln!(out, "{time}  {}", describe(row))?;
                if let Some(record) = row["record"].as_str().or(row["record_base64"].as_str()) {
                    writeln!(out, "    {}", printable(&record.chars().take(500).collect::<String>()))?;
                }
            }
        }
        if args.stop_at.as_ref().is_some_and(|text| row.to_string().contains(text)) {
            return Ok(false);
        }
    }
    Ok(true)
}
