//! All use of `serde_yaml`, which is no longer maintained.

use std::fmt;

use serde::de::{Deserialize, DeserializeSeed, Deserializer, Error, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde_json::Value;

/// The text is not YAML.
#[derive(Debug)]
pub struct SyntaxError {
    pub line: usize,
    pub message: String,
}

/// Every document of the text, with anchors and merge keys resolved.
pub fn documents(text: &str) -> Result<Vec<Value>, SyntaxError> {
    let read = |document| {
        let mut value = serde_yaml::Value::deserialize(document)?;
        value.apply_merge()?;
        serde_json::to_value(value).map_err(serde_yaml::Error::custom)
    };
    serde_yaml::Deserializer::from_str(text).map(read).collect::<Result<_, serde_yaml::Error>>().map_err(|error| {
        SyntaxError { line: error.location().map_or(1, |location| location.line()), message: error.to_string() }
    })
}

/// kubectl and Helm read YAML 1.1, where the key `on` is a boolean unless it has quotes.
pub fn to_string(value: &impl serde::Serialize) -> Result<String, String> {
    serde_yaml::to_string(value).map(|text| text.replace("  on:\n", "  'on':\n")).map_err(|error| error.to_string())
}

/// The line of `path` in a document, or of the nearest enclosing value that is written there.
pub fn line(text: &str, document: usize, path: &[String]) -> usize {
    let find = |length: usize| {
        let document = serde_yaml::Deserializer::from_str(text).nth(document)?;
        Some(Seek(&path[..length]).deserialize(document).err()?.location()?.line())
    };
    (0..=path.len()).rev().find_map(find).unwrap_or(1)
}

/// Walks down a path and fails at its end, because only errors carry a location.
struct Seek<'a>(&'a [String]);

impl Seek<'_> {
    fn scalar<E: Error>(self) -> Result<(), E> {
        if self.0.is_empty() { Err(E::custom("found")) } else { Ok(()) }
    }
}

impl<'de> DeserializeSeed<'de> for Seek<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Seek<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a path")
    }

    fn visit_str<E: Error>(self, _: &str) -> Result<(), E> {
        self.scalar()
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        let Some((name, rest)) = self.0.split_first() else { return self.scalar() };
        while let Some(wanted) = map.next_key_seed(Key { name, last: rest.is_empty() })? {
            if wanted { map.next_value_seed(Seek(rest))? } else { map.next_value::<IgnoredAny>().map(drop)? }
        }
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<(), A::Error> {
        let Some((index, rest)) = self.0.split_first() else { return self.scalar() };
        for _ in 0..index.parse().unwrap_or(0) {
            list.next_element::<IgnoredAny>()?;
        }
        list.next_element_seed(Seek(rest))?;
        while list.next_element::<IgnoredAny>()?.is_some() {}
        Ok(())
    }
}

/// Tells whether a key is the wanted one, and fails on it if the path ends there.
struct Key<'a> {
    name: &'a str,
    last: bool,
}

impl<'de> DeserializeSeed<'de> for Key<'_> {
    type Value = bool;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<bool, D::Error> {
        deserializer.deserialize_str(self)
    }
}

impl Visitor<'_> for Key<'_> {
    type Value = bool;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a key")
    }

    fn visit_str<E: Error>(self, key: &str) -> Result<bool, E> {
        if self.last && key == self.name { Err(E::custom("found")) } else { Ok(key == self.name) }
    }
}
