//! What has left a dataset's topic is read from its table.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use tailrace_e2e::pandemic::thinned_reports;
use tailrace_e2e::{equal, eventually, repository};

use super::{Deployment, admin, create, expect_rows, final_rows, produce, rows};
use crate::lake::{assert_same, lines};
use crate::{pipeline, zone};

#[test]
fn a_reader_goes_from_the_table_to_the_topic_without_gap_or_repeat() {
    let writer = Deployment::with_lake(
        "past",
        "  stages:
    - {name: events, source: {kafka: {topic: $-in}, schema: 'id INT, n INT'}, sink: {dataset: z/events}}
    - {name: latest, source: {kafka: {topic: $-in}, schema: 'id INT, n INT, gone BOOLEAN', key: [id], deletedColumn: gone}, sink: {dataset: z/latest}}",
    );
    writer.desk.write("zones.yaml", zone("z", "{tier: Harmonized, commitInterval: 100ms, topicRetention: 1s}"));
    let spec = "  tables: [{name: known, key: [id], source: {dataset: z/latest}}]
  stages:
    - {name: events, source: {dataset: z/events}, sink: {kafka: {topic: past-events}}}
    - {name: latest, source: {dataset: z/latest}, sink: {kafka: {topic: past-latest}}}
    - {name: look, source: {kafka: {topic: past-asked}, schema: id INT}, steps: [sql: SELECT k.* FROM input JOIN known k USING (id)], sink: {kafka: {topic: past-found}}}";
    let reader = Deployment::of("past", &format!("-f p.yaml --lake {}", writer.desk.path("lake").display()));
    reader.desk.write("p.yaml", pipeline(spec).replace("name: test", "name: reader"));
    ["past-in", "past-asked"].into_iter().for_each(|topic| create(topic, 3));

    let (mut random, mut events, mut latest) = (fastrand::Rng::with_seed(3), Vec::new(), BTreeMap::new());
    let mut feed = |count: usize| {
        let change = |_| {
            let (id, n, gone) = (random.u16(..300), events.len(), random.u8(..4) == 0);
            let row = json!({"id": id, "n": n, "gone": gone});
            events.push(json!({"id": id, "n": n}));
            if gone {
                latest.remove(&id)
            } else {
                latest.insert(id, row.clone())
            };
            format!("{id}|{row}\n")
        };
        produce("past-in", "-K |", &(0..count).map(change).collect::<String>());
        (events.clone(), latest.values().cloned().collect::<Vec<Value>>())
    };
    let trimmed = |(events, latest): (Vec<Value>, Vec<Value>)| {
        expect_rows(|| writer.stored("SELECT * FROM z.events"), &events);
        expect_rows(|| writer.stored("SELECT * FROM z.latest"), &latest);
        let left = || ["events", "latest"].map(|name| rows(&format!("tailrace.past.z.{name}")).len());
        eventually("the archiver to trim its topics", || equal(left(), [0, 0]));
    };
    let _writing = writer.start();
    // First it is a new reader, and then one that has fallen behind.
    for _ in 0..2 {
        trimmed(feed(3000));
        let reading = reader.start();
        let (events, latest) = (0..10).map(|_| feed(100)).last().unwrap();
        expect_rows(|| rows("past-events"), &events);
        expect_rows(|| final_rows("past-latest"), &latest);
        reading.stop();
    }
    let (events, latest) = feed(500);
    trimmed((events, latest.clone()));
    produce("past-asked", "", &lines((0..300).map(|id| json!({"id": id}))));
    let _reading = reader.start();
    expect_rows(|| rows("past-found"), &latest);
    assert_eq!(rows("tailrace.past.pipeline.reader.dead-letters"), [] as [Value; 0]);
}

#[test]
fn a_replay_without_the_raw_topics_gives_the_rows_of_a_fresh_run() {
    let folder = tempfile::tempdir().unwrap();
    let (sample, reports) = (repository("config/samples/pandemic"), thinned_reports(folder.path()));
    let small = ["countries", "codes"];
    let small =
        small.map(|name| format!(" --input {name}={sample}/data/{name}.csv")).concat() + " --input weather=weather";
    let inputs =
        reports.iter().map(|report| format!(" --input reports={}", report.display())).collect::<String>() + &small;
    let deployment = Deployment::of("replay", &format!("-f p.yaml -f zones.yaml --lake lake{inputs}"));
    let [before, zones] =
        ["pipeline", "zones"].map(|name| std::fs::read_to_string(format!("{sample}/{name}.yaml")).unwrap());
    let desk = deployment
        .desk
        .write("zones.yaml", zones.replace("d}", "d, commitInterval: 1s}").replace("ery}", "ery, commitInterval: 1s}"));
    let print = |dataset: &str| desk.tailrace(&format!("run -f p.yaml -f zones.yaml{inputs} --print {dataset}"));
    let fresh = |dataset: &str| print(dataset).rows();
    let follows = |dataset: &str, expected: &[Value]| {
        expect_rows(|| deployment.stored(&format!("SELECT * FROM {}", dataset.replace('/', "."))), expected);
    };

    desk.write("p.yaml", &before);
    // The weather looks up the codes, so it comes after them.
    std::fs::create_dir(desk.path("weather")).unwrap();
    let first = deployment.start();
    deployment.expect_cells("SELECT count(*) FROM harmonized.codes", "3");
    first.stop();
    desk.write("weather/a", std::fs::read(format!("{sample}/data/weather/03-01.json")).unwrap());
    deployment.trigger("pandemic/weather");
    let (running, old) = (deployment.start(), fresh("delivery/countries"));
    follows("delivery/countries", &old);
    let raw = ["reports", "weather", "countries", "codes"]
        .map(|name| (name, print(&format!("raw/{name}")).ok().stdout.lines().count().to_string()));
    raw.iter().for_each(|(name, count)| deployment.expect_cells(&format!("SELECT count(*) FROM raw.{name}"), count));
    running.stop();
    for (topic, admin) in raw.iter().map(|(name, _)| (format!("tailrace.replay.raw.{name}"), admin())) {
        (0..4).for_each(|partition| admin.trim(&topic, partition, admin.bounds(&topic, partition).unwrap().1).unwrap());
        assert_eq!(rows(&topic).len(), 0);
    }

    let rule =
        before.replace("least(confirmed, deaths, recovered) >= 0", "confirmed >= 50 AND coalesce(deaths, 0) < 5000");
    desk.write("p.yaml", rule.replace("spec:\n", "spec:\n  replay: {generation: 1}\n"));
    let (running, new) = (deployment.start(), fresh("delivery/countries"));
    assert!(new.len() > 5 && new.len() < old.len(), "the rule changes the result");
    follows("delivery/countries", &new);
    follows("harmonized/reports", &fresh("harmonized/reports"));
    running.stop();
    raw.iter().for_each(|(name, count)| deployment.expect_cells(&format!("SELECT count(*) FROM raw.{name}"), count));
    let last = desk.cells("SELECT max(version) FROM table_history('delivery.countries') WHERE generation = 0");
    assert_same(
        &desk.query(&format!("SELECT * FROM delivery.countries VERSION AS OF {last}")),
        &old,
        "before the replay",
    );
    assert!(!admin().topics().unwrap().contains("tailrace.replay.delivery.countries"), "the replaced topic is deleted");
}
