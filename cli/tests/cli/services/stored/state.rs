//! The plans, topics and lake of a pipeline with every kind of state, stopped halfway.

use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use serde_json::Value;
use tailrace_connectors::Builtin;
use tailrace_engine::plan::StagePlan;
use tailrace_runtime::{Context, Options, run_stages};

use super::topics::{dump, restore};
use super::{Folder, expect, plans_of};
use crate::services::{Deployment, admin, create, final_rows, produce, rows};

pub(super) const FOLDER: Folder = Folder("1/state");

fn deploy() -> Deployment {
    let deployment = FOLDER.deploy("stored", "-f p.yaml --lake lake");
    create("stored-in", 1);
    deployment
}

#[test]
fn a_pipeline_goes_on_from_what_the_first_format_has_stored() {
    let deployment = deploy();
    restore(&deployment);
    assert_eq!(FOLDER.read("plans.jsonl").lines().flat_map(StagePlan::from_json).count(), 13);
    assert_eq!(deployment.desk.cells("SELECT * FROM z.names ORDER BY id"), "1 one, 2 two");
    let changes = "SELECT _change_type, id, name FROM table_changes('z.names', 1) ORDER BY 1";
    assert_eq!(deployment.desk.cells(changes), "delete 9 nine, update_postimage 1 one, update_preimage 1 uno");

    // The stored files would put the old names back, if they were read again. Their positions name their times.
    for (name, nanos) in [("1.csv", 1_798_177_343_686_766_738), ("2.csv", 1_798_177_352_082_766_679)] {
        let file = std::fs::File::open(deployment.desk.path(name)).unwrap();
        file.set_modified(UNIX_EPOCH + Duration::from_nanos(nanos)).unwrap();
    }
    deployment.desk.write("0.csv", "id,name\n2,zwei\n3,drei\n");
    produce("stored-in", "", "a,1,10\na,3,30\na,5,110\nz,1000,0\n");
    let running = deployment.start();
    expect(rows, "stored-windows", "a 3 150 50.0 30.0 110, b 2 60 30.0 30.0 40");
    expect(rows, "stored-sessions", "a 3, b 2");
    expect(rows, "stored-trend", "10 null, 110 30, 20 null, 30 10, 40 20");
    expect(rows, "stored-pairs", "10 30, 20 40, 30 110");
    expect(final_rows, "stored-running", "210 60.0");
    let hops = ["200.0 2 [20,40] 20 2 20 true 1.0 bb", "2800.0 3 [10,30,110] 10 3 10 true 1.0 aaa"];
    expect(rows, "stored-hops", &hops.map(|row| format!("{row}, {row}")).join(", "));
    expect(rows, "stored-slides", "a 30.0 150, a 30.0 150, b 30.0 60, b 30.0 60");
    expect(rows, "stored-counts", "a 150");
    expect(final_rows, "stored-ranks", "a 110 1, b 40 2, z 0 3");
    deployment.expect_cells("SELECT * FROM z.names ORDER BY id", "2 zwei, 3 drei");
    assert_eq!(deployment.dead_letters(), [Value::Null; 0]);
    running.stop();

    produce(&deployment.internal("running.all.changelog"), "-p 0", "\u{2}later\n");
    deployment.desk.tailrace(&deployment.args).fails(1, "has version 2, and this release reads 1");
}

/// Runs stages in this process, which can be told what the command cannot, until each topic that they read is drained.
fn run_with(plans: &[StagePlan], options: Options) {
    let (runtime, admin) = (tokio::runtime::Runtime::new().unwrap(), Arc::new(admin()));
    let cx = Context::on_kafka(admin, Builtin::all(), runtime.handle().clone(), options).unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            run_stages(&cx, plans.iter().filter(|plan| !plan.is_driver()).map(|plan| (plan, None)).collect()).unwrap()
        });
        // Rows pass at most this many topics.
        for segment in (0..6).flat_map(|_| plans).flat_map(|plan| &plan.segments) {
            let runs =
                |topic: &&str| cx.options.drain.is_empty() || cx.options.drain.iter().any(|other| other == topic);
            segment
                .input
                .topic()
                .filter(runs)
                .inspect(|topic| cx.log.await_group(&segment.group, topic, &cx.stop).unwrap());
        }
        std::thread::sleep(Duration::from_secs(1));
        cx.stop.set();
    });
}

/// How the folder was made, to be copied for the next format.
#[test]
#[ignore = "it writes the folder"]
fn store() {
    let deployment = deploy();
    let plans = plans_of(&deployment, "lake");
    produce("stored-in", "", "a,1,10\nb,2,20\n");
    run_with(&plans, Options { snapshot_after: 0, ..Options::default() });
    produce("stored-in", "", "a,3,30\n");
    run_with(&plans, Options::default());
    let running = deployment.start();
    deployment.desk.write("1.csv", "id,name\n1,uno\n2,two\n9,nine\n");
    deployment.expect_cells("SELECT count(*) FROM z.names", "3");
    deployment.desk.write("2.csv", "id,name\n1,one\n2,two\n");
    deployment.expect_cells("SELECT count(*) FROM z.names", "2");
    running.stop();
    // This row is left in an internal topic.
    produce("stored-in", "", "b,4,40\n");
    run_with(&plans, Options { drain: vec!["stored-in".into()], ..Options::default() });

    dump(&deployment);
    FOLDER.keep(&deployment, "mv lake/_run/plans-* plans.jsonl && rm -r lake/_run");
}
