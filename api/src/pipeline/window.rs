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

const PERIOD: &str = "^(([0-9]{1,6}(ms|s|m|h|d)){1,5}|[0-9]{1,3}(w|mo|y))$";

/// A length by the calendar.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Period {
    Span(Span),
    Weeks(u32),
    Months(u32),
}

impl Period {
    fn parse(text: &Value) -> Option<Self> {
        let text = text.as_str()?;
        let count = |unit: &str| text.strip_suffix(unit)?.parse::<u32>().ok().filter(|count| (1..1000).contains(count));
        let months = count("mo").or(count("y").map(|years| 12 * years)).map(Self::Months);
        let span = || Span::try_from(text.to_owned()).ok().filter(|span| !span.0.is_zero()).map(Self::Span);
        months.or(count("w").map(Self::Weeks)).or_else(span)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase", deny_unknown_fields)]
pub enum Window {
    Tumble(Span),
    Hop {
        size: Span,
        every: Span,
    },
    Session(Span),
    Count(u32),
    Same,
    /// A tumbling or hopping one that has a `timeZone`, or lasts weeks, months or years.
    #[serde(skip_deserializing)]
    Calendar {
        size: Period,
        every: Period,
        zone: String,
    },
}

impl WindowSpec {
    fn by_calendar(&self) -> Option<Window> {
        let mut fields = self.0.as_object()?.clone();
        let zone = fields.remove("timeZone");
        let (size, every) = match Vec::from_iter(&fields)[..] {
            [(kind, size)] if kind == "tumble" => (Period::parse(size)?, Period::parse(size)?),
            [(kind, hop)] if kind == "hop" && hop.as_object()?.len() == 2 => {
                (Period::parse(&hop["size"])?, Period::parse(&hop["every"])?)
            }
            _ => return None,
        };
        let zone = match (&zone, size, every) {
            (None, Period::Span(_), Period::Span(_)) => return None,
            (zone, ..) => zone.as_ref().map_or(Some("UTC"), Value::as_str)?,
        };
        Some(Window::Calendar { size, every, zone: zone.into() })
    }

    pub fn parse(&self) -> Result<Window, String> {
        if let Some(window) = self.by_calendar() {
            return Ok(window);
        } else if self.0.get("timeZone").is_some() {
            return Err("timeZone stands beside tumble or hop, as in {tumble: 1d, timeZone: Europe/Berlin}".into());
        }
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
        let mut session = Span::json_schema(generator);
        session.insert("description".into(), "A key's window lasts until it has been silent for this long.".into());
        let span = |description: &str| json_schema!({"type": "string", "pattern": PERIOD, "maxLength": 40, "description": description});
        json_schema!({
            "x-kubernetes-preserve-unknown-fields": true,
            "properties": {
                "tumble": span("Windows of this length, one after the other, counted from 1970. It may be weeks, which start on Monday, months or years: `1w`, `3mo`, `1y`."),
                "hop": {
                    "description": "Windows that overlap, counted from 1970.",
                    "type": "object",
                    "required": ["size", "every"],
                    "properties": {
                        "size": span("The length of each window."),
                        "every": span("The time from one window's start to the next."),
                    },
                },
                "timeZone": {
                    "description": "The zone by whose calendar windows tumble or hop, such as `Europe/Berlin`. The default is UTC.",
                    "type": "string",
                    "maxLength": 64,
                },
                "session": session,
                "count": {"description": "Windows of this many rows per key.", "type": "integer", "minimum": 1},
            },
        })
    }
}
