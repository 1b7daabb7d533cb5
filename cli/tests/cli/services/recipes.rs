//! The manual's examples that need a broker.

use super::{create, database_url, servers};
use crate::manual::{examples, follow};

#[test]
fn every_example_with_a_broker_gives_what_it_shows() {
    create("card-payments", 1);
    follow(&examples(true), &[&format!("KAFKA={}", servers()), &format!("DATABASE_URL={}", database_url())]);
}
