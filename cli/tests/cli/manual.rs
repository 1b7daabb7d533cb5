//! The manual is true to the types.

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
