//! Asks several brokers, since one that has lost its controller goes on telling of the past.

use std::time::{Duration, Instant};

use rdkafka::client::{Client, ClientContext};
use rdkafka::consumer::Consumer;
use rdkafka::metadata::MetadataBroker;

use crate::{Admin, Result, Settings};

/// So many are asked.
const WITNESSES: usize = 3;
/// How long a survey waits for them, and how long its result holds.
const BRIEFLY: Duration = Duration::from_millis(500);

fn address(broker: &MetadataBroker) -> String {
    match (broker.host(), broker.port()) {
        (host, port) if host.contains(':') => format!("[{host}]:{port}"),
        (host, port) => format!("{host}:{port}"),
    }
}

/// Which brokers a lasting client was told to trust. It may be asking only one that has dropped out since, and so never
/// hear of the new leaders.
pub struct Trust {
    settings: Settings,
    known: Option<String>,
}

impl Trust {
    pub fn new(settings: &Settings) -> Self {
        Self { settings: settings.clone(), known: settings.trusted.lock().clone() }
    }

    /// Whether a survey has just found a broker out which the client still takes for a member. `topic` is any.
    pub fn is_misplaced<C: ClientContext>(&mut self, client: &Client<C>, topic: &str) -> bool {
        let trusted = self.settings.trusted.lock().clone();
        let is_news = std::mem::replace(&mut self.known, trusted) != self.known;
        let Some(trusted) = self.known.as_ref().filter(|_| is_news) else { return false };
        let is_out = |broker: &MetadataBroker| trusted.split(',').all(|live| live != address(broker));
        client.fetch_metadata(Some(topic), BRIEFLY).is_ok_and(|about| about.brokers().iter().any(is_out))
    }
}

impl Admin {
    fn ask_each<T: Send>(&self, brokers: &[MetadataBroker], question: impl Fn(&Self) -> Result<T> + Sync) -> Vec<T> {
        let ask = |bootstrap_servers| {
            let admin =
                Self::new(&Settings { bootstrap_servers, trusted: Default::default(), ..self.settings.clone() })?;
            let answer = question(&admin);
            std::thread::spawn(move || drop(admin));
            answer
        };
        std::thread::scope(|scope| {
            let threads: Vec<_> =
                brokers.iter().take(WITNESSES).map(address).map(|broker| scope.spawn(|| ask(broker))).collect();
            threads.into_iter().filter_map(|thread| thread.join().ok()?.ok()).collect()
        })
    }

    /// The answers of those that give one. `topic` is any.
    pub fn ask_several<T: Send>(&self, topic: &str, question: impl Fn(&Self) -> Result<T> + Sync) -> Vec<T> {
        self.metadata(Some(topic)).map(|about| self.ask_each(about.brokers(), question)).unwrap_or_default()
    }

    /// Keeps new clients away from a broker that has a replica of the topic, if any other says that it is out.
    pub fn survey(&self, topic: &str) {
        let mut surveyed = self.surveyed.lock();
        let is_due = self.settings.has_choice() && surveyed.is_none_or(|last| last.elapsed() > BRIEFLY);
        let Some(Ok(about)) = is_due.then(|| self.metadata(Some(topic))) else { return };
        let ids = |admin: &Self| -> Result<Vec<i32>> {
            Ok(admin
                .probe
                .consumer()
                .fetch_metadata(Some(topic), BRIEFLY)?
                .brokers()
                .iter()
                .map(MetadataBroker::id)
                .collect())
        };
        let views = self.ask_each(about.brokers(), ids);
        let live: Vec<_> =
            about.brokers().iter().filter(|broker| views.iter().all(|view| view.contains(&broker.id()))).collect();
        let mut replicas =
            about.topics().iter().flat_map(|topic| topic.partitions()).flat_map(|partition| partition.replicas());
        let is_any_out = !live.is_empty() && replicas.any(|id| live.iter().all(|broker| broker.id() != *id));
        let trusted = is_any_out.then(|| live.into_iter().map(address).collect::<Vec<_>>().join(","));
        if std::mem::replace(&mut *self.settings.trusted.lock(), trusted.clone()) != trusted {
            let _ = self.probe.renew();
        }
        *surveyed = Some(Instant::now());
    }
}
