//! Runs the cases of a `*.test.yaml` file, as `tailrace test` does.

use std::path::Path;
use std::sync::Arc;

use tailrace_engine::plan::{Decoding, Delivery, Input, Op, StagePlan, TablePlan};
use tailrace_engine::settings::SchemaRegistry;
use tailrace_formats::FileReader;
use tailrace_project::test::{Rehearsal, Suite};
use tailrace_runtime::Result;
use tailrace_runtime::connector::{Connectors, Host, Ingest, Intake, Lookup, Port, Registry, Sink, Source};

/// For each case that fails: its name, and what differs.
pub fn failures(file: &Path) -> Vec<String> {
    let (suite, runtime) = (Suite::read(file).unwrap(), tokio::runtime::Builder::new_current_thread().build().unwrap());
    assert!(!suite.cases.is_empty(), "{file:?} has no case");
    let check = |case| Rehearsal::new(&suite, case)?.check(|_| Arc::new(GivenLines), runtime.handle());
    let results = suite.cases.iter().map(|case| (&case.name, check(case).unwrap()));
    results
        .filter(|(_, lines)| !lines.is_empty())
        .map(|(name, lines)| format!("{name}\n    {}", lines.join("\n    ")))
        .collect()
}

/// Reads the files in which a case gives its lines. The engine's cases need no other connector.
struct GivenLines;

struct Files<'a>(&'a [String], &'a Decoding);

impl<'a> Files<'a> {
    fn of(input: &'a Input, decoding: &'a Decoding) -> Self {
        let Input::Files(paths) = input else { panic!("a case cannot give {input:?}") };
        Self(paths, decoding)
    }

    fn readers(&self) -> impl Iterator<Item = FileReader> {
        let open =
            |path: &String| FileReader::open(path.rsplit('/').next()?, std::fs::File::open(path).ok()?, self.1).ok();
        self.0.iter().map(move |path| open(path).expect("lines that can be read"))
    }
}

impl Source for Files<'_> {
    fn run(&mut self, driver: &mut dyn Ingest) -> Result<()> {
        for mut reader in self.readers() {
            let run = driver.new_run("file");
            driver.take(run, &mut reader, 0)?;
        }
        driver.commit(Intake::Ended)
    }
}

impl Connectors for GivenLines {
    fn source<'a>(&self, _: Host, plan: &'a StagePlan, _: Option<Port>) -> Result<Box<dyn Source + 'a>> {
        Ok(Box::new(Files::of(&plan.segments[0].input, plan.decoding().expect("a source that is decoded"))))
    }

    fn read_table(&self, _: &Host, table: &TablePlan, read: &mut dyn FnMut(FileReader) -> Result<()>) -> Result<()> {
        Files::of(&table.input, &table.decoding).readers().try_for_each(read)
    }

    fn sink<'a>(&self, _: Host, _: &'a StagePlan, _: &'a Delivery) -> Result<Box<dyn Sink + 'a>> {
        panic!("a case writes no sink")
    }

    fn lookup<'a>(&self, _: Host, _: &'a Op, _: bool) -> Result<Box<dyn Lookup + 'a>> {
        panic!("a case with an http or exec step belongs to the tests of the command")
    }

    fn registry(&self, _: Host, _: &SchemaRegistry) -> Result<Box<dyn Registry>> {
        panic!("a case has no registry")
    }
}
