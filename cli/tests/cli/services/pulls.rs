//! Runs of APIs, URLs and S3: paging, throttling, failures, triggers and schedules.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tailrace_e2e::{cells, equal, eventually, repository, run};

use super::web::{Server, response};
use super::{Deployment, expect_rows};
use crate::{Desk, pipeline};

fn parameter(path: &str, name: &str) -> Option<String> {
    path.split(['?', '&']).find_map(|pair| Some(pair.strip_prefix(name)?.strip_prefix('=')?.into()))
}

#[test]
fn every_kind_of_paging_is_followed_through_failures_and_throttling() {
    let server = Server::raw(|request, number| {
        let given = |name| parameter(&request.path, name).map(|value| value.parse::<usize>().unwrap());
        let first = given("page").map(|page| 3 * (page - 1)).or(given("from")).unwrap_or(0).min(8);
        let (items, next): (Vec<Value>, _) =
            ((first..8.min(first + 3)).map(|id| json!({"id": id})).collect(), Some(first + 3).filter(|next| *next < 8));
        let url = next.map(|next| format!("/items?from={next}"));
        let link = url.as_ref().map(|url| format!("Link: </first>; rel=\"first\", <{url}>; rel=\"next\"\r\n"));
        match number % 5 {
            _ if request.headers["authorization"] != "Bearer s3cret" => response(401, "", ""),
            1 => response(503, "", ""),
            2 => response(429, "Retry-After: 0\r\n", ""),
            3 => response(200, "", "[{}]").replace("{}]", ""),
            _ => response(
                200,
                &link.unwrap_or_default(),
                &json!({"data": {"items": items}, "url": url, "cursor": next}).to_string(),
            ),
        }
    });
    let poll = |more: &str, token: &str| {
        let http = format!("{{url: '{}/items', headers: {{Authorization: 'Bearer {token}'}}, {more}}}", server.url);
        Desk::new()
            .write("p.yaml", pipeline(&format!("  stages: [{{name: s, source: {{http: {http}, schema: id INT}}}}]")))
            .tailrace("run -f p.yaml")
    };
    for paging in
        ["null", "{next: url}", "{page: page}", "{offset: from}", "{cursor: {field: cursor, parameter: from}}"]
    {
        assert_eq!(
            cells(&poll(&format!("records: data.items, paging: {paging}"), "s3cret").rows()),
            "0, 1, 2, 3, 4, 5, 6, 7",
            "{paging}"
        );
    }
    poll("records: data.items", "wrong").fails(1, "401");
    let blank = Server::raw(|request, _| {
        if request.path == "/" { response(200, "Link: </2>; rel=next\r\n", "[{}]") } else { response(200, "", " ") }
    });
    let stage = format!("  stages: [{{name: s, source: {{http: {{url: '{}'}}}}}}]", blank.url);
    Desk::new().write("p.yaml", pipeline(&stage)).tailrace("run -f p.yaml").fails(1, "the response is empty");
    poll("records: data.things", "s3cret").fails(1, r#"no list "data.things""#);
    poll("records: data.items, paging: {page: ignored}", "s3cret").fails(1, "the same page again");
}

#[test]
fn a_run_that_fails_or_is_cut_short_deletes_and_repeats_nothing() {
    const WELL: usize = 0;
    const CUT_OFF: usize = 1;
    const STALLED: usize = 2;
    let state = Arc::new((AtomicUsize::new(WELL), AtomicUsize::new(1)));
    let shared = state.clone();
    let server = Server::raw(move |request, _| {
        let page =
            |ids: [usize; 2]| json!(ids.map(|id| json!({"id": id, "n": id * shared.1.load(SeqCst)}))).to_string();
        match (request.path.as_str(), shared.0.load(SeqCst)) {
            ("/", _) => response(200, "Link: </2>; rel=next\r\n", &page([0, 1])),
            (_, CUT_OFF) => response(200, "", &page([2, 3])).split_inclusive("},").next().unwrap().into(),
            (_, STALLED) => response(429, "Retry-After: 200\r\n", ""),
            _ => response(200, "", &page([2, 3])),
        }
    });
    let source = format!("http: {{url: '{}/'}}, schema: 'id INT, n INT'", server.url);
    let deployment = Deployment::with_lake(
        "cut",
        &format!(
            "  stages: [{{name: s, source: {{{source}, key: [id], snapshot: true, publishRaw: raw/t}}, sink: {{dataset: z/t}}}}]"
        ),
    );
    let (table, runs) = ("SELECT n FROM z.t ORDER BY id", "FROM runs WHERE dataset = 'z/t'");
    let running = deployment.start();
    deployment.expect_cells(table, "0, 1, 2, 3");

    state.0.store(CUT_OFF, SeqCst);
    state.1.store(10, SeqCst);
    deployment.trigger("test/s");
    deployment.expect_cells(
        &format!("SELECT DISTINCT cause, error IS NULL, version {runs} AND state = 'Failed'"),
        "trigger false null",
    );
    state.0.store(STALLED, SeqCst);
    let asked = server.requests().len();
    eventually("a run that waits", || equal(server.requests().len() >= asked + 2, true));
    assert_eq!(deployment.desk.cells(table), "0, 1, 2, 3");

    drop(running);
    state.0.store(WELL, SeqCst);
    let _running = deployment.start();
    deployment.expect_cells(table, "0, 10, 20, 30");
    let succeeded =
        format!("SELECT cause, records, inserted, updated, deleted, version {runs} AND state <> 'Failed' ORDER BY id");
    deployment.expect_cells(&succeeded, "start 4 4 0 0 0, trigger 4 0 3 0 1");
    deployment.expect_cells("SELECT count(*) FROM raw.t", "8");
}

#[test]
fn scheduled_runs_that_outlast_their_schedule_never_overlap() {
    let server = Server::new(|_, number| {
        std::thread::sleep(Duration::from_millis(1500));
        (200, json!({"n": number}).to_string())
    });
    let source = format!("http: {{url: '{}'}}, schema: n INT, schedule: ['* * * * * *', '*/2 * * * * *']", server.url);
    let deployment = Deployment::with_lake(
        "cron",
        &format!("  stages: [{{name: s, source: {{{source}}}, sink: {{dataset: z/t}}}}]"),
    );
    let _running = deployment.start();
    deployment.expect_cells("SELECT n FROM z.t ORDER BY n LIMIT 3", "0, 1, 2");
    let runs = "SELECT cause, version, length(revision), started >= coalesce(lag(ended) OVER (ORDER BY id), started) AS apart FROM runs ORDER BY id LIMIT 3";
    deployment.expect_cells(runs, "schedule 0 10 true, schedule 1 10 true, schedule 2 10 true");
}

#[test]
fn files_come_from_s3_and_urls_once_each() {
    let put = |key: &str, content: &str| {
        let script =
            "import boto3, sys; boto3.client('s3').put_object(Bucket='lake', Key=sys.argv[1], Body=sys.argv[2])";
        run("python3", &["-c", script, key, content]);
    };
    let content = Arc::new(Mutex::new("n\n10\n"));
    let shared = content.clone();
    let server = Server::new(move |_, _| (200, (*shared.lock().unwrap()).into()));
    let stage = |name: &str, path: &str| {
        format!(
            "{{name: {name}, source: {{file: {{path: '{path}'}}, format: csv, schema: 'n INT, _file TEXT'}}, sink: {{dataset: z/t}}}}"
        )
    };
    let stages = [stage("s3", "s3://lake/inbox/*.csv"), stage("url", &format!("{}/list.csv?a=b", server.url))];
    let (deployment, table) = (
        Deployment::with_lake("remote", &format!("  stages: [{}]", stages.join(", "))),
        "SELECT * FROM z.t ORDER BY n",
    );
    put("inbox/a b+ü.csv", "n\n1\n2\n");
    put("inbox/notes.txt", "n\n99\n");
    let running = deployment.start();
    deployment.expect_cells(table, "1 a b+ü.csv, 2 a b+ü.csv, 10 list.csv");
    drop(running);
    let _running = deployment.start();
    deployment.trigger("test/url");
    deployment.expect_cells("SELECT state, records FROM runs WHERE cause = 'trigger'", "Succeeded 0");
    put("inbox/b.csv", "n\n3\n");
    *content.lock().unwrap() = "n\n11\n";
    deployment.trigger("test/url");
    deployment.expect_cells(table, "1 a b+ü.csv, 2 a b+ü.csv, 3 b.csv, 10 list.csv, 11 list.csv");
}

#[test]
fn the_pandemic_sample_polls_the_weather_of_each_country_at_its_rate() {
    let times = Arc::new(Mutex::new(Vec::new()));
    let shared = times.clone();
    let server = Server::new(move |request, _| {
        shared.lock().unwrap().push(Instant::now());
        let latitude = parameter(&request.path, "lat").filter(|_| request.path.ends_with("appid=k")).unwrap();
        let country =
            [("39.4", "PT"), ("12.9", "PH"), ("40.0", "US")].iter().find(|(at, _)| *at == latitude).unwrap().1;
        (200, json!({"main": {"temp": latitude}, "dt": 1_583_064_000, "sys": {"country": country}}).to_string())
    });
    let sample = repository("config/samples/pandemic");
    let mut deployment = Deployment::of("weather", &format!("-f {sample} --input codes={sample}/data/codes.csv"));
    deployment.variables.extend([("WEATHER_URL", server.url.clone()), ("WEATHER_KEY", "k".into())]);
    let first = deployment.start();
    eventually("the codes", || equal(super::rows("tailrace.weather.harmonized.codes").len(), 3));
    first.stop();
    let _running = deployment.start();
    deployment.trigger("pandemic/weather");
    let expected = [("Portugal", 39.4), ("Philippines", 12.9), ("US", 40.0)];
    let expected =
        expected.map(|(country, celsius)| json!({"country": country, "day": "2020-03-01", "celsius": celsius}));
    expect_rows(|| super::final_rows("tailrace.weather.distilled.temperatures"), &expected);
    // A slow machine can only lengthen this.
    let times = times.lock().unwrap();
    assert!(times[2] - times[0] > Duration::from_secs(1), "60 requests a minute");
}

#[test]
fn pages_may_count_from_zero_and_a_login_goes_only_where_it_belongs() {
    let other = Server::new(|_, _| (200, r#"[{"id": 9}]"#.into()));
    let away = format!("Location: {}/there\r\n", other.url);
    let requests = AtomicUsize::new(0);
    let server = Server::raw(move |request, _| match request.path.as_str() {
        _ if request.headers.get("authorization").is_none_or(|login| login != "Basic bWU6cHc=") => {
            response(401, "", "")
        }
        "/away" => response(302, &away, ""),
        "/linked" => response(
            200,
            &format!("Link: <http://{}/?page=2>; rel=next\r\n", request.headers["host"]),
            r#"[{"id": 7}]"#,
        ),
        path => {
            let page = parameter(path, "page").map_or(usize::from(path == "/signed-1"), |page| page.parse().unwrap());
            let link = path.starts_with("/signed").then(|| requests.fetch_add(1, SeqCst));
            response(200, "", &json!(Vec::from_iter((page < 3).then(|| json!({"id": page, "link": link})))).to_string())
        }
    });
    let ids = |path: &str, more: &str| {
        let http =
            format!("{{url: 'http://me:pw@127.0.0.1:{}/{path}', headers: {{X-Key: secret}}, {more}}}", server.port);
        let stage = format!("  stages: [{{name: s, source: {{http: {http}, schema: id INT}}}}]");
        cells(&Desk::new().write("p.yaml", pipeline(&stage)).tailrace("run -f p.yaml").rows())
    };
    assert_eq!([ids("", "paging: {page: page}"), ids("linked", ""), ids("away", "")], ["0, 1, 2", "7, 2", "9"]);
    assert_eq!(["signed-0", "signed-1"].map(|path| ids(path, "paging: {page: page}")), ["0, 1, 2", "1, 2"]);
    assert!(["x-key", "authorization"].iter().all(|name| !other.requests()[0].headers.contains_key(*name)));
}
