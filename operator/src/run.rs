//! Starts the servers, and all other parts for as long as this replica leads.

use std::sync::Arc;

use tailrace_kafka::Admin;
use tokio::net::TcpListener;

use crate::config::Config;
use crate::context::Context;
use crate::error::{Error, Result};
use crate::fleet::Fleet;
use crate::lease::Elector;
use crate::metrics::Metrics;
use crate::term::{Office, Term};
use crate::{autoscale, claim, console, journals, letters, pipeline, server, supervise, zone};

/// Runs until `stop` ends, and acts only while it holds the Lease. If any part ends, all do, so the operator never seems
/// well while half of it is gone.
pub async fn run(
    config: Config,
    probes: TcpListener,
    console: TcpListener,
    stop: impl Future<Output = ()>,
) -> Result<()> {
    let (client, metrics) = (kube::Client::try_default().await?, Metrics::new().map_err(Error::internal)?);
    let (elector, kafka) = (Elector::new(client.clone(), &config), Arc::new(Admin::new(&config.kafka)?));
    let office = Office::default();
    let terms = async {
        loop {
            let term = elector.acquire().await;
            tracing::info!("this replica leads");
            metrics.leader.set(1);
            // Nothing is remembered of an earlier term, because another leader may have acted since.
            let cx = Arc::new(Context::new(client.clone(), config.clone(), metrics.clone(), kafka.clone()));
            tokio::select! {
                biased;
                () = elector.hold(term) => tracing::warn!("this replica has lost its Lease, and stands by"),
                result = lead(cx, &office) => return result,
            }
            *office.0.lock() = None;
            metrics.leader.set(0);
        }
    };
    let result = tokio::select! {
        () = stop => Ok(()),
        result = terms => result,
        result = server::serve(probes, metrics.clone(), office.clone(), elector.contact.clone()) => result.map_err(Error::internal),
        result = console::serve(console, office.clone()) => result.map_err(Error::internal),
    };
    elector.release().await;
    result
}

pub async fn lead(cx: Arc<Context>, office: &Office) -> Result<()> {
    let (fleet, mirroring) = Fleet::new(&cx);
    *office.0.lock() = Some(Term { cx: cx.clone(), fleet: fleet.clone() });
    // Each is a task, so that a long plan delays no other part, and ends with the term.
    let mut parts = tokio::task::JoinSet::new();
    parts.spawn(mirroring);
    parts.spawn(pipeline::control(cx.clone()));
    parts.spawn(zone::control(cx.clone()));
    parts.spawn(claim::control(cx.clone()));
    parts.spawn(autoscale::control(cx.clone(), fleet.clone()));
    parts.spawn(journals::control(cx.clone(), fleet.clone()));
    parts.spawn(letters::control(cx.clone(), fleet.clone()));
    parts.spawn(supervise::control(cx, fleet));
    parts.join_next().await;
    Err(Error::internal("a part of the operator has ended"))
}
