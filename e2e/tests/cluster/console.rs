//! The console in a browser, used by keyboard alone.

use tailrace_e2e::pandemic::{expected, reports};
use tailrace_e2e::{Browser, Chart, Namespace, Uploader, attempt, equal, eventually, name, repository};

use crate::pandemic::deploy;
use crate::{pipeline, zone};

const MARKUP: &str = "<img src=x onerror=document.title='run'><b>bold</b>";

fn plant(namespace: &Namespace) {
    let safe = zone("safe", "{tier: Harmonized, readers: [people], datasets: [{name: people, protected: [email]}]}");
    let people = "  stages: [{name: take, source: {upload: {}, format: csv, schema: 'id INT, note TEXT, email TEXT'}, sink: {dataset: safe/people}}]";
    namespace.apply(&(safe + &pipeline("people", people)));
    namespace.wait_for("people", "Running");
    Uploader::new(namespace, "people-take").post(
        "a",
        &format!("id,note,email\n1,{MARKUP},hidden@example.com\nx,,hidden-too\n"),
        "a",
    );
    let report = format!("Country/Region,Last Update,Confirmed\nAtlantis,2020-03-01T00:00:00,{MARKUP}\n");
    let mut uploader = Uploader::new(namespace, "pandemic-reports");
    reports()[..3].iter().for_each(|report| drop(uploader.file(report)));
    uploader.post("odd.csv", &report, "odd");
    for table in ["countries", "codes"] {
        Uploader::new(namespace, &format!("pandemic-{table}"))
            .file(repository(&format!("config/samples/pandemic/data/{table}.csv")).as_ref());
    }
}

fn follow(browser: &Browser, link: &str) {
    browser.tab_to(link);
    browser.press(&[Browser::ENTER]);
}

/// Gives what the page shows of the result.
fn ask(browser: &Browser, sql: &str) -> String {
    browser.tab_to("#sql");
    browser.fill(sql);
    browser.press(&[Browser::CONTROL, Browser::ENTER]);
    eventually("the query's end", || equal(&*browser.text("#run"), "Run"));
    browser.text("#result")
}

fn graph(browser: &Browser, namespace: &Namespace) {
    browser.expect("main", "pandemic");
    browser.screenshot("overview");
    follow(browser, "a[href$='/pandemic']");
    assert_eq!(browser.text(".band"), "landing raw harmonized distilled delivery");
    assert_eq!(browser.evaluate("document.querySelectorAll('.stage').length"), 9);
    browser.expect("aside", &format!("{}: ", reports()[0].file_name().unwrap().display()));
    browser.expect(".record", MARKUP);
    browser.expect("td .prose", "is not BIGINT");
    assert_eq!(browser.evaluate("document.querySelectorAll('main img, td b').length"), 0);

    // The page follows the cluster, and the focus stays where it is.
    follow(browser, ".stage[title=countries]");
    namespace.kubectl("delete pods --selector tailrace.dev/stage=countries");
    browser.expect("aside", "it was deleted");
    assert_eq!(browser.evaluate("document.activeElement.title"), "countries");
    browser.expect(".stage[title=countries]", "Running");
    browser.expect(".stage[title=countries] small", "0 /s");
    browser.screenshot("pipeline");

    let background = || browser.evaluate("getComputedStyle(document.body).backgroundColor");
    let light = background();
    follow(browser, "#theme");
    assert_ne!(background(), light);
    browser.screenshot("pipeline-dark");
    follow(browser, ".dataset[title='delivery/countries']");
    browser.expect(".graph", "upload pandemic-reports");
    browser.expect("td", "per_100k DOUBLE");
    browser.screenshot("catalog");
}

fn queries(browser: &Browser, namespace: &Namespace) {
    follow(browser, "a[href^='#/query/']");
    let files = expected(&reports()[..3])["files"].take();
    let kept = |file: &serde_json::Value| file["rows"].as_i64().unwrap() - file["rejected"].as_i64().unwrap();
    let counts: Vec<_> =
        files.as_object().unwrap().iter().map(|(name, file)| format!("{name} {}", kept(file))).collect();
    let sql = "SELECT file, count(*) AS n FROM harmonized.reports GROUP BY file ORDER BY file";
    eventually("the table", || equal(ask(browser, sql), format!("file n {}", counts.join(" "))));
    browser.screenshot("query");

    eventually("the person", || equal(ask(browser, "SELECT note FROM safe.people"), format!("note {MARKUP}")));
    assert!(ask(browser, "SELECT email FROM safe.people").contains("sealed1:"));
    // A query may have come before its table, and a busy node may change its leading operator.
    let is_harmless = |error: &&String| ["status of 422", "status of 502"].iter().any(|status| error.contains(status));
    assert_eq!(browser.errors().iter().filter(|error| !is_harmless(error)).collect::<Vec<_>>(), [""; 0]);
    let folder = tempfile::tempdir().unwrap();
    let (file, copy) = (folder.path().join("own.csv"), folder.path().join("copy.csv"));
    std::fs::write(&file, "word\nhidden\n").unwrap();
    for refused in [
        "SELECT reveal(email) FROM safe.people".into(),
        "DELETE FROM safe.people".into(),
        "INSERT INTO safe.people SELECT * FROM safe.people".into(),
        format!("COPY (SELECT 1) TO '{}'", copy.display()),
        format!("SELECT * FROM '{}'", file.display()),
        format!("CREATE EXTERNAL TABLE t STORED AS CSV LOCATION '{}'", file.display()),
        r#"SELECT * FROM safe."../safe/people""#.into(),
    ] {
        let shown = ask(browser, &refused);
        assert!(browser.text("#status") == "It failed." && !shown.contains("hidden"), "{refused}: {shown}");
    }
    assert!(!copy.exists());
    namespace.expect_cells("SELECT count(*) FROM safe.people", "1");

    browser.tab_to("input[name=view]");
    browser.press(&[Browser::RIGHT]);
    ask(browser, sql);
    assert_eq!(browser.evaluate("document.querySelectorAll('.chart rect').length"), counts.len());
    browser.screenshot("bars");
    ask(browser, "SELECT day, sum(confirmed) AS confirmed, sum(deaths) AS deaths FROM harmonized.reports GROUP BY day");
    assert_eq!(browser.evaluate("document.querySelectorAll('.chart path').length"), 2);
    browser.screenshot("lines");
}

#[test]
fn the_console_shows_the_samples_and_changes_nothing() {
    let namespace = deploy("console");
    plant(&namespace);
    let (console, browser) = (namespace.start_tailrace("console --port 0"), Browser::start());
    let url = console.after("is at ").split(' ').next().unwrap().to_owned();
    browser.open(&url);
    graph(&browser, &namespace);
    queries(&browser, &namespace);
    assert_eq!(browser.evaluate("document.title.includes('run')"), false);

    let api = |path: &str, more: &[&str]| {
        attempt(
            "curl",
            &[&["-sS", "--noproxy", "*", &url.replace("/#/overview/", &format!("/api/{path}/#"))], more].concat(),
            "",
        )
        .unwrap()
    };
    assert_eq!(api("overview", &["-H", "Host: other.example"]), "the console answers only as localhost");
    browser.open(&format!("{}/people", url.replace("overview", "pipeline")));
    browser.expect("td", "protected");
    assert!(!browser.text("main").contains("hidden"));

    // Another pod reaches the operator's metrics, and not its console.
    let leader = Chart::leader();
    let fetch = |port: u16| {
        let url = format!("http://{}:{port}/healthz", leader["status"]["podIP"].as_str().unwrap());
        namespace.attempt(&["exec", "deployment/people-take", "--", "wget", "-qO-", &url], "")
    };
    if std::env::var("TAILRACE_CLUSTER").as_deref() == Ok("rig") {
        assert!(fetch(9090).is_ok() && fetch(9091).unwrap_err().contains("refused"));
    }
    Chart::kubectl(&format!("delete pod/{}", name(&leader)));
    namespace.apply(&pipeline("later", "  stages: [{name: a, source: {kafka: {topic: absent}}, sink: {log: {}}}]"));
    browser.open(&url);
    browser.expect("main", "the topic absent does not exist");
    browser.screenshot("problems");
    eventually("two operators", || equal(Chart::operators().len(), 2));
}
