//! The manual's examples that need a broker.

use super::{create, servers};
use crate::manual::{examples, follow};

#[test]
fn every_example_with_a_broker_gives_what_it_shows() {
    create("card-payments", 1);
    let [user, host, port] = ["PGUSER", "PGHOST", "PGPORT"].map(|name| std::env::var(name).unwrap());
    let database = format!("DATABASE_URL=postgres://{user}:p%40ss%2Fword@{host}:{port}/postgres");
    follow(&examples(true), &[&format!("KAFKA={}", servers()), &database]);
}
