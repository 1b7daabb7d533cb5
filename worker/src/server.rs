//! `/metrics`, `/healthz` and `/readyz`.

use axum::http::{StatusCode, header::CONTENT_TYPE};
use axum::{Router, routing::get};
use tokio::net::TcpListener;

use crate::{Health, Metrics};

/// A pod is ready while every segment is at work; otherwise `/readyz` gives the reasons.
pub async fn serve_probes(listener: TcpListener, health: Health, metrics: Metrics) -> std::io::Result<()> {
    let ready = async move || match health.troubles().join("\n") {
        troubles if troubles.is_empty() => (StatusCode::OK, "ready\n".into()),
        troubles => (StatusCode::SERVICE_UNAVAILABLE, troubles + "\n"),
    };
    let routes = Router::new()
        .route("/metrics", get(async move || ([(CONTENT_TYPE, prometheus::TEXT_FORMAT)], metrics.render())))
        .route("/healthz", get("alive\n"))
        .route("/readyz", get(ready));
    axum::serve(listener, routes).await
}
