//! Helpers for tests that use Tailrace as a person would: through `helm`, `kubectl`, `curl` and its own command.

mod browser;
mod cluster;
pub mod failures;
pub mod flow;
pub mod ledger;
mod node;
pub mod pandemic;
mod program;
mod prometheus;
pub mod scaling;
mod uploader;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;

pub use browser::Browser;
pub use cluster::{Broker, Chart, Namespace};
pub use node::Node;
pub use program::Program;
pub use prometheus::Prometheus;
pub use uploader::Uploader;

/// A path in the repository.
pub fn repository(path: &str) -> String {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path).display().to_string()
}

/// A file or folder of the real input data, if that is here.
pub fn real_data(path: &str) -> Option<PathBuf> {
    let found = std::env::var_os("TAILRACE_DATA").map(|root| Path::new(&root).join(path)).filter(|path| path.exists());
    if found.is_none() {
        skip(&format!("on real data, because $TAILRACE_DATA/{path} is absent"));
    }
    found
}

/// Says that a test is skipped, past the test harness, which would swallow it.
pub fn skip(why: &str) {
    let _ = writeln!(std::io::stderr(), "skipped: {why}");
}

/// Gives a program's standard output, or all that it said when it failed.
pub fn attempt(program: &str, args: &[&str], input: &str) -> Result<String, String> {
    let mut command = Command::new(program);
    command.args(args).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().map_err(|error| format!("{program}: {error}"))?;
    // A program that fails at once does not read its input, and its own words say more.
    let _ = child.stdin.take().map(|mut stdin| stdin.write_all(input.as_bytes()));
    let output = child.wait_with_output().map_err(|error| error.to_string())?;
    let (stdout, stderr) = (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
    if output.status.success() { Ok(stdout.into()) } else { Err(format!("{program} {args:?}: {stdout}{stderr}")) }
}

#[track_caller]
pub fn run(program: &str, args: &[&str]) -> String {
    attempt(program, args, "").unwrap_or_else(|failure| panic!("{failure}"))
}

#[track_caller]
pub fn json(text: &str) -> Value {
    serde_json::from_str(text).unwrap_or_else(|error| panic!("{error}: {text}"))
}

/// Of a Kubernetes object.
pub fn name(object: &Value) -> &str {
    object["metadata"]["name"].as_str().unwrap_or_default()
}

pub fn json_lines(text: &str) -> Vec<Value> {
    text.lines().map(json).collect()
}

/// Rows in an order that does not depend on theirs.
pub fn sorted(rows: &[Value]) -> Vec<String> {
    let mut lines: Vec<String> = rows.iter().map(Value::to_string).collect();
    lines.sort();
    lines
}

/// Each row as its values with a space between them, and the rows with a comma.
pub fn cells(rows: &[Value]) -> String {
    let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), String::from);
    let row =
        |row: &Value| row.as_object().into_iter().flat_map(|row| row.values()).map(text).collect::<Vec<_>>().join(" ");
    rows.iter().map(row).collect::<Vec<_>>().join(", ")
}

/// Looks until it succeeds, and else panics with the last failure.
#[track_caller]
pub fn eventually<T>(what: &str, mut look: impl FnMut() -> Result<T, String>) -> T {
    let patience = std::env::var("TAILRACE_PATIENCE").ok().and_then(|seconds| seconds.parse().ok()).unwrap_or(180);
    let began = Instant::now();
    loop {
        match look() {
            Ok(found) => return found,
            Err(failure) if began.elapsed() > Duration::from_secs(patience) => {
                panic!("waited in vain for {what}: {failure}")
            }
            Err(_) => std::thread::sleep(Duration::from_millis(250)),
        }
    }
}

/// For [`eventually`].
pub fn equal<T: PartialEq + std::fmt::Debug>(actual: T, expected: T) -> Result<(), String> {
    if actual == expected {
        Ok(())
    } else {
        Err(format!("{actual:?} is not {expected:?}").chars().take(3000).collect())
    }
}

/// Waits until just these rows are read, in any order.
#[track_caller]
pub fn expect_rows(read: impl Fn() -> Vec<Value>, expected: &[Value]) {
    let expected = sorted(expected);
    eventually("the rows", || {
        let actual = sorted(&read());
        let first = actual.iter().zip(&expected).find(|(actual, expected)| actual != expected);
        equal((actual.len(), first), (expected.len(), None))
    });
}

/// A pipeline called `test`, from the inside of its spec.
pub fn pipeline(spec: &str) -> String {
    format!("apiVersion: tailrace.dev/v1alpha1\nkind: Pipeline\nmetadata: {{name: test}}\nspec:\n{spec}\n")
}

/// For property tests. `TAILRACE_SEEDS` asks for more than the usual two.
pub fn seeds() -> impl Iterator<Item = (u64, fastrand::Rng)> {
    let count = std::env::var("TAILRACE_SEEDS").map_or(2, |count| count.parse().expect("a number of seeds"));
    (1..=count).map(|seed| (seed, fastrand::Rng::with_seed(seed)))
}
