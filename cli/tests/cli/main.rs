//! Tests of the command as a user runs it. They are one binary, because each would link all of DataFusion again.
#![allow(clippy::unwrap_used)]

mod cases;
mod cores;
mod declared;
mod exec;
mod files;
mod init;
mod lake;
mod manual;
mod orders;
mod promises;
mod real_data;
mod services;
mod spellings;
mod validate;

use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;
use tailrace_e2e::{json_lines, pipeline};
use tempfile::TempDir;

const BINARY: &str = env!("CARGO_BIN_EXE_tailrace");

/// A further document.
fn zone(name: &str, spec: &str) -> String {
    format!("---\napiVersion: tailrace.dev/v1alpha1\nkind: Zone\nmetadata: {{name: {name}}}\nspec: {spec}\n")
}

/// A folder in which the command runs.
struct Desk(TempDir);

#[derive(Debug)]
struct Ran {
    status: i32,
    stdout: String,
    stderr: String,
}

impl Desk {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
        self
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap_or_default()
    }

    /// The arguments are split at spaces.
    fn command(&self, args: &str) -> Command {
        let mut command = Command::new(BINARY);
        command.args(args.split_whitespace()).current_dir(self.0.path());
        command
    }

    fn tailrace(&self, args: &str) -> Ran {
        self.tailrace_with(args, &[])
    }

    /// `more` are arguments that have spaces.
    fn tailrace_with(&self, args: &str, more: &[&str]) -> Ran {
        let output = self.command(args).args(more).output().unwrap();
        let text = |bytes: Vec<u8>| String::from_utf8_lossy(&bytes).into_owned();
        Ran { status: output.status.code().unwrap_or(-1), stdout: text(output.stdout), stderr: text(output.stderr) }
    }
}

impl Ran {
    #[track_caller]
    fn ok(&self) -> &Self {
        assert_eq!(self.status, 0, "{}{}", self.stdout, self.stderr);
        self
    }

    #[track_caller]
    fn rows(&self) -> Vec<Value> {
        json_lines(&self.ok().stdout)
    }

    #[track_caller]
    fn fails(&self, status: i32, words: &str) {
        assert!(self.status == status && self.stderr.contains(words), "expected {status} and {words:?}, got {self:?}");
    }
}
