//! SQL, planned once by DataFusion and then evaluated batch by batch without a session.

mod clock;
pub mod dialect;
mod evaluate;
mod lookup;
mod node;
mod provider;
mod pseudonym;
mod scope;
mod sum;
mod syntax;
mod trace;
mod traced;
mod unnest;
mod widen;

pub use clock::Clock;
pub use evaluate::{
    Physical, Rule, checked, environment, evaluate, evaluate_all, is_volatile, merged, optimize, physicals,
    require_stable, test, true_rows,
};
pub use node::Node;
pub use provider::is_window_or_aggregate;
pub use scope::{Expression, INPUT, Scope};
pub use syntax::{parse_order, parse_select, relations, statement};
pub use trace::{Roots, mentions, trace};
pub use traced::{Mapped, RowQuery, Traced, isolate};
pub use widen::widen;
