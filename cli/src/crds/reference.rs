//! The fields of the resources, as a page with a table for each object.

use serde_json::Value;

use super::kinds::kinds;

/// Kubernetes describes what is in these.
const BORROWED: [&str; 6] = ["conditions", "env", "imagePullSecrets", "resources", "tolerations", "volumes"];

#[derive(Default)]
struct Page {
    tables: Vec<Table>,
}

/// Objects with the same fields share a table, which has the first one's path for its heading.
struct Table {
    path: String,
    other_paths: Vec<String>,
    object: Value,
}

pub fn page() -> String {
    let mut page = Page::default();
    for (kind, _, schema) in kinds() {
        ["spec", "status"]
            .iter()
            .for_each(|part| drop(page.link(&format!("{kind}.{part}"), &schema["properties"][part])));
    }
    // A row that links to an object adds its table, or a path to an earlier one.
    let mut rows = Vec::new();
    while let Some(table) = page.tables.get(rows.len()) {
        rows.push(page.rows(&table.path.clone(), &table.object.clone()));
    }
    let mut text =
        "# Reference\n\n`make crds` writes this page from the types. `kubectl explain` has the same words.\n"
            .to_owned();
    for (Table { path, other_paths, .. }, rows) in page.tables.iter().zip(rows) {
        text += &format!("\n## {path}\n\n");
        if !other_paths.is_empty() {
            text += &format!("Also `{}`.\n\n", other_paths.join("`, `"));
        }
        text += &format!("| Field | Type | Default | Means |\n|---|---|---|---|\n{rows}");
    }
    text
}

fn code(value: &Value) -> String {
    format!("`{}`", value.as_str().map_or_else(|| value.to_string(), String::from))
}

impl Page {
    fn rows(&mut self, path: &str, object: &Value) -> String {
        let row = |(name, field): (&String, &Value)| {
            let is_required = object["required"].as_array().is_some_and(|all| all.iter().any(|other| other == name));
            let default = field.get("default").filter(|value| !value.is_object() && !value.is_null());
            let default = default.map_or(if is_required { "required" } else { "" }.into(), code);
            let words = field["description"].as_str().unwrap_or_default().split_whitespace().collect::<Vec<_>>();
            let kind = self.kind(&format!("{path}.{name}"), field);
            format!("| `{name}` | {kind} | {default} | {} |\n", words.join(" ").replace('|', "\\|"))
        };
        object["properties"].as_object().into_iter().flatten().map(row).collect()
    }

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
        let link = |heading: &str| format!("[object](#{})", heading.replace('.', "").to_lowercase());
        if let Some(table) = self.tables.iter_mut().find(|table| table.object["properties"] == object["properties"]) {
            table.other_paths.push(path.into());
            return link(&table.path);
        }
        self.tables.push(Table { path: path.into(), other_paths: Vec::new(), object: object.clone() });
        link(path)
    }
}
