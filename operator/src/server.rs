//! The operator's `/metrics`, `/healthz` and `/readyz`.

use axum::http::{StatusCode, header::CONTENT_TYPE};
use axum::{Router, routing::get};
use prometheus::TEXT_FORMAT;

use crate::Office;
use crate::lease::Contact;
use crate::metrics::Metrics;

/// A replica is ready while it leads or could take over.
pub async fn serve(
    listener: tokio::net::TcpListener,
    metrics: Metrics,
    office: Office,
    contact: Contact,
) -> std::io::Result<()> {
    let ready = async move || match contact.is_recent() {
        true => (StatusCode::OK, "ready\n"),
        false => (StatusCode::SERVICE_UNAVAILABLE, "the Lease cannot be read\n"),
    };
    let scrape = async move || match metrics.render(office.term()) {
        Ok(text) => Ok(([(CONTENT_TYPE, TEXT_FORMAT)], text)),
        Err(error) => Err((StatusCode::INTERNAL_SERVER_ERROR, error.to_string())),
    };
    let routes =
        Router::new().route("/metrics", get(scrape)).route("/healthz", get("alive\n")).route("/readyz", get(ready));
    axum::serve(listener, routes).await
}
