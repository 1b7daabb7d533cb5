//! A schema registry with Confluent's API.

use reqwest::{Client, Method, StatusCode, Url};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tailrace_engine::settings::SchemaRegistry;
use tailrace_formats::Registered;
use tailrace_runtime::connector::{Host, Registry};
use tailrace_runtime::{Error, Result};

use crate::http::client;
use crate::variables;

const NO_SUCH_SCHEMA: u64 = 40403;
const MOST_REFERENCES: usize = 1000;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Answer {
    schema: String,
    schema_type: Option<String>,
    references: Option<Vec<Reference>>,
}

#[derive(Deserialize)]
struct Reference {
    name: String,
    subject: String,
    version: i64,
}

pub struct Confluent {
    host: Host,
    client: Client,
    url: Url,
}

fn fault(why: impl std::fmt::Display) -> Error {
    Error::Fault(format!("the schema registry: {why}"))
}

impl Confluent {
    pub fn new(host: Host, spec: &SchemaRegistry) -> Result<Self> {
        Ok(Self { host, client: client::client(&spec.headers)?, url: variables::server_url(&spec.url)? })
    }

    /// Gives none only if the registry says that it has no such schema. A wrong address gives a 404 too.
    async fn call<T: DeserializeOwned>(&self, path: &[&str], body: Option<Value>) -> Result<Option<T>> {
        let mut url = self.url.clone();
        url.path_segments_mut().map_err(|()| fault("its URL is not valid"))?.pop_if_empty().extend(path);
        let mut request = self.client.request(if body.is_some() { Method::POST } else { Method::GET }, url);
        if let Some(body) = body {
            request = request.header("Content-Type", "application/vnd.schemaregistry.v1+json").body(body.to_string());
        }
        let response = request.send().await.map_err(|error| fault(client::fault(error)))?;
        let (status, body) = (response.status(), response.bytes().await.map_err(|error| fault(client::fault(error)))?);
        if status.is_success() {
            return serde_json::from_slice(&body).map(Some).map_err(|error| fault(format!("its answer: {error}")));
        }
        let said: Value = serde_json::from_slice(&body).unwrap_or_default();
        match said["message"].as_str().unwrap_or_default() {
            _ if status == StatusCode::NOT_FOUND && said["error_code"] == NO_SUCH_SCHEMA => Ok(None),
            words => Err(fault(format!("it answered {status} {:.500}", words).trim_end())),
        }
    }

    async fn fetch(&self, id: u32) -> Result<Option<Registered>> {
        let Some(mut found) = self.call::<Answer>(&["schemas", "ids", &id.to_string()], None).await? else {
            return Ok(None);
        };
        let (mut waiting, mut others) = (found.references.take().unwrap_or_default(), Vec::<(String, String)>::new());
        while let Some(Reference { name, subject, version }) = waiting.pop().filter(|_| others.len() < MOST_REFERENCES)
        {
            if others.iter().all(|(known, _)| *known != name) {
                let other =
                    self.call::<Answer>(&["subjects", &subject, "versions", &version.to_string()], None).await?;
                let other = other.ok_or_else(|| fault(format!("schema {id} refers to {subject}, which is gone")))?;
                waiting.extend(other.references.unwrap_or_default());
                others.push((name, other.schema));
            }
        }
        Ok(Some(Registered { schema: found.schema, kind: found.schema_type, others }))
    }
}

impl Registry for Confluent {
    fn schema(&self, id: u32) -> Result<Option<Registered>> {
        self.host.runtime.block_on(self.fetch(id))
    }

    fn register(&self, subject: &str, kind: &str, schema: &str) -> Result<u32> {
        let body = json!({"schema": schema, "schemaType": kind});
        let answer = self.host.runtime.block_on(self.call::<Value>(&["subjects", subject, "versions"], Some(body)))?;
        answer.and_then(|answer| answer["id"].as_u64()?.try_into().ok()).ok_or_else(|| fault("it gave no id"))
    }
}
