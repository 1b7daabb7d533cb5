//! Which rows are aggregated or joined together.

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::Span;

/// A window as it is written: the word `same` or a mapping. A CRD's schema cannot say that, so the API server
/// lets other values through, and they are refused when the pipeline is planned.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct WindowSpec(Value);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase", deny_unknown_fields)]
pub enum Window {
    Tumble(Span),
    Hop { size: Span, every: Span },
    Session(Span),
    Count(u32),
    Same,
}

impl WindowSpec {
    pub fn parse(&self) -> Result<Window, String> {
        let window = Window::deserialize(&self.0).map_err(
            |_| "a window is one of {tumble: 1m}, {hop: {size: 1h, every: 1m}}, {session: 30m}, {count: 100} and same",
        )?;
        match window {
            Window::Tumble(span) | Window::Session(span) | Window::Hop { every: span, .. } if span.0.is_zero() => {
                Err("a window cannot be 0s long".into())
            }
            Window::Hop { size, every } if every > size => {
                Err(format!("windows of {size} that start every {every} would leave rows out"))
            }
            Window::Count(0) => Err("a window cannot have 0 rows".into()),
            window => Ok(window),
        }
    }
}

impl JsonSchema for WindowSpec {
    fn schema_name() -> Cow<'static, str> {
        "Window".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let mut span = |description: &str| {
            let mut schema = Span::json_schema(generator);
            schema.insert("description".into(), description.into());
            schema
        };
        json_schema!({
            "x-kubernetes-preserve-unknown-fields": true,
            "properties": {
                "tumble": span("Windows of this length, one after the other, aligned to the epoch in UTC."),
                "hop": {
                    "description": "Windows that overlap, aligned to the epoch in UTC.",
                    "type": "object",
                    "required": ["size", "every"],
                    "properties": {
                        "size": span("The length of each window."),
                        "every": span("The time from one window's start to the next."),
                    },
                },
                "session": span("A key's window lasts until it has been silent for this long."),
                "count": {"description": "Windows of this many rows per key.", "type": "integer", "minimum": 1},
            },
        })
    }
}
