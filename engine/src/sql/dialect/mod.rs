//! Where Tailrace's SQL differs from DataFusion's, in steps and in queries alike: a literal is exact beside a DECIMAL,
//! times are microseconds, and equal floats compare as equal.

mod config;
mod decimals;
mod exprs;
mod floats;
mod function;
mod overflow;
mod time_functions;
mod times;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::Analyzer;

pub use config::configure;
pub use decimals::keep_long_literals;
use exprs::rewrite;
pub(super) use function::Function;
pub use time_functions::functions;

/// Settles the types of a plan that has just been made. With `rounded`, a result that a literal has made a DECIMAL is
/// then rounded to the type that it has in stored data.
pub fn analyze(plan: LogicalPlan, config: &ConfigOptions, rounded: bool) -> Result<LogicalPlan> {
    let plan = decimals::make_exact(rewrite(plan, times::keep_counts)?, rounded)?;
    let plan = rewrite(plan, decimals::settle_places)?;
    let plan = Analyzer::new().execute_and_check(plan, config, |_, _| {})?;
    rewrite(rewrite(plan, times::to_microseconds)?, floats::compare_as_keys)
}

/// For a plan that DataFusion runs whole. It does there what a step's operators do by themselves.
pub fn analyze_query(plan: LogicalPlan, config: &ConfigOptions) -> Result<LogicalPlan> {
    let plan = floats::group_as_keys(analyze(plan, config, false)?)?;
    rewrite(plan, overflow::check)
}
