//! Three brokers and a controller. Each broker reaches the controller through a proxy, so it can lose that alone.

use std::collections::BTreeMap;
use std::process::{Command, Stdio};
use std::time::Duration;

use rdkafka::ClientConfig;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::metadata::Metadata;
use tailrace_e2e::{equal, eventually};

use crate::Desk;
use crate::services::proxy::{Line, Proxy};
use crate::services::{Process, servers};

pub const ALL: [i32; 3] = [1, 2, 3];
const CONTROLLER: i32 = 4;
const SETTINGS: &str = "listener.security.protocol.map=PLAINTEXT:PLAINTEXT,C1:PLAINTEXT,C2:PLAINTEXT,C3:PLAINTEXT
auto.create.topics.enable=false
default.replication.factor=3
min.insync.replicas=2
offsets.topic.num.partitions=3
transaction.state.log.num.partitions=3
leader.imbalance.check.interval.seconds=20
log.cleaner.dedupe.buffer.size=8000000";

pub struct Brokers {
    pub nodes: BTreeMap<i32, Process>,
    lines: BTreeMap<i32, Proxy>,
    desk: Desk,
}

fn port(node: i32) -> u16 {
    servers().rsplit_once(':').unwrap().1.parse::<u16>().unwrap() + node as u16 - 3
}

pub fn address(node: i32) -> String {
    format!("127.0.0.1:{}", port(node))
}

/// A client that shares no setting with Tailrace's.
pub fn client(servers: &str) -> ClientConfig {
    let mut config = ClientConfig::new();
    config.set("bootstrap.servers", servers).set("topic.metadata.refresh.interval.ms", "3000");
    config.set("reconnect.backoff.max.ms", "500");
    config
}

pub fn metadata(servers: &str) -> Result<Metadata, String> {
    let asker: BaseConsumer = client(servers).create().unwrap();
    asker.fetch_metadata(None, Duration::from_secs(3)).map_err(|error| error.to_string())
}

/// How many brokers one of them knows. A client may go on to ask another.
pub fn known_to(node: i32) -> Result<usize, String> {
    let about = metadata(&address(node))?;
    let is_its = about.orig_broker_name().starts_with(&address(node));
    is_its.then(|| about.brokers().len()).ok_or(about.orig_broker_name().into())
}

impl Brokers {
    pub fn new() -> Self {
        let lines = ALL.map(|node| (node, Proxy::new(port(3 + node)))).into();
        let mut brokers = Self { nodes: BTreeMap::new(), lines, desk: Desk::new() };
        for node in [CONTROLLER].into_iter().chain(ALL) {
            // A broker also learns the controller's address from that, so each has a listener of its own there.
            let listeners =
                |port: &dyn Fn(i32) -> u16| ALL.map(|node| format!("C{node}://127.0.0.1:{}", port(node))).join(",");
            let line = |node: i32| brokers.lines[&node].port;
            let voters = format!(
                "controller.quorum.voters={CONTROLLER}@127.0.0.1:{}",
                line(if node == CONTROLLER { 1 } else { node })
            );
            let own = match node {
                CONTROLLER => format!(
                    "controller\ncontroller.listener.names=C1,C2,C3\nlisteners={}\nadvertised.listeners={}\n{voters}",
                    listeners(&|node| port(3 + node)),
                    listeners(&line)
                ),
                _ => format!(
                    "broker\ncontroller.listener.names=C{node}\nlisteners=PLAINTEXT://{}\n{voters}",
                    address(node)
                ),
            };
            let data = brokers.desk.path(&format!("data-{node}"));
            let settings = format!("{SETTINGS}\nnode.id={node}\nlog.dirs={}\nprocess.roles={own}\n", data.display());
            brokers.desk.write(&format!("{node}.properties"), settings);
            let format = ["kafka.tools.StorageTool", "format", "-t", "tailrace-three-brokers0", "-c"];
            assert!(
                brokers.java(node, &format).status().unwrap().success(),
                "{}",
                brokers.desk.read(&format!("{node}.log"))
            );
            brokers.start(node);
        }
        brokers.await_whole();
        brokers
    }

    fn java(&self, node: i32, args: &[&str]) -> Command {
        let log =
            std::fs::File::options().create(true).append(true).open(self.desk.path(&format!("{node}.log"))).unwrap();
        let mut java = Command::new("java");
        java.args(["-cp", &format!("{}/kafka-libs/*", std::env::var("RIG_HOME").unwrap())]);
        java.args(["-Xmx512m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-Dlog4j2.level=WARN"]).args(args);
        java.arg(self.desk.path(&format!("{node}.properties"))).stdin(Stdio::null());
        java.stdout(log.try_clone().unwrap()).stderr(log);
        java
    }

    pub fn start(&mut self, node: i32) {
        self.nodes.insert(node, Process(self.java(node, &["kafka.Kafka"]).spawn().unwrap()));
    }

    pub fn end(&mut self, node: i32, signal: &str) {
        let mut process = self.nodes.remove(&node).unwrap();
        process.signal(signal);
        process.status();
    }

    /// The first file of a topic's first partition.
    pub fn segment(&self, node: i32, topic: &str) -> std::path::PathBuf {
        self.desk.path(&format!("data-{node}/{topic}-0/{:020}.log", 0))
    }

    pub fn set_line(&self, node: i32, line: Line) {
        self.lines[&node].set(line);
    }

    /// Until each broker knows that every replica is in step.
    pub fn await_whole(&self) {
        for node in ALL {
            eventually("all replicas", || {
                let about = metadata(&address(node))?;
                let mut partitions = about.topics().iter().flat_map(|topic| topic.partitions());
                equal((about.brokers().len(), partitions.all(|partition| partition.isr().len() == 3)), (3, true))
            });
        }
    }

    /// Of the first topic whose name ends so.
    pub fn leader(&self, ending: &str, partition: usize) -> i32 {
        eventually("a leader", || {
            let about = metadata(&servers())?;
            let topic =
                about.topics().iter().filter(|topic| topic.name().ends_with(ending)).min_by_key(|topic| topic.name());
            topic.map(|topic| topic.partitions()[partition].leader()).filter(|leader| *leader > 0).ok_or(ending.into())
        })
    }
}
