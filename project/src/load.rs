//! Reads manifests from files and folders, and plans them.

use std::io::Read;
use std::path::{Path, PathBuf};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use tailrace_api::manifest::{Diagnostic, Manifests};
use tailrace_api::{Pipeline, Source, SourceKind, did_you_mean};
use tailrace_engine::plan::PipelinePlan;
use tailrace_engine::planner::{Catalog, Overrides, Replacement, check_zone, plan_together};

use crate::Result;
use crate::error::misuse;

/// The files of a folder that have one of the endings, in the order of their names.
pub fn files_in(folder: &Path, endings: &[&str]) -> std::io::Result<Vec<PathBuf>> {
    let mut files: Vec<PathBuf> =
        std::fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<std::io::Result<_>>()?;
    files.retain(|file| endings.iter().any(|ending| file.to_string_lossy().to_lowercase().ends_with(ending)));
    files.sort();
    Ok(files)
}

/// `-` is standard input. Windows saves text as UTF-16, or in its code page.
pub fn read_text(path: &Path) -> Result<String> {
    let mut bytes = Vec::new();
    let read = if path == "-" { std::io::stdin().read_to_end(&mut bytes).map(|_| bytes) } else { std::fs::read(path) };
    let bytes = read.or_else(|error| misuse(format!("cannot read {}: {error}", path.display())))?;
    let encoding = match (Encoding::for_bom(&bytes), &bytes[..]) {
        (Some((marked, _)), _) => marked,
        (_, [1..=255, 0, ..]) => UTF_16LE,
        (_, [0, 1..=255, ..]) => UTF_16BE,
        _ if str::from_utf8(&bytes).is_ok() => UTF_8,
        _ => {
            eprintln!("warning: {} is not UTF-8, and is read as Windows-1252; kubectl would refuse it", path.display());
            WINDOWS_1252
        }
    };
    match encoding.decode_with_bom_removal(&bytes) {
        (text, false) => Ok(text.into()),
        _ => misuse(format!("cannot read {}: it is not valid {}", path.display(), encoding.name())),
    }
}

/// Of a folder it reads the manifests directly in it, as kubectl does.
pub fn read(paths: &[PathBuf]) -> Result<Manifests> {
    let mut manifests = Manifests::default();
    for path in paths {
        let mut files = vec![path.clone()];
        if path.is_dir() {
            files = files_in(path, &[".yaml", ".yml", ".json"])?;
            files.retain(|file| !file.to_string_lossy().ends_with(".test.yaml") && !is_data(file));
        }
        for file in files {
            manifests.read(&file.display().to_string(), &read_text(&file)?);
        }
    }
    for zone in &manifests.zones {
        manifests.diagnostics.extend(check_zone(&zone.resource.spec).err().map(|fault| zone.location.diagnose(&fault)));
    }
    refuse(&manifests.diagnostics)?;
    Ok(manifests)
}

/// A JSON file beside the manifests may as well be input.
fn is_data(file: &Path) -> bool {
    let mut start = Vec::new();
    let read = std::fs::File::open(file).and_then(|file| file.take(1 << 16).read_to_end(&mut start));
    start.retain(|byte| *byte != 0);
    file.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("json"))
        && read.is_ok()
        && !String::from_utf8_lossy(&start).contains("\"apiVersion\"")
}

fn refuse(diagnostics: &[Diagnostic]) -> Result<()> {
    if diagnostics.is_empty() {
        Ok(())
    } else {
        misuse(diagnostics.iter().map(ToString::to_string).collect::<Vec<_>>().join("\n"))
    }
}

/// A queue counts too, because its messages would be acknowledged and then be kept nowhere.
fn is_pushed(source: &Source) -> bool {
    match source.kind() {
        Ok(SourceKind::Tcp(tcp)) => tcp.address.is_none(),
        kind => matches!(kind, Ok(SourceKind::Upload | SourceKind::Amqp(_) | SourceKind::Mqtt(_))),
    }
}

/// Manifests, and what a command changes about each pipeline.
pub struct Project {
    pub manifests: Manifests,
    pub overrides: Vec<Overrides>,
}

pub fn name(pipeline: &Pipeline) -> &str {
    pipeline.metadata.name.as_deref().unwrap_or_default()
}

impl Project {
    pub fn load(paths: &[PathBuf]) -> Result<Self> {
        let manifests = read(paths)?;
        Ok(Self { overrides: vec![Overrides::default(); manifests.pipelines.len()], manifests })
    }

    pub fn pipelines(&self) -> impl DoubleEndedIterator<Item = &Pipeline> + ExactSizeIterator {
        self.manifests.pipelines.iter().map(|located| &located.resource)
    }

    /// Finds one of the names that `of` gives for each pipeline. `PIPELINE/NAME` says which pipeline is meant.
    fn find(&self, wanted: &str, what: &str, of: impl Fn(&Pipeline) -> Vec<String>) -> Result<(usize, String)> {
        let all: Vec<(usize, &str, String)> = self
            .pipelines()
            .enumerate()
            .flat_map(|(index, p)| of(p).into_iter().map(move |n| (index, name(p), n)))
            .collect();
        let mut found: Vec<_> = all.iter().filter(|(.., name)| name == wanted).collect();
        if found.is_empty() {
            found = all.iter().filter(|(_, pipeline, name)| format!("{pipeline}/{name}") == wanted).collect();
        }
        found.sort();
        found.dedup();
        match found[..] {
            [(index, _, name)] => Ok((*index, name.clone())),
            [] => misuse(format!("no {what} {wanted:?}{}", did_you_mean(wanted, all.iter().map(|(.., name)| name)))),
            [(_, first, _), ..] => {
                misuse(format!("several pipelines have a {what} {wanted:?}; say which, as in {first}/{wanted}"))
            }
        }
    }

    /// The pipeline that has a stage or table, and its name there.
    pub fn source(&self, wanted: &str) -> Result<(usize, String)> {
        self.find(wanted, "stage or table", |pipeline| pipeline.spec.sources().map(|(name, _)| name.into()).collect())
    }

    /// Has the rows of a stage or dataset shown. Gives the pipeline and the name that they are shown under.
    pub fn print(&mut self, wanted: &str) -> Result<(String, String)> {
        let (index, found) = self.find(wanted, "stage or dataset", |pipeline| {
            let stages = pipeline.spec.stages.iter().map(|stage| stage.name.clone());
            stages.chain(pipeline.spec.writes().iter().map(ToString::to_string)).collect()
        })?;
        self.overrides[index].print.insert(found.clone());
        Ok((name(&self.manifests.pipelines[index].resource).into(), found))
    }

    /// Prepares for a run that ends by itself: nobody can send to it, and rows may go nowhere.
    pub fn close_off(&mut self) {
        for (pipeline, overrides) in self.manifests.pipelines.iter().zip(&mut self.overrides) {
            overrides.sinks_optional = true;
            for (name, _) in pipeline.resource.spec.sources().filter(|(_, source)| is_pushed(source)) {
                overrides.sources.entry(name.into()).or_insert(Replacement::Files(Vec::new()));
            }
        }
    }

    pub fn catalog(&self, namespace: &str) -> Catalog {
        let zones = self.manifests.zones.iter().map(|zone| &zone.resource);
        let zones = zones.map(|zone| (zone.metadata.name.clone().unwrap_or_default(), zone.spec.clone())).collect();
        Catalog { namespace: namespace.into(), zones, ..Catalog::default() }
    }

    pub fn plan(&self, catalog: Catalog) -> Result<Vec<PipelinePlan>> {
        let pipelines: Vec<_> = self.pipelines().zip(self.overrides.iter().cloned()).collect();
        let results = plan_together(&pipelines, catalog);
        let mut diagnostics = Vec::new();
        for (result, pipeline) in results.iter().zip(&self.manifests.pipelines) {
            diagnostics
                .extend(result.as_ref().err().into_iter().flatten().map(|problem| pipeline.location.diagnose(problem)));
        }
        refuse(&diagnostics).map(|()| results.into_iter().flatten().collect())
    }
}
