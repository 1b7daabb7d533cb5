//! The sources outside Kafka whose records come one by one, without end.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Lines from TCP. Those that are not yet committed when the driver ends are lost.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct TcpSource {
    /// The server to connect to, as `HOST:PORT`. Without it the stage listens, on port 8080 of the Service
    /// PIPELINE-STAGE, and takes lines from anyone who can reach that.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 300))]
    pub address: Option<String>,
}

/// A queue of RabbitMQ or another AMQP 0-9-1 broker. Each message is acknowledged after its commit.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct AmqpSource {
    /// The broker, such as `amqp://app:${PASSWORD}@rabbitmq/VHOST`, or `amqps://` for TLS. `${NAME}` stands for an
    /// environment variable of the pod.
    #[schemars(length(min = 1, max = 4096))]
    pub url: String,
    /// The queue. The stage waits until it exists.
    #[schemars(length(min = 1, max = 255))]
    pub queue: String,
}

/// A subscription at an MQTT 3.1.1 broker, with QoS 1 and a lasting session. Each message is acknowledged after its
/// commit.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct MqttSource {
    /// The broker, such as `mqtt://app:${PASSWORD}@mosquitto`, or `mqtts://` for TLS. `${NAME}` stands for an
    /// environment variable of the pod.
    #[schemars(length(min = 1, max = 4096))]
    pub url: String,
    /// The topic, which may have the wildcards `+` and `#`.
    #[schemars(length(min = 1, max = 4096))]
    pub topic: String,
    /// Names the session. The default is made of the stage's name and the topic.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 255))]
    pub client_id: Option<String>,
}
