//! What was written against a release keeps working: `promised/interface.txt` lists all that it may name.

use std::collections::BTreeSet;

use serde_json::{Value, json};
use tailrace_e2e::{repository, run};

use crate::Desk;

/// An enum has a line for each value, and an object one with the fields that it needs.
fn fields(path: &str, schema: &Value, lines: &mut BTreeSet<String>) {
    lines.insert(format!("field {path} {}", schema["type"].as_str().unwrap_or("any")));
    let values = schema["enum"].as_array().into_iter().flatten().filter_map(Value::as_str);
    lines.extend(values.map(|value| format!("value {path} {value}")));
    lines.extend(
        schema.get("default").filter(|value| !value.is_object()).map(|value| format!("default {path} {value}")),
    );
    for (name, field) in schema["properties"].as_object().into_iter().flatten() {
        fields(&format!("{path}.{name}"), field, lines);
    }
    let required = schema["required"].as_array().into_iter().flatten().filter_map(Value::as_str);
    if schema["properties"].is_object() && path.contains(".spec") {
        lines.insert(format!("needs {path} [{}]", required.collect::<Vec<_>>().join(" ")));
    }
    for (suffix, inner) in [("[]", &schema["items"]), (".*", &schema["additionalProperties"])] {
        if inner.is_object() {
            fields(&format!("{path}{suffix}"), inner, lines);
        }
    }
}

/// A field that was required may become optional.
fn needs_less(now: &str, then: &str) -> bool {
    let Some(((path, now), (other, then))) = now.split_once(" [").zip(then.split_once(" [")) else { return false };
    let was_needed = |name: &str| name.is_empty() || then.split([' ', ']']).any(|other| other == name);
    path.starts_with("needs ") && path == other && now.split([' ', ']']).all(was_needed)
}

fn flags(lines: &mut BTreeSet<String>) {
    let help = |command: &str| Desk::new().tailrace(&format!("{command} -h")).ok().stdout.clone();
    let all = help("");
    let commands =
        all.lines().skip_while(|line| *line != "Commands:").skip(1).map_while(|line| line.split_whitespace().next());
    for command in commands.filter(|command| *command != "help") {
        let (text, mut last) = (help(command), "argument");
        for line in text.lines() {
            let named = line.split([' ', ',']).filter(|word| !word.is_empty()).take_while(|word| word.starts_with('-'));
            for flag in named.filter(|flag| *flag != "-") {
                lines.insert(format!("flag {command} {flag}"));
                last = flag;
            }
            let noted = |what: &str| Some(line.split_once(&format!("[{what}: "))?.1.split_once(']')?.0);
            lines.extend(noted("default").map(|value| format!("default {command} {last} {value}")));
            let values = noted("possible values").into_iter().flat_map(|all| all.split(", "));
            lines.extend(values.map(|value| format!("value {command} {last} {value}")));
        }
    }
}

/// The refusal of an unknown field names the known ones.
fn fields_of_tests(lines: &mut BTreeSet<String>) {
    for (path, text) in [("test", "unknown: 1"), ("test.cases[]", "cases: [unknown: 1]")] {
        let refusal = Desk::new().write("a.test.yaml", text).tailrace("test").stderr;
        let known = refusal.split_once("expected").unwrap().1.split('`').skip(1).step_by(2);
        lines.extend(known.map(|name| format!("field {path}.{name}")));
    }
}

/// Each metric's name and each route is written whole in the source. The cluster tests see to it that they are served.
fn literals(kind: &str, pattern: &str, processes: &[&str], lines: &mut BTreeSet<String>) {
    for process in processes {
        let crates = if *process == "worker" { &["runtime", "connectors"][..] } else { &[*process] };
        let folders: Vec<String> = crates.iter().map(|name| repository(&format!("{name}/src"))).collect();
        let arguments = ["-rhoP", "--include=*.rs", pattern].into_iter().chain(folders.iter().map(String::as_str));
        let found = run("grep", &Vec::from_iter(arguments));
        lines.extend(found.lines().map(|literal| format!("{kind} {process} {literal}")));
    }
}

#[test]
fn no_field_flag_route_metric_or_value_of_the_chart_has_gone() {
    let mut present = BTreeSet::new();
    for crd in tailrace_api::crds() {
        for version in &crd.spec.versions {
            let path = format!("{}/{}", version.name, crd.spec.names.kind);
            fields(&path, &json!(version.schema)["openAPIV3Schema"], &mut present);
        }
    }
    let chart = std::fs::read_to_string(repository("charts/tailrace/values.schema.json")).unwrap();
    fields("chart", &tailrace_e2e::json(&chart), &mut present);
    flags(&mut present);
    fields_of_tests(&mut present);
    literals("metric", r#""\Ktailrace_[a-z_]+(?=")"#, &["worker", "operator"], &mut present);
    literals("route", r#"\.route\("\K[^"]+"#, &["worker", "operator", "lake"], &mut present);
    literals("variable", r#"env = "\KTAILRACE_[A-Z_]+"#, &["cli"], &mut present);

    let file = repository("cli/tests/promised/interface.txt");
    let promised: BTreeSet<String> = std::fs::read_to_string(&file).unwrap().lines().map(String::from).collect();
    let gone = promised.difference(&present).filter(|line| !present.iter().any(|now| needs_less(now, line)));
    assert_eq!(gone.collect::<Vec<_>>(), [""; 0], "these were promised");
    if std::env::var_os("TAILRACE_PROMISE").is_some() {
        return std::fs::write(file, present.into_iter().map(|line| line + "\n").collect::<String>()).unwrap();
    }
    assert_eq!(present.difference(&promised).collect::<Vec<_>>(), [""; 0], "TAILRACE_PROMISE=1 adds these to {file}");
}
