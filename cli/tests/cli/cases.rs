//! The `*.test.yaml` files of the samples, and what `tailrace test` says when one fails.

use tailrace_e2e::{pipeline, repository};

use crate::Desk;

#[test]
fn an_http_step_is_answered_by_its_case() {
    Desk::new().tailrace(&format!("test {}", repository("cli/tests/cli/lookup.test.yaml"))).ok();
}

#[test]
fn the_samples_pass_their_cases() {
    Desk::new().tailrace(&format!("test {}", repository("config/samples"))).ok();
}

#[test]
fn a_failing_case_shows_what_differs() {
    let stage =
        "  stages: [{name: s, source: {upload: {}, schema: 'id INT, n INT, tag TEXT'}, steps: [expect: n > 0]}]";
    let cases = "cases:
  - name: differs
    given: {s: [{id: 1, n: 5, tag: a}, {id: 2, n: 7, tag: b}, {id: 3, n: 0}]}
    expect: {s: [{id: 1, n: 6, tag: a}, {id: 9, n: 9, tag: z}]}
  - name: misspelt
    given: {s: [{id: 1, n: 1}]}
    expect: {s: [{tga: a}]}";
    let ran = Desk::new().write("a.test.yaml", format!("{}---\n{cases}", pipeline(stage))).tailrace("test a.test.yaml");
    let report = r#"FAILED a.test.yaml: differs
    s: in {"id":1,"n":6,"tag":"a"}, n is 5
    s: missing    {"id":9,"n":9,"tag":"z"}
    s: unexpected {"id":2,"n":7,"tag":"b"}
    unexpected dead letter stage "s", step 1 (expect): expected n > 0
FAILED a.test.yaml: misspelt
    s has no column "tga"; did you mean "tag"?
0 passed, 2 failed
"#;
    assert_eq!((ran.status, ran.stdout.as_str()), (1, report));
}

#[test]
fn a_wrong_test_file_names_its_line() {
    Desk::new()
        .write("a.test.yaml", "cases:\n  - name: a\n    expcet: {}\n")
        .tailrace("test .")
        .fails(2, "a.test.yaml:3: ");
    Desk::new().write("a.test.yaml", "cases: [{name: a}]").tailrace("test .").fails(2, "expects nothing");
    Desk::new().tailrace("test .").fails(2, "found no case");
}

#[test]
fn the_nexmark_queries_give_what_sqlite_does() {
    tailrace_e2e::run("python3", &[&repository("bench/auctions.py"), crate::BINARY]);
}

#[test]
fn lines_that_cannot_be_read_are_named_by_their_place_in_the_case() {
    let stage = "  stages: [{name: s, source: {upload: {}, format: csv, schema: n INT}}]";
    let file = format!("{}---\ncases: [{{name: c, given: {{s: ['1', '2']}}, expect: {{s: []}}}}]", pipeline(stage));
    let ran = Desk::new().write("a.test.yaml", file).tailrace("test a.test.yaml");
    assert!(ran.status == 1 && ran.stdout.contains(" given.s: the first line"), "{ran:?}");
}
