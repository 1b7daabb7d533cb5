//! The `mqtt` source. Its session outlives the connection, so the broker keeps what is not acknowledged.

use std::sync::Arc;
use std::time::Duration;

use rumqttc::{
    AsyncClient, Event, EventLoop, MqttOptions, Outgoing, Packet, Publish, QoS, SubscribeReasonCode, TlsConfiguration,
    Transport,
};
use tailrace_engine::names::digest;
use tailrace_engine::settings::MqttSource;
use tailrace_runtime::connector::Host;
use tailrace_runtime::{Error, Result};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio::time::timeout;

use crate::shared::feed::{Arrival, Connection, Next};
use crate::{tls, variables};

/// The protocol's own limit. A message that the client refused would come again for ever.
const LARGEST_PACKET: usize = 256 << 20;
/// As many as there are packet ids, so that acknowledging never waits.
const ACKNOWLEDGEMENTS: usize = 1 << 16;

pub struct Subscription {
    host: Host,
    client: AsyncClient,
    /// Begins with none, once the broker has taken the connection.
    messages: mpsc::Receiver<Result<Option<Publish>>>,
    task: JoinHandle<()>,
    unacknowledged: Vec<Publish>,
}

fn fault(why: impl std::fmt::Display) -> Error {
    Error::Fault(format!("MQTT: {why}"))
}

/// It does not connect again by itself, as the old connection's acknowledgements would then mean other messages.
async fn converse(mut events: EventLoop, messages: mpsc::Sender<Result<Option<Publish>>>) {
    loop {
        let news = match events.poll().await {
            Ok(Event::Incoming(Packet::Publish(message))) => Ok(Some(message)),
            Ok(Event::Incoming(Packet::ConnAck(_))) => Ok(None),
            Ok(Event::Incoming(Packet::SubAck(answer)))
                if answer.return_codes.contains(&SubscribeReasonCode::Failure) =>
            {
                Err(fault("the broker refuses the subscription"))
            }
            Ok(Event::Outgoing(Outgoing::Disconnect)) => break,
            Ok(_) => continue,
            Err(error) => Err(fault(error)),
        };
        let failed = news.is_err();
        let _ = messages.send(news).await;
        if failed {
            return;
        }
    }
    // To close with unread messages resets the connection, and the broker could then miss the last acknowledgements.
    while events.poll().await.is_ok() {}
}

impl Subscription {
    /// `stage` tells it from all others.
    pub fn open(host: &Host, spec: &MqttSource, stage: &str) -> Result<Self> {
        let url = variables::server_url(&spec.url)?;
        // An old session would keep its subscription to the old topic.
        let id =
            spec.client_id.clone().unwrap_or_else(|| format!("tailrace{}", digest(format!("{stage} {}", spec.topic))));
        let is_secure = url.scheme() == "mqtts";
        let port = url.port().unwrap_or(if is_secure { 8883 } else { 1883 });
        let mut options = MqttOptions::new(id, url.host_str().unwrap_or_default(), port);
        options.set_clean_session(false).set_manual_acks(true).set_keep_alive(Duration::from_secs(30));
        options.set_max_packet_size(LARGEST_PACKET, LARGEST_PACKET);
        if let Some((user, password)) = variables::credentials(&url) {
            options.set_credentials(user, password);
        }
        if is_secure {
            options.set_transport(Transport::tls_with_config(TlsConfiguration::Rustls(Arc::new(tls::config()?))));
        }
        let ((client, events), (sender, mut messages)) =
            (AsyncClient::new(options, ACKNOWLEDGEMENTS), mpsc::channel(128));
        client.try_subscribe(&spec.topic, QoS::AtLeastOnce).map_err(fault)?;
        let task = host.runtime.spawn(converse(events, sender));
        host.runtime.block_on(messages.recv()).transpose()?;
        Ok(Self { host: host.clone(), client, messages, task, unacknowledged: Vec::new() })
    }
}

impl Connection for Subscription {
    fn next(&mut self, wait: Duration) -> Result<Next> {
        let Ok(news) = self.host.runtime.block_on(async { timeout(wait, self.messages.recv()).await }) else {
            return Ok(Next::Nothing);
        };
        let Some(mut message) = news.ok_or_else(|| fault("the connection has ended"))?? else {
            return Ok(Next::Nothing);
        };
        let (key, payload) = (std::mem::take(&mut message.topic), std::mem::take(&mut message.payload));
        self.unacknowledged.push(message);
        Ok(Next::Record(Arrival { key: Some(key.into()), payload: payload.into(), file: None }))
    }

    fn acknowledge(&mut self) -> Result<()> {
        self.unacknowledged.drain(..).try_for_each(|message| self.client.try_ack(&message)).map_err(fault)
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        self.messages.close();
        let _ = self.client.try_disconnect();
        let _ = self.host.runtime.block_on(async { timeout(Duration::from_secs(2), &mut self.task).await });
        self.task.abort();
    }
}
