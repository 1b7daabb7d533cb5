//! The client of an archiver's [`FileServer`](crate::FileServer).

use std::time::Duration;

use async_trait::async_trait;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use object_store::path::Path;
use object_store::{
    CopyOptions, Error, GetOptions, GetRange, GetResult, GetResultPayload, ListResult, MultipartUpload, ObjectMeta,
    ObjectStore, PutMode, PutMultipartOptions, PutOptions, PutPayload, PutResult, Result,
};
use reqwest::{Client, Method, Response, StatusCode};
use serde::de::DeserializeOwned;

use super::protocol::{ABOUT, Ask, Listed};

#[derive(Clone)]
pub struct Remote {
    client: Client,
    url: String,
    token: String,
}

impl std::fmt::Display for Remote {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(&self.url)
    }
}

impl std::fmt::Debug for Remote {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(&self.url)
    }
}

fn failure(cause: impl ToString) -> Error {
    Error::Generic { store: "archiver", source: cause.to_string().into() }
}

fn silent(error: reqwest::Error) -> Error {
    failure(format!("it does not answer: {}", error.without_url()))
}

fn about((path, size, time): Listed) -> Result<ObjectMeta> {
    let last_modified = chrono::DateTime::from_timestamp_millis(time).unwrap_or_default();
    Ok(ObjectMeta { location: Path::parse(path)?, last_modified, size, e_tag: None, version: None })
}

impl Remote {
    pub fn new(url: &str, token: &str) -> Result<Self> {
        let client = Client::builder().no_proxy().tls_certs_only([]).connect_timeout(Duration::from_secs(1));
        let client = client.read_timeout(Duration::from_secs(60)).build().map_err(failure)?;
        Ok(Self { client, url: url.into(), token: token.trim().into() })
    }

    async fn call(&self, method: Method, route: &str, ask: &Ask, body: bytes::Bytes) -> Result<Response> {
        let mut url = url::Url::parse(&format!("{}/v1/{route}", self.url)).map_err(failure)?;
        for (name, value) in serde_json::json!(ask).as_object().into_iter().flatten().filter(|(_, v)| !v.is_null()) {
            url.query_pairs_mut().append_pair(name, &value.as_str().map_or_else(|| value.to_string(), String::from));
        }
        let response = self.client.request(method, url).bearer_auth(&self.token).body(body).send().await;
        let (response, path) = (response.map_err(silent)?, ask.path.clone());
        match response.status() {
            status if status.is_success() => Ok(response),
            StatusCode::NOT_FOUND => Err(Error::NotFound { path, source: "no such file".into() }),
            StatusCode::CONFLICT => Err(Error::AlreadyExists { path, source: "it exists".into() }),
            _ => Err(failure(response.text().await.map_err(silent)?)),
        }
    }

    async fn json<T: DeserializeOwned>(&self, route: &str, ask: Ask) -> Result<T> {
        let body = self.call(Method::GET, route, &ask, Default::default()).await?.bytes().await.map_err(silent)?;
        serde_json::from_slice(&body).map_err(failure)
    }
}

fn ask(path: Option<&Path>) -> Ask {
    Ask { path: path.map(Path::to_string).unwrap_or_default(), ..Ask::default() }
}

#[async_trait]
impl ObjectStore for Remote {
    async fn put_opts(&self, path: &Path, payload: PutPayload, options: PutOptions) -> Result<PutResult> {
        let ask = Ask { replace: options.mode == PutMode::Overwrite, ..ask(Some(path)) };
        self.call(Method::PUT, "file", &ask, payload.into()).await.map(|_| PutResult { e_tag: None, version: None })
    }

    async fn get_opts(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        let (from, to) = match options.range {
            Some(GetRange::Bounded(range)) => (Some(range.start), Some(range.end)),
            Some(GetRange::Offset(from)) => (Some(from), None),
            Some(GetRange::Suffix(length)) => (None, Some(length)),
            None => (None, None),
        };
        let ask = Ask { from, to, head: options.head, ..ask(Some(path)) };
        let response = self.call(Method::GET, "file", &ask, Default::default()).await?;
        let header = response.headers().get(ABOUT).map(|value| value.as_bytes()).unwrap_or_default();
        let (size, time, start, end) = serde_json::from_slice(header).map_err(failure)?;
        let payload = GetResultPayload::Stream(stream::iter([response.bytes().await.map_err(silent)]).boxed());
        Ok(GetResult {
            payload,
            meta: about((ask.path, size, time))?,
            range: start..end,
            attributes: Default::default(),
        })
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        self.list_with_offset(prefix, &Path::default())
    }

    fn list_with_offset(&self, prefix: Option<&Path>, after: &Path) -> BoxStream<'static, Result<ObjectMeta>> {
        let (this, ask) = (self.clone(), Ask { after: after.to_string(), ..ask(prefix) });
        let listed = stream::once(async move { this.json::<Vec<Listed>>("files", ask).await });
        listed.map_ok(|files| stream::iter(files).map(about)).try_flatten().boxed()
    }

    /// Gives only the folders.
    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        let folders: Vec<String> = self.json("folders", ask(prefix)).await?;
        Ok(ListResult { common_prefixes: folders.into_iter().map(Path::from).collect(), objects: Vec::new() })
    }

    async fn put_multipart_opts(&self, _: &Path, _: PutMultipartOptions) -> Result<Box<dyn MultipartUpload>> {
        Err(failure("it takes only whole files"))
    }

    fn delete_stream(&self, paths: BoxStream<'static, Result<Path>>) -> BoxStream<'static, Result<Path>> {
        paths.map(|_| Err(failure("only it deletes files"))).boxed()
    }

    async fn copy_opts(&self, _: &Path, _: &Path, _: CopyOptions) -> Result<()> {
        Err(failure("it copies no files"))
    }
}
