//! User code as a step and as a source.

use serde_json::Value;
use tailrace_e2e::{cells, json_lines, real_data, repository, run};

use crate::{Desk, Ran, pipeline};

/// Passes the numbers below `rows` through a Python program.
fn step(settings: &str, rows: usize, program: &str) -> (Ran, Vec<Value>) {
    let (desk, source) = (Desk::new(), "{file: {path: in}, format: csv, header: false, schema: n INT}");
    let exec = format!("{{command: [python3, step.py], keep: [n], schema: m INT, {settings}}}");
    desk.write("p.yaml", pipeline(&format!("  stages: [{{name: s, source: {source}, steps: [exec: {exec}]}}]")));
    desk.write("step.py", format!("import json, os, sys, time\n{program}"));
    let ran = desk
        .write("in", (0..rows).map(|n| format!("{n}\n")).collect::<String>())
        .tailrace("run -f p.yaml --dead-letters dead");
    (ran, json_lines(&desk.read("dead")))
}

fn each_row(body: &str) -> String {
    format!("for line in sys.stdin:\n n = json.loads(line)['n']\n {body}")
}

#[test]
fn an_answer_replaces_drops_or_multiplies_a_row_and_standard_error_is_logged() {
    let answer =
        "print('at', n, file=sys.stderr); print(json.dumps([{'m': 7}, None, [{'m': 1}, {'m': 2}], {'m': 'x'}][n]))";
    let (ran, dead) = step("", 4, &each_row(answer));
    assert_eq!(cells(&ran.rows()), "0 7, 2 1, 2 2");
    assert!(ran.stderr.contains("python3: at 0"), "{}", ran.stderr);
    assert!(dead.len() == 1 && dead[0]["reason"].as_str().unwrap().contains(r#""x" is not INT"#), "{dead:?}");
}

#[test]
fn more_rows_than_a_pipe_holds_pass_as_lines_and_as_arrow() {
    let arrow = "import pyarrow as pa, pyarrow.compute as pc
out = pa.ipc.new_stream(sys.stdout.buffer, pa.schema([('m', pa.int64())]))
for batch in pa.ipc.open_stream(sys.stdin.buffer):
    out.write(pa.record_batch({'m': pc.multiply(batch['n'], 2)}))";
    for (settings, program) in [("", &*each_row("print(json.dumps({'m': 2 * n}))")), ("format: arrow", arrow)] {
        let rows = step(settings, 20_000, program).0.rows();
        assert_eq!(rows.len(), 20_000);
        assert!(rows.iter().zip(0..).all(|(row, n)| row["n"] == n && row["m"] == 2 * n));
    }
}

#[test]
fn a_program_that_dies_or_hangs_is_started_again_and_only_a_row_that_is_to_blame_is_a_dead_letter() {
    let once = "if n == 2 and not os.path.exists('died'): open('died', 'w'); os._exit(9)\n print('{}')";
    let (ran, dead) = step("", 5, &each_row(once));
    assert_eq!((ran.rows().len(), dead.len()), (5, 0));
    for (settings, fault, words) in
        [("", "1 / 0", "ZeroDivisionError"), ("timeout: 3s", "time.sleep(999)", "no answer within 3s")]
    {
        let (ran, dead) = step(settings, 3, &each_row(&format!("if n == 1: {fault}\n print('{{}}')")));
        assert_eq!(cells(&ran.rows()), "0 null, 2 null");
        assert!(dead.len() == 1 && dead[0]["reason"].as_str().unwrap().contains(words), "{dead:?}");
    }
}

#[test]
fn an_answer_that_is_too_large_and_bad_rows_at_the_start_hold_up_nothing() {
    let (ran, dead) = step("", 7, &each_row("assert n > 3\n print(json.dumps([{}] * (400_000 if n == 5 else 1)))"));
    assert_eq!((cells(&ran.rows()).as_str(), dead.len()), ("4 null, 6 null", 5));
}

#[test]
fn a_broken_program_makes_no_dead_letters() {
    let programs =
        [("import absent".into(), "No module named 'absent'"), (each_row("print('hello')"), "no JSON object")];
    for (program, words) in programs {
        let (ran, dead) = step("", 5, &program);
        ran.fails(1, words);
        assert!(dead.is_empty());
    }
}

#[test]
fn a_source_counts_only_if_it_ends_well_and_in_time() {
    let source = |exec: &str| {
        let stage = format!("  stages: [{{name: s, source: {{exec: {exec}, format: text}}}}]");
        Desk::new().write("p.yaml", pipeline(&stage)).tailrace("run -f p.yaml")
    };
    assert_eq!(cells(&source("{command: [echo, '$(id); a']}").rows()), "$(id); a");
    assert_eq!(cells(&source("{command: [seq, '2'], stream: true}").rows()), "1, 2");
    assert_eq!(cells(&source("{command: [printf, 'a\\nb'], stream: true}").rows()), "a, b");
    let cut = source("{command: [sh, -c, 'printf half; exit 1'], stream: true}");
    assert_eq!((cut.status, cut.stdout.as_str()), (1, ""));
    let failed = source("{command: [sh, -c, 'echo a; echo broken >&2; exit 3']}");
    failed.fails(1, "exit status: 3; it said: broken");
    assert_eq!(failed.stdout, "");
    source("{command: [sleep, '999'], timeout: 1s}").fails(1, "killed after 1s");
    source("{command: [sleep, '999'], timeout: 1s, stream: true}").fails(1, "silent for 1s");
    source("{command: [no-such-program]}").fails(1, "cannot start \"no-such-program\"");
}

/// Every fifth message is held out.
#[test]
fn the_spam_sample_is_right_on_97_of_100_public_messages() {
    let Some(file) = real_data("spam/SMSSpamCollection") else { return };
    let (desk, all, sample) = (Desk::new(), std::fs::read_to_string(file).unwrap(), repository("config/samples/spam"));
    let part = |held: bool| all.lines().enumerate().filter(move |(n, _)| (n % 5 == 4) == held).map(|(_, line)| line);
    let held: Vec<(&str, &str)> = part(true).map(|line| line.split_once('\t').unwrap()).collect();
    desk.write("data/labelled.tsv", part(false).collect::<Vec<_>>().join("\n"));
    desk.write("in", held.iter().map(|(_, text)| format!("{text}\n")).collect::<String>());
    run("cp", &[&format!("{sample}/classify.py"), desk.path("").to_str().unwrap()]);
    let rows = desk.tailrace(&format!("run -f {sample} --input classify=in")).rows();
    let right =
        rows.iter().zip(&held).filter(|(row, (label, text))| row["line"] == *text && row["label"] == *label).count();
    println!("{right} of {}", held.len());
    assert!(held.len() == 1114 && right * 100 >= held.len() * 97, "{right} of {}", held.len());
}

#[test]
fn the_ingest_sample_loads_and_transforms_with_user_code() {
    let mut command = Desk::new().command("run -f . -f ../zones.yaml");
    let output = command.current_dir(repository("config/samples/ingest/variants")).output().unwrap();
    let rows = json_lines(&String::from_utf8_lossy(&output.stdout));
    assert_eq!(cells(&rows), "1 Kettles & Pots kettles.example, 2 Mug Works null", "{output:?}");
}

#[test]
fn a_line_too_many_is_never_taken_for_an_answer() {
    let slow = "time.sleep(0.2); print(json.dumps({'m': 2 * n}))";
    let greeting = format!("time.sleep(0.3); print('{{\"level\": \"info\"}}')\n{}", each_row(slow));
    for program in [greeting, each_row(&format!("if n == 0: print('{{}}')\n {slow}"))] {
        let (ran, _) = step("", 3, &program);
        ran.fails(1, "more answers than it got rows");
        assert_eq!(ran.stdout, "");
    }
}
