//! The real files, against computations that share nothing with the engine. Each test skips where they are absent.

use serde_json::{Value, json};
use tailrace_e2e::pandemic::{expected, files_in, per_country, per_file, reports};
use tailrace_e2e::{json_lines, real_data, repository, run};

use crate::{Desk, pipeline};

fn inputs(files: &[std::path::PathBuf]) -> String {
    let inputs = files.iter().map(|file| format!(" --input reports={}", file.display()));
    format!("run -f {}{}", repository("config/samples/pandemic"), inputs.collect::<String>())
}

#[test]
fn every_report_is_harmonized_or_a_dead_letter() {
    let (desk, reports) = (Desk::new(), reports());
    let rows = desk.tailrace(&format!("{} --print harmonized --dead-letters dead", inputs(&reports))).rows();
    assert_eq!(per_file(&rows, &json_lines(&desk.read("dead"))), expected(&reports)["files"]);
}

#[test]
fn country_totals_follow_a_corrected_report() {
    let Some(daily) = real_data("covid/daily") else { return };
    let (desk, mut reports) = (Desk::new(), files_in(&daily));
    let before = expected(&reports)["countries"].take();
    assert_eq!(per_country(&desk.tailrace(&inputs(&reports)).rows()), before);

    // Every seventh line gets a 1 before its count of cases, which is the eighth cell.
    let correct = |(number, line): (usize, &str)| {
        let mut cells: Vec<String> = line.split(',').map(String::from).collect();
        if number % 7 == 1 && cells[3].starts_with(char::is_alphabetic) && cells[7].parse::<u32>().is_ok() {
            cells[7].insert(0, '1');
        }
        cells.join(",") + "\n"
    };
    let text = std::fs::read_to_string(daily.join("05-15-2020.csv")).unwrap();
    desk.write("05-15-2020.csv", text.lines().enumerate().map(correct).collect::<String>());
    reports.push(desk.path("05-15-2020.csv"));
    let after = expected(&reports)["countries"].take();
    assert_ne!(after["2020-05-15 US"], before["2020-05-15 US"]);
    assert_eq!(per_country(&desk.tailrace(&inputs(&reports)).rows()), after);
}

fn haversine([a, b]: [f64; 2], [c, d]: [f64; 2]) -> f64 {
    let half = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);
    2.0 * 6_371_008.8 * (half(c - a) + a.to_radians().cos() * c.to_radians().cos() * half(d - b)).sqrt().asin()
}

#[test]
fn nearby_finds_what_a_search_of_all_stations_finds() {
    let Some(file) = real_data("fuel/stations.csv") else { return };
    let script = "import csv, json, sys; print(json.dumps([[r['uuid'], [float(r['latitude']), float(r['longitude'])]] for r in csv.DictReader(open(sys.argv[1]))]))";
    let stations: Vec<(String, [f64; 2])> =
        serde_json::from_str(&run("python3", &["-c", script, file.to_str().unwrap()])).unwrap();
    assert_eq!(stations.len(), 15_442);
    let mut random = fastrand::Rng::with_seed(1);
    let cars: Vec<[f64; 2]> =
        (0..500).map(|_| [47.0 + 8.0 * random.f64(), 6.0 + 9.0 * random.f64()]).chain([[0.0, 0.0]]).collect();
    let spec = format!(
        "  tables: [{{name: stations, key: [uuid], source: {{file: {{path: {}}}, format: csv, schema: 'uuid TEXT, latitude DOUBLE, longitude DOUBLE'}}}}]
  stages:
    - name: near
      source: {{file: {{path: cars}}, schema: 'car INT, lat DOUBLE, lon DOUBLE'}}
      steps: [nearby: {{table: stations, from: [lat, lon], to: [latitude, longitude], within: 10km}}]",
        file.display()
    );
    let lines =
        cars.iter().enumerate().map(|(car, [lat, lon])| format!("{}\n", json!({"car": car, "lat": lat, "lon": lon})));
    let rows = Desk::new()
        .write("p.yaml", pipeline(&spec))
        .write("cars", lines.collect::<String>())
        .tailrace("run -f p.yaml")
        .rows();
    assert!(rows.len() > 3000);
    for (car, place) in cars.into_iter().enumerate() {
        let mut near: Vec<_> = stations
            .iter()
            .map(|(id, at)| (id.as_str(), haversine(place, *at)))
            .filter(|(_, metres)| *metres <= 10_000.0)
            .collect();
        let own: Vec<&Value> = rows.iter().filter(|row| row["car"] == car).collect();
        let mut found: Vec<_> =
            own.iter().filter_map(|row| row["uuid"].as_str().zip(row["distance_m"].as_f64())).collect();
        assert!(found.is_sorted_by_key(|(_, metres)| *metres) && own.len() == near.len().max(1), "car {car}");
        near.sort_by_key(|(id, _)| *id);
        found.sort_by_key(|(id, _)| *id);
        assert!(
            near.len() == found.len() && near.iter().zip(&found).all(|(a, b)| a.0 == b.0 && (a.1 - b.1).abs() < 1e-3),
            "car {car}"
        );
    }
}

#[test]
fn plugs_gives_the_exact_medians() {
    let Some(folder) = real_data("plugs") else { return };
    let spaced = std::fs::read_to_string(folder.join("smartgrid-data.txt")).unwrap();
    let commas = spaced
        .lines()
        .map(|line| format!("0,{}\n", line.split_whitespace().collect::<Vec<_>>().join(",")))
        .collect::<String>();
    let sample = std::fs::read_to_string(repository("config/samples/plugs/plugs.yaml")).unwrap();
    // The readings span 84 seconds, so a short window is what makes them enter and leave.
    let variants = [
        (&commas, 3600, 10),
        (&commas, 20, 2),
        (&std::fs::read_to_string(folder.join("debs2014-start.csv")).unwrap(), 3600, 10),
    ];
    for (readings, size, every) in variants {
        let desk = Desk::new();
        desk.write("p.yaml", sample.replace("size: 1h, every: 10s", &format!("size: {size}s, every: {every}s")));
        let rows = desk.write("in", readings).tailrace("run -f p.yaml --input readings=in").rows();
        let result = |row: &Value| {
            let end = row["window_end"].as_str().unwrap().parse::<chrono::DateTime<chrono::Utc>>().unwrap().timestamp();
            let outliers = row["percentage"].as_f64().unwrap() * row["plugs"].as_f64().unwrap() / 100.0;
            (format!("{end} {}", row["house_id"]), json!([row["plugs"], outliers.round() as i64]))
        };
        let script = [
            &repository("e2e/expected/plugs.py"),
            desk.path("in").to_str().unwrap(),
            &size.to_string(),
            &every.to_string(),
        ]
        .map(String::from);
        let expected = tailrace_e2e::json(&run("python3", &script.each_ref().map(String::as_str)));
        assert_eq!(rows.len(), expected.as_object().unwrap().len());
        assert!(rows.iter().map(result).collect::<Value>() == expected, "windows of {size} s");
    }
}

#[test]
fn files_with_quirks_give_every_row() {
    let files = [
        ("cars/19drivers.csv", "", 8261, ("VEHICLE_ID", "s1")),
        ("cars/envirocar-track.csv", "", 76, ("time", "2020-02-03T17:23:04")),
        ("covid/UID_ISO_FIPS_LookUp_Table.csv", "schema: iso2 TEXT", 4153, ("iso2", "NA")),
        ("covid/countries_of_the_world.csv", "", 226, ("Country", "Afghanistan")),
        (
            "plugs/smartgrid-data.txt",
            "header: false, schema: 'a INT, b TEXT, c INT, d INT, e INT, f INT'",
            33_628,
            ("b", "68.451"),
        ),
        ("spam/SMSSpamCollection", "header: false", 5574, ("column_1", "spam")),
    ];
    for (path, settings, count, (column, value)) in files {
        let Some(file) = real_data(path) else { return };
        let stage =
            format!("  stages: [{{name: s, source: {{file: {{path: {}}}, format: csv, {settings}}}}}]", file.display());
        let rows = Desk::new().write("p.yaml", pipeline(&stage)).tailrace("run -f p.yaml").rows();
        assert!(rows.len() == count && rows.iter().any(|row| row[column] == value), "{path}: {}", rows.len());
    }
}
