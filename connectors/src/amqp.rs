//! The `amqp` source. What it has not acknowledged when its connection ends, the broker delivers again.
//!
//! A queue may count deliveries, and drop a message after so many. One that breaks the connection would take along all
//! that were sent with it. So messages that have been counted are taken one at a time.

use std::time::Duration;

use futures::StreamExt;
use lapin::options::{BasicAckOptions, BasicConsumeOptions, BasicQosOptions};
use lapin::types::{FieldTable, ShortString};
use lapin::uri::AMQPUri;
use lapin::{Channel, ConnectionProperties, Consumer};
use tailrace_engine::settings::AmqpSource;
use tailrace_runtime::connector::Host;
use tailrace_runtime::{Error, Result};

use crate::shared::feed::{Arrival, Connection, Next};
use crate::variables;

/// The most messages that wait for their commit.
const PREFETCH: u16 = 2000;
const PATIENCE: Duration = Duration::from_secs(10);

pub struct Queue {
    host: Host,
    connection: lapin::Connection,
    channel: Channel,
    name: ShortString,
    consumer: Consumer,
    /// It takes one message at a time.
    is_wary: bool,
    unacknowledged: Option<u64>,
}

fn fault(why: impl std::fmt::Display) -> Error {
    Error::Fault(format!("AMQP: {why}"))
}

fn ask<T>(host: &Host, patience: Duration, call: impl Future<Output = lapin::Result<T>>) -> Result<T> {
    let answer = host.runtime.block_on(async { tokio::time::timeout(patience, call).await });
    answer.map_err(|_| fault("the broker does not answer"))?.map_err(fault)
}

async fn consume(channel: &Channel, queue: &ShortString, most: u16) -> lapin::Result<Consumer> {
    channel.basic_qos(most, BasicQosOptions::default()).await?;
    let tag = format!("tailrace-{most}");
    channel
        .basic_consume(queue.clone(), tag.as_str().into(), BasicConsumeOptions::default(), FieldTable::default())
        .await
}

impl Queue {
    pub fn open(host: &Host, spec: &AmqpSource) -> Result<Self> {
        let mut url = variables::server_url(&spec.url)?;
        // A slash alone would name the virtual host "", which brokers do not have.
        if url.path() == "/" {
            url.set_path("");
        }
        let uri: AMQPUri = url.as_str().parse().map_err(|_| Error::Fatal("the URL is not one of AMQP".into()))?;
        let name = ShortString::try_new(&spec.queue).map_err(|error| Error::Fatal(format!("the queue: {error}")))?;
        ask(host, PATIENCE, async {
            let connection = lapin::Connection::connect_uri(uri, ConnectionProperties::default()).await?;
            let channel = connection.create_channel().await?;
            let consumer = consume(&channel, &name, 1).await?;
            Ok(Self { host: host.clone(), connection, channel, name, consumer, is_wary: true, unacknowledged: None })
        })
    }
}

impl Connection for Queue {
    fn next(&mut self, wait: Duration) -> Result<Next> {
        let Ok(next) = self.host.runtime.block_on(async { tokio::time::timeout(wait, self.consumer.next()).await })
        else {
            return Ok(Next::Nothing);
        };
        let message = next.ok_or_else(|| fault("the broker has ended the subscription"))?.map_err(fault)?;
        self.unacknowledged = Some(message.delivery_tag);
        let is_counted = message.properties.headers().as_ref().is_some_and(|all| all.contains_key("x-delivery-count"));
        if self.is_wary && !(message.redelivered && is_counted) {
            self.consumer = ask(&self.host, PATIENCE, async {
                self.channel.basic_cancel(self.consumer.tag(), Default::default()).await?;
                consume(&self.channel, &self.name, PREFETCH).await
            })?;
            self.is_wary = false;
        }
        let key = message.properties.message_id().as_ref().map(|id| id.as_str().into());
        Ok(Next::Record(Arrival { key, payload: message.data, file: None }))
    }

    fn acknowledge(&mut self) -> Result<()> {
        let Some(last) = self.unacknowledged.take() else { return Ok(()) };
        ask(&self.host, PATIENCE, self.channel.basic_ack(last, BasicAckOptions { multiple: true }))
    }
}

impl Drop for Queue {
    /// The broker has taken in the last acknowledgement once it confirms the closing of its channel.
    fn drop(&mut self) {
        let _ = ask(&self.host, Duration::from_secs(2), async {
            let _ = self.channel.close(200, "".into()).await;
            self.connection.close(200, "".into()).await
        });
    }
}
