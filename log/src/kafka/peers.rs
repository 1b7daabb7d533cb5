//! Ends the transactions of members that have dropped out of the group. Until they time out, those would hold up the
//! new owners of their partitions, and every reader.

use std::sync::{Arc, mpsc};

use tailrace_kafka::{Admin, transactional_ids};

/// Its thread ends with it.
pub struct Peers(mpsc::Sender<bool>);

impl Peers {
    pub fn watch(admin: Arc<Admin>, group: &str, own: &str) -> Self {
        let ((sender, rebalances), group, own) = (mpsc::channel(), group.to_owned(), own.to_owned());
        std::thread::spawn(move || {
            let mut known = Vec::new();
            for has_gained in rebalances {
                let Some(members) = admin.members(&group).ok().filter(|members| members.contains(&own)) else {
                    continue;
                };
                let gone = known.iter().filter(|member| has_gained && !members.contains(member));
                std::thread::scope(|scope| {
                    for id in gone.flat_map(|member: &String| transactional_ids(&group, member)) {
                        let admin = &admin;
                        scope.spawn(move || admin.fence(&id).inspect_err(|error| tracing::debug!("{error}")));
                    }
                });
                known = members;
            }
        });
        Self(sender)
    }

    /// Only a member that has gained partitions acts.
    pub fn rebalanced(&self, has_gained: bool) {
        let _ = self.0.send(has_gained);
    }
}
