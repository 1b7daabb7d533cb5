//! What one transaction holds beside rows: positions, dead letters, the records of runs, and encryption.

pub mod held;
pub mod journal;
pub mod letter;
pub mod positions;
pub mod seal;
pub mod ticket;
pub mod transaction;
pub mod trimmer;
