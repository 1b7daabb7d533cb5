//! Random scalar expressions give what PostgreSQL gives: in one step, split over two, and across a dataset.

use fastrand::Rng;
use serde_json::{Value, json};
use tailrace_e2e::{json_lines, seeds};

use super::psql;
use crate::{Desk, pipeline};

/// A form gives a type, and has a hole for each of its arguments: `$D` is a decimal, `$F` a float, `$T` a time, `$Y` a
/// day, `$B` a truth, and `$Z` a time in a zone. `#` is a literal, and `@` a zone. PostgreSQL's own spelling follows `|`.
const FORMS: &[(char, &str)] = &[
    ('D', "$D + #"),
    ('D', "$D - e"),
    ('D', "$D * #"),
    ('D', "e * $D"),
    ('D', "round($D, 1)"),
    ('D', "round($D * #, 2)"),
    ('D', "abs(- $D)"),
    ('D', "coalesce($D, #)"),
    ('D', "greatest($D, #)"),
    ('D', "nullif($D, #)"),
    ('D', "CASE WHEN $B THEN d ELSE # END"),
    ('D', "CAST($D AS DECIMAL(30, 1))"),
    ('F', "$F * #"),
    ('F', "$F - f"),
    ('F', "- $F"),
    ('F', "floor($F)"),
    ('F', "sqrt(abs($F))"),
    ('F', "$F + CAST(d AS DOUBLE PRECISION)"),
    ('F', "least($F, #)"),
    ('T', "$T + INTERVAL '90 minutes'"),
    ('T', "$T - INTERVAL '1 month'"),
    ('T', "date_trunc('hour', $T)"),
    ('T', "date_trunc('week', $T)"),
    ('T', "date_trunc('day', $T AT TIME ZONE @) AT TIME ZONE 'UTC'|date_trunc('day', $T, @)"),
    ('T', "date_trunc('month', $T AT TIME ZONE @) AT TIME ZONE 'UTC'|date_trunc('month', $T, @)"),
    ('T', "date_bin(INTERVAL '15 minutes', $T, TIMESTAMP '2001-01-01')"),
    ('T', "greatest($T, TIMESTAMP '1500-06-01')"),
    ('Z', "$T AT TIME ZONE @"),
    ('Y', "CAST($Z AS DATE)"),
    ('Y', "CAST($T AS DATE)"),
    ('Y', "CAST(date_trunc('day', $Z) AS DATE)"),
    ('N', "extract(hour FROM $Z)"),
    ('N', "extract(doy FROM $Z)"),
    ('N', "extract(year FROM $Y)"),
    ('B', "$D = #"),
    ('B', "$D <= #"),
    ('B', "$D IN (#, 8.53)"),
    ('B', "$D BETWEEN -# AND 8.53"),
    ('B', "$F = 0"),
    ('B', "$F > f"),
    ('B', "$F < #"),
    ('B', "$T < TIMESTAMP '9998-01-01'"),
    ('B', "$T > '2024-03-31T01:00:00Z'"),
    ('B', "$Y >= DATE '2024-03-31'"),
];
const LITERALS: [&str; 6] = ["8.53", "1.1", "0.35", "0.005", "19.99", "3"];
const ZONES: [&str; 4] = ["'Europe/Berlin'", "'America/New_York'", "'Asia/Kathmandu'", "'America/Sao_Paulo'"];
const DECIMALS: [&str; 8] = ["8.53", "0.35", "-8.53", "0", "19.99", "1.05", "999.99", "1.1"];
const FLOATS: [&str; 8] = ["NaN", "Infinity", "-Infinity", "0", "-0", "8.53", "-2.5", "1e100"];
const TIMES: [&str; 8] = [
    "0002-01-15T03:04:05Z",
    "1677-09-20T23:59:59.999999Z",
    "1969-12-31T23:59:59.5Z",
    "2018-11-04T14:30:00Z",
    "2024-03-30T23:30:00Z",
    "2024-10-27T01:00:00Z",
    "2262-02-12T00:00:00Z",
    "9998-02-20T23:00:00Z",
];

fn any<T: Copy>(random: &mut Rng, all: &[T]) -> T {
    all[random.usize(..all.len())]
}

/// In our spelling and in PostgreSQL's, with `$` for its argument, whose type comes last.
fn form(random: &mut Rng, kind: char) -> ([String; 2], char) {
    let forms: Vec<_> = FORMS.iter().filter(|(other, _)| *other == kind).collect();
    let text = any(random, &forms).1.replace('#', any(random, &LITERALS)).replace('@', any(random, &ZONES));
    let argument = text.split_once('$').unwrap().1.chars().next().unwrap();
    let text = text.replace(&format!("${argument}"), "$");
    (<[&str; 2]>::from(text.split_once('|').unwrap_or((&text, &text))).map(String::from), argument)
}

fn filled(forms: &[String; 2], arguments: &[String; 2]) -> [String; 2] {
    [0, 1].map(|dialect| forms[dialect].replace('$', &format!("({})", arguments[dialect])))
}

fn expression(random: &mut Rng, kind: char, depth: u8) -> [String; 2] {
    if depth == 0 && "DFT".contains(kind) {
        return [0, 1].map(|_| kind.to_lowercase().to_string());
    }
    let (forms, argument) = form(random, kind);
    filled(&forms, &expression(random, argument, depth.saturating_sub(1)))
}

/// Numbers come as text, so that no digit is lost.
fn plain(kind: char, value: &Value) -> String {
    let text = value.as_str().map_or_else(|| value.to_string(), String::from);
    let text = text.trim_end_matches('Z').trim_end_matches("+00:00");
    match text.parse::<f64>() {
        Ok(number) if kind == 'F' => (number + 0.0).to_string(),
        _ if text.contains('.') => text.trim_end_matches('0').trim_end_matches('.').into(),
        _ => text.into(),
    }
}

#[test]
fn they_give_what_postgresql_gives() {
    for (seed, mut random) in seeds() {
        let row = |id| {
            let mut value = |all: &[&'static str]| (random.u8(..10) > 0).then(|| any(&mut random, all));
            json!({"id": id, "d": value(&DECIMALS), "e": value(&DECIMALS), "f": value(&FLOATS), "t": value(&TIMES)})
        };
        let (rows, mut kinds): (Vec<Value>, _) = ((0..48).map(row).collect(), Vec::new());
        let [mut whole, mut theirs, mut first, mut second] = [(); 4].map(|()| String::from("SELECT id"));
        for index in 0..100 {
            let kind = any(&mut random, &['D', 'D', 'F', 'T', 'Y', 'N', 'B', 'B']);
            let ((mut outer, argument), depth) = (form(&mut random, kind), random.u8(..3));
            if "DF".contains(kind) {
                outer = outer.map(|form| format!("CAST({form} AS VARCHAR)"));
            }
            let inner = expression(&mut random, argument, depth);
            let [ours, postgres] = filled(&outer, &inner);
            whole += &format!(", {ours} AS c{index}");
            theirs += &format!(", {postgres} AS c{index}");
            first += &format!(", {} AS c{index}", inner[0]);
            second += &format!(", {} AS c{index}", outer[0].replace('$', &format!("c{index}")));
            kinds.push((kind, ours));
        }
        let columns = "id INT, d DECIMAL(12, 2), e DECIMAL(9, 4), f DOUBLE PRECISION, t TIMESTAMPTZ";
        let from = format!("jsonb_to_recordset('{}') AS given({columns})", json!(rows));
        let answer =
            psql(&format!("SET timezone = 'UTC'; SELECT to_json(r) FROM ({theirs} FROM {from} ORDER BY id) r"));
        assert!(answer.starts_with('{'), "{answer}");

        let [whole, first, second] =
            [whole, first + ", d, e, f", second].map(|select| json!({"sql": select + " FROM input"}));
        let source = json!({"file": {"path": "in"}, "decimal": "point", "schema": columns});
        for stages in [
            json!([{"name": "a", "source": source, "steps": [whole]}]),
            json!([{"name": "a", "source": source, "steps": [first, second]}]),
            json!([
                {"name": "a", "source": source, "steps": [first], "sink": {"dataset": "z/half"}},
                {"name": "b", "source": {"dataset": "z/half"}, "steps": [second]},
            ]),
        ] {
            let desk = Desk::new();
            desk.write("in", json!(rows).to_string()).write("p.yaml", pipeline(&format!("  stages: {stages}")));
            let (ran, mut wrong) = (desk.tailrace("run -f p.yaml"), Vec::new());
            assert_eq!(ran.rows().len(), rows.len(), "seed {seed}: {}", ran.stderr);
            for ((found, expected), row) in ran.rows().iter().zip(json_lines(&answer)).zip(&rows) {
                for (index, (kind, text)) in kinds.iter().enumerate() {
                    let [found, expected] = [found, &expected].map(|row| plain(*kind, &row[format!("c{index}")]));
                    wrong.extend((found != expected).then(|| format!("{text} of {row} is {found}, not {expected}")));
                }
            }
            assert!(
                wrong.is_empty(),
                "seed {seed}, {} wrong:\n{}",
                wrong.len(),
                wrong[..wrong.len().min(12)].join("\n")
            );
        }
    }
}
