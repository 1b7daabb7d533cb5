//! The stored form of plans is JSON, with a version.

/// The version of a stored [`StagePlan`](super::StagePlan), [`ZonePlan`](super::ZonePlan) and [`Notice`](super::Notice).
pub const VERSION: u32 = 1;

/// Reads the stored plan of a stage or zone.
pub fn read<T: serde::de::DeserializeOwned>(text: &str) -> crate::Result<T> {
    let value: serde_json::Value = serde_json::from_str(text).map_err(|error| format!("not a plan: {error}"))?;
    if value["version"] != VERSION {
        return Err(format!("the plan has version {}, and this release reads {VERSION}", value["version"]).into());
    }
    serde_json::from_value(value).map_err(|error| format!("not a plan: {error}").into())
}
