//! The CRDs' schemas as one JSON Schema, which refuses what the API server would drop.

use serde_json::{Value, json};

use super::kinds::kinds;

pub fn schema() -> Value {
    let schemas = kinds().map(|(kind, version, mut schema)| {
        let mut spec = schema["properties"]["spec"].take();
        convert(&mut spec);
        json!({
            "if": {"properties": {"kind": {"const": kind}}, "required": ["kind"]},
            "then": {"properties": {"apiVersion": {"const": version}, "spec": spec}, "required": ["spec"]},
        })
    });
    json!({
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "Tailrace's resources",
        "type": "object",
        "properties": {"kind": {"type": "string", "examples": kinds().map(|(kind, ..)| kind)}},
        "required": ["apiVersion", "kind", "metadata"],
        "allOf": schemas,
    })
}

fn convert(schema: &mut Value) {
    let Some(fields) = schema.as_object_mut() else { return };
    if fields.contains_key("x-kubernetes-int-or-string") {
        fields.insert("type".into(), json!(["integer", "string"]));
    }
    if fields.get("type") == Some(&json!("object")) && !fields.contains_key("x-kubernetes-preserve-unknown-fields") {
        fields.entry("additionalProperties").or_insert(false.into());
    }
    fields.retain(|name, _| !(name.starts_with("x-kubernetes-") || name == "nullable" || name == "format"));
    for (name, inner) in fields {
        match (name.as_str(), inner) {
            ("properties", Value::Object(properties)) => properties.values_mut().for_each(convert),
            ("items" | "additionalProperties", inner) => convert(inner),
            _ => {}
        }
    }
}
