//! The files in `tests/cases`. A new case needs no compile.

use std::path::Path;

use tailrace_project::load::files_in;

use crate::harness::failures;

#[test]
fn the_engine_passes_its_cases() {
    let files = files_in(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases"), &[".test.yaml"]).unwrap();
    let failed: Vec<String> = std::thread::scope(|scope| {
        let threads: Vec<_> = files.iter().map(|file| scope.spawn(|| failures(file))).collect();
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    });
    assert!(!files.is_empty() && failed.is_empty(), "{}", failed.join("\n"));
}
