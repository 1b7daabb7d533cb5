//! The flags that say how to talk to Kafka. The operator hands them to its pods as variables.

use std::path::PathBuf;

use tailrace_kafka::{CODECS, MECHANISMS, Settings};

#[derive(clap::Args)]
#[group(skip)]
#[command(next_help_heading = "Kafka")]
pub struct Args {
    /// Speaks TLS with the brokers
    #[arg(long, env = "TAILRACE_KAFKA_TLS")]
    kafka_tls: bool,
    /// Logs in with this mechanism
    #[arg(long, env = "TAILRACE_KAFKA_SASL", value_name = "MECHANISM", value_parser = MECHANISMS)]
    kafka_sasl: Option<String>,
    /// The folder with the files username and password, ca.crt, and tls.crt and tls.key, as far as they are needed
    #[arg(long, env = "TAILRACE_KAFKA_CREDENTIALS", value_name = "DIR")]
    kafka_credentials: Option<PathBuf>,
    /// How written messages are compressed [default: lz4]
    #[arg(long, env = "TAILRACE_KAFKA_COMPRESSION", value_name = "CODEC", value_parser = CODECS)]
    kafka_compression: Option<String>,
    /// The replication factor of new topics [default: the broker's]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(i16).range(1..))]
    kafka_replication_factor: Option<i16>,
    /// A setting of new topics, such as min.insync.replicas=2; repeat it for more
    #[arg(long, value_name = "NAME=VALUE", value_parser = pair)]
    kafka_topic_config: Vec<(String, String)>,
}

fn pair(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=').map(|(name, value)| (name.into(), value.into())).ok_or("expected NAME=VALUE")
}

impl Args {
    pub fn settings(&self, servers: &str) -> Settings {
        Settings {
            bootstrap_servers: servers.into(),
            tls: self.kafka_tls,
            sasl: self.kafka_sasl.clone(),
            credentials: self.kafka_credentials.clone(),
            compression: self.kafka_compression.clone(),
            replication_factor: self.kafka_replication_factor,
            topic_config: self.kafka_topic_config.iter().cloned().collect(),
            ..Settings::default()
        }
    }
}
