//! Decodes a source's records, by the schemas of its registry if it has one.

use tailrace_engine::plan::Decoding;
use tailrace_engine::settings::SchemaRegistry;
use tailrace_engine::{Outcome, Rows};
use tailrace_formats::{Decoder, Records};

use crate::Result;
use crate::connector::Registry;
use crate::context::Context;

pub struct SourceDecoder {
    decoder: Decoder,
    spec: Option<SchemaRegistry>,
    /// From the first message that names a schema.
    registry: Option<Box<dyn Registry>>,
}

impl SourceDecoder {
    pub fn new(plan: &Decoding) -> Self {
        Self { decoder: Decoder::new(plan), spec: plan.registry.clone(), registry: None }
    }

    /// Whether it may have to wait for the registry.
    pub fn waits(&self) -> bool {
        self.spec.is_some()
    }

    /// While the registry is down, that is the trouble of `part`.
    pub fn decode(&mut self, cx: &Context, part: &str, rows: &Rows, records: &Records) -> Result<Outcome> {
        self.decoder.decode_source(rows, records, |id| {
            let Some(spec) = &self.spec else { return Ok(None) };
            let registry = self.registry.take().map_or_else(|| cx.connectors.registry(cx.host(part), spec), Ok)?;
            let registry = self.registry.insert(registry);
            cx.host(part).retry(|| registry.schema(id))
        })
    }
}
