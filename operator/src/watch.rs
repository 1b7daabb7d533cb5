//! Watches one kind in all namespaces, or in several as if they were one list.

use std::collections::BTreeMap;

use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use kube::runtime::WatchStreamExt;
use kube::runtime::watcher::{self, Event, watcher};
use kube::{Api, Client, ResourceExt};

use crate::resource::Object;

pub type Events<K> = BoxStream<'static, watcher::Result<Event<K>>>;

/// No `namespaces` stands for all.
pub fn events<K: Object>(client: &Client, namespaces: &[String], labels: &str) -> Events<K> {
    let watch = |api: Api<K>| watcher(api, watcher::Config::default().labels(labels)).default_backoff();
    if namespaces.is_empty() {
        return watch(Api::all(client.clone())).boxed();
    }
    let each = namespaces.iter().enumerate().map(|(part, namespace)| {
        watch(Api::namespaced(client.clone(), namespace)).map(move |event| (part, event)).boxed()
    });
    let mut union = Union::new(namespaces.len());
    let batches = stream::select_all(each).map(move |(part, event)| match event {
        // A namespace that is deleted takes the operator's Role along, and must not hold up the others.
        Err(watcher::Error::InitialListFailed(kube::Error::Api(status))) if status.code == 403 => {
            tracing::warn!("{}", status.message);
            Ok(if union.parts[part].is_none() { union.take(part, Event::InitDone) } else { Vec::new() })
        }
        event => event.map(|event| union.take(part, event)),
    });
    batches.map_ok(|events| stream::iter(events).map(Ok)).try_flatten().boxed()
}

/// A reader takes each list for all that there is. So whenever one part is listed, all of them are told anew.
struct Union<K> {
    /// Each namespace's objects by name, once it has been listed.
    parts: Vec<Option<BTreeMap<String, K>>>,
    listing: Vec<BTreeMap<String, K>>,
}

impl<K: Object> Union<K> {
    fn new(count: usize) -> Self {
        Self { parts: vec![None; count], listing: vec![BTreeMap::new(); count] }
    }

    fn take(&mut self, part: usize, event: Event<K>) -> Vec<Event<K>> {
        let (known, listing) = (&mut self.parts[part], &mut self.listing[part]);
        match &event {
            Event::Init => listing.clear(),
            Event::InitApply(object) => drop(listing.insert(object.name_any(), object.clone())),
            Event::InitDone => *known = Some(std::mem::take(listing)),
            Event::Apply(object) => drop(known.get_or_insert_default().insert(object.name_any(), object.clone())),
            Event::Delete(object) => drop(known.get_or_insert_default().remove(&object.name_any())),
        }
        match event {
            _ if self.parts.iter().any(Option::is_none) => Vec::new(),
            Event::Init | Event::InitApply(_) => Vec::new(),
            Event::InitDone => {
                let all = self.parts.iter().flatten().flat_map(BTreeMap::values).cloned().map(Event::InitApply);
                [Event::Init].into_iter().chain(all).chain([Event::InitDone]).collect()
            }
            change => vec![change],
        }
    }
}

#[cfg(test)]
mod tests {
    use k8s_openapi::api::core::v1::Pod;
    use kube::api::ObjectMeta;
    use kube::runtime::reflector;

    use super::*;

    #[test]
    fn a_new_list_of_one_namespace_leaves_the_others_as_they_are() {
        let pod = |name: &str| Pod {
            metadata: ObjectMeta { name: Some(name.into()), ..Default::default() },
            ..Default::default()
        };
        let ((store, mut writer), mut union) = (reflector::store::<Pod>(), Union::new(2));
        let mut after = |part: usize, events: Vec<Event<Pod>>| {
            events.into_iter().flat_map(|event| union.take(part, event)).for_each(|e| writer.apply_watcher_event(&e));
            let mut names: Vec<String> = store.state().iter().map(|pod| pod.name_any()).collect();
            names.sort();
            names.join(" ")
        };
        let list = |name: &str| vec![Event::Init, Event::InitApply(pod(name)), Event::InitDone];
        assert_eq!(after(0, list("a")), "");
        assert_eq!(after(0, vec![Event::Apply(pod("b"))]), "");
        assert_eq!(after(1, list("x")), "a b x");
        assert_eq!(after(0, vec![Event::Delete(pod("a"))]), "b x");
        assert_eq!(after(1, list("y")), "b y");
    }
}
