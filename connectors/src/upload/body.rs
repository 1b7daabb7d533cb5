//! Takes a request's file to the spool: the body itself, or the one file of a form.

use std::path::Path;
use std::time::Duration;

use axum::body::{Body, Bytes};
use axum::http::{HeaderMap, StatusCode as Status, header};
use futures::{Stream, StreamExt};
use multer::{Constraints, Multipart, SizeLimit};
use sha2::{Digest, Sha256};
use tokio::io::AsyncWriteExt;

use super::refusal::{Refusal, refuse};

pub const LARGEST_UPLOAD: u64 = 256 << 20;
const LONGEST_SILENCE: Duration = Duration::from_secs(30);

pub struct Spooled {
    /// A file without a name.
    pub content: std::fs::File,
    pub digest: String,
    pub file_name: Option<String>,
}

pub fn too_large<T>() -> Result<T, Refusal> {
    refuse(Status::PAYLOAD_TOO_LARGE, "an upload has at most 256 MiB, also when it is unpacked; split the file")
}

async fn next<T, E: std::fmt::Display>(part: impl Future<Output = Result<T, E>>) -> Result<T, Refusal> {
    match tokio::time::timeout(LONGEST_SILENCE, part).await {
        Ok(Ok(part)) => Ok(part),
        Ok(Err(error)) => refuse(Status::BAD_REQUEST, format!("the body broke off, and nothing was taken: {error}")),
        Err(_) => refuse(Status::REQUEST_TIMEOUT, "the body stalled, and nothing was taken"),
    }
}

async fn save<E: std::fmt::Display>(
    folder: &Path,
    mut chunks: impl Stream<Item = Result<Bytes, E>> + Unpin,
) -> Result<Spooled, Refusal> {
    let (mut file, mut digest, mut size) =
        (tokio::fs::File::from_std(tempfile::tempfile_in(folder)?), Sha256::new(), 0);
    while let Some(chunk) = next(async { chunks.next().await.transpose() }).await? {
        size += chunk.len() as u64;
        if size > LARGEST_UPLOAD {
            return too_large();
        }
        digest.update(&chunk);
        file.write_all(&chunk).await?;
    }
    if size == 0 {
        return refuse(Status::BAD_REQUEST, "the body is empty");
    }
    file.flush().await?;
    Ok(Spooled { content: file.into_std().await, digest: hex::encode(digest.finalize()), file_name: None })
}

pub async fn spool(folder: &Path, headers: &HeaderMap, body: Body) -> Result<Spooled, Refusal> {
    let kind = headers.get(header::CONTENT_TYPE).and_then(|kind| kind.to_str().ok()).unwrap_or_default();
    if !kind.to_lowercase().starts_with("multipart/") {
        return save(folder, body.into_data_stream()).await;
    }
    let Ok(boundary) = multer::parse_boundary(kind) else {
        return refuse(Status::UNSUPPORTED_MEDIA_TYPE, "send multipart/form-data with a boundary, or the file itself");
    };
    // The parser keeps all that it cannot yet place, so that is limited too.
    let limits = Constraints::new().size_limit(SizeLimit::new().whole_stream(LARGEST_UPLOAD + (1 << 20)));
    let (mut form, mut found) = (Multipart::with_constraints(body.into_data_stream(), boundary, limits), None);
    while let Some(field) = next(form.next_field()).await? {
        // Some browsers send the whole path.
        let Some(name) = field.file_name().and_then(|path| path.rsplit(['/', '\\']).next()).map(String::from) else {
            continue;
        };
        if found.is_some() {
            return refuse(
                Status::BAD_REQUEST,
                "the form has several files, and nothing was taken; send one at a time",
            );
        }
        found = Some(Spooled { file_name: Some(name), ..save(folder, field).await? });
    }
    found.map_or_else(|| refuse(Status::BAD_REQUEST, "the form has no file; send one as `curl -F file=@FILE` does"), Ok)
}
