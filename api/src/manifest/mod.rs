//! Reads Pipelines and Zones from YAML or JSON text, and says on which line a problem is.

mod check;
pub mod yaml;

use std::sync::{Arc, LazyLock};

use kube::CustomResourceExt;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::{NAME, Path, Pipeline, Problem, Zone, did_you_mean};

const API_VERSION: &str = "tailrace.dev/v1alpha1";

/// A problem with its file and line.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{file}:{line}: {message}")]
pub struct Diagnostic {
    pub file: String,
    pub line: usize,
    pub message: String,
}

/// Where a resource is written.
#[derive(Clone, Debug)]
pub struct Location {
    file: String,
    text: Arc<str>,
    document: usize,
    /// Leads to the resource within a `List`.
    root: Path,
    value: Value,
}

impl Location {
    pub fn diagnose(&self, problem: &Problem) -> Diagnostic {
        let path = [&self.root.0[..], &problem.at.0].concat();
        let line = yaml::line(&self.text, self.document, &path);
        Diagnostic { file: self.file.clone(), line, message: problem.describe(&self.value) }
    }
}

#[derive(Clone, Debug)]
pub struct Located<T> {
    pub resource: T,
    pub location: Location,
}

/// The resources of some files, and what is wrong with them. Resources of other API groups are passed over.
#[derive(Debug, Default)]
pub struct Manifests {
    pub pipelines: Vec<Located<Pipeline>>,
    pub zones: Vec<Located<Zone>>,
    pub diagnostics: Vec<Diagnostic>,
}

impl Manifests {
    pub fn read(&mut self, file: &str, text: &str) {
        let text: Arc<str> = text.trim_start_matches('\u{feff}').into();
        match yaml::documents(&text) {
            Err(error) => {
                self.diagnostics.push(Diagnostic { file: file.into(), line: error.line, message: error.message });
            }
            Ok(documents) => {
                for (document, value) in documents.into_iter().enumerate() {
                    self.add(Location {
                        file: file.into(),
                        text: text.clone(),
                        document,
                        root: Path::default(),
                        value,
                    });
                }
            }
        }
    }

    fn add(&mut self, location: Location) {
        let field = |name: &str| location.value[name].as_str().unwrap_or_default();
        let (version, kind) = (field("apiVersion"), field("kind"));
        let root = Path::default();
        let problems = match (version, kind) {
            (API_VERSION, "Pipeline") => add(&mut self.pipelines, &PIPELINE, &location),
            (API_VERSION, "Zone") => add(&mut self.zones, &ZONE, &location),
            _ if ["List", "PipelineList", "ZoneList"].contains(&kind) || location.value.is_array() => {
                let (list, at) = match location.value.is_array() {
                    true => (&location.value, location.root.clone()),
                    false => (&location.value["items"], location.root.join("items")),
                };
                for (index, item) in list.as_array().into_iter().flatten().enumerate() {
                    let root = at.join(index);
                    self.add(Location { root, value: item.clone(), ..location.clone() });
                }
                vec![]
            }
            (API_VERSION, _) => {
                let hint = did_you_mean(kind, ["Pipeline", "Zone"]);
                vec![root.join("kind").problem(format!("unknown kind {kind:?}{hint}"))]
            }
            _ if version.starts_with("tailr") || (version.is_empty() && ["Pipeline", "Zone"].contains(&kind)) => {
                vec![root.join("apiVersion").problem(format!("expected {API_VERSION}"))]
            }
            _ => vec![],
        };
        self.diagnostics.extend(problems.iter().map(|problem| location.diagnose(problem)));
    }
}

static PIPELINE: LazyLock<Value> = LazyLock::new(schema::<Pipeline>);
static ZONE: LazyLock<Value> = LazyLock::new(schema::<Zone>);

fn add<T: DeserializeOwned>(list: &mut Vec<Located<T>>, schema: &Value, location: &Location) -> Vec<Problem> {
    let mut value = location.value.clone();
    let Some(fields) = value.as_object_mut() else { return vec![] };
    fields.remove("status");
    // Only the name matters here; the rest of the metadata is the API server's business.
    let metadata = fields.insert("metadata".into(), json!({"name": location.value["metadata"]["name"]}));
    let mut problems = Vec::new();
    check::check(&mut value, schema, &Path::default(), &mut problems);
    let name = Path::default().join("metadata").join("name");
    if list.iter().any(|other| other.location.value["metadata"]["name"] == value["metadata"]["name"]) {
        problems.push(name.problem(format!("the name {} is used twice", value["metadata"]["name"])));
    }
    if !problems.is_empty() {
        return problems;
    }
    value["metadata"]["namespace"] = metadata.unwrap_or_default()["namespace"].clone();
    match serde_path_to_error::deserialize(value) {
        Ok(resource) => list.push(Located { resource, location: location.clone() }),
        Err(error) => problems.push(Path::spec().problem(error)),
    }
    problems
}

/// The CRD's schema, with the fields that every resource has.
fn schema<T: CustomResourceExt>() -> Value {
    let mut schema = json!(T::crd())["spec"]["versions"][0]["schema"]["openAPIV3Schema"].take();
    let name = json!({"type": "string", "pattern": NAME, "maxLength": 63});
    schema["properties"]["metadata"] = json!({"type": "object", "required": ["name"], "properties": {"name": name}});
    for field in ["apiVersion", "kind"] {
        schema["properties"][field] = json!({"type": "string"});
    }
    schema
}
