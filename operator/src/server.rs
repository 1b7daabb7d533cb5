//! The operator's `/metrics`, `/healthz` and `/readyz`.

use axum::Router;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::routing::get;
use prometheus::TEXT_FORMAT;

use crate::census;
use crate::lease::Contact;
use crate::metrics::Metrics;
use crate::term::Office;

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
    // Only the leader knows of pipelines and zones.
    let render = move || metrics.render(office.term().as_ref().map(census::take).transpose()?.unwrap_or_default());
    let scrape = async move || match render() {
        Ok(text) => Ok(([(CONTENT_TYPE, TEXT_FORMAT)], text)),
        Err(error) => Err((StatusCode::INTERNAL_SERVER_ERROR, error.to_string())),
    };
    let routes =
        Router::new().route("/metrics", get(scrape)).route("/healthz", get("alive\n")).route("/readyz", get(ready));
    axum::serve(listener, routes).await
}
