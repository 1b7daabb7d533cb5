//! Elects the replica that acts, through a Lease.
//!
//! No clocks are compared: a standby takes a Lease that it has seen unchanged for its duration, and a leader gives up
//! sooner than that after its last renewal, also when the API server merely does not answer.

use std::sync::Arc;
use std::time::Duration;

use k8s_openapi::api::coordination::v1::Lease;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime;
use k8s_openapi::jiff::Timestamp;
use kube::api::{ObjectMeta, PostParams};
use kube::{Api, Client};
use parking_lot::Mutex;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use crate::config::Config;

pub const NAME: &str = "tailrace-operator";
const DURATION: Duration = Duration::from_secs(10);
const GIVE_UP: Duration = Duration::from_secs(7);
const RENEW: Duration = Duration::from_secs(2);
const LOOK: Duration = Duration::from_millis(500);

/// When the Lease was last written, or found to be another's.
#[derive(Clone, Default)]
pub struct Contact(Arc<Mutex<Option<Instant>>>);

impl Contact {
    fn renew(&self) {
        *self.0.lock() = Some(Instant::now());
    }

    pub fn is_recent(&self) -> bool {
        self.0.lock().is_some_and(|time| time.elapsed() < DURATION)
    }
}

pub struct Elector {
    api: Api<Lease>,
    identity: String,
    pub contact: Contact,
}

fn holder(lease: &Lease) -> Option<&str> {
    lease.spec.as_ref()?.holder_identity.as_deref().filter(|holder| !holder.is_empty())
}

impl Elector {
    pub fn new(client: Client, config: &Config) -> Self {
        let api = Api::namespaced(client, &config.namespace);
        Self { api, identity: config.identity.clone(), contact: Contact::default() }
    }

    /// Waits until this replica holds the Lease. Gives a time from before it did.
    pub async fn acquire(&self) -> Instant {
        let (mut seen, mut failing) = ((None, Instant::now()), false);
        loop {
            let began = Instant::now();
            let abandoned = |lease: &Lease| {
                if seen.0 != lease.metadata.resource_version {
                    seen = (lease.metadata.resource_version.clone(), Instant::now());
                }
                holder(lease).is_none() || seen.1.elapsed() > DURATION
            };
            match timeout(GIVE_UP / 2, self.take(abandoned)).await {
                Ok(Ok(true)) => return began,
                Ok(Ok(false)) => failing = false,
                // Another was quicker.
                Ok(Err(kube::Error::Api(status))) if status.code == 409 => failing = false,
                Ok(Err(error)) if !std::mem::replace(&mut failing, true) => {
                    tracing::warn!("cannot take the Lease: {error}");
                }
                _ => {}
            }
            sleep(LOOK).await;
        }
    }

    /// Renews the Lease, and ends when it is another's or could soon be.
    pub async fn hold(&self, mut renewed: Instant) {
        loop {
            let renewal = async {
                sleep(RENEW).await;
                loop {
                    let began = Instant::now();
                    match self.take(|_| false).await {
                        Ok(held) => return held.then_some(began),
                        Err(error) => tracing::warn!("cannot renew the Lease: {error}"),
                    }
                    sleep(LOOK).await;
                }
            };
            match timeout_at(renewed + GIVE_UP, renewal).await {
                Ok(Some(time)) => renewed = time,
                _ => return,
            }
        }
    }

    /// Spares the standby the wait.
    pub async fn release(&self) {
        let release = async {
            let mut lease = self.api.get(NAME).await?;
            if holder(&lease) == Some(&self.identity) {
                lease.spec.get_or_insert_default().holder_identity = None;
                self.api.replace(NAME, &PostParams::default(), &lease).await?;
            }
            Ok::<(), kube::Error>(())
        };
        let _ = timeout(RENEW, release).await;
    }

    /// Renews the Lease, or takes it if it is `abandoned`. Of two replicas that try at once, one gets a conflict.
    async fn take(&self, abandoned: impl FnOnce(&Lease) -> bool) -> kube::Result<bool> {
        let found = self.api.get_opt(NAME).await?;
        let ours = found.as_ref().and_then(holder) == Some(&self.identity);
        if !ours && !found.as_ref().is_none_or(abandoned) {
            self.contact.renew();
            return Ok(false);
        }
        let (exists, metadata) = (found.is_some(), ObjectMeta { name: Some(NAME.into()), ..ObjectMeta::default() });
        let mut lease = found.unwrap_or(Lease { metadata, spec: None });
        let (spec, now) = (lease.spec.get_or_insert_default(), Some(MicroTime(Timestamp::now())));
        if !ours {
            spec.holder_identity = Some(self.identity.clone());
            spec.lease_transitions = Some(spec.lease_transitions.map_or(0, |count| count + 1));
            spec.acquire_time = now.clone();
        }
        (spec.renew_time, spec.lease_duration_seconds) = (now, Some(DURATION.as_secs() as i32));
        match exists {
            true => self.api.replace(NAME, &PostParams::default(), &lease).await?,
            false => self.api.create(&PostParams::default(), &lease).await?,
        };
        self.contact.renew();
        Ok(true)
    }
}
