//! The text that stands for a value in the name of an internal topic, or in the fingerprint of a step's state.
//!
//! Those are stored. With another text, an upgrade would rename topics or refuse state, so none may ever change.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use tailrace_api::{JoinType, Period, Window};

use crate::schema::listed;

/// The code points at which a range of escaped characters starts or ends, in turn. It is fixed here because Unicode grows.
const ESCAPED: &[u32] = &include!("escaped.in");

pub trait Hashed {
    fn hashed(&self) -> String;
}

impl Hashed for usize {
    fn hashed(&self) -> String {
        self.to_string()
    }
}

impl Hashed for String {
    fn hashed(&self) -> String {
        let is_escaped = |c: char| c.is_ascii_control() || ESCAPED.partition_point(|&edge| edge <= c.into()) % 2 == 1;
        let spell = |c: char| match c {
            '"' | '\\' => format!("\\{c}"),
            '\0' => "\\0".into(),
            '\t' => "\\t".into(),
            '\n' => "\\n".into(),
            '\r' => "\\r".into(),
            _ if is_escaped(c) => format!("\\u{{{:x}}}", u32::from(c)),
            _ => c.into(),
        };
        format!("\"{}\"", String::from_iter(self.chars().map(spell)))
    }
}

impl<T: Hashed> Hashed for Option<T> {
    fn hashed(&self) -> String {
        self.as_ref().map_or("None".into(), |value| format!("Some({})", value.hashed()))
    }
}

impl<T: Hashed> Hashed for Vec<T> {
    fn hashed(&self) -> String {
        format!("[{}]", listed(self.iter().map(Hashed::hashed)))
    }
}

impl Hashed for BTreeMap<String, String> {
    fn hashed(&self) -> String {
        format!("{{{}}}", listed(self.iter().map(|(name, value)| format!("{}: {}", name.hashed(), value.hashed()))))
    }
}

impl Hashed for JoinType {
    fn hashed(&self) -> String {
        match self {
            Self::Inner => "inner".into(),
            Self::Left => "left".into(),
        }
    }
}

pub fn window(window: &Window) -> Value {
    let period = |period: &Period| match period {
        Period::Span(span) => json!({"span": span}),
        Period::Weeks(count) => json!({"weeks": count}),
        Period::Months(count) => json!({"months": count}),
    };
    match window {
        Window::Tumble(size) => json!({"tumble": size}),
        Window::Hop { size, every } => json!({"hop": {"size": size, "every": every}}),
        Window::Session(gap) => json!({"session": gap}),
        Window::Count(count) => json!({"count": count}),
        Window::Same => json!("same"),
        Window::Calendar { size, every, zone } => {
            json!({"calendar": {"size": period(size), "every": period(every), "zone": zone}})
        }
    }
}
