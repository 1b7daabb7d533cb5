//! Plans a join of two stages.

use tailrace_api as api;
use tailrace_api::{JoinType, Window};

use super::builder::StageBuilder;
use super::fault::{Here, Planned};
use super::hashed::{self, Hashed};
use super::stateful::{NEEDS_TIME, fingerprint, lineage, types, union};
use super::stream::{Stream, Timed};
use crate::plan::{Link, Op, Stateful};
use crate::step::join::{Bound, JoinPlan};
use crate::step::window::Grid;
use crate::time::calendar::Calendar;

impl StageBuilder<'_, '_> {
    fn bound(&self, spec: &api::Join, right: &Stream) -> Planned<Bound> {
        let (left, at) = (&self.stream, self.at.join("window"));
        let window = spec.window.as_ref().map(api::WindowSpec::parse).transpose().at(&at)?;
        if window.is_none() && spec.within.is_none() && spec.as_of.is_none() {
            let unbounded = "only two keyed streams can be joined without a bound; set window, within or asOf";
            return if left.keyed.is_some() && right.keyed.is_some() { Ok(Bound::Keyed) } else { self.fail(unbounded) };
        }
        let Some((ours, theirs)) = left.time.as_ref().zip(right.time.as_ref()) else {
            return self.fail(format!("each side of this join {NEEDS_TIME}"));
        };
        if left.keyed.is_some() || right.keyed.is_some() {
            return self.fail("window, within and asOf need append-only streams; join two keyed ones without them");
        }
        let tumble = |calendar: Calendar| (calendar.cells == 1).then_some(Bound::Calendar(calendar));
        match (window, spec.within.map(|span| span.micros()), &spec.as_of) {
            (Some(Window::Tumble(size)), None, None) => Ok(Bound::Tumble(size.micros())),
            (Some(Window::Calendar { size, every, zone }), None, None)
                if let Some(bound) = tumble(Calendar::new(size, every, &zone).at(&at)?) =>
            {
                Ok(bound)
            }
            (Some(Window::Same), None, None) if ours.window.is_some() && ours.window == theirs.window => {
                Ok(Bound::Within(0))
            }
            (Some(Window::Same), None, None) => {
                self.fail("`same` needs results of windows of one length on both sides")
            }
            (Some(_), None, None) => Err(Some(at.problem("a join's window is {tumble} or same"))),
            (Some(_), ..) => self.fail("a join with a window has no within or asOf"),
            (None, span, None) => Ok(Bound::Within(span.unwrap_or_default())),
            (None, age, Some(name)) if ours.columns.contains(&self.input()?.find(name).at(&self.at.join("asOf"))?) => {
                Ok(Bound::AsOf(age))
            }
            (None, _, Some(name)) => {
                self.fail(format!("asOf must name the column of source.time, and {name:?} is not"))
            }
        }
    }

    fn join_plan(&self, spec: &api::Join, other: &Stream) -> Planned<JoinPlan> {
        let (left, right, at) = (self.input()?, other.typed().at(&self.at.join("with"))?, self.at.join("on"));
        let (ours, theirs): (Vec<&str>, Vec<&str>) = spec.columns().unzip();
        let in_theirs = |fault| format!("in stage {:?}: {fault}", spec.with);
        let keys = [left.find_all(&ours).at(&at)?, right.find_all(&theirs).map_err(in_theirs).at(&at)?];
        if let Some((&a, &b)) = keys[0].iter().zip(&keys[1]).find(|(a, b)| left.kind(**a) != right.kind(**b)) {
            return Err(Some(at.problem(format!(
                "{} differs in type from {}; cast one",
                types(&left, &[a]),
                types(&right, &[b])
            ))));
        }
        let bound = self.bound(spec, other)?;
        let repeats_window = |column: usize| {
            let name = right.name(column);
            spec.window.is_some() && bound == Bound::Within(0) && name.starts_with("window_") && left.find(name).is_ok()
        };
        let kept: Vec<usize> =
            (0..right.width()).filter(|column| !keys[1].contains(column) && !repeats_window(*column)).collect();
        let output = right.pick(&kept).and_then(|kept| left.beside(&kept, &spec.with)).at(&self.at)?;
        Ok(JoinPlan { inputs: [left, right], keys, kept, output, bound, outer: spec.kind == JoinType::Left })
    }

    pub fn join(&mut self, spec: &api::Join) -> Planned<()> {
        let mut other = self.planner.stage(&spec.with, &self.at.join("with"))?;
        let plan = self.join_plan(spec, &other.stream)?;
        if self.stream.generation != other.stream.generation {
            return self.fail(
                "a replay would compute only one side of this join again; give a source that cannot be read twice a \
                 publishRaw",
            );
        }
        for (&ours, &theirs) in plan.keys[0].iter().zip(&plan.keys[1]) {
            self.stream.roots[ours].extend(other.stream.roots[theirs].iter().cloned());
        }
        self.stream.roots.extend(plan.kept.iter().map(|&column| other.stream.roots[column].clone()));
        self.stream.sources.extend(other.stream.sources.iter().cloned());
        let described =
            |side: usize| format!("{} on [{}]", plan.inputs[side], types(&plan.inputs[side], &plan.keys[side]));
        let aspects = fingerprint([
            ("kind", format!("{} join with {}", spec.kind.hashed(), spec.with)),
            (
                "bound",
                serde_json::json!([
                    spec.window.as_ref().and_then(|window| Some(hashed::window(&window.parse().ok()?))),
                    spec.within,
                    spec.as_of
                ])
                .to_string(),
            ),
            ("columns", described(0).replace(" NOT NULL", "")),
            ("other columns", described(1).replace(" NOT NULL", "")),
            ("input", format!("{} and {}", lineage(&self.stream), lineage(&other.stream))),
        ]);
        self.need_time(plan.reach(0));
        if plan.bound != Bound::Keyed {
            other.stream.use_time();
        }
        self.stream.repeats |= other.stream.repeats;
        self.stream.origin = format!("{} and {}", self.stream.origin, other.stream.origin);
        let topic = self.shuffle(&spec.name, plan.keys[0].clone(), &aspects.hashed());
        self.read(&format!("{}.with", spec.name), other.outlet.to(&self.stage.name, Some(&spec.name)), 1);
        self.need_time(plan.reach(1));
        self.push(Op::Send(Link::new(topic.clone(), 1, Some(plan.keys[1].clone()))));
        self.read(&spec.name, topic, 2);
        self.keep(&spec.name, Stateful::Join(plan.clone()), aspects)?;

        let timed = self.stream.time.take().unwrap_or_default();
        self.stream.time = match plan.bound {
            Bound::Keyed => None,
            Bound::Tumble(size) => Some(Timed { window: Some(Grid::Size(size)), ..Timed::default() }),
            Bound::Calendar(calendar) => Some(Timed { window: Some(Grid::Calendar(calendar)), ..Timed::default() }),
            Bound::AsOf(_) | Bound::Within(0) => Some(timed),
            Bound::Within(_) => Some(Timed::default()),
        };
        if let Some((ours, theirs)) = self.stream.keyed.clone().zip(other.stream.keyed) {
            let moved =
                |column: &usize| Some(plan.inputs[0].width() + plan.kept.iter().position(|kept| kept == column)?);
            // With the join's columns in the key, all changes of a key come from one partition, and so in order.
            let key = ours
                .key
                .and_then(|ours| Ok(union(union(ours, plan.keys[0].clone()), theirs.key?.iter().filter_map(moved))));
            self.keyed_from_here(&spec.name, key, "join");
        }
        self.stream.provenance = self.stream.provenance.clone().max(other.stream.provenance);
        (self.stream.partitioned, self.stream.columns) = (Some(plan.keys[0].clone()), Some(plan.output));
        Ok(())
    }
}
