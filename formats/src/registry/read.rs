//! Turns messages into JSON by the schemas that they name.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use apache_avro::Schema;
use apache_avro::reader::datum::GenericDatumReader;
use apache_avro::schema::ResolvedSchema;
use foldhash::HashMap;
use prost_reflect::FileDescriptor;
use tailrace_api::Format;
use tailrace_engine::LARGEST_RECORD;

use crate::records::{Records, RecordsBuilder};
use crate::{Result, avro, protobuf};

/// An id that the registry lacks may come with its next import.
const FORGET_AFTER: Duration = Duration::from_secs(60);
const MOST_SCHEMAS: usize = 10_000;

/// A schema as a registry has it.
pub struct Registered {
    pub schema: String,
    /// There is none for Avro.
    pub kind: Option<String>,
    /// The names and texts of all that it refers to.
    pub others: Vec<(String, String)>,
}

enum Known {
    /// Those that it refers to come first.
    Avro(Vec<Schema>),
    Protobuf(FileDescriptor),
    Json,
    Unusable(String, Instant),
}

#[derive(Default)]
pub struct WireDecoder {
    schemas: HashMap<u32, Known>,
}

type Reader<'a> = Box<dyn Fn(&[u8], &mut Vec<u8>) -> Result<(), String> + 'a>;

fn framed(message: &[u8]) -> Option<(u32, &[u8])> {
    let (id, body) = message.strip_prefix(&[0])?.split_first_chunk()?;
    Some((i32::from_be_bytes(*id).try_into().ok()?, body))
}

/// Puts each behind those that it refers to, as the crate needs them.
fn in_order(mut left: Vec<Schema>) -> Vec<Schema> {
    let mut all: Vec<Schema> = Vec::new();
    let resolves =
        |all: &[Schema], next: &Schema| ResolvedSchema::new_with_schemata(all.iter().chain([next]).collect()).is_ok();
    while let Some(next) = left.iter().rposition(|next| resolves(&all, next)) {
        all.push(left.remove(next));
    }
    all.into_iter().chain(left).collect()
}

impl Known {
    fn new(Registered { schema, kind, others }: Registered) -> Result<Self, String> {
        Ok(match kind.as_deref() {
            Some("JSON") => Self::Json,
            Some("PROTOBUF") => Self::Protobuf(protobuf::compile(&schema, others)?),
            _ => {
                let parsed = Schema::parse_str_with_list(&schema, others.iter().map(|(_, text)| text));
                let (own, others) = parsed.map_err(|error| error.to_string())?;
                Self::Avro(in_order(others).into_iter().chain([own]).collect())
            }
        })
    }

    fn reader(&self) -> Result<Reader<'_>, String> {
        Ok(match self {
            Self::Unusable(why, _) => return Err(why.clone()),
            Self::Json => Box::new(|body, out| {
                out.extend(body);
                Ok(())
            }),
            Self::Protobuf(file) => Box::new(|body, out| {
                protobuf::to_json(out, file, body).map_err(|why| format!("not valid Protobuf: {why}"))
            }),
            Self::Avro(all) => {
                avro::set_limits();
                let own = all.last().unwrap_or(&Schema::Null);
                let resolved =
                    ResolvedSchema::new_with_schemata(all.iter().collect()).map_err(|error| error.to_string())?;
                let names = resolved.get_names().clone();
                let reader = GenericDatumReader::builder(own).resolved_writer_schemata(resolved).build();
                let reader = reader.map_err(|error| error.to_string())?;
                Box::new(move |mut body, out| match reader.read_value(&mut body) {
                    Ok(value) if body.is_empty() => {
                        avro::to_json(out, &value, own, &names);
                        Ok(())
                    }
                    Ok(_) => Err("not valid Avro: bytes follow its value".into()),
                    Err(error) => Err(format!("not valid Avro: {error}")),
                })
            }
        })
    }
}

/// Reads the messages that were written under one schema, without its registry.
pub struct OwnDecoder(Known);

impl OwnDecoder {
    pub fn new(format: Format, schema: &str) -> Result<Self, String> {
        Ok(Self(match format {
            Format::Avro => Known::Avro(vec![Schema::parse_str(schema).map_err(|error| error.to_string())?]),
            Format::Protobuf => Known::Protobuf(protobuf::compile(schema, [])?),
            _ => Known::Json,
        }))
    }

    pub fn json(&self, message: &[u8]) -> Option<Vec<u8>> {
        let mut json = Vec::new();
        self.0.reader().ok()?(framed(message)?.1, &mut json).ok().map(|()| json)
    }
}

impl WireDecoder {
    fn learn<E>(
        &mut self,
        ids: &BTreeSet<u32>,
        mut fetch: impl FnMut(u32) -> Result<Option<Registered>, E>,
    ) -> Result<(), E> {
        let is_full = self.schemas.len() > MOST_SCHEMAS;
        self.schemas
            .retain(|_, known| !is_full && !matches!(known, Known::Unusable(_, at) if at.elapsed() > FORGET_AFTER));

        for &id in ids {
            if self.schemas.contains_key(&id) {
                continue;
            }
            let known = match fetch(id)? {
                Some(found) => Known::new(found).map_err(|why| format!("schema {id}: {why}")),
                None => Err(format!("the registry has no schema {id}")),
            };
            self.schemas.insert(id, known.unwrap_or_else(|why| Known::Unusable(why, Instant::now())));
        }
        Ok(())
    }

    /// Also gives, by its position, why a record has no JSON. A tombstone's key is turned too, and with `keys` each key.
    pub fn translate<E>(
        &mut self,
        records: &Records,
        keys: bool,
        fetch: impl FnMut(u32) -> Result<Option<Registered>, E>,
    ) -> Result<(Records, BTreeMap<usize, String>), E> {
        let key = |record: usize| records.key(record).filter(|_| keys || records.payload(record).is_none());
        let parts = (0..records.len()).flat_map(|record| [records.payload(record), key(record)]).flatten();
        let ids: BTreeSet<u32> = parts.filter_map(framed).map(|(id, _)| id).collect();
        self.learn(&ids, fetch)?;
        let readers: HashMap<u32, _> = ids.into_iter().map(|id| (id, self.schemas[&id].reader())).collect();
        let json = |message: &[u8]| {
            let (id, body) = framed(message).ok_or("it does not start with a zero and the id of a schema")?;
            if message.len() > LARGEST_RECORD {
                return Err(String::from("the record is larger than 1 MiB"));
            }
            let mut json = Vec::new();
            readers[&id].as_ref()?(body, &mut json).map(|()| json)
        };
        let (mut turned, mut faults) = (RecordsBuilder::default(), BTreeMap::new());
        for record in 0..records.len() {
            let payload = records.payload(record).map(json).transpose().unwrap_or_else(|why| {
                faults.insert(record, why);
                None
            });
            // A key need not have a schema. One that is a string is its text, as any other key.
            let key = key(record).and_then(|key| json(key).ok());
            let key = key.map(|key| serde_json::from_slice::<String>(&key).map_or(key, String::into_bytes));
            turned.push(key.as_deref().or(records.key(record)), payload.as_deref(), records.meta[record].clone());
        }
        Ok((turned.finish(records.partition), faults))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn two_references_may_share_a_third() {
        let record = |name: &str, types: &[&str]| {
            let fields: Vec<_> = types.iter().map(|kind| json!({"name": kind.to_lowercase(), "type": kind})).collect();
            (name.to_owned(), json!({"type": "record", "name": name, "fields": fields}).to_string())
        };

        let others = vec![record("Y", &["Z"]), record("Z", &["int"]), record("X", &["Z"])];
        let found = Registered { schema: record("A", &["X", "Y"]).1, kind: None, others };
        let (known, mut out) = (Known::new(found).expect("valid schemas"), Vec::new());
        assert_eq!(known.reader().and_then(|read| read(&[2, 4], &mut out)), Ok(()));
        assert_eq!(out, br#"{"x":{"z":{"int":1}},"y":{"z":{"int":2}}}"#);
    }
}
