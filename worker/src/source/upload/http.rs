//! `POST /NAME`: takes a file to the spool, checks it, and answers once the driver has committed it.

use std::path::PathBuf;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use axum::body::Body;
use axum::extract::{Path, State};
use axum::http::{HeaderMap, StatusCode as Status, header};
use axum::response::{IntoResponse, Response};
use axum::{Json, Router, routing::post};
use serde_json::json;
use subtle::ConstantTimeEq;
use tailrace_engine::plan::{Decoding, StagePlan};
use tokio::sync::{Semaphore, oneshot};

use super::body::{LARGEST_UPLOAD, Spooled, spool, too_large};
use super::{Job, Receipt, Verdict};
use crate::format::{FileReader, Unreadable};
use crate::source::begin;
use crate::{Context, Error, Health, Result, Uploads};

/// More than these wait, so that the spool stays within a known size.
const AT_ONCE: usize = 4;

struct Door {
    token: PathBuf,
    spool: PathBuf,
    decoding: Decoding,
    health: Health,
    group: String,
    needs_records: bool,
    places: Semaphore,
    jobs: mpsc::Sender<Job>,
}

pub struct Refusal(Status, String);

pub fn refuse<T>(status: Status, message: impl ToString) -> Result<T, Refusal> {
    Err(Refusal(status, message.to_string()))
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let mut response = (self.0, Json(json!({"error": self.1}))).into_response();
        let advice = match self.0 {
            Status::UNAUTHORIZED => Some((header::WWW_AUTHENTICATE, "Bearer")),
            Status::SERVICE_UNAVAILABLE => Some((header::RETRY_AFTER, "2")),
            _ => None,
        };
        response.headers_mut().extend(advice.map(|(name, value)| (name, header::HeaderValue::from_static(value))));
        response
    }
}

impl From<std::io::Error> for Refusal {
    fn from(error: std::io::Error) -> Self {
        Self(Status::INSUFFICIENT_STORAGE, format!("cannot spool the upload: {error}"))
    }
}

pub struct Server {
    stop: oneshot::Sender<()>,
    task: tokio::task::JoinHandle<std::io::Result<()>>,
}

impl Server {
    /// Lets the answers that are on their way get out.
    pub fn finish(self, cx: &Context) {
        drop(self.stop);
        let _ = cx.runtime.block_on(async { tokio::time::timeout(Duration::from_secs(2), self.task).await });
    }
}

pub fn serve(
    cx: &Context,
    plan: &StagePlan,
    uploads: Uploads,
    decoding: Decoding,
    jobs: mpsc::Sender<Job>,
) -> Result<Server> {
    let Uploads { listener, token, spool } = uploads;
    let door = Door {
        token,
        spool,
        decoding,
        health: cx.health.clone(),
        group: plan.segments[0].group.clone(),
        needs_records: crate::source::needs_records(plan),
        places: Semaphore::new(AT_ONCE),
        jobs,
    };
    let lost = async || Refusal(Status::NOT_FOUND, "send a file with POST /NAME".into());
    let routes = Router::new()
        .route("/", post(upload))
        .route("/{name}", post(upload).put(upload))
        .fallback(lost)
        .with_state(Arc::new(door));
    let _inside = cx.runtime.enter();
    let listener = listener.set_nonblocking(true).and_then(|()| tokio::net::TcpListener::from_std(listener));
    let listener = listener.map_err(|error| Error::Fatal(format!("cannot listen for uploads: {error}")))?;
    let (stop, stopped) = oneshot::channel();
    let server = axum::serve(listener, routes).with_graceful_shutdown(async { stopped.await.unwrap_or(()) });
    Ok(Server { stop, task: cx.runtime.spawn(server.into_future()) })
}

async fn upload(
    State(door): State<Arc<Door>>,
    name: Option<Path<String>>,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, Refusal> {
    let key = admit(&door, &headers)?;
    let name = name.map(|Path(name)| checked(name)).transpose()?;
    let _place = door.places.acquire().await;
    let Spooled { content, digest, file_name } = spool(&door.spool, &headers, body).await?;
    let name = name.map_or_else(|| checked(file_name.unwrap_or_default()), Ok)?;
    let (checker, file) = (door.clone(), name.clone());
    let reader = tokio::task::spawn_blocking(move || check(&file, content, &checker)).await;
    let reader = reader.map_err(std::io::Error::other)??;
    let (reply, verdict) = oneshot::channel();
    let _ = door.jobs.send(Job { name, key, digest, reader, reply });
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
fn admit(door: &Door, headers: &HeaderMap) -> Result<Option<String>, Refusal> {
    let text = |name: &str| headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()).into_owned());
    let credentials = text("authorization").unwrap_or_default();
    let (scheme, token) = credentials.split_once(' ').unwrap_or_default();
    let wanted = std::fs::read(&door.token).unwrap_or_default();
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
    } else if let Some(trouble) = door.health.of(&door.group) {
        refuse(Status::SERVICE_UNAVAILABLE, format!("nothing was taken: {trouble}"))
    } else {
        Ok(key)
    }
}

/// Finds what would keep the file from being taken whole.
fn check(name: &str, content: std::fs::File, door: &Door) -> Result<FileReader, Refusal> {
    let decoding = Decoding { largest: door.decoding.largest.or(Some(LARGEST_UPLOAD)), ..door.decoding.clone() };
    match begin(name, content, &decoding, door.needs_records) {
        Ok(FileReader { oversize: Some(line), .. }) => {
            refuse(Status::PAYLOAD_TOO_LARGE, format!("{name}, line {line}: a record has at most 1 MiB"))
        }
        Ok(reader) => Ok(reader),
        Err(Unreadable::Io(error)) => Err(error.into()),
        Err(why @ Unreadable::TooLarge) if door.decoding.largest.is_some() => {
            refuse(Status::PAYLOAD_TOO_LARGE, format!("{name}: {why}"))
        }
        Err(Unreadable::TooLarge) => too_large(),
        Err(Unreadable::Content(reason)) => refuse(Status::UNPROCESSABLE_ENTITY, format!("{name}: {reason}")),
    }
}
