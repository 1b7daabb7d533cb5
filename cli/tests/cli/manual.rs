//! The manual is true to the types, and its examples give what it shows.

use tailrace_e2e::{repository, run};

use crate::{BINARY, Desk};

#[test]
fn the_reference_and_the_schema_for_editors_are_those_of_the_types() {
    for (form, file) in [("markdown", "docs/reference.md"), ("json-schema", "config/schema.json")] {
        let stored = std::fs::read_to_string(repository(file)).unwrap();
        assert!(Desk::new().tailrace(&format!("crds --as {form}")).ok().stdout == stored, "run `make crds` for {file}");
    }
}

#[test]
fn every_manifest_and_link_in_it_is_valid() {
    run("python3", &[&repository("e2e/expected/manual.py"), BINARY]);
}

/// The pages with examples that need a broker, or those with examples that need none.
pub fn examples(with_broker: bool) -> Vec<String> {
    let found = run("grep", &["--recursive", "--files-with-matches", "^```console", &repository("docs")]);
    let is_wanted = |page: &&str| std::fs::read_to_string(page).unwrap().contains("$KAFKA") == with_broker;
    let pages: Vec<String> = found.lines().filter(is_wanted).map(String::from).collect();
    assert!(!pages.is_empty());
    pages
}

/// `variables` are written as `NAME=VALUE`.
pub fn follow(pages: &[String], variables: &[&str]) {
    let script = repository("e2e/expected/examples.py");
    let pages: Vec<&str> = pages.iter().map(String::as_str).collect();
    run("env", &[variables, &["python3", &script, BINARY], &pages].concat());
}

#[test]
fn every_example_without_a_broker_gives_what_it_shows() {
    follow(&examples(false), &[]);
}
