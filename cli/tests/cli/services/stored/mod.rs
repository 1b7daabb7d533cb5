//! What a release has stored opens in every later one. `promised/1` is never written anew: a new format gets a further
//! folder.

mod intake;
mod state;
mod topics;

use serde_json::Value;
use tailrace_e2e::{cells, equal, eventually, repository, run};
use tailrace_engine::plan::StagePlan;
use tailrace_kafka::Report;

use super::{Deployment, produce};
use crate::Desk;

/// A folder in `promised`.
struct Folder(&'static str);

impl Folder {
    fn path(&self, name: &str) -> String {
        repository(&format!("cli/tests/promised/{}/{name}", self.0))
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// In a copy of the folder.
    fn deploy(&self, name: &'static str, args: &str) -> Deployment {
        let deployment = Deployment::of(name, args);
        run("cp", &["-r", &self.path("."), deployment.desk.path("").to_str().unwrap()]);
        deployment
    }

    /// Copies the deployment's files back, after a shell command has tidied them.
    fn keep(&self, deployment: &Deployment, tidy: &str) {
        let script = format!("cd \"$0\" && {tidy} && rm log && cp -r . \"$1\"");
        run("sh", &["-c", &script, deployment.desk.path("").to_str().unwrap(), &self.path("")]);
    }
}

#[track_caller]
fn expect(read: impl Fn(&str) -> Vec<Value>, topic: &str, expected: &str) {
    eventually(topic, || {
        let mut rows: Vec<String> = read(topic).into_iter().map(|row| cells(&[row])).collect();
        rows.sort();
        equal(&*rows.join(", "), expected)
    });
}

/// Runs the deployment until it has kept its plans in the folder, and so has made its topics.
fn plans_of(deployment: &Deployment, folder: &str) -> Vec<StagePlan> {
    let running = deployment.start();
    let read = || run("sh", &["-c", "cat \"$0\"/_run/plans-* || true", deployment.desk.path(folder).to_str().unwrap()]);
    let plans = eventually("the plans", || Some(read()).filter(|plans| !plans.is_empty()).ok_or_else(String::new));
    running.stop();
    plans.lines().map(|plan| StagePlan::from_json(plan).unwrap()).collect()
}

#[test]
fn formats_of_a_later_release_are_refused_or_passed_over() {
    let later = |text: &str, field: &str| text.replacen(&format!("\"{field}\":1"), &format!("\"{field}\":2"), 1);
    let refusal =
        StagePlan::from_json(&later(state::FOLDER.read("plans.jsonl").lines().next().unwrap(), "version")).unwrap_err();
    assert_eq!(refusal.to_string(), "the plan has version 2, and this release reads 1");

    let report = r#"{"version":1,"cost":0.5,"records":2.0,"slowest":3,"memory":0.25,"deadline":7}"#;
    let read = Report {
        cost: Some(0.5),
        records: Some(2.0),
        slowest: Some(3),
        memory: 0.25,
        deadline: Some(7),
        watermarks: None,
    };
    assert_eq!(Report::from_metadata(report.as_bytes()), Some(read));
    assert_eq!(Report::from_metadata(later(report, "version").as_bytes()), None);

    let desk = Desk::new();
    run("cp", &["-r", &state::FOLDER.path("lake"), desk.path("").to_str().unwrap()]);
    for commit in std::fs::read_dir(desk.path("lake/z/names/_delta_log")).unwrap().map(|entry| entry.unwrap().path()) {
        std::fs::write(&commit, later(&std::fs::read_to_string(&commit).unwrap(), "format")).unwrap();
    }
    desk.ask("", "SELECT * FROM z.names").fails(2, "has the format 2, and this release reads 1");

    let deployment = Deployment::new("later", "  stages: [{name: a, source: {upload: {}}, sink: {log: {}}}]");
    let plans = plans_of(&deployment, ".tailrace");
    produce(
        &plans[0].positions,
        "-K |",
        &format!("{} position|{{\"version\":2,\"value\":0}}\n", plans[0].segments[0].group),
    );
    deployment.desk.tailrace(&deployment.args).fails(1, "has version 2, and this release reads 1");
}
