//! `join`: two streams, which reach it through one repartition topic as sides 0 and 1.

mod keyed;
mod setup;
mod timed;

use std::sync::Arc;

use crate::Result;
use crate::codec::Codec;
use crate::state::Factory;
pub use setup::{Bound, JoinPlan};
use setup::{LEFT, RIGHT, Setup};

pub fn factory(plan: &JoinPlan) -> Result<Factory> {
    let rows = [Codec::new(plan.inputs[LEFT].types())?, Codec::new(plan.inputs[RIGHT].pick(&plan.kept)?.types())?];
    let keys = Codec::of_keys(plan.inputs[LEFT].pick(&plan.keys[LEFT])?.types())?;
    let setup = Arc::new(Setup { plan: plan.clone(), keys, no_partner: rows[RIGHT].nulls()?.into(), rows });
    Ok(Arc::new(move || match setup.plan.bound {
        Bound::Keyed => Box::new(keyed::KeyedJoin::new(setup.clone())),
        _ => Box::new(timed::TimedJoin::new(setup.clone())),
    }))
}
