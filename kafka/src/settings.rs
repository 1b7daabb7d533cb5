//! How to reach a Kafka cluster, and what to ask of it.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::Mutex;
use rdkafka::ClientConfig;
use rdkafka::config::RDKafkaLogLevel;
use serde::Serialize;

use crate::{Error, Result};

pub const MECHANISMS: [&str; 3] = ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"];
pub const CODECS: [&str; 5] = ["lz4", "zstd", "snappy", "gzip", "none"];

/// The entries of a Secret, each with librdkafka's name for it.
const LOGIN: [(&str, &str); 2] = [("username", "sasl.username"), ("password", "sasl.password")];
const AUTHORITY: (&str, &str) = ("ca.crt", "ssl.ca.pem");
const IDENTITY: [(&str, &str); 2] = [("tls.crt", "ssl.certificate.pem"), ("tls.key", "ssl.key.pem")];

/// It holds no secret, only the folder that does.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Settings {
    pub bootstrap_servers: String,
    pub tls: bool,
    /// One of [`MECHANISMS`].
    pub sasl: Option<String>,
    /// It is read for each new client, so a changed Secret needs no restart.
    pub credentials: Option<PathBuf>,
    /// One of [`CODECS`]; by default the first.
    pub compression: Option<String>,
    /// Of new topics; by default the broker's.
    pub replication_factor: Option<i16>,
    /// For new topics. It lies under what each kind of topic needs.
    pub topic_config: BTreeMap<String, String>,
    /// While a broker is out of the cluster: the others, from which new clients then start. That one may still answer.
    #[serde(skip)]
    pub trusted: Arc<Mutex<Option<String>>>,
    /// Whether the cluster has been seen to have several brokers.
    #[serde(skip)]
    pub several: Arc<AtomicBool>,
    /// No operator takes a dead member out of its group, so the others see to that.
    #[serde(skip)]
    pub unsupervised: bool,
}

impl Settings {
    /// For a broker that asks for nothing.
    pub fn plain(servers: &str) -> Self {
        Self { bootstrap_servers: servers.into(), ..Self::default() }
    }

    /// Whether it is worth giving up soon on a silent broker. If that is the only one, new clients just add to its load.
    pub fn has_choice(&self) -> bool {
        self.several.load(Relaxed)
    }

    /// A Secret made from a file often ends in a line end that is no part of the password.
    fn entry(&self, (name, setting): (&str, &'static str)) -> Option<(&'static str, String)> {
        let text = std::fs::read_to_string(self.credentials.as_ref()?.join(name)).ok()?;
        Some((setting, text.trim_end_matches(['\r', '\n']).to_owned())).filter(|(_, text)| !text.is_empty())
    }

    pub(crate) fn secrets(&self) -> Vec<(&'static str, String)> {
        let login = LOGIN.into_iter().filter(|_| self.sasl.is_some());
        let certificates = [AUTHORITY].into_iter().chain(IDENTITY).filter(|_| self.tls);
        login.chain(certificates).filter_map(|entry| self.entry(entry)).collect()
    }

    /// Names what the credentials lack.
    pub(crate) fn check(&self) -> Result<()> {
        let lacking = |entries: [(&'static str, &'static str); 2]| {
            entries.into_iter().filter(|entry| self.entry(*entry).is_none()).map(|(name, _)| name).collect::<Vec<_>>()
        };
        let why = match (&lacking(LOGIN)[..], &lacking(IDENTITY)[..]) {
            ([name, ..], _) if self.sasl.is_some() => format!("SASL needs the entry {name}"),
            (_, [name]) if self.tls => format!("a client certificate also needs the entry {name}"),
            _ => return Ok(()),
        };
        Err(Error::Credentials(why))
    }

    pub fn client(&self) -> ClientConfig {
        let mut config = ClientConfig::new();
        config
            .set("bootstrap.servers", self.trusted.lock().as_ref().unwrap_or(&self.bootstrap_servers))
            .set("client.id", "tailrace")
            .set("allow.auto.create.topics", "false")
            .set("socket.nagle.disable", "true")
            .set("retry.backoff.ms", "10")
            // Half of this is also the least time between a new client's first two connections.
            .set("reconnect.backoff.ms", "20")
            .set("reconnect.backoff.max.ms", "1000")
            .set("topic.metadata.refresh.interval.ms", "30000")
            .set("socket.keepalive.enable", "true")
            .set_log_level(RDKafkaLogLevel::Warning);
        // A broker that is frozen or has lost its power closes no connection. Only these find that out.
        if self.has_choice() {
            for setting in
                ["topic.metadata.refresh.interval.ms", "socket.timeout.ms", "socket.connection.setup.timeout.ms"]
            {
                config.set(setting, "5000");
            }
        }
        let transport = if self.tls { "SSL" } else { "PLAINTEXT" };
        match &self.sasl {
            Some(sasl) => config.set("security.protocol", format!("SASL_{transport}")).set("sasl.mechanism", sasl),
            None => config.set("security.protocol", transport),
        };
        if self.tls && self.entry(AUTHORITY).is_none() {
            config.set("ssl.ca.location", std::env::var("SSL_CERT_FILE").unwrap_or("probe".into()));
        }
        config.extend(self.secrets().into_iter().map(|(setting, text)| (setting.into(), text)));
        if let Ok(contexts) = std::env::var("TAILRACE_KAFKA_DEBUG") {
            config.set("debug", contexts).set_log_level(RDKafkaLogLevel::Debug);
        }
        config
    }

    pub fn producer(&self) -> ClientConfig {
        let mut config = self.client();
        config.set("compression.type", self.compression.as_deref().unwrap_or(CODECS[0]));
        config
    }

    pub fn consumer(&self, group: &str) -> ClientConfig {
        let mut config = self.client();
        config
            .set("group.id", group)
            .set("isolation.level", "read_committed")
            .set("enable.auto.commit", "false")
            .set("enable.auto.offset.store", "false")
            .set("enable.partition.eof", "true")
            // Any other value skips records in silence when an offset has left the retention.
            .set("auto.offset.reset", "error")
            // The default stalls a fast reader for a second whenever its queue was full.
            .set("fetch.queue.backoff.ms", "10")
            .set("fetch.wait.max.ms", "100")
            .set("fetch.error.backoff.ms", "50")
            .set("queued.max.messages.kbytes", "8192")
            // Unpacked, with librdkafka's note on each message, this is some ten times as much. A larger batch still comes.
            .set("fetch.max.bytes", "2097152");
        config
    }

    /// For a static member of a group. The operator takes a dead one's place with the same settings.
    pub fn member(&self, group: &str, member: &str) -> ClientConfig {
        let mut config = self.consumer(group);
        config
            .set("group.protocol", "classic")
            .set("partition.assignment.strategy", "cooperative-sticky")
            .set("group.instance.id", member)
            // Brokers allow no less than 6 s by default.
            .set("session.timeout.ms", if self.unsupervised { "6000" } else { "10000" })
            .set("coordinator.query.interval.ms", "3000")
            // A member learns of a rebalance from its next heartbeat.
            .set("heartbeat.interval.ms", "100")
            // Only a timer wakes librdkafka for that more than once a second. No offset is stored, so none is committed.
            .set("enable.auto.commit", "true")
            .set("auto.commit.interval.ms", "25")
            // A restore happens between two polls, as does the wait for a sink or an API that is down.
            .set("max.poll.interval.ms", "86400000");
        config
    }
}
