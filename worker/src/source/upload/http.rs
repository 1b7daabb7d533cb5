//! `POST /NAME`: takes a file to the spool, checks it, and answers once the driver has committed it.

use std::io::Seek;
use std::path::PathBuf;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use axum::body::Body;
use axum::extract::{Path, State};
use axum::http::{HeaderMap, StatusCode as Status, header};
use axum::response::{IntoResponse, Response};
use axum::{Json, Router, routing::post};
use futures::StreamExt;
use serde_json::json;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use tailrace_engine::plan::{Decoding, LARGEST_RECORD, StagePlan};
use tokio::io::AsyncWriteExt;
use tokio::sync::{Semaphore, oneshot};

use super::{Job, Receipt, Verdict, begin};
use crate::format::SplitError;
use crate::{Context, Error, Health, Result, Uploads};

const LARGEST_UPLOAD: u64 = 256 << 20;
/// More than these wait, so that the spool stays within a known size.
const AT_ONCE: usize = 4;
const LONGEST_SILENCE: Duration = Duration::from_secs(30);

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

struct Refusal(Status, String);

fn refuse<T>(status: Status, message: impl ToString) -> Result<T, Refusal> {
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
    let routes = Router::new().route("/{name}", post(upload).put(upload)).fallback(lost).with_state(Arc::new(door));
    let _inside = cx.runtime.enter();
    let listener = listener.set_nonblocking(true).and_then(|()| tokio::net::TcpListener::from_std(listener));
    let listener = listener.map_err(|error| Error::Fatal(format!("cannot listen for uploads: {error}")))?;
    let (stop, stopped) = oneshot::channel();
    let server = axum::serve(listener, routes).with_graceful_shutdown(async { stopped.await.unwrap_or(()) });
    Ok(Server { stop, task: cx.runtime.spawn(server.into_future()) })
}

async fn upload(
    State(door): State<Arc<Door>>,
    Path(name): Path<String>,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, Refusal> {
    let key = admit(&door, &name, &headers)?;
    let _place = door.places.acquire().await;
    let (content, digest) = spool(&door, body).await?;
    let (checker, checked) = (door.clone(), name.clone());
    let content = tokio::task::spawn_blocking(move || check(&checked, content, &checker)).await;
    let content = content.map_err(std::io::Error::other)??;
    let (reply, verdict) = oneshot::channel();
    let _ = door.jobs.send(Job { name, key, digest, content, reply });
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

/// Looks at all but the body. Gives the `Idempotency-Key`.
fn admit(door: &Door, name: &str, headers: &HeaderMap) -> Result<Option<String>, Refusal> {
    let text = |name: &str| headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()).into_owned());
    let credentials = text("authorization").unwrap_or_default();
    let (scheme, token) = credentials.split_once(' ').unwrap_or_default();
    let wanted = std::fs::read(&door.token).unwrap_or_default();
    let right = !token.trim().is_empty() && bool::from(token.trim().as_bytes().ct_eq(wanted.trim_ascii()));
    if !scheme.eq_ignore_ascii_case("bearer") || !right {
        return refuse(Status::UNAUTHORIZED, "send the stage's token as `Authorization: Bearer TOKEN`");
    }
    let key = text("idempotency-key");
    if name.len() > 255 || name.contains(|c: char| c.is_control() || c == '/') {
        refuse(Status::BAD_REQUEST, "a name has at most 255 bytes, and no slash or control character")
    } else if key.as_ref().is_some_and(|key| key.is_empty() || key.len() > 255) {
        refuse(Status::BAD_REQUEST, "an Idempotency-Key has 1 to 255 bytes")
    } else if text("content-type").is_some_and(|kind| kind.to_lowercase().starts_with("multipart/")) {
        refuse(Status::UNSUPPORTED_MEDIA_TYPE, "send the file itself as the body, as `curl --data-binary @FILE` does")
    } else if text("content-encoding").is_some_and(|encoding| encoding != "identity") {
        refuse(Status::UNSUPPORTED_MEDIA_TYPE, "send the file uncompressed")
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

fn too_large<T>() -> Result<T, Refusal> {
    refuse(Status::PAYLOAD_TOO_LARGE, "an upload has at most 256 MiB; split the file")
}

/// Gives the content, in a file without a name, and its digest.
async fn spool(door: &Door, body: Body) -> Result<(std::fs::File, String), Refusal> {
    let mut file = tokio::fs::File::from_std(tempfile::tempfile_in(&door.spool)?);
    let (mut chunks, mut digest, mut size) = (body.into_data_stream(), Sha256::new(), 0);
    loop {
        let chunk = match tokio::time::timeout(LONGEST_SILENCE, chunks.next()).await {
            Ok(Some(Ok(chunk))) => chunk,
            Ok(None) if size == 0 => return refuse(Status::BAD_REQUEST, "the body is empty"),
            Ok(None) => break,
            Ok(Some(Err(error))) => {
                return refuse(Status::BAD_REQUEST, format!("the body broke off, and nothing was taken: {error}"));
            }
            Err(_) => return refuse(Status::REQUEST_TIMEOUT, "the body stalled, and nothing was taken"),
        };
        size += chunk.len() as u64;
        if size > LARGEST_UPLOAD {
            return too_large();
        }
        digest.update(&chunk);
        file.write_all(&chunk).await?;
    }
    file.flush().await?;
    Ok((file.into_std().await, hex::encode(digest.finalize())))
}

/// Finds what would keep the file from being taken whole.
fn check(name: &str, mut content: std::fs::File, door: &Door) -> Result<std::fs::File, Refusal> {
    content.rewind()?;
    let (mut splitter, _) = begin(name, &content, &door.decoding, door.needs_records).map_err(|error| match error {
        SplitError::Io(error) => error.into(),
        SplitError::Unreadable(reason) => Refusal(Status::UNPROCESSABLE_ENTITY, format!("{name}: {reason}")),
    })?;
    while let Some((line, record)) = splitter.next()? {
        if record.len() > LARGEST_RECORD {
            return refuse(Status::PAYLOAD_TOO_LARGE, format!("{name}, line {line}: a record has at most 1 MiB"));
        }
    }
    drop(splitter);
    Ok(content)
}
