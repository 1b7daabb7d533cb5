//! `POST /NAME`: takes a file to the spool, checks it, and answers once the driver has committed it.

use std::path::PathBuf;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use axum::body::Body;
use axum::extract::{Path, State};
use axum::http::{HeaderMap, StatusCode as Status};
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use axum::{Json, Router};
use serde_json::json;
use subtle::ConstantTimeEq;
use tailrace_engine::plan::{Decoding, StagePlan};
use tailrace_formats::{FileReader, Unreadable};
use tailrace_runtime::connector::{Host, Port};
use tailrace_runtime::{Error, Result};
use tokio::sync::{Semaphore, oneshot};

use super::body::{LARGEST_UPLOAD, Spooled, spool, too_large};
use super::job::{Job, Receipt, Verdict};
use super::refusal::{Refusal, refuse};
use crate::shared::intake::{begin, decoding, needs_records};

/// More than these wait, so that the spool stays within a known size.
const AT_ONCE: usize = 4;

struct Endpoint {
    token: PathBuf,
    spool: PathBuf,
    decoding: Decoding,
    host: Host,
    needs_records: bool,
    places: Semaphore,
    jobs: mpsc::Sender<Job>,
}

pub struct Server {
    runtime: tokio::runtime::Handle,
    stop: Option<oneshot::Sender<()>>,
    task: tokio::task::JoinHandle<std::io::Result<()>>,
}

impl Drop for Server {
    /// Lets the answers that are on their way get out.
    fn drop(&mut self) {
        self.stop = None;
        let _ = self.runtime.block_on(async { tokio::time::timeout(Duration::from_secs(2), &mut self.task).await });
    }
}

pub fn serve(host: &Host, plan: &StagePlan, port: Port, jobs: mpsc::Sender<Job>) -> Result<Server> {
    let Port { listener, token, spool } = port;
    let endpoint = Endpoint {
        token,
        spool,
        decoding: decoding(plan),
        host: host.clone(),
        needs_records: needs_records(plan),
        places: Semaphore::new(AT_ONCE),
        jobs,
    };
    let lost = async || Refusal(Status::NOT_FOUND, "send a file with POST /NAME".into());
    let routes = Router::new()
        .route("/", post(upload))
        .route("/{name}", post(upload).put(upload))
        .fallback(lost)
        .with_state(Arc::new(endpoint));
    let _inside = host.runtime.enter();
    let listener = listener.set_nonblocking(true).and_then(|()| tokio::net::TcpListener::from_std(listener));
    let listener = listener.map_err(|error| Error::Fatal(format!("cannot listen for uploads: {error}")))?;
    let (stop, stopped) = oneshot::channel();
    let server = axum::serve(listener, routes).with_graceful_shutdown(async { stopped.await.unwrap_or(()) });
    Ok(Server { runtime: host.runtime.clone(), stop: Some(stop), task: host.runtime.spawn(server.into_future()) })
}

async fn upload(
    State(endpoint): State<Arc<Endpoint>>,
    name: Option<Path<String>>,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, Refusal> {
    let key = admit(&endpoint, &headers)?;
    let name = name.map(|Path(name)| checked(name)).transpose()?;
    let _place = endpoint.places.acquire().await;
    let Spooled { content, digest, file_name } = spool(&endpoint.spool, &headers, body).await?;
    let name = name.map_or_else(|| checked(file_name.unwrap_or_default()), Ok)?;
    let (checker, file) = (endpoint.clone(), name.clone());
    let reader = tokio::task::spawn_blocking(move || check(&file, content, &checker)).await;
    let reader = reader.map_err(std::io::Error::other)??;
    let (reply, verdict) = oneshot::channel();
    let _ = endpoint.jobs.send(Job { name, key, digest, reader, reply });
    let answer = |Receipt { file, records, dead_letters, .. }, repeated: bool| {
        Ok(Json(json!({"file": file, "records": records, "dead_letters": dead_letters, "repeated": repeated}))
            .into_response())
    };
    match verdict.await {
        Ok(Verdict::Committed(receipt)) => answer(receipt, false),
        Ok(Verdict::Repeated(receipt)) => answer(receipt, true),
        Ok(Verdict::Conflict(earlier)) => refuse(
            Status::UNPROCESSABLE_ENTITY,
            format!("this Idempotency-Key was used for another upload, of {}", earlier.file),
        ),
        Err(_) => {
            refuse(Status::SERVICE_UNAVAILABLE, "the commit was not confirmed; repeat with the same Idempotency-Key")
        }
    }
}

fn checked(name: String) -> Result<String, Refusal> {
    if name.is_empty() {
        refuse(Status::NOT_FOUND, "send a file with POST /NAME")
    } else if name.len() > 255 || name.contains(|c: char| c.is_control() || c == '/') {
        refuse(Status::BAD_REQUEST, "a name has at most 255 bytes, and no slash or control character")
    } else {
        Ok(name)
    }
}

/// Looks at the headers. Gives the `Idempotency-Key`.
fn admit(endpoint: &Endpoint, headers: &HeaderMap) -> Result<Option<String>, Refusal> {
    let text = |name: &str| headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()).into_owned());
    let credentials = text("authorization").unwrap_or_default();
    let (scheme, token) = credentials.split_once(' ').unwrap_or_default();
    let wanted = std::fs::read(&endpoint.token).unwrap_or_default();
    let right = !token.trim().is_empty() && bool::from(token.trim().as_bytes().ct_eq(wanted.trim_ascii()));
    if !scheme.eq_ignore_ascii_case("bearer") || !right {
        return refuse(Status::UNAUTHORIZED, "send the stage's token as `Authorization: Bearer TOKEN`");
    }
    let key = text("idempotency-key");
    if key.as_ref().is_some_and(|key| key.is_empty() || key.len() > 255) {
        refuse(Status::BAD_REQUEST, "an Idempotency-Key has 1 to 255 bytes")
    } else if text("content-encoding").is_some_and(|how| !["identity", "gzip", "x-gzip", "zstd"].contains(&&*how)) {
        refuse(Status::UNSUPPORTED_MEDIA_TYPE, "send the file uncompressed, or with gzip or zstd")
    } else if text("content-length")
        .and_then(|length| length.parse().ok())
        .is_some_and(|length: u64| length > LARGEST_UPLOAD)
    {
        too_large()
    } else if let Some(trouble) = endpoint.host.trouble() {
        refuse(Status::SERVICE_UNAVAILABLE, format!("nothing was taken: {trouble}"))
    } else {
        Ok(key)
    }
}

/// Finds what would keep the file from being taken whole.
fn check(name: &str, content: std::fs::File, endpoint: &Endpoint) -> Result<FileReader, Refusal> {
    let decoding =
        Decoding { largest: endpoint.decoding.largest.or(Some(LARGEST_UPLOAD)), ..endpoint.decoding.clone() };
    match begin(name, content, &decoding, endpoint.needs_records) {
        Ok(FileReader { oversize: Some(line), .. }) => {
            refuse(Status::PAYLOAD_TOO_LARGE, format!("{name}, line {line}: a record has at most 1 MiB"))
        }
        Ok(reader) => Ok(reader),
        Err(Unreadable::Io(error)) => Err(error.into()),
        Err(why @ Unreadable::TooLarge) if endpoint.decoding.largest.is_some() => {
            refuse(Status::PAYLOAD_TOO_LARGE, format!("{name}: {why}"))
        }
        Err(Unreadable::TooLarge) => too_large(),
        Err(Unreadable::Content(reason)) => refuse(Status::UNPROCESSABLE_ENTITY, format!("{name}: {reason}")),
    }
}
