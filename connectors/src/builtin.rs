//! Makes the connector that a plan names.

use std::collections::BTreeMap;
use std::sync::Arc;

use tailrace_engine::plan::{Delivery, Feed, Input, Op, Pull, StagePlan, TablePlan, Target};
use tailrace_engine::settings::SchemaRegistry;
use tailrace_formats::FileReader;
use tailrace_runtime::connector::{Connectors, Host, Lookup, Port, Registry, Sink, Source};
use tailrace_runtime::{Error, Result};

use crate::http::lookup::{HttpLookup, Responses};
use crate::shared::feed::Follower;
use crate::shared::intake::decoding;
use crate::shared::lines::Framing;
use crate::shared::polled::Polled;
use crate::shared::sql_sink::SqlSink;
use crate::{amqp, cassandra, exec, file, http, log, mongodb, mqtt, mysql, postgres, registry, tcp, upload};

/// All connectors that Tailrace has.
pub struct Builtin {
    responses: Option<Responses>,
}

impl Builtin {
    pub fn all() -> Arc<dyn Connectors> {
        Arc::new(Self { responses: None })
    }

    /// For a test: `http` steps make no request, and find the body for each URL here.
    pub fn answering(responses: BTreeMap<String, String>) -> Arc<dyn Connectors> {
        Arc::new(Self { responses: Some(responses.into()) })
    }
}

fn polled<'a>(host: &Host, plan: &'a StagePlan, pull: &'a Pull) -> Box<dyn Source + 'a> {
    let (decoding, sealed) = (decoding(plan), plan.sealing.is_some());
    let format = decoding.container.unwrap_or(decoding.format);
    match pull {
        Pull::Url(url) => Box::new(Polled::new(host, plan, http::web::Download(url))),
        Pull::Http(spec) => Box::new(Polled::new(host, plan, http::source::Api { spec, format })),
        Pull::Postgres(spec) => Box::new(Polled::new(host, plan, postgres::source::Query(spec))),
        Pull::Mysql(spec) => Box::new(Polled::new(host, plan, mysql::source::Query(spec))),
        Pull::Mongodb(spec) => Box::new(Polled::new(host, plan, mongodb::Collection(spec))),
        Pull::Exec(spec) => Box::new(Polled::new(host, plan, exec::source::Command { spec, sealed })),
    }
}

fn follower<'a>(host: &Host, plan: &'a StagePlan, feed: &'a Feed, port: Result<Port>) -> Result<Follower<'a>> {
    let (own, framing, sealed) = (host.clone(), Framing::new(&decoding(plan)), plan.sealing.is_some());
    Ok(match feed {
        Feed::Listen => port.map(|port| Follower::new(host, plan, move || tcp::listen(&port.listener, framing)))?,
        Feed::Connect(address) => Follower::new(host, plan, move || tcp::connect(address, framing)),
        Feed::Exec(spec) => Follower::new(host, plan, move || exec::source::start(spec, framing, sealed)),
        Feed::Amqp(spec) => Follower::new(host, plan, move || amqp::Queue::open(&own, spec)),
        Feed::Mqtt(spec) => Follower::new(host, plan, move || mqtt::Subscription::open(&own, spec, &plan.positions)),
    })
}

impl Connectors for Builtin {
    fn source<'a>(&self, host: Host, plan: &'a StagePlan, port: Option<Port>) -> Result<Box<dyn Source + 'a>> {
        let port = port.ok_or_else(|| Error::Fatal("there is no port to listen on".into()));
        Ok(match &plan.segments[0].input {
            Input::Files(paths) => Box::new(file::source::Files::new(host, plan, paths)),
            Input::Upload => Box::new(upload::source::Uploads::new(host, plan, port?)?),
            Input::Pull(pull) => polled(&host, plan, pull),
            Input::Feed(feed) => Box::new(follower(&host, plan, feed, port)?),
            Input::Topic { .. } | Input::Link { .. } => return Err(Error::Fatal("a topic needs no connector".into())),
        })
    }

    fn sink<'a>(&self, host: Host, plan: &'a StagePlan, delivery: &'a Delivery) -> Result<Box<dyn Sink + 'a>> {
        Ok(match &delivery.target {
            Target::Log => Box::new(log::LogSink),
            Target::File { path, header, json } => {
                Box::new(file::sink::FileSink::new(&host, path, header.as_deref(), *json))
            }
            Target::Webhook(spec) => Box::new(http::sink::Webhook::new(host, &delivery.topic, spec)?),
            Target::Postgres(table) => {
                Box::new(SqlSink::new(host, plan, delivery, postgres::sink::Postgres::new(table)?))
            }
            Target::Mysql(table) => Box::new(SqlSink::new(host, plan, delivery, mysql::sink::Mysql::new(table)?)),
            Target::Cassandra(table) => Box::new(cassandra::Cassandra::new(host, table)?),
        })
    }

    fn lookup<'a>(&self, host: Host, op: &'a Op, sealed: bool) -> Result<Box<dyn Lookup + 'a>> {
        Ok(match op {
            Op::Http { input, spec, added, output } => {
                Box::new(HttpLookup::new(host, self.responses.clone(), spec, input, added, output)?)
            }
            Op::Exec(plan) => Box::new(exec::step::ExecStep::new(host, plan, sealed)),
            _ => return Err(Error::Fatal("this step needs no connector".into())),
        })
    }

    fn read_table(&self, host: &Host, table: &TablePlan, read: &mut dyn FnMut(FileReader) -> Result<()>) -> Result<()> {
        file::source::read_table(host, table, read)
    }

    fn registry(&self, host: Host, spec: &SchemaRegistry) -> Result<Box<dyn Registry>> {
        Ok(Box::new(registry::Confluent::new(host, spec)?))
    }
}
