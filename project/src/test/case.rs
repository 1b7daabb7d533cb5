//! A `*.test.yaml` file.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde_json::{Map, Value};
use tailrace_api::manifest::yaml;

use crate::Result;
use crate::error::misuse;
use crate::load::read_text;

pub type Row = Map<String, Value>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Suite {
    /// Files or folders, from the test file's folder. Without any, the manifests are further documents of the file.
    #[serde(default)]
    pub manifests: Vec<PathBuf>,
    pub cases: Vec<Case>,
    #[serde(skip)]
    pub file: PathBuf,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Case {
    pub name: String,
    /// By stage or table.
    #[serde(default)]
    pub given: BTreeMap<String, Given>,
    /// The JSON with which each URL answers an `http` step.
    #[serde(default)]
    pub responses: BTreeMap<String, Value>,
    /// By stage or dataset.
    #[serde(default)]
    pub expect: BTreeMap<String, Vec<Row>>,
    #[serde(default)]
    pub dead_letters: Vec<Row>,
    /// Whether it also runs with other batch sizes and partition counts, and with restores.
    #[serde(default = "yes")]
    pub stress: bool,
}

fn yes() -> bool {
    true
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "a list of rows, a list of lines, or {files: [PATH]}")]
pub enum Given {
    Rows(Vec<Row>),
    /// In the source's own format.
    Lines(Vec<String>),
    Files {
        files: Vec<PathBuf>,
    },
}

/// `_count` says how often a row is expected.
fn copies(mut row: Row) -> Vec<Row> {
    let count = row.shift_remove("_count").and_then(|count| count.as_u64()).unwrap_or(1);
    vec![row; count.min(1_000_000) as usize]
}

impl Suite {
    pub fn read(file: &Path) -> Result<Self> {
        let text = read_text(file)?;
        let text = text.trim_start_matches('\u{feff}');
        let documents = yaml::documents(text)
            .or_else(|error| misuse(format!("{}:{}: {}", file.display(), error.line, error.message)))?;
        let Some((index, document)) =
            documents.iter().enumerate().find(|(_, document)| document.is_object() && document.get("kind").is_none())
        else {
            return misuse(format!("{}: no document has `cases`", file.display()));
        };
        let mut suite: Self = serde_path_to_error::deserialize(document).or_else(|error| {
            let path: Vec<String> =
                error.path().iter().map(|part| part.to_string().trim_matches(['[', ']']).into()).collect();
            misuse(format!("{}:{}: {error}", file.display(), yaml::line(text, index, &path)))
        })?;
        suite.file = std::path::absolute(file)?;
        suite.manifests = suite.manifests.iter().map(|path| suite.beside(path)).collect();
        if suite.manifests.is_empty() {
            suite.manifests.push(suite.file.clone());
        }
        for rows in suite.cases.iter_mut().flat_map(|case| case.expect.values_mut().chain([&mut case.dead_letters])) {
            *rows = std::mem::take(rows).into_iter().flat_map(copies).collect();
        }
        match suite.cases.iter().find(|case| case.expect.is_empty() && case.dead_letters.is_empty()) {
            Some(case) => misuse(format!("{}: the case {:?} expects nothing", file.display(), case.name)),
            None => Ok(suite),
        }
    }

    /// Where the programs of `exec` steps are started: beside the first manifest.
    pub fn folder(&self) -> &Path {
        let first = self.manifests.first().unwrap_or(&self.file);
        if first.is_dir() { first } else { first.parent().unwrap_or(first) }
    }

    pub fn beside(&self, path: &Path) -> PathBuf {
        self.file.parent().unwrap_or(Path::new(".")).join(path)
    }
}
