//! The operator's `/metrics`, `/healthz` and `/readyz`.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use axum::extract::State;
use axum::http::{StatusCode, header::CONTENT_TYPE};
use axum::{Router, routing::get};
use prometheus::{TEXT_FORMAT, TextEncoder};

use crate::context::Context;

pub async fn serve(listener: tokio::net::TcpListener, cx: Arc<Context>) -> std::io::Result<()> {
    let metrics = async |State(cx): State<Arc<Context>>| {
        ([(CONTENT_TYPE, TEXT_FORMAT)], TextEncoder::new().encode_to_string(&cx.registry.gather()).unwrap_or_default())
    };
    let ready = async |State(cx): State<Arc<Context>>| match cx.ready.load(Relaxed) {
        true => (StatusCode::OK, "ready\n"),
        false => (StatusCode::SERVICE_UNAVAILABLE, "Pipelines and Zones have not been listed\n"),
    };
    let routes =
        Router::new().route("/metrics", get(metrics)).route("/healthz", get("alive\n")).route("/readyz", get(ready));
    axum::serve(listener, routes.with_state(cx)).await
}
