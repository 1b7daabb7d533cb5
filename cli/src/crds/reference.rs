//! The fields of the resources, as a page with a table for each object.

use serde_json::Value;

/// Kubernetes describes what is in these.
const BORROWED: [&str; 6] = ["conditions", "env", "imagePullSecrets", "resources", "tolerations", "volumes"];

#[derive(Default)]
struct Page {
    /// The path and the fields of each table, in their order. Fields that come again are only linked to.
    tables: Vec<(String, Value)>,
}

pub fn page() -> String {
    let mut page = Page::default();
    for (kind, _, schema) in super::kinds() {
        ["spec", "status"]
            .iter()
            .for_each(|part| drop(page.link(&format!("{kind}.{part}"), &schema["properties"][part])));
    }
    let mut text =
        "# Reference\n\n`make crds` writes this page from the types. `kubectl explain` has the same words.\n"
            .to_owned();
    let mut next = 0;
    while let Some((path, object)) = page.tables.get(next).cloned() {
        text += &format!("\n## {path}\n\n| Field | Type | Default | Means |\n|---|---|---|---|\n");
        for (name, field) in object["properties"].as_object().into_iter().flatten() {
            let is_required = object["required"].as_array().is_some_and(|all| all.iter().any(|other| other == name));
            let default = field.get("default").filter(|value| !value.is_object() && !value.is_null());
            let default = default.map_or(if is_required { "required" } else { "" }.into(), code);
            let words = field["description"].as_str().unwrap_or_default().split_whitespace().collect::<Vec<_>>();
            let kind = page.kind(&format!("{path}.{name}"), field);
            text += &format!("| `{name}` | {kind} | {default} | {} |\n", words.join(" ").replace('|', "\\|"));
        }
        next += 1;
    }
    text
}

fn code(value: &Value) -> String {
    format!("`{}`", value.as_str().map_or_else(|| value.to_string(), String::from))
}

impl Page {
    fn kind(&mut self, path: &str, schema: &Value) -> String {
        if let Some(values) = schema["enum"].as_array() {
            return values.iter().filter(|value| !value.is_null()).map(code).collect::<Vec<_>>().join(", ");
        }
        let is_borrowed = path.rsplit('.').next().is_some_and(|name| BORROWED.contains(&name));
        match schema["type"].as_str() {
            Some("array") => format!("list of {}", self.kind(path, &schema["items"])),
            Some("object") if schema["additionalProperties"].is_object() => {
                format!("map of {}", self.kind(path, &schema["additionalProperties"]))
            }
            Some("object") if schema["properties"].is_object() && !is_borrowed => self.link(path, schema),
            other => other.unwrap_or("any").into(),
        }
    }

    fn link(&mut self, path: &str, object: &Value) -> String {
        let known = self.tables.iter().position(|(_, other)| other["properties"] == object["properties"]);
        self.tables.extend(known.is_none().then(|| (path.into(), object.clone())));
        format!("[object](#{})", self.tables[known.unwrap_or(self.tables.len() - 1)].0.replace('.', "").to_lowercase())
    }
}
