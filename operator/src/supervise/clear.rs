//! Clears dead pods out of Kafka's way: their open transactions hold up readers, and their groups wait for them.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use futures::future::try_join_all;
use k8s_openapi::api::core::v1::Pod;
use kube::api::ListParams;
use tailrace_kafka::transactional_ids;

use super::condition::{Life, Seen};
use crate::context::Context;
use crate::error::Result;
use crate::labels::STAGE_LABEL;
use crate::store::StageInfo;

const LOOK: Duration = Duration::from_millis(50);
/// By then the dead member's session has timed out.
const LONGEST: Duration = Duration::from_secs(12);
/// A driver fences its predecessor itself, if it starts within this time.
const SUCCESSION: Duration = Duration::from_secs(5);

/// From the API server, because to fence a live pod costs it a restore.
async fn pods(cx: &Context, info: &StageInfo, stage: &str) -> Result<Vec<Seen>> {
    let selector = ListParams::default().labels(&format!("{}={},{STAGE_LABEL}={stage}", info.label, info.name()));
    Ok(cx.api::<Pod>(info.namespace()).list(&selector).await?.iter().map(Seen::of).collect())
}

async fn fence(cx: &Context, ids: Vec<String>) -> Result<()> {
    try_join_all(ids.into_iter().map(|id| cx.kafka(move |kafka| kafka.fence(&id)))).await.map(drop)
}

/// Fences the members whose pods are dead, and takes them out of their groups.
pub async fn members(cx: &Context, info: &StageInfo, stage: &str) -> Result<()> {
    // A pod that was told to stop has committed and left by then.
    tokio::time::sleep(4 * LOOK).await;
    try_join_all(info.readings.iter().map(|(group, _)| clear_group(cx, info, stage, group))).await.map(drop)
}

async fn clear_group(cx: &Context, info: &StageInfo, stage: &str, group: &str) -> Result<()> {
    let (began, mut fenced) = (Instant::now(), BTreeSet::new());
    // Kubernetes shortens a long name. Other members are those of `tailrace run`.
    let ours = &info.name()[..info.name().len().min(40)];
    while began.elapsed() < LONGEST {
        let name = group.to_owned();
        let (members, pods) = (cx.kafka(move |kafka| kafka.members(&name)).await?, pods(cx, info, stage).await?);
        let is_dead =
            |member: &&String| member.starts_with(ours) && pods.iter().all(|pod| pod.name != **member || pod.is_dead());
        let dead: Vec<&String> = members.iter().filter(is_dead).collect();
        if dead.is_empty() {
            break;
        }
        // A group that has become empty delays its next rebalance, so the last member stays until a successor is there.
        let succeeded = dead.len() < members.len();
        let removals = dead.into_iter().map(|member| {
            let ids = fenced.insert(member.clone()).then(|| transactional_ids(group, member));
            let (group, topic, member) = (group.to_owned(), info.positions.clone(), member.clone());
            async move {
                let evict =
                    cx.kafka(move |kafka| if succeeded { kafka.evict(&group, &topic, &member) } else { Ok(()) });
                futures::try_join!(fence(cx, ids.into_iter().flatten().collect()), evict)
            }
        });
        try_join_all(removals.collect::<Vec<_>>()).await?;
        tokio::time::sleep(LOOK).await;
    }
    Ok(())
}

/// Fences a pod that is being replaced. Its session may have timed out already, long before its transaction would.
pub async fn replaced(cx: &Context, info: &StageInfo, pod: &str) -> Result<()> {
    fence(cx, info.readings.iter().flat_map(|(group, _)| transactional_ids(group, pod)).collect()).await
}

/// Fences a driver that is gone and has no successor at work.
pub async fn driver(cx: &Context, info: &StageInfo, stage: &str) -> Result<()> {
    let Some(id) = info.driver.clone() else { return Ok(()) };
    tokio::time::sleep(SUCCESSION).await;
    let runs = |pod: &Seen| matches!(pod.life, Life::Ready | Life::Unready | Life::Lost) && !pod.is_dead();
    if pods(cx, info, stage).await?.iter().any(runs) { Ok(()) } else { fence(cx, vec![id]).await }
}
