//! Dead letters go through again, each once, and nothing that their records had done is repeated.

use serde_json::{Value, json};
use tailrace_e2e::{cells, equal, eventually};

use super::web::Server;
use super::{Deployment, create, expect_rows, produce, rows};

fn until_now() -> String {
    format!("  redrive: {{until: '{}'}}\n", chrono::Utc::now().to_rfc3339())
}

#[track_caller]
fn expect_letters(deployment: &Deployment, count: usize) {
    eventually("the dead letters", || equal(deployment.dead_letters().len(), count));
}

#[test]
fn each_goes_through_once_while_workers_are_killed() {
    let spec = |kind: &str, divisor: i32| {
        format!(
            "  stages:
    - name: a
      source: {{kafka: {{topic: $-in}}, schema: 'n {kind}, _key TEXT', publishRaw: z/raw}}
      steps: [sql: 'SELECT CAST(n AS BIGINT) AS n, _key AS k FROM input', publish: z/seen, expect: n % {divisor} <> 0]
      sink: {{kafka: {{topic: $-out}}}}"
        )
    };
    let (deployment, all) = (Deployment::new("redrive", &spec("SMALLINT", 2)), 30_000..36_000);
    let numbers = |keep: fn(&i32) -> bool| {
        all.clone().filter(keep).map(|n| json!({"n": n, "k": format!("k{n}")})).collect::<Vec<_>>()
    };
    create("redrive-in", 3);
    produce("redrive-in", "-K |", &all.clone().map(|n| format!("k{n}|{{\"n\": {n}}}\n")).collect::<String>());
    let first = deployment.start();
    let failed = 6000 - numbers(|n| *n < 32_768 && n % 2 != 0).len();
    expect_letters(&deployment, failed);
    first.stop();

    deployment.edit(&(until_now() + &spec("INT", 10)));
    for pause in [500, 900, 1300] {
        let _killed = [deployment.start(), deployment.start()];
        std::thread::sleep(std::time::Duration::from_millis(pause));
    }
    let workers = [deployment.start(), deployment.start()];
    expect_rows(|| rows("redrive-out"), &numbers(|n| n % 10 != 0));
    expect_letters(&deployment, failed + 600);
    workers.into_iter().for_each(|worker| worker.stop());

    deployment.edit(&(until_now() + &spec("INT", 100_000)));
    let _last = deployment.start();
    expect_rows(|| rows("redrive-out"), &numbers(|_| true));
    expect_rows(|| rows("tailrace.redrive.z.seen"), &numbers(|_| true));
    assert_eq!((rows("tailrace.redrive.z.raw").len(), deployment.dead_letters().len()), (6000, failed + 600));
}

#[test]
fn a_driver_and_a_sink_take_theirs_and_protected_ones_stay_so() {
    let fixed = std::sync::Arc::new(std::sync::atomic::AtomicBool::new(false));
    let takes_all = fixed.clone();
    let hook = Server::new(move |request, _| {
        let refuses = request.body.contains("3.0") && !takes_all.load(std::sync::atomic::Ordering::Relaxed);
        (if refuses { 422 } else { 200 }, String::new())
    });
    let spec = |kind: &str| {
        format!(
            "  stages:
    - name: a
      source: {{file: {{path: in.csv}}, format: csv, schema: 'n {kind}, email TEXT, _file TEXT'}}
      steps: [sql: 'SELECT CAST(n AS DOUBLE) AS n, email, _file AS file FROM input', publish: z/people, sql: SELECT n FROM input]
      sink: {{webhook: {{url: '{}'}}}}",
            hook.url
        )
    };
    let deployment = Deployment::of("sealed-redrive", "-f p.yaml -f zones.yaml");
    let zone = crate::zone("z", "{tier: Harmonized, readers: [test], datasets: [{name: people, protected: [email]}]}");
    deployment.desk.write("zones.yaml", zone).write("in.csv", "email;n\nhidden1;1\nhidden2;2,5\nhidden3;3\n");
    deployment.edit(&spec("INT"));
    let first = deployment.start();
    expect_letters(&deployment, 2);
    first.stop();
    assert!(
        !json!([deployment.dead_letters(), deployment.tail("test --dead-letters"), deployment.tail("z/people")])
            .to_string()
            .contains("hidden")
    );
    let letter = &deployment.tail("test/a --dead-letters --reveal")[0];
    assert_eq!((&letter["record"], &letter["redrive"]), (&json!("hidden2;2,5"), &json!(true)));

    fixed.store(true, std::sync::atomic::Ordering::Relaxed);
    deployment.edit(&(until_now() + &spec("DOUBLE")));
    let _second = deployment.start();
    let posted = || hook.requests().iter().map(|request| tailrace_e2e::json(&request.body)).collect::<Vec<Value>>();
    expect_rows(posted, &[1.0, 3.0, 2.5, 3.0].map(|n| json!({"n": n})));
    let people = deployment.tail("z/people --reveal");
    assert_eq!(cells(&people), "hidden1 in.csv 1.0, hidden3 in.csv 3.0, hidden2 in.csv 2.5");
}

#[test]
fn what_would_be_doubled_or_outdated_stays_a_dead_letter() {
    let spec = |least: i32| {
        let check = format!("expect: n > {least}");
        format!(
            "  stages:
    - {{name: plain, source: {{kafka: {{topic: $-in}}, schema: n INT}}, steps: [{check}], sink: {{kafka: {{topic: $-plain}}}}}}
    - {{name: split, source: {{kafka: {{topic: $-in}}, schema: n INT}}, steps: [sql: 'SELECT unnest([n, 9]) AS n FROM input', {check}], sink: {{kafka: {{topic: $-split}}}}}}
    - {{name: known, source: {{kafka: {{topic: $-in}}, schema: n INT}}, steps: [dedupe: {{name: once, by: [n]}}, {check}], sink: {{kafka: {{topic: $-known}}}}}}
    - {{name: keyed, source: {{kafka: {{topic: $-in}}, schema: n INT, key: [n]}}, steps: [expect: n > 1], sink: {{kafka: {{topic: $-keyed}}}}}}"
        )
    };
    let deployment = Deployment::new("unsafe-redrive", &spec(1));
    create("unsafe-redrive-in", 1);
    produce("unsafe-redrive-in", "", "{\"n\": 1}\n");
    let first = deployment.start();
    expect_letters(&deployment, 4);
    first.stop();
    let can = |stage: &str| deployment.tail(&format!("test/{stage} --dead-letters"))[0]["redrive"] == true;
    assert_eq!(["plain", "split", "known", "keyed"].map(can), [true, false, false, false]);

    deployment.edit(&(until_now() + &spec(0)));
    let _second = deployment.start();
    expect_rows(|| rows("unsafe-redrive-plain"), &[json!({"n": 1})]);
    eventually("the warnings", || {
        equal(deployment.desk.read("log").matches("1 dead letters cannot go through").count(), 3)
    });
    assert_eq!(
        ["split", "known", "keyed"].map(|stage| cells(&rows(&format!("unsafe-redrive-{stage}")))),
        ["9", "", ""]
    );
}
