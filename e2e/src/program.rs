//! A program that runs beside a test.

use std::process::{Child, Command, Stdio};

use tempfile::NamedTempFile;

use crate::eventually;

/// It is killed when it is dropped.
pub struct Program(Child, NamedTempFile);

impl Program {
    pub fn start(command: &mut Command) -> Self {
        let output = NamedTempFile::new().expect("a temporary file");
        let child = command.stdin(Stdio::null()).stdout(output.reopen().expect("a temporary file")).spawn();
        Self(child.unwrap_or_else(|error| panic!("{command:?}: {error}")), output)
    }

    /// Its standard output so far.
    pub fn output(&self) -> String {
        std::fs::read_to_string(&self.1).unwrap_or_default()
    }

    /// Waits for it to print `words`, and gives the rest of that line.
    #[track_caller]
    pub fn after(&self, words: &str) -> String {
        eventually(words, || {
            let output = self.output();
            output.split_once(words).and_then(|(_, rest)| Some(rest.split_once('\n')?.0.into())).ok_or(output.clone())
        })
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}
