//! Finds the files that a path names, on a disk or on S3.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use futures::TryStreamExt;
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt};
use tailrace_runtime::connector::Host;
use tailrace_runtime::{Error, Result};

use crate::http::web::{self, Download};
use crate::shared::polled::Fetch;
use crate::shared::spool::Spool;

/// A file's size and the time of its last change.
pub type Stamp = (u64, SystemTime);

pub enum Found {
    Local(PathBuf),
    /// With its URL.
    Object(Arc<dyn ObjectStore>, ObjectMeta, String),
    Url(String),
}

pub struct Listing {
    /// In the order of the paths, and of their names within each.
    pub files: Vec<Found>,
    /// Whether each path is a single file, so that no more can come.
    pub is_final: bool,
    /// The first path that gave no file.
    empty: Option<String>,
    /// Whether a missing file may yet turn up.
    patient: bool,
}

/// Hidden files, and those that are still being copied under a temporary name, are no input.
fn is_input(name: &str) -> bool {
    !name.starts_with(['.', '_']) && !name.ends_with(".tmp") && !name.ends_with(".part")
}

fn s3_fault(error: object_store::Error) -> Error {
    Error::Fault(error.to_string())
}

impl Found {
    pub fn path(&self) -> String {
        match self {
            Self::Local(path) => path.display().to_string(),
            Self::Object(.., url) => url.clone(),
            Self::Url(url) => web::file_name(url),
        }
    }

    pub fn name(&self) -> String {
        self.path().rsplit('/').next().unwrap_or_default().into()
    }

    /// There is none for a file that has gone since.
    pub fn stamp(&self) -> Option<Stamp> {
        match self {
            Self::Local(path) => path.metadata().and_then(|about| Ok((about.len(), about.modified()?))).ok(),
            Self::Object(_, about, _) => Some((about.size, about.last_modified.into())),
            Self::Url(_) => None,
        }
    }

    /// Whether it may still be growing, unless its stamp is as at the last look.
    pub fn is_fresh(&self, (_, changed): Stamp) -> bool {
        matches!(self, Self::Local(_)) && !changed.elapsed().is_ok_and(|age| age > Duration::from_secs(2))
    }

    /// What is not on a disk is spooled first, so that a download which breaks off is never taken for the end.
    pub fn open(&self, host: &Host, limit: Option<u64>) -> Result<std::fs::File> {
        let spooled = match self {
            Self::Local(path) => {
                return std::fs::File::open(path)
                    .map_err(|error| Error::Fault(format!("cannot read {}: {error}", self.path())));
            }
            Self::Url(url) => {
                host.until_stopped(async { Download(url).fetch(Spool::new(limit)?, None).await?.finish() })
            }
            Self::Object(bucket, about, _) => host.until_stopped(async {
                let (mut spool, mut chunks) =
                    (Spool::new(None)?, bucket.get(&about.location).await.map_err(s3_fault)?.into_stream());
                while let Some(chunk) = chunks.try_next().await.map_err(s3_fault)? {
                    spool.bytes(&chunk)?;
                }
                spool.finish()
            }),
        };
        spooled.map(|(content, _)| content).map_err(|error| error.within(&self.path()))
    }
}

impl Listing {
    pub fn new(host: &Host, paths: &[String]) -> Result<Self> {
        let mut listing = Self { files: Vec::new(), is_final: true, empty: None, patient: host.mode.retries };
        for text in paths {
            let (found, single) =
                if text.starts_with("s3://") { host.until_stopped(objects(text))? } else { listing.local(text)? };
            listing.empty = listing.empty.or(found.is_empty().then(|| text.clone()));
            listing.is_final &= single;
            listing.files.extend(found);
        }
        Ok(listing)
    }

    /// Also tells whether the path is a single file.
    fn local(&self, text: &str) -> Result<(Vec<Found>, bool)> {
        let path = Path::new(text);
        let mut found: Vec<PathBuf> = if path.is_dir() {
            let entries = std::fs::read_dir(path).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
            entries.map_err(|error| self.failure(format!("cannot list {text}: {error}")))?
        } else if path.exists() {
            return Ok((vec![Found::Local(path.into())], true));
        } else if text.contains(['*', '?', '[']) {
            let matches = glob::glob(text).map_err(|error| Error::Fatal(format!("{text}: {error}")))?;
            matches.collect::<Result<_, _>>().map_err(|error| self.failure(error.to_string()))?
        } else {
            let absolute = std::path::absolute(path).unwrap_or_else(|_| path.into());
            return Err(self.failure(format!("there is no file or folder {}", absolute.display())));
        };
        found.retain(|path| path.is_file() && is_input(&path.file_name().unwrap_or_default().to_string_lossy()));
        found.sort();
        Ok((found.into_iter().map(Found::Local).collect(), false))
    }

    fn failure(&self, message: String) -> Error {
        if self.patient { Error::Fault(message) } else { Error::Fatal(message) }
    }

    /// The files, for a reader that looks only once.
    pub fn expect_some(self) -> Result<Vec<Found>> {
        match &self.empty {
            Some(path) => Err(self.failure(format!("{path} holds no file"))),
            None => Ok(self.files),
        }
    }
}

/// As on a disk, a folder gives the files directly in it, and `*` does not match a slash.
async fn objects(url: &str) -> Result<(Vec<Found>, bool)> {
    // A large file is read at its reader's pace.
    let (bucket, path) =
        tailrace_lake::s3(url, std::time::Duration::from_secs(3600)).map_err(tailrace_runtime::lake_error)?;
    let root = url[..url.len() - path.len()].trim_end_matches('/');
    let parsed = |path: &str| object_store::path::Path::parse(path).map_err(|error| Error::Fatal(error.to_string()));
    let found = |about: ObjectMeta| {
        let url = format!("{root}/{}", about.location);
        Found::Object(bucket.clone(), about, url)
    };
    let mut listed: Vec<ObjectMeta> = if let Some(wild) = path.find(['*', '?', '[']) {
        let pattern = glob::Pattern::new(path).map_err(|error| Error::Fatal(format!("{url}: {error}")))?;
        let options = glob::MatchOptions { require_literal_separator: true, ..glob::MatchOptions::new() };
        let all = bucket.list(Some(&parsed(&path[..path[..wild].rfind('/').unwrap_or(0)])?));
        let matching =
            all.try_filter(|about| std::future::ready(pattern.matches_with(about.location.as_ref(), options)));
        matching.try_collect().await.map_err(s3_fault)?
    } else {
        if !path.is_empty() && !path.ends_with('/') {
            match bucket.head(&parsed(path)?).await {
                Err(object_store::Error::NotFound { .. }) => {}
                about => return Ok((vec![found(about.map_err(s3_fault)?)], true)),
            }
        }
        bucket.list_with_delimiter(Some(&parsed(path)?)).await.map_err(s3_fault)?.objects
    };
    // Some tools mark a folder with an empty object.
    listed.retain(|about| about.size > 0 && about.location.filename().is_some_and(is_input));
    listed.sort_by(|a, b| a.location.cmp(&b.location));
    Ok((listed.into_iter().map(found).collect(), false))
}
