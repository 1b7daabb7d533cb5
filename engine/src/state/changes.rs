//! Collects the rows that an operator emits from the bytes that it holds.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use foldhash::HashMap;

use crate::codec::Codec;
use crate::{Result, Rows, Tag};

/// Each row is made of `N` encoded parts, side by side.
pub struct Changes<const N: usize>(Vec<([Arc<[u8]>; N], Tag)>);

impl<const N: usize> Changes<N> {
    pub fn new() -> Self {
        Self(Vec::new())
    }

    pub fn push(&mut self, parts: [&Arc<[u8]>; N], tag: Tag) {
        self.0.push((parts.map(Arc::clone), tag));
    }

    /// Drops each pair of a row and its removal, so that what came and went within a batch is never seen.
    pub fn consolidate(&mut self) {
        let mut open: HashMap<_, (bool, Vec<usize>)> = HashMap::default();
        let mut cancelled = vec![false; self.0.len()];
        for (position, (parts, tag)) in self.0.iter().enumerate() {
            let (retract, positions) = open.entry((parts, tag.time)).or_default();
            match positions.pop_if(|_| *retract != tag.retract) {
                Some(opposite) => (cancelled[opposite], cancelled[position]) = (true, true),
                None => {
                    *retract = tag.retract;
                    positions.push(position);
                }
            }
        }
        let mut cancelled = cancelled.into_iter();
        self.0.retain(|_| cancelled.next() == Some(false));
    }

    /// Without a schema, the columns are known by position.
    pub fn finish(self, codecs: [&Codec; N], schema: Option<&SchemaRef>) -> Result<Rows> {
        if self.0.is_empty() {
            return Ok(Rows::none());
        }
        let mut columns = Vec::new();
        for (part, codec) in codecs.into_iter().enumerate() {
            columns.extend(codec.decode(self.0.iter().map(|(parts, _)| &*parts[part]))?);
        }
        let tags = self.0.into_iter().map(|(_, tag)| tag).collect();
        match schema {
            Some(schema) => Rows::new(schema, columns, tags),
            None => Rows::unnamed(columns, tags),
        }
    }
}
