//! The joins that time bounds: by window, by interval and as of a time.

use std::collections::VecDeque;
use std::sync::Arc;

use foldhash::HashMap;

use super::setup::{Bound, JoinPlan, LEFT, RIGHT, Setup};
use crate::state::{Changes, Emit, Key, Operator, Timers};
use crate::step::late::Reach;
use crate::{Outcome, Result, Rows, Tag};

struct Held {
    time: i64,
    /// As in its tag.
    watermark: i64,
    row: Arc<[u8]>,
    matched: bool,
}

struct Sides {
    key: Key,
    /// Each in the order of time, then of arrival.
    rows: [VecDeque<Held>; 2],
    armed: Option<i64>,
}

pub struct TimedJoin {
    setup: Arc<Setup>,
    keys: HashMap<Key, Sides>,
    timers: Timers,
    held: usize,
}

impl Sides {
    /// The watermark at which something is next emitted or forgotten.
    fn due(&self, plan: &JoinPlan) -> Option<i64> {
        let first = |side: usize, nth: usize| self.rows[side].get(nth).map(|held| held.time);
        let times = match plan.bound {
            Bound::AsOf(age) => {
                [first(LEFT, 0), first(RIGHT, 1), first(RIGHT, 0).zip(age).map(|(time, age)| time + age)]
            }
            _ => {
                let [left, right] = [LEFT, RIGHT].map(|side| first(side, 0).map(|time| time + kept(plan, side)));
                [left, right, None]
            }
        };
        times.into_iter().flatten().min().map(|time| time + 1)
    }
}

fn reach(bound: Bound) -> i64 {
    if let Bound::Within(span) = bound { span } else { 0 }
}

/// For how long a side's rows are held: its partners may lie one span later, and come one span behind the watermark.
fn kept(plan: &JoinPlan, side: usize) -> i64 {
    reach(plan.bound) + if let Some(Reach::Span(behind)) = plan.reach(1 - side) { behind } else { 0 }
}

impl TimedJoin {
    pub(super) fn new(setup: Arc<Setup>) -> Self {
        Self { setup, keys: HashMap::default(), timers: Timers::default(), held: 0 }
    }

    fn hold(&mut self, key: &[u8], side: usize, held: Held) {
        let key: Key = self.keys.get(key).map_or_else(|| key.into(), |sides| sides.key.clone());
        let sides =
            self.keys.entry(key.clone()).or_insert_with(|| Sides { key, rows: Default::default(), armed: None });
        let position = sides.rows[side].partition_point(|other| other.time <= held.time);
        sides.rows[side].insert(position, held);
        self.held += 1;
        if let Some(due) = sides.due(&self.setup.plan) {
            self.timers.set(&sides.key, &mut sides.armed, due);
        }
    }

    /// Joins a new row with those of the other side that are in reach.
    fn meet(&mut self, key: &[u8], side: usize, new: &mut Held, changes: &mut Changes<2>) {
        let Some(sides) = self.keys.get_mut(key) else { return };
        let (others, reach) = (&mut sides.rows[1 - side], reach(self.setup.plan.bound));
        let first = others.partition_point(|other| other.time < new.time - reach);
        for other in others.range_mut(first..).take_while(|other| other.time <= new.time + reach) {
            (other.matched, new.matched) = (true, true);
            let pair = if side == LEFT { [&new.row, &other.row] } else { [&other.row, &new.row] };
            changes.push(pair, Tag::at(new.time.max(other.time)).behind(new.watermark.max(other.watermark)));
        }
    }
}

fn expire(setup: &Setup, [left, right]: &mut [VecDeque<Held>; 2], watermark: i64, changes: &mut Changes<2>) {
    let bound = setup.plan.bound;
    while let Some(held) = left.pop_front_if(|held| held.time + kept(&setup.plan, LEFT) < watermark) {
        let partner = match bound {
            Bound::AsOf(age) => {
                let latest = right.partition_point(|other| other.time <= held.time).checked_sub(1).map(|at| &right[at]);
                latest.filter(|other| age.is_none_or(|age| other.time + age >= held.time)).map(|other| &other.row)
            }
            _ => None,
        };
        if let Some(partner) = partner.or((setup.plan.outer && !held.matched).then_some(&setup.no_partner)) {
            changes.push([&held.row, partner], Tag::at(held.time));
        }
    }
    let kept_for = match bound {
        Bound::AsOf(age) => {
            while right.get(1).is_some_and(|next| next.time < watermark) {
                right.pop_front();
            }
            age
        }
        _ => Some(kept(&setup.plan, RIGHT)),
    };
    while right.pop_front_if(|held| kept_for.is_some_and(|span| held.time + span < watermark)).is_some() {}
}

impl Operator for TimedJoin {
    fn push(&mut self, side: u8, rows: &Rows, watermark: i64) -> Result<Outcome> {
        let (setup, side) = (self.setup.clone(), usize::from(side));
        let arrivals = setup.encode(side, rows)?;
        let (mut changes, mut rejected) = (Changes::new(), Vec::new());
        for (row, tag) in rows.tags.iter().enumerate() {
            let reach = setup.plan.reach(side);
            let end = if let Some(Reach::Window(windows)) = reach { windows.ends(tag.time) } else { None };
            let time = end.map_or(tag.time, |(end, _)| end - 1);
            let mut held = Held { time, watermark: tag.watermark, row: arrivals.rows.get(row).into(), matched: false };
            if let Some((rejection, _)) =
                reach.and_then(|reach| reach.judge(row, tag.time, watermark.max(tag.watermark)))
            {
                rejected.push(rejection);
            } else if !arrivals.null_key[row] {
                if !matches!(setup.plan.bound, Bound::AsOf(_)) {
                    self.meet(arrivals.keys.get(row), side, &mut held, &mut changes);
                }
                self.hold(arrivals.keys.get(row), side, held);
            } else if side == LEFT && setup.plan.outer {
                changes.push([&held.row, &setup.no_partner], Tag::at(time));
            }
        }
        Ok(Outcome { rows: setup.finish(changes)?, rejected })
    }

    fn is_timed(&self) -> bool {
        true
    }

    fn advance(&mut self, _: i64, watermark: i64) -> Result<Rows> {
        let mut changes = Changes::new();
        while let Some((due, key)) = self.timers.pop(watermark) {
            let Some(sides) = self.keys.get_mut(&key).filter(|sides| sides.armed == Some(due)) else { continue };
            let count = |sides: &Sides| sides.rows[LEFT].len() + sides.rows[RIGHT].len();
            let before = count(sides);
            expire(&self.setup, &mut sides.rows, watermark, &mut changes);
            self.held -= before - count(sides);
            sides.armed = None;
            if let Some(due) = sides.due(&self.setup.plan) {
                self.timers.set(&key, &mut sides.armed, due);
            } else if count(sides) == 0 {
                self.keys.remove(&key);
            }
        }
        self.setup.finish(changes)
    }

    fn delay(&self) -> i64 {
        if self.setup.plan.outer { reach(self.setup.plan.bound) } else { 0 }
    }

    /// A tag's `retract` holds `matched`.
    fn snapshot(&self, emit: &mut Emit) -> Result<()> {
        [LEFT, RIGHT].into_iter().try_for_each(|side| {
            let rows = self.keys.values().flat_map(|sides| {
                sides.rows[side].iter().map(|held| {
                    (&*sides.key, &*held.row, Tag::at(held.time).behind(held.watermark).retracting(held.matched))
                })
            });
            self.setup.store(side, rows, emit)
        })
    }

    fn load(&mut self, side: u8, rows: &Rows, _: i64) -> Result<()> {
        let (keys, encoded) = self.setup.stored(side.into(), rows)?;
        for (row, tag) in rows.tags.iter().enumerate() {
            self.hold(
                keys.get(row),
                side.into(),
                Held { time: tag.time, watermark: tag.watermark, row: encoded.get(row).into(), matched: tag.retract },
            );
        }
        Ok(())
    }

    fn entries(&self) -> usize {
        self.held
    }
}
