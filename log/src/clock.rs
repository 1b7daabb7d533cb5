//! The wall clock.

/// The time in microseconds.
pub fn now() -> i64 {
    chrono::Utc::now().timestamp_micros()
}
