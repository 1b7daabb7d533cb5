//! A term as the leader.

use std::sync::Arc;

use parking_lot::Mutex;

use crate::context::Context;
use crate::fleet::Fleet;

/// What the operator knows while it leads.
#[derive(Clone)]
pub struct Term {
    pub cx: Arc<Context>,
    pub fleet: Fleet,
}

/// Where the servers, which run all the time, find the present term.
#[derive(Clone, Default)]
pub struct Office(pub Arc<Mutex<Option<Term>>>);

impl Office {
    pub fn term(&self) -> Option<Term> {
        self.0.lock().clone()
    }
}
