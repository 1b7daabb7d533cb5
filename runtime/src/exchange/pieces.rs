//! Cuts a link's message that is too large into several, and joins those again.
//!
//! A piece's key names its writer, and ends in `+` if more follow. Other writers' messages may come in between. They
//! wait too, so that a position is never in the middle of a message.

use foldhash::HashMap;
use tailrace_engine::time::Lane;
use tailrace_formats::{Meta, Records, RecordsBuilder};
use tailrace_log::Message;

use crate::Result;
use crate::commit::transaction::Out;

const PIECE: usize = tailrace_kafka::LARGEST_MESSAGE / 2;

pub fn send(topic: &str, partition: u32, writer: Lane, message: &[u8], out: &mut dyn Out) -> Result<()> {
    if message.len() <= PIECE {
        return out.send(&Message::new(topic, partition, message));
    }
    let mut pieces = message.chunks(PIECE).peekable();
    while let Some(piece) = pieces.next() {
        let key = format!("{} {}{}", writer.side, writer.index, if pieces.peek().is_some() { '+' } else { '.' });
        out.send(&Message { key: Some(key.as_bytes()), ..Message::new(topic, partition, piece) })?;
    }
    Ok(())
}

#[derive(Default)]
pub struct Joiner {
    /// By writer.
    begun: HashMap<Vec<u8>, Vec<u8>>,
    waiting: Vec<(Vec<u8>, Meta)>,
    /// The offset of the first piece that waits.
    first: i64,
}

impl Joiner {
    /// Gives the messages that can be taken, and the offset to go on from after them in place of `next`.
    pub fn join(&mut self, records: Records, next: i64) -> (Records, i64) {
        if self.begun.is_empty() && records.keys.iter().all(|key| key.is_none()) {
            return (records, next);
        }
        let mut whole = RecordsBuilder::default();
        for (record, meta) in records.meta.iter().enumerate() {
            self.first = if self.begun.is_empty() { meta.offset } else { self.first };
            let (last, writer) = records.key(record).and_then(<[u8]>::split_last).unwrap_or((&b'.', &[]));
            let mut message = self.begun.remove(writer).unwrap_or_default();
            message.extend_from_slice(records.payload(record).unwrap_or_default());
            match last {
                b'+' => drop(self.begun.insert(writer.into(), message)),
                _ => self.waiting.push((message, meta.clone())),
            }
            if self.begun.is_empty() {
                self.waiting.drain(..).for_each(|(message, meta)| whole.push(None, Some(&message), meta));
            }
        }
        (whole.finish(records.partition), if self.begun.is_empty() { next } else { self.first })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_position_lies_between_the_pieces_of_a_message() {
        let mut joiner = Joiner::default();
        let mut join = |first: i64, messages: &[(&str, &str)]| {
            let mut records = RecordsBuilder::default();
            for ((key, payload), offset) in messages.iter().zip(first..) {
                let key = Some(key.as_bytes()).filter(|key| !key.is_empty());
                records.push(key, Some(payload.as_bytes()), Meta { offset, ..Meta::default() });
            }
            let (whole, next) = joiner.join(records.finish(0), first + messages.len() as i64);
            (whole.payloads.iter().flatten().map(String::from_utf8_lossy).collect::<Vec<_>>().join(" "), next)
        };
        assert_eq!(join(0, &[("", "a"), ("0 1+", "b"), ("", "c"), ("0 2+", "d")]), ("a".into(), 1));
        assert_eq!(join(4, &[("0 1.", "B")]), (String::new(), 1));
        assert_eq!(join(5, &[("0 2.", "D"), ("", "e")]), ("c bB dD e".into(), 7));
    }
}
