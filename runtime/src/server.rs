//! `/metrics`, `/healthz`, `/readyz`, and `/checkup` for the operator.

use std::time::{Duration, Instant};

use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::routing::get;
use axum::{Json, Router};
use tokio::net::TcpListener;

use crate::health::Health;
use crate::metrics::Metrics;

pub async fn serve_probes(listener: TcpListener, health: Health, metrics: Metrics) -> std::io::Result<()> {
    let routes = Router::new()
        .route("/metrics", get(async move || ([(CONTENT_TYPE, prometheus::TEXT_FORMAT)], metrics.render())))
        .route("/healthz", get("alive\n"))
        .route("/readyz", get(ready))
        .route("/checkup", get(async |State(health): State<Health>| Json(health.checkup(Instant::now()))));
    axum::serve(listener, routes.with_state(health)).await
}

/// A pod is ready while every segment is at work. One that is starting holds its answer back for a moment, because the
/// kubelet would ask again only a second later.
async fn ready(State(health): State<Health>) -> (StatusCode, String) {
    let began = Instant::now();
    while health.is_starting() && began.elapsed() < Duration::from_secs(1) {
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    match health.checkup(Instant::now()).trouble {
        Some(trouble) => (StatusCode::SERVICE_UNAVAILABLE, trouble + "\n"),
        None if health.is_starting() => (StatusCode::SERVICE_UNAVAILABLE, "starting\n".into()),
        None => (StatusCode::OK, "ready\n".into()),
    }
}
