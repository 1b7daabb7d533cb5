//! Where a zone's files are: in a folder, on S3, or behind its archiver.

pub mod protocol;
mod remote;

use std::io::Write;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use object_store::aws::AmazonS3Builder;
use object_store::limit::LimitStore;
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::prefix::PrefixStore;
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt, PutMode, RetryConfig};

use crate::{Error, Result, invalid};

#[derive(Clone, Debug)]
pub struct Store {
    pub(crate) objects: Arc<dyn ObjectStore>,
    /// The crate's own writes do not wait for the disk.
    folder: Option<PathBuf>,
}

/// A client with one of these sets of variables does not ask the node's metadata service, and so act with the node's rights.
const CREDENTIALS: [[&str; 2]; 3] = [
    ["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"],
    ["AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_ROLE_ARN"],
    ["AWS_CONTAINER_CREDENTIALS_FULL_URI", "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE"],
];

fn would_ask_node(variable: impl Fn(&str) -> Option<String>) -> bool {
    let is_unsigned = variable("AWS_SKIP_SIGNATURE").is_some_and(|value| value.eq_ignore_ascii_case("true"));
    !is_unsigned && !CREDENTIALS.iter().any(|names| names.iter().all(|name| variable(name).is_some()))
}

/// The bucket of an `s3://` URL, with the settings in the `AWS_` variables, and the path in it. A request may take
/// `longest`, with the reading of its answer.
pub fn s3(url: &str, longest: Duration) -> Result<(Arc<dyn ObjectStore>, &str)> {
    let place = url.strip_prefix("s3://").unwrap_or(url);
    let (bucket, path) = place.split_once('/').unwrap_or((place, ""));
    let set = |name: &str| std::env::var(name).ok().filter(|value| !value.is_empty());
    if would_ask_node(set) {
        return invalid(format!("{url} needs AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_SKIP_SIGNATURE=true"));
    }
    let plain = set("AWS_ENDPOINT_URL").or(set("AWS_ENDPOINT")).is_some_and(|endpoint| endpoint.starts_with("http://"));
    let retry = RetryConfig { max_retries: 3, retry_timeout: Duration::from_secs(10), ..RetryConfig::default() };
    let builder = AmazonS3Builder::from_env().with_bucket_name(bucket).with_allow_http(plain).with_retry(retry);
    let builder = builder.with_config("timeout".parse()?, format!("{}s", longest.as_secs()));
    Ok((Arc::new(builder.build().map_err(|error| Error::Invalid(format!("{url}: {error}")))?), path))
}

impl Store {
    /// A folder or an `s3://` URL.
    pub fn open(location: &str) -> Result<Self> {
        if location.starts_with("s3://") {
            let (bucket, path) = s3(location, Duration::from_secs(300))?;
            // The other ways to make a path would percent-encode some of its characters.
            let path = Path::parse(path).map_err(|error| Error::Invalid(format!("{location}: {error}")))?;
            return Ok(Self { objects: Arc::new(PrefixStore::new(bucket, path)), folder: None });
        }
        let objects = Arc::new(LocalFileSystem::new_with_prefix(location)?);
        Ok(Self { objects, folder: Some(std::fs::canonicalize(location)?) })
    }

    /// The files that an archiver serves.
    pub fn remote(url: &str, token: &str) -> Result<Self> {
        Ok(Self { objects: Arc::new(remote::Remote::new(url, token)?), folder: None })
    }

    pub fn within(&self, name: &str) -> Self {
        let objects = Arc::new(PrefixStore::new(self.objects.clone(), name));
        Self { objects, folder: self.folder.as_ref().map(|folder| folder.join(name)) }
    }

    /// For the `deltalake` crate, which reads all commits since the last checkpoint at once. From a folder each read takes
    /// a thread, and each thread would come to hold a heap of its own.
    pub(crate) fn throttled(&self) -> Arc<dyn ObjectStore> {
        let objects = self.objects.clone();
        if self.folder.is_some() { Arc::new(LimitStore::new(objects, 3)) } else { objects }
    }

    pub async fn get(&self, path: &str) -> Result<Option<Bytes>> {
        match self.objects.get(&path.into()).await {
            Err(object_store::Error::NotFound { .. }) => Ok(None),
            found => Ok(Some(found?.bytes().await?)),
        }
    }

    /// Writes a file whole. Tells whether it did: one that exists stays, unless it is to be replaced.
    pub async fn put(&self, path: &str, content: Bytes, replace: bool) -> Result<bool> {
        if let Some(folder) = &self.folder {
            let file = folder.join(Path::from(path).as_ref());
            let written = tokio::task::spawn_blocking(move || write(&file, &content, replace)).await;
            return Ok(written.map_err(std::io::Error::other)??);
        }
        let mode = if replace { PutMode::Overwrite } else { PutMode::Create };
        match self.objects.put_opts(&path.into(), content.into(), mode.into()).await {
            Err(object_store::Error::AlreadyExists { .. }) => Ok(false),
            result => Ok(result.map(|_| true)?),
        }
    }

    /// Waits until a file that the crate has written is on the disk.
    pub(crate) fn sync(&self, path: &str) -> Result<()> {
        Ok(self.folder.iter().try_for_each(|folder| std::fs::File::open(folder.join(path))?.sync_all())?)
    }

    /// All files under a path, in the order of their names.
    pub async fn list(&self, path: &str) -> Result<Vec<ObjectMeta>> {
        let mut found: Vec<ObjectMeta> = self.objects.list(Some(&path.into())).try_collect().await?;
        found.sort_by(|a, b| a.location.cmp(&b.location));
        Ok(found)
    }

    pub async fn folders(&self) -> Result<Vec<String>> {
        let listed = self.objects.list_with_delimiter(None).await?.common_prefixes;
        let mut names: Vec<String> = listed.iter().map(Path::to_string).collect();
        names.sort();
        Ok(names)
    }

    pub async fn delete(&self, paths: Vec<Path>) -> Result<()> {
        let mut results = self.objects.delete_stream(stream::iter(paths).map(Ok).boxed());
        while let Some(result) = results.next().await {
            if !matches!(result, Err(object_store::Error::NotFound { .. })) {
                result?;
            }
        }
        Ok(())
    }
}

fn write(file: &std::path::Path, content: &[u8], replace: bool) -> std::io::Result<bool> {
    let folder = file.parent().unwrap_or(file);
    std::fs::create_dir_all(folder)?;
    let draft = folder.join(format!(".{}.tmp", uuid::Uuid::new_v4()));
    let placed = std::fs::File::create(&draft).and_then(|mut out| {
        out.write_all(content).and_then(|()| out.sync_all())?;
        if replace { std::fs::rename(&draft, file) } else { std::fs::hard_link(&draft, file) }
    });
    let _ = std::fs::remove_file(&draft);
    match placed {
        Err(error) if error.kind() == std::io::ErrorKind::AlreadyExists => Ok(false),
        placed => placed.and_then(|()| std::fs::File::open(folder)?.sync_all()).map(|()| true),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn half_a_login_is_none() {
        let asks = |set: &str| {
            super::would_ask_node(|name| {
                set.split(' ').find_map(|pair| Some(pair.strip_prefix(name)?.strip_prefix('=')?.into()))
            })
        };
        for set in ["", "AWS_ACCESS_KEY_ID=a", "AWS_SECRET_ACCESS_KEY=a AWS_ROLE_ARN=b", "AWS_SKIP_SIGNATURE=false"] {
            assert!(asks(set), "{set}");
        }
        for set in ["AWS_ACCESS_KEY_ID=a AWS_SECRET_ACCESS_KEY=b", "AWS_SKIP_SIGNATURE=True"] {
            assert!(!asks(set), "{set}");
        }
    }
}
