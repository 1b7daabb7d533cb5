//! Reads pipelines' latest dead letters, for status and the console.

use std::collections::{BTreeMap, VecDeque};
use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;
use tailrace_api::LastDeadLetter;
use tailrace_kafka::Cursor;

use crate::context::Context;
use crate::error::Result;
use crate::fleet::Fleet;

/// However many come, status changes no more often than this.
const EVERY: Duration = Duration::from_secs(10);
/// So many offsets are looked at.
const REACH: i64 = 200;
const LONGEST_TEXT: usize = 2000;

/// The newest first, with their texts cut short. What is sealed is left out.
pub async fn latest(cx: &Context, topic: &str) -> Result<VecDeque<Value>> {
    let mut cursor = Cursor::new(topic, REACH);
    cx.kafka(move |kafka| {
        let mut letters = VecDeque::new();
        let looked = kafka.peek(&mut cursor, |message| {
            if let Some(mut letter @ Value::Object(_)) =
                message.payload.and_then(|json| serde_json::from_slice(&json.0).ok())
            {
                letter["redrive"] = letter.get("redrive").is_some().into();
                letter["sealed"] = letter.get("sealed").is_some().into();
                shorten(&mut letter);
                letters.push_front(letter);
                letters.truncate(REACH as usize);
            }
            ControlFlow::Continue(())
        });
        looked.map(|()| letters)
    })
    .await
}

fn shorten(value: &mut Value) {
    match value {
        Value::String(text) if text.len() > LONGEST_TEXT => {
            *text = format!("{}…", &text[..text.floor_char_boundary(LONGEST_TEXT)]);
        }
        Value::Object(fields) => fields.values_mut().for_each(shorten),
        _ => {}
    }
}

pub async fn control(cx: Arc<Context>, fleet: Fleet) {
    let mut read: BTreeMap<String, i64> = BTreeMap::new();
    loop {
        tokio::time::sleep(EVERY).await;
        let (stages, mut ends) = (fleet.stages(&cx), cx.store.journals.lock().clone());
        read.retain(|topic, _| ends.contains_key(topic));
        for topic in stages.iter().filter_map(|stage| stage.info.dead_letters.as_ref()) {
            let Some(end) = ends.remove(topic).filter(|end| end != read.get(topic).unwrap_or(&0)) else { continue };
            let Ok(letters) = latest(&cx, topic).await.inspect_err(|error| tracing::debug!(topic, "{error}")) else {
                continue;
            };
            for stage in stages.iter().filter(|stage| stage.info.dead_letters.as_ref() == Some(topic)) {
                let own = letters.iter().find(|letter| letter["stage"] == *stage.key.stage);
                if let Some(mut last) = own.and_then(|own| serde_json::from_value::<LastDeadLetter>(own.clone()).ok()) {
                    last.reason = last.reason.map(|reason| reason.chars().take(300).collect());
                    cx.store.update(&stage.key, |notes| notes.last_dead_letter = Some(last));
                }
            }
            read.insert(topic.clone(), end);
        }
    }
}
