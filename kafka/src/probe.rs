//! A lasting client for questions. It tells a broker that refuses it from one that is away, and is made anew when its
//! credentials have changed.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rdkafka::ClientContext;
use rdkafka::admin::AdminClient;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode as Code};

use crate::{Error, PATIENCE, Quiet, Result, Settings};

/// librdkafka reports a failure that repeats only every 30 s.
const REMEMBERED: Duration = Duration::from_secs(45);
/// For so long a new client is kept although it gets no answer: it may be about to learn that it is refused.
const YOUNG: Duration = Duration::from_secs(1);

/// Keeps why a broker last turned the client away.
#[derive(Default)]
pub struct Refusals(Mutex<Option<(Instant, String)>>);

impl ClientContext for Refusals {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        Quiet.log(level, facility, message);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        let words = crate::gist(reason);
        let refused = matches!(error.rdkafka_error_code(), Some(Code::Authentication | Code::SSL));
        if refused || words.contains("alert") {
            *self.0.lock() = Some((Instant::now(), words.into()));
        } else if words.contains("Connection refused") {
            *self.0.lock() = None;
        }
        Quiet.error(error, reason);
    }
}

impl ConsumerContext for Refusals {}

/// Settings of librdkafka for this consumer alone.
type Own = &'static [(&'static str, &'static str)];

struct Clients {
    secrets: Vec<(&'static str, String)>,
    consumer: Arc<BaseConsumer<Refusals>>,
    admin: Option<Arc<AdminClient<Quiet>>>,
    made: Instant,
}

pub struct Probe {
    settings: Settings,
    own: Own,
    clients: Mutex<Clients>,
}

impl Clients {
    fn new(settings: &Settings, own: Own) -> Result<Self> {
        let secrets = settings.check().map(|()| settings.secrets())?;
        let mut config = settings.client();
        config.extend(own.iter().map(|&(name, value)| (name.into(), value.into())));
        let consumer = config.create_with_context(Refusals::default()).map_err(|error| match error {
            // Its own text would hold the value.
            KafkaError::ClientConfig(_, _, name, _) => Error::Credentials(format!("{name} is not valid")),
            KafkaError::ClientCreation(why) if settings.tls => Error::Credentials(why),
            other => other.into(),
        })?;
        Ok(Self { secrets, consumer: Arc::new(consumer), admin: None, made: Instant::now() })
    }
}

impl Probe {
    pub fn new(settings: &Settings, own: Own) -> Result<Self> {
        Ok(Self { settings: settings.clone(), own, clients: Mutex::new(Clients::new(settings, own)?) })
    }

    pub fn consumer(&self) -> Arc<BaseConsumer<Refusals>> {
        self.clients.lock().consumer.clone()
    }

    pub fn admin(&self) -> Result<Arc<AdminClient<Quiet>>> {
        let admin = &mut self.clients.lock().admin;
        let made = admin.take().map_or_else(|| self.settings.client().create_with_context(Quiet).map(Arc::new), Ok)?;
        Ok(admin.insert(made).clone())
    }

    pub fn renew(&self) -> Result<()> {
        let renewed = Clients::new(&self.settings, self.own)?;
        let old = std::mem::replace(&mut *self.clients.lock(), renewed);
        // To close a connection to a frozen broker takes long.
        std::thread::spawn(move || drop(old));
        Ok(())
    }

    /// Asks a question that a broker answers at once, and once more with a new client if none does.
    pub fn ask<T>(&self, question: impl Fn(&BaseConsumer<Refusals>, Duration) -> KafkaResult<T>) -> Result<T> {
        let has_choice = self.settings.has_choice();
        match self.answer(question(&self.consumer(), if has_choice { PATIENCE / 3 } else { PATIENCE })) {
            Err(Error::Unreachable(_)) if has_choice => {
                self.answer(question(&self.consumer(), PATIENCE - PATIENCE / 3))
            }
            result => result,
        }
    }

    /// Explains a failure of this client, or of another with the same settings.
    pub fn answer<T>(&self, result: KafkaResult<T>) -> Result<T> {
        let consumer = self.consumer();
        // Nobody else takes the reports of lost connections from its queue. A line of its log also ends a poll.
        let patience = Duration::from_millis(if result.is_ok() { 0 } else { 5 });
        while consumer.poll(patience).is_some() {}
        let error = match result {
            Ok(answer) => {
                *consumer.context().0.lock() = None;
                return Ok(answer);
            }
            Err(error) => error,
        };
        if self.clients.lock().secrets != self.settings.secrets() {
            self.renew()?;
        }
        let servers = self.settings.bootstrap_servers.clone();
        let refusal = consumer.context().0.lock().clone().filter(|(when, _)| when.elapsed() < REMEMBERED);
        let silences = [Code::BrokerTransportFailure, Code::AllBrokersDown, Code::OperationTimedOut];
        Err(match refusal {
            _ if error.rdkafka_error_code().is_none_or(|code| !silences.contains(&code)) => error.into(),
            Some((_, why)) => Error::Denied { servers, why },
            None => {
                // A client asks whom it asked last, even a broker that is frozen.
                if self.clients.lock().made.elapsed() > if self.settings.has_choice() { YOUNG } else { REMEMBERED } {
                    *self.settings.trusted.lock() = None;
                    self.renew()?;
                }
                Error::Unreachable(servers)
            }
        })
    }
}
