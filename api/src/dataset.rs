//! The name of a dataset.

use std::{borrow::Cow, fmt, str::FromStr};

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};

pub(crate) const PATTERN: &str = "^[a-z]([-a-z0-9]{0,61}[a-z0-9])?/[a-z0-9]([-_a-z0-9]{0,61}[a-z0-9])?$";

/// `zone/name`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct DatasetName {
    pub zone: String,
    pub name: String,
}

impl DatasetName {
    /// Whether a manifest may have it.
    pub fn is_valid(&self) -> bool {
        regex::Regex::new(PATTERN).is_ok_and(|pattern| pattern.is_match(&self.to_string()))
    }
}

impl fmt::Display for DatasetName {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}/{}", self.zone, self.name)
    }
}

impl FromStr for DatasetName {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (zone, name) = text.split_once('/').ok_or_else(|| format!("{text:?} is not of the form zone/name"))?;
        Ok(Self { zone: zone.into(), name: name.into() })
    }
}

impl TryFrom<String> for DatasetName {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<DatasetName> for String {
    fn from(name: DatasetName) -> Self {
        name.to_string()
    }
}

impl JsonSchema for DatasetName {
    fn schema_name() -> Cow<'static, str> {
        "DatasetName".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"type": "string", "pattern": PATTERN, "maxLength": 127})
    }
}
