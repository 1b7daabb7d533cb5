//! Plans the steps that ask something else about each row: a table, an API or a program.

use std::collections::BTreeMap;

use super::builder::StageBuilder;
use super::exposure::selected;
use super::fault::{Here, Planned};
use crate::plan::{ExecPlan, Op, Piece, RowOp, Template};
use crate::schema::Columns;
use crate::settings::{Exec, Http, Nearby};
use crate::sql::Roots;
use crate::step::nearby;

impl StageBuilder<'_, '_> {
    pub fn nearby(&mut self, spec: &Nearby) -> Planned<()> {
        let (input, (table, theirs)) = (self.input()?, self.table(&spec.table)?);
        let ends = [(&spec.from, &input, &self.stream.roots), (&spec.to, &table.columns, &theirs)];
        let distance = ends.iter().flat_map(|(place, columns, roots)| selected(&place.join(", "), columns, roots));
        let distance: Roots = distance.flatten().collect();
        self.stream.roots.extend(theirs.into_iter().chain([distance]));
        self.stream.columns = Some(nearby::Nearby::new(spec, &input, &table.columns, &self.clock).at(&self.at)?.output);
        if spec.limit != Some(1) {
            self.stream.lose_key(&self.label);
        }
        self.row_op(Op::Row(RowOp::Nearby { input, spec: spec.clone() }), &serde_json::json!(spec).to_string(), true)
    }

    pub fn http(&mut self, spec: &Http) -> Planned<()> {
        let (input, url) = (self.input()?, self.at.join("url"));
        for piece in Template::url(&spec.url, true).at(&url)?.0 {
            if let Piece::Column(name) = piece {
                input.find(&name).at(&url)?;
            }
        }
        self.check_headers(&spec.headers)?;
        let added: Columns = spec.schema.parse().at(&self.at.join("schema"))?;
        let output = input.beside(&added, "http").at(&self.at)?;
        self.stream.columns = Some(output.clone());
        self.stream.roots.resize(output.width(), Roots::new());
        self.row_op(Op::Http { input, spec: spec.clone(), added, output }, &format!("http {}", spec.schema), true)
    }

    pub fn check_headers(&self, headers: &BTreeMap<String, String>) -> Planned<()> {
        for (name, value) in headers {
            let at = self.at.join("headers").join(name);
            if name.is_empty() || !name.bytes().all(|c| c.is_ascii_alphanumeric() || b"-_.".contains(&c)) {
                return Err(Some(at.problem("a header's name has only letters, digits and hyphens")));
            }
            Template::parse(value, false).at(&at)?;
        }
        Ok(())
    }

    pub fn exec(&mut self, spec: &Exec) -> Planned<()> {
        let (input, schema) = (self.input()?, self.at.join("schema"));
        if spec.timeout.0.is_zero() {
            return Err(Some(self.at.join("timeout").problem("it must be longer than 0s")));
        }
        let keep = input.find_all(&spec.keep).at(&self.at.join("keep"))?;
        let (kept, answered) = (input.pick(&keep).at(&self.at)?, spec.schema.parse::<Columns>().at(&schema)?);
        if let Some(name) = answered.names().find(|name| kept.names().any(|other| other == *name)) {
            return Err(Some(schema.problem(format!("the column {name:?} is also in keep"))));
        }
        let output = kept.beside(&answered, "exec").at(&schema)?;
        // A program may compute any column from any other.
        let all: Roots = self.stream.roots.iter().flatten().cloned().collect();
        self.stream.roots = keep.iter().map(|&column| self.stream.roots[column].clone()).collect();
        self.stream.roots.resize(output.width(), all);
        self.stream.reshape(output.clone(), |column| keep.iter().position(|&kept| kept == column), &self.label);
        let single = self.stream.keyed.as_ref().is_some_and(|keyed| keyed.key.is_ok());
        let text = format!("exec {} {}", spec.keep.join(", "), spec.schema);
        self.row_op(Op::Exec(ExecPlan { spec: spec.clone(), keep, answered, output, single }), &text, true)
    }
}
