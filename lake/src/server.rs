//! Serves a zone's files, so that only its archiver needs the volume or the credentials.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI64};

use axum::body::Body;
use axum::extract::{DefaultBodyLimit, Query, Request, State};
use axum::http::{Method, StatusCode, header};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use bytes::Bytes;
use futures::TryStreamExt;
use object_store::path::Path;
use object_store::{GetOptions, GetRange};
use subtle::ConstantTimeEq;

use super::Store;
use crate::store::protocol::{ABOUT, Ask, Listed};
use crate::{Result, now};

const LARGEST_FILE: usize = 256 << 20;

pub struct FileServer {
    store: Store,
    /// Holds the files `reader` and `writer`. They are read for each request, so a token can be changed.
    tokens: PathBuf,
    /// When it was last asked, in milliseconds.
    pub asked: AtomicI64,
    /// Whether it has written a file since this was last reset.
    pub written: AtomicBool,
}

struct Failure(StatusCode, String);

impl<E: Into<object_store::Error>> From<E> for Failure {
    fn from(error: E) -> Self {
        let error = error.into();
        let status = match error {
            object_store::Error::NotFound { .. } => StatusCode::NOT_FOUND,
            object_store::Error::InvalidPath { .. } => StatusCode::BAD_REQUEST,
            _ => StatusCode::BAD_GATEWAY,
        };
        Self(status, error.to_string())
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        (self.0, self.1).into_response()
    }
}

impl FileServer {
    pub fn new(store: Store, tokens: PathBuf) -> Arc<Self> {
        Arc::new(Self { store, tokens, asked: AtomicI64::new(0), written: AtomicBool::new(false) })
    }

    pub async fn serve(self: Arc<Self>, listener: tokio::net::TcpListener) -> std::io::Result<()> {
        let routes = Router::new()
            .route("/v1/file", get(read).put(write))
            .route("/v1/files", get(files))
            .route("/v1/folders", get(folders))
            .layer(DefaultBodyLimit::max(LARGEST_FILE))
            .layer(from_fn_with_state(self.clone(), admit));
        let listener = axum::serve::ListenerExt::tap_io(listener, |connection| drop(connection.set_nodelay(true)));
        axum::serve(listener, routes.with_state(self)).await
    }
}

async fn admit(State(server): State<Arc<FileServer>>, request: Request, next: Next) -> Response {
    let given =
        request.headers().get(header::AUTHORIZATION).and_then(|value| value.as_bytes().strip_prefix(b"Bearer "));
    let holds = |role: &str| {
        let token = std::fs::read(server.tokens.join(role)).unwrap_or_default();
        given.is_some_and(|given| !given.is_empty() && given.ct_eq(token.trim_ascii()).into())
    };
    if !(holds("writer") || (request.method() == Method::GET && holds("reader"))) {
        return Failure(StatusCode::UNAUTHORIZED, "the token does not allow this".into()).into_response();
    }
    server.asked.store(now(), Relaxed);
    next.run(request).await
}

async fn read(State(server): State<Arc<FileServer>>, Query(ask): Query<Ask>) -> Result<Response, Failure> {
    let range = match (ask.from, ask.to) {
        (Some(from), Some(to)) => Some(GetRange::Bounded(from..to)),
        (from, to) => from.map(GetRange::Offset).or(to.map(GetRange::Suffix)),
    };
    let options = GetOptions { range, head: ask.head, ..GetOptions::default() };
    let found = server.store.objects.get_opts(&Path::parse(ask.path)?, options).await?;
    let about = (found.meta.size, found.meta.last_modified.timestamp_millis(), found.range.start, found.range.end);
    let body = if ask.head { Body::empty() } else { Body::from(found.bytes().await?) };
    Ok(([(ABOUT, serde_json::json!(about).to_string())], body).into_response())
}

async fn write(
    State(server): State<Arc<FileServer>>,
    Query(ask): Query<Ask>,
    content: Bytes,
) -> Result<StatusCode, Failure> {
    let written = server.store.put(Path::parse(ask.path)?.as_ref(), content, ask.replace).await;
    server.written.store(true, Relaxed);
    let written = written.map_err(|error| Failure(StatusCode::BAD_GATEWAY, error.to_string()))?;
    Ok(if written { StatusCode::CREATED } else { StatusCode::CONFLICT })
}

async fn files(State(server): State<Arc<FileServer>>, Query(ask): Query<Ask>) -> Result<Json<Vec<Listed>>, Failure> {
    let found = server.store.objects.list_with_offset(Some(&Path::parse(ask.path)?), &Path::parse(ask.after)?);
    let found = found.map_ok(|file| (file.location.into(), file.size, file.last_modified.timestamp_millis()));
    Ok(Json(found.try_collect().await?))
}

async fn folders(State(server): State<Arc<FileServer>>, Query(ask): Query<Ask>) -> Result<Json<Vec<String>>, Failure> {
    let found = server.store.objects.list_with_delimiter(Some(&Path::parse(ask.path)?)).await?;
    Ok(Json(found.common_prefixes.into_iter().map(String::from).collect()))
}
