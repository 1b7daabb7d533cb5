//! `tailrace operator`.

use anyhow::Result;
use tailrace_api::{CONSOLE_PORT, PodSettings};
use tailrace_operator::Config;

use crate::process;

#[derive(clap::Args)]
pub struct Args {
    /// Kafka's bootstrap servers, as the pods reach them
    #[arg(long, value_name = "HOST:PORT")]
    kafka: String,
    /// The image of the pipelines' pods
    #[arg(long)]
    image: String,
    /// When that image is pulled
    #[arg(long, default_value = "IfNotPresent", value_parser = ["Always", "IfNotPresent", "Never"])]
    image_pull_policy: String,
    /// The operator's own namespace, where it keeps its Lease and notes which pipelines have topics
    #[arg(long)]
    namespace: String,
    /// Serves only these namespaces [default: all]
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    namespaces: Vec<String>,
    /// This replica's name in the Lease
    #[arg(long, env = "HOSTNAME")]
    identity: String,
    /// Defaults for each pipeline's `pod`
    #[arg(long, value_name = "JSON", default_value = "{}", value_parser = |text: &str| serde_json::from_str::<Box<PodSettings>>(text))]
    pod: Box<PodSettings>,
    /// The port of /metrics, /healthz and /readyz
    #[arg(long, default_value_t = 9090)]
    metrics_port: u16,
    /// Gives the pipelines' pods the annotations by which Prometheus finds them
    #[arg(long)]
    scrape_annotations: bool,
    /// The Secret, in each pipeline's namespace, with its pods' credentials for Kafka
    #[arg(long, value_name = "NAME")]
    kafka_secret: Option<String>,
    #[command(flatten)]
    client: crate::kafka::Args,
}

pub fn main(args: Args) -> Result<()> {
    let Args {
        kafka,
        image,
        image_pull_policy,
        namespace,
        namespaces,
        identity,
        pod,
        metrics_port,
        scrape_annotations,
        kafka_secret,
        client,
    } = args;
    process::log_in_pod();
    let config = Config {
        namespace,
        namespaces,
        identity,
        kafka: client.settings(&kafka),
        kafka_secret,
        image,
        image_pull_policy,
        pod: *pod,
        scrape_annotations,
    };
    let probes = process::listen_in_pod(metrics_port)?;
    let console = process::listen(([127, 0, 0, 1], CONSOLE_PORT).into())?;
    let runtime = process::runtime()?;
    let result = runtime.block_on(async {
        let (probes, mut signals) = (tokio::net::TcpListener::from_std(probes)?, process::Signals::new()?);
        Ok(tailrace_operator::run(config, probes, tokio::net::TcpListener::from_std(console)?, signals.next()).await?)
    });
    // A call to a broker that is away would hold up the end.
    runtime.shutdown_background();
    result
}
