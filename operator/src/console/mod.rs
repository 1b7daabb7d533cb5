//! The console's pages and its read-only API. It has no login: it listens on the pod's loopback address, so whoever
//! reaches it has been allowed to forward a port.

mod overview;

use axum::extract::{Path, Request, State};
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::{Next, from_fn};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use serde_json::Value;
use tailrace_kafka::{Cursor, Page};

use crate::error::{Error, Result};
use crate::letters;
use crate::term::{Office, Term};

macro_rules! files {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("../../console/", $name)))),*] };
}

const FILES: [(&str, &str); 11] = files![
    "index.html",
    "style.css",
    "icon.svg",
    "app.js",
    "catalog.js",
    "chart.js",
    "dom.js",
    "graph.js",
    "overview.js",
    "pipeline.js",
    "query.js"
];
const POLICY: &str = "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

type Answer<T> = Result<Json<T>, (StatusCode, String)>;

/// A page of another site can have its own name lead to a port on the viewer's machine. It cannot hide that name.
pub async fn only_local(request: Request, next: Next) -> Response {
    let host = request.headers().get(header::HOST).and_then(|host| host.to_str().ok()).unwrap_or_default();
    let name = host.rsplit_once(':').filter(|(_, port)| port.parse::<u16>().is_ok()).map_or(host, |(name, _)| name);
    if !["localhost", "127.0.0.1", "[::1]"].contains(&name) {
        return (StatusCode::FORBIDDEN, "the console answers only as localhost").into_response();
    }
    let mut response = next.run(request).await;
    for (name, value) in [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-store"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

pub(crate) async fn serve(listener: tokio::net::TcpListener, office: Office) -> std::io::Result<()> {
    const NO_QUERIES: &str = "queries run on your machine, with your rights; open the console with `tailrace console`";
    let routes = Router::new()
        .route("/", get(async || file("index.html")))
        .route("/{name}", get(async |Path(name): Path<String>| file(&name)))
        .route("/api/overview", get(async |State(office)| leading(&office).map(|term| Json(overview::of(&term)))))
        .route("/api/dead-letters/{namespace}/{pipeline}", get(dead_letters))
        .route("/api/messages", post(messages))
        .route("/api/query", post((StatusCode::NOT_IMPLEMENTED, NO_QUERIES)))
        .layer(from_fn(only_local));
    axum::serve(listener, routes.with_state(office)).await
}

fn file(name: &str) -> Response {
    let kind = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    let found = FILES.iter().find(|(known, _)| *known == name);
    found.map(|(_, text)| ([(header::CONTENT_TYPE, kind)], *text)).ok_or(StatusCode::NOT_FOUND).into_response()
}

fn leading(office: &Office) -> Result<Term, (StatusCode, String)> {
    office.term().ok_or((StatusCode::SERVICE_UNAVAILABLE, "this replica of the operator does not lead".into()))
}

fn answer<T>(result: Result<T>) -> Answer<T> {
    result.map(Json).map_err(|error| match error {
        Error::Kafka(tailrace_kafka::Error::NoTopic(_)) => (StatusCode::NOT_FOUND, error.to_string()),
        _ => (StatusCode::BAD_GATEWAY, error.to_string()),
    })
}

async fn dead_letters(
    State(office): State<Office>,
    Path((namespace, name)): Path<(String, String)>,
) -> Answer<Vec<Value>> {
    let Term { cx, fleet } = leading(&office)?;
    let own = fleet
        .stages(&cx)
        .into_iter()
        .filter(|stage| (stage.info.namespace(), stage.info.name()) == (&namespace, &name));
    match own.filter_map(|stage| stage.info.dead_letters.clone()).next() {
        Some(topic) => answer(letters::latest(&cx, &topic).await.map(Vec::from)),
        None => Ok(Json(Vec::new())),
    }
}

/// For `tailrace tail`. It gives only what pipelines write, as it is stored.
async fn messages(State(office): State<Office>, Json(cursor): Json<Cursor>) -> Answer<Page> {
    let Term { cx, fleet } = leading(&office)?;
    let is_outlet = || fleet.stages(&cx).iter().any(|stage| stage.info.outlet.as_ref() == Some(&cursor.topic));
    if !cursor.topic.starts_with("tailrace.") && !is_outlet() {
        return Err((StatusCode::FORBIDDEN, format!("no pipeline writes the topic {}", cursor.topic)));
    }
    answer(cx.kafka(move |kafka| kafka.page(cursor)).await)
}
