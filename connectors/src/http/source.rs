//! The `http` source: each page of each URL.

use std::collections::{BTreeMap, HashSet};

use arrow::array::RecordBatch;
use backon::BackoffBuilder;
use reqwest::header::LINK;
use reqwest::{Response, StatusCode, Url};
use serde_json::value::RawValue;
use tailrace_api::Format;
use tailrace_api::retry::MOMENT;
use tailrace_engine::names::digest;
use tailrace_engine::schema::Columns;
use tailrace_engine::settings::{HttpSource, Paging};
use tailrace_formats::row_json;
use tailrace_runtime::{Error, Result};

use super::address::Address;
use super::client;
use super::web::{self, Web};
use crate::shared::polled::Fetch;
use crate::shared::spool::Spool;
use crate::variables;

const LARGEST_PAGE: usize = 256 << 20;

type Fields<'a> = BTreeMap<String, &'a RawValue>;

fn fault<T>(message: impl ToString) -> Result<T> {
    Err(Error::Fault(message.to_string()))
}

pub struct Api<'a> {
    pub spec: &'a HttpSource,
    pub format: Format,
}

impl Fetch for Api<'_> {
    fn table(&self) -> Option<&str> {
        self.spec.for_each.as_deref()
    }

    async fn fetch(&self, mut spool: Spool, table: Option<&RecordBatch>) -> Result<Spool> {
        read(self.spec, self.format, table, &mut spool).await.map(|()| spool)
    }
}

async fn read(spec: &HttpSource, format: Format, table: Option<&RecordBatch>, spool: &mut Spool) -> Result<()> {
    let mut web = Web::new(&spec.headers, spec.per_minute)?;
    let Some(table) = table else {
        let url = web::parse(&variables::expand(&spec.url, |_, value| value)?)?;
        return match format {
            Format::Json => pages(&mut web, spec, url, None, spool).await,
            _ => web::copy(web.get(url).await?, spool).await,
        };
    };
    if table.num_rows() == 0 {
        return Ok(());
    }
    let address = Address::new(&spec.url, &Columns::of(table.schema_ref())?)?;
    let asked = table.project(&address.columns())?;
    for (row, url) in address.urls(table)?.into_iter().enumerate() {
        let Some(url) = url.map_err(Error::Fault)? else { continue };
        let values = row_json(&asked, row)?;
        pages(&mut web, spec, web::parse(&url)?, Some(&serde_json::from_slice(&values).unwrap_or_default()), spool)
            .await?;
    }
    Ok(())
}

/// `values` are those of the table's row, which a record gets unless it has fields of their names.
async fn pages(
    web: &mut Web,
    spec: &HttpSource,
    first: Url,
    values: Option<&Fields<'_>>,
    spool: &mut Spool,
) -> Result<()> {
    let (mut url, mut seen, mut last) = (first.clone(), HashSet::new(), String::new());
    // Where the URL has no page number, pages may count from 0 or from 1. What the number 1 gives tells which.
    let numbered = spec.paging.as_ref().and_then(|paging| paging.page.as_ref());
    let is_unnumbered = numbered.is_some_and(|name| first.query_pairs().all(|(other, _)| other != **name));
    let mut unnumbered = None;
    loop {
        let is_first = seen.is_empty();
        let Some((link, body)) = page(web, &url, values.is_some() && is_first).await? else { return Ok(()) };
        let documents = documents(&body)?;
        // It would pass for the last page.
        if documents.is_empty() && (spec.records.is_some() || !is_first) {
            return fault("the response is empty");
        }
        let all = records(&documents, spec)?;
        let is_first_again = match unnumbered.take() {
            Some(known) => is_same_page(web, spec, &first, known, Digests::of(&all)).await?,
            None => false,
        };
        unnumbered = (is_unnumbered && is_first).then(|| Digests::of(&all));
        for record in all.iter().filter(|_| !is_first_again) {
            let fields = values.and_then(|values| Some((values, serde_json::from_str::<Fields>(record.get()).ok()?)));
            let merged = fields.map(|(values, fields)| values.clone().into_iter().chain(fields).collect::<Fields>());
            spool.record(
                merged
                    .and_then(|merged| serde_json::to_vec(&merged).ok())
                    .as_deref()
                    .unwrap_or(record.get().as_bytes()),
            )?;
        }

        let repeated = std::mem::replace(&mut last, digest(&body)) == last && !is_first_again;
        let next = match &spec.paging {
            None => link.map(|link| web::follow(&url, &link)),
            Some(paging) => next_page(paging, &url, documents.last().copied(), all.len()),
        };
        let Some(next) = next.transpose().or_else(|error| fault(format!("the next page's URL: {error}")))? else {
            return Ok(());
        };
        if next.origin() != first.origin() {
            return fault("the next page is on another server");
        }
        if repeated || !seen.insert(std::mem::replace(&mut url, next)) {
            return fault("the API gives the same page again; is `paging` right?");
        }
    }
}

/// What a page holds: its records, and each field of those with its value.
struct Digests {
    records: HashSet<String>,
    fields: HashSet<String>,
}

impl Digests {
    fn of(all: &[&RawValue]) -> Self {
        let fields = |record: &&RawValue| match serde_json::from_str::<Fields>(record.get()) {
            Ok(fields) => fields.iter().map(|(name, value)| digest(format!("{name}:{value}"))).collect(),
            Err(_) => vec![digest(record.get())],
        };
        Self {
            records: all.iter().map(|record| digest(record.get())).collect(),
            fields: all.iter().flat_map(fields).collect(),
        }
    }
}

/// Whether page 1 is what the `first` URL gave without a number.
async fn is_same_page(web: &mut Web, spec: &HttpSource, first: &Url, known: Digests, one: Digests) -> Result<bool> {
    const WAY_OUT: &str = "put the first page's number into the URL";
    if known.records == one.records || one.records.is_empty() {
        return Ok(known.records == one.records);
    }
    if !known.records.is_disjoint(&one.records) {
        return fault(format!("page 1 has some records of the first page; {WAY_OUT}"));
    }
    // Some fields, such as a signed link, differ at each request. A second look tells which do not.
    let (_, body) = page(web, first, false).await?.unwrap_or_default();
    let again = Digests::of(&records(&documents(&body)?, spec)?);
    let mut lasting = known.fields.intersection(&again.fields).peekable();
    match lasting.peek() {
        Some(_) => Ok(lasting.all(|field| one.fields.contains(field))),
        None => fault(format!("the first page is another at each request; {WAY_OUT}")),
    }
}

/// A page's link to the next, and its body. There is none after the last, or if it is absent and `may_lack`.
async fn page(web: &mut Web, url: &Url, may_lack: bool) -> Result<Option<(Option<String>, Vec<u8>)>> {
    let mut pauses = MOMENT.with_max_times(4).build();
    loop {
        let response = web.get(url.clone()).await?;
        match response.status() {
            StatusCode::NO_CONTENT => return Ok(None),
            StatusCode::NOT_FOUND if may_lack => return Ok(None),
            status if !status.is_success() => return Err(web::refusal(status)),
            _ => {}
        }
        match (next_link(&response), body(response).await) {
            (link, Ok(Some(body))) => return Ok(Some((link, body))),
            (_, Ok(None)) => return fault("a page is larger than 256 MiB; read it as a file of JSON lines"),
            (_, Err(error)) => tokio::time::sleep(pauses.next().ok_or(error)?).await,
        }
    }
}

fn documents(body: &[u8]) -> Result<Vec<&RawValue>> {
    let documents = serde_json::Deserializer::from_slice(body.strip_prefix(b"\xef\xbb\xbf").unwrap_or(body));
    documents
        .into_iter()
        .collect::<Result<_, _>>()
        .or_else(|error| fault(format!("the response is not valid JSON: {error}")))
}

fn records<'a>(documents: &[&'a RawValue], spec: &HttpSource) -> Result<Vec<&'a RawValue>> {
    let lists = documents.iter().map(|document| list(document, spec.records.as_deref()));
    Ok(lists.collect::<Result<Vec<_>>>()?.concat())
}

/// `None` if it is too large.
async fn body(mut response: Response) -> Result<Option<Vec<u8>>> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(client::fault)? {
        body.extend(chunk);
        if body.len() > LARGEST_PAGE {
            return Ok(None);
        }
    }
    Ok(Some(body))
}

fn field<'a>(document: &'a RawValue, path: &str) -> Option<&'a RawValue> {
    let step = |within: &'a RawValue, name: &str| serde_json::from_str::<Fields>(within.get()).ok()?.remove(name);
    step(document, path).or_else(|| path.split('.').try_fold(document, step))
}

/// A response without the list is a failure, and not an empty page.
fn list<'a>(document: &'a RawValue, path: Option<&str>) -> Result<Vec<&'a RawValue>> {
    let Some(path) = path else { return Ok(serde_json::from_str(document.get()).unwrap_or_else(|_| vec![document])) };
    let list = field(document, path).and_then(|list| serde_json::from_str(list.get()).ok());
    list.map_or_else(|| fault(format!("the response has no list {path:?}")), Ok)
}

fn next_link(response: &Response) -> Option<String> {
    let headers = response.headers().get_all(LINK).into_iter().filter_map(|header| header.to_str().ok());
    let is_next = |parameter: &str| {
        let relations = parameter.trim().strip_prefix("rel=").unwrap_or_default();
        relations.split(['"', ' ']).any(|relation| relation.eq_ignore_ascii_case("next"))
    };
    let mut links = headers.flat_map(|header| header.split('<')).filter_map(|link| link.split_once('>'));
    links.find(|(_, parameters)| parameters.split([';', ',']).any(is_next)).map(|(url, _)| url.into())
}

fn next_page(
    paging: &Paging,
    url: &Url,
    document: Option<&RawValue>,
    count: usize,
) -> Option<Result<Url, url::ParseError>> {
    let text = |path: &str| {
        let json = field(document?, path)?.get();
        Some(serde_json::from_str(json).unwrap_or_else(|_| json.to_owned()))
            .filter(|text| !["", "null", "false"].contains(&&**text))
    };
    let number = |name: &str| url.query_pairs().find(|(other, _)| other == name)?.1.parse::<usize>().ok();
    let (name, value) = match paging {
        Paging { next: Some(path), .. } => return Some(web::follow(url, &text(path)?)),
        Paging { cursor: Some(cursor), .. } => (&cursor.parameter, text(&cursor.field)?),
        Paging { page: Some(name), .. } if count > 0 => (name, number(name).map_or(1, |page| page + 1).to_string()),
        Paging { offset: Some(name), .. } if count > 0 => (name, (number(name).unwrap_or(0) + count).to_string()),
        _ => return None,
    };
    let mut next = url.clone();
    next.query_pairs_mut()
        .clear()
        .extend_pairs(url.query_pairs().filter(|(other, _)| other != name))
        .append_pair(name, &value);
    Some(Ok(next))
}
