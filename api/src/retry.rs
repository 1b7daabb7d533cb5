//! The one policy for trying again: each pause is twice the last, up to a limit.

use std::time::Duration;

use backon::ExponentialBuilder;

/// For a broker that is about to learn of a topic or a partition.
pub const MOMENT: ExponentialBuilder = doubling(5, 50);
/// For a broker, a database or a server that is away.
pub const OUTAGE: ExponentialBuilder = doubling(50, 3000);
/// For a run that has failed, whose whole source is read again.
pub const RUN: ExponentialBuilder = doubling(2000, 300_000);

/// Both are in milliseconds. It never gives up, unless its user sets a limit.
const fn doubling(first: u64, longest: u64) -> ExponentialBuilder {
    ExponentialBuilder::new()
        .with_min_delay(Duration::from_millis(first))
        .with_max_delay(Duration::from_millis(longest))
        .without_max_times()
}
