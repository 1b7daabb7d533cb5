//! The operator's `/metrics`, `/healthz` and `/readyz`.

use axum::http::{StatusCode, header::CONTENT_TYPE};
use axum::{Router, routing::get};
use prometheus::TEXT_FORMAT;

use crate::lease::Contact;
use crate::metrics::Metrics;

/// A replica is ready while it leads or could take over.
pub async fn serve(listener: tokio::net::TcpListener, metrics: Metrics, contact: Contact) -> std::io::Result<()> {
    let ready = async move || match contact.is_recent() {
        true => (StatusCode::OK, "ready\n"),
        false => (StatusCode::SERVICE_UNAVAILABLE, "the Lease cannot be read\n"),
    };
    let routes = Router::new()
        .route("/metrics", get(async move || ([(CONTENT_TYPE, TEXT_FORMAT)], metrics.render())))
        .route("/healthz", get("alive\n"))
        .route("/readyz", get(ready));
    axum::serve(listener, routes).await
}
