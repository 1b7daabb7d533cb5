//! Plans how a source's records become rows.

use arrow::datatypes::DataType;
use tailrace_api::{DecimalMark, Format, Path, Source, did_you_mean};

use super::context::Planner;
use super::fault::{Here, Planned};
use crate::plan::{Decoding, Feed, Input, Pull, Template};
use crate::schema::{Columns, ORIGIN_COLUMNS, fits};
use crate::settings::{DatasetContent, SchemaRegistry};

/// In MiB.
const LARGEST_DOWNLOAD: i32 = 1024;

pub(super) struct Reading<'a> {
    pub source: &'a Source,
    pub input: &'a Input,
    /// What the source's dataset holds.
    pub written: Option<&'a DatasetContent>,
    /// What a test's rows are written in, whatever the source says.
    pub format: Option<Format>,
    /// Whether a command has put another input in the source's place.
    pub replaced: bool,
}

impl Reading<'_> {
    fn has_files(&self) -> bool {
        matches!(self.input, Input::Files(_) | Input::Upload | Input::Pull(_))
    }

    fn check(&self, format: Format, at: &Path) -> Planned<()> {
        let tailrace_api::Dialect { encoding, delimiter, quotes, trim, skip_lines, records, .. } = &self.source.dialect;
        let (csv, files, own) = (format == Format::Csv, self.has_files(), !self.replaced);
        let lines = matches!(self.input, Input::Feed(Feed::Listen | Feed::Connect(_) | Feed::Exec(_)));
        let is_known = |label: &String| encoding_rs::Encoding::for_label_no_replacement(label.as_bytes()).is_some();
        let is_usable = |text: &String| matches!(text.as_bytes(), [byte] if !b"\"\r\n\0".contains(byte));
        let only_csv = "it applies to CSV; set format: csv";
        let faults = [
            ("header", self.source.header.is_some() && !csv, "only CSV has a header; set format: csv"),
            ("delimiter", delimiter.is_some() && !csv, only_csv),
            ("quotes", quotes.is_some() && !csv, only_csv),
            ("trim", trim.is_some() && !csv, only_csv),
            ("skipLines", skip_lines.is_some() && !csv, only_csv),
            ("skipLines", skip_lines.is_some() && own && !files, "it applies to files"),
            ("records", records.is_some() && (format != Format::Json || (own && !files)), "it applies to JSON files"),
            ("records", records.is_some() && self.source.http.is_some(), "an API has it as http.records"),
            ("maxMiB", self.source.max_mib.is_some() && own && !files, "it applies to files, uploads and runs"),
            ("maxMiB", self.source.max_mib > Some(256) && *self.input == Input::Upload, "an upload has at most 256"),
            ("delimiter", !delimiter.iter().all(is_usable), "expected an ASCII character, but no quote or line end"),
            ("encoding", !encoding.iter().all(is_known), "unknown; expected a name such as windows-1251 or shift_jis"),
            ("encoding", encoding.is_some() && !format.is_text(), "it applies to json, csv and text"),
            ("format", own && lines && !format.is_text(), "lines are json, csv or text"),
            ("format", own && !files && format == Format::Parquet, "only files are Parquet"),
            (
                "format",
                own && files && matches!(format, Format::Protobuf | Format::JsonSchema),
                "only messages are written so; a file is json, csv, text, avro or parquet",
            ),
        ];
        faults
            .iter()
            .find(|(_, found, _)| *found)
            .map_or(Ok(()), |(field, _, why)| Err(Some(at.join(field).problem(why))))
    }
}

impl Planner<'_> {
    /// The registry, if messages in this format need it.
    pub fn registry(&self, format: Format, at: &Path) -> Planned<Option<SchemaRegistry>> {
        if !format.is_registered() {
            return Ok(None);
        }
        let missing = || at.join("format").problem(format!("messages in {format} need spec.schemaRegistry"));
        let registry = self.spec.schema_registry.as_ref().map(SchemaRegistry::from).ok_or_else(missing)?;
        Template::url(&registry.url, false).at(&Path::spec().join("schemaRegistry").join("url"))?;
        Ok(Some(registry))
    }

    pub fn decoding(&self, reading: &Reading, at: &Path) -> Planned<Decoding> {
        let Reading { source, input, written, format, replaced } = *reading;
        let parse = |text: &String| text.parse::<Columns>().at(&at.join("schema"));
        let theirs = written.and_then(|written| written.schema.as_deref()).map(Columns::declared).transpose().at(at)?;
        let stated = source.format.or(written.map(|written| written.format)).unwrap_or_default();
        reading.check(stated, at)?;
        if theirs.is_some() && stated != Format::Json && input.topic().is_some() && format.is_none() {
            return Err(Some(at.join("format").problem("a typed dataset holds JSON")));
        }
        let one_line = || (stated == Format::Text).then(|| parse(&"line VARCHAR".into()));
        let columns = source.schema.as_ref().map(parse).or(theirs.clone().map(Ok)).or_else(one_line).transpose()?;
        let as_json = !stated.is_text() && (replaced || reading.has_files());
        let format = format.unwrap_or(if as_json { Format::Json } else { stated });
        let is_fetched = matches!(input, Input::Pull(Pull::Url(_) | Pull::Exec(_) | Pull::Http(_)));
        let mut decoding = Decoding {
            format,
            header: source.header.unwrap_or(reading.has_files()),
            dialect: (&source.dialect).into(),
            container: (as_json && !replaced).then_some(stated),
            registry: self.registry(format, at)?,
            own: theirs.is_some() && !replaced,
            largest: source
                .max_mib
                .or(is_fetched.then_some(LARGEST_DOWNLOAD))
                .map(|mebibytes| (mebibytes as u64) << 20),
            ..Decoding::default()
        };
        // These give decimals as text.
        if matches!(input, Input::Pull(Pull::Postgres(_) | Pull::Mysql(_) | Pull::Mongodb(_))) {
            decoding.dialect.decimal.get_or_insert(DecimalMark::Point);
        }
        let tailrace_api::Dialect { decimal, date_order, epoch, nulls, .. } = &source.dialect;
        match columns {
            Some(columns) => with_columns(decoding, columns, source, theirs.as_ref(), stated, at),
            None if !source.aliases.is_empty() => Err(Some(at.join("aliases").problem("aliases need a schema"))),
            None if decimal.is_some() || date_order.is_some() || epoch.is_some() || !nulls.is_empty() => {
                Err(Some(at.problem("decimal, dateOrder, epoch and nulls belong to the source that has the schema")))
            }
            None => Ok(decoding),
        }
    }
}

/// `theirs` are the columns of the source's dataset.
fn with_columns(
    mut decoding: Decoding,
    columns: Columns,
    source: &Source,
    theirs: Option<&Columns>,
    stated: Format,
    at: &Path,
) -> Planned<Decoding> {
    for (name, others) in &source.aliases {
        let column = columns.find(name).map_err(|fault| at.join("aliases").join(name).problem(fault))?;
        decoding.aliases.insert(columns.name(column).into(), others.clone());
    }
    for (column, name) in columns.names().enumerate() {
        let names = || decoding.aliases.get(name).into_iter().flatten().map(String::as_str).chain([name]);
        let in_data = |theirs: &Columns| theirs.names().any(|field| names().any(|name| fits(name, field)));
        if ORIGIN_COLUMNS.contains(&name) && theirs.is_none_or(|theirs| theirs.find(name).is_err()) {
            decoding.origins.push(column);
        } else if let Some(theirs) = theirs.filter(|theirs| !in_data(theirs)) {
            let hint = did_you_mean(name, theirs.names());
            return Err(Some(at.join("schema").problem(format!("the dataset has no column {name:?}{hint}"))));
        }
    }
    if let Ok(column) = columns.find("_headers")
        && !matches!(columns.kind(column), DataType::Map(..) | DataType::Utf8)
    {
        return Err(Some(at.join("schema").problem("_headers is a MAP<VARCHAR, VARCHAR>")));
    }
    if stated == Format::Text && columns.width() - decoding.origins.len() != 1 {
        return Err(Some(at.join("schema").problem("text fills one column, besides origin columns such as _file")));
    }
    decoding.unit = source.time.as_ref().and_then(|time| columns.find(&time.column).ok().zip(time.unit));
    Ok(Decoding { columns: Some(columns), ..decoding })
}
