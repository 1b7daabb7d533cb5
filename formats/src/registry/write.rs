//! Writes rows under a schema that it has registered.

use apache_avro::Schema;
use apache_avro::writer::datum::GenericDatumWriter;
use arrow::array::{RecordBatch, StructArray};
use prost_reflect::MessageDescriptor;
use prost_reflect::prost::Message;
use tailrace_api::Format;

use crate::{Encoder, Error, Result, avro, protobuf};

enum Kind {
    Avro(Box<Schema>),
    Protobuf(MessageDescriptor),
    Json,
}

pub struct WireEncoder {
    kind: Kind,
    id: u32,
}

/// Replaces the buffer's content with a row's message, or says why it has none.
pub type Encode<'a> = Box<dyn FnMut(usize, &mut Vec<u8>) -> Result<(), String> + 'a>;

fn unusable(why: impl std::fmt::Display) -> Error {
    Error::Invalid(format!("the schema of the rows: {why}"))
}

impl WireEncoder {
    /// `register` is given the registry's name for the format, and gives the schema's id.
    pub fn new<E: From<Error>>(
        format: Format,
        schema: &str,
        register: impl FnOnce(&str) -> Result<u32, E>,
    ) -> Result<Self, E> {
        let (kind, name) = match format {
            Format::Avro => (Kind::Avro(Box::new(Schema::parse_str(schema).map_err(unusable)?)), "AVRO"),
            Format::Protobuf => {
                let first = protobuf::compile(schema, []).map_err(unusable)?.messages().next();
                (Kind::Protobuf(first.ok_or_else(|| unusable("it has no message"))?), "PROTOBUF")
            }
            _ => (Kind::Json, "JSON"),
        };
        Ok(Self { kind, id: register(name)? })
    }

    pub fn of<'a>(&'a self, batch: &'a RecordBatch) -> Result<Encode<'a>> {
        let columns = StructArray::from(batch.clone());
        let mut body: Encode = match &self.kind {
            Kind::Avro(schema) => {
                let writer = GenericDatumWriter::builder(schema).build().map_err(unusable)?;
                Box::new(move |row, out| {
                    writer
                        .write_value_ref(out, &avro::record(&columns, row))
                        .map(drop)
                        .map_err(|error| error.to_string())
                })
            }
            Kind::Protobuf(kind) => Box::new(move |row, out| {
                // The first message of its file.
                out.push(0);
                protobuf::record(kind, &columns, row)?.encode(out).map_err(|error| error.to_string())
            }),
            Kind::Json => {
                let (mut encoder, mut json) = (Encoder::new(batch, Format::Json)?, Vec::new());
                let has_floats = batch
                    .columns()
                    .iter()
                    .any(|column| tailrace_engine::schema::floats::has_floats(column.data_type()));
                let (mut finite, mut other) = (has_floats.then(|| Encoder::finite(batch)).transpose()?, Vec::new());
                Box::new(move |row, out| {
                    encoder.encode(row, &mut json);
                    if finite.as_mut().map(|finite| finite.encode(row, &mut other)).is_some() && other != json {
                        return Err("a JSON Schema has no number for NaN or an infinity".into());
                    }
                    out.extend(&json);
                    Ok(())
                })
            }
        };
        Ok(Box::new(move |row, out| {
            out.clear();
            out.push(0);
            out.extend(self.id.to_be_bytes());
            body(row, out)
        }))
    }
}
