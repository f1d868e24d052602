//! Everything that one transaction will write.

use std::collections::BTreeMap;

use millrace_bus::{Position, Record, Topic};
use millrace_core::{
    Timestamp, TraceContext,
    partition::Key,
    records::{self, Forwarded, Processed, Sighting},
};
use millrace_runtime::HistoryRecords;

use crate::state::Changes;

#[derive(Default)]
pub(crate) struct Output {
    records: Vec<Record>,
    history: HistoryRecords,
    /// By partition. Later events of the batch read these before the stored state.
    pub changes: BTreeMap<u32, Changes>,
    /// By partition: the offset after the last event that was dealt with.
    pub consumed: BTreeMap<u32, i64>,
    pub outcomes: BTreeMap<&'static str, u64>,
    pub bytes: usize,
}

impl Output {
    pub(crate) fn publish(
        &mut self,
        topic: Topic,
        partition: u32,
        value: bytes::Bytes,
        trace: TraceContext,
    ) {
        self.bytes += value.len();
        let traceparent = Some(trace.traceparent());
        self.records.push(Record { traceparent, ..Record::new(topic, partition, value) });
    }

    pub(crate) fn remember(&mut self, partition: u32, key: Key, sighting: Option<Sighting>) {
        self.changes.entry(partition).or_default().insert(key, sighting);
    }

    pub(crate) fn record_outcome(&mut self, partition: u32, processed: Processed) {
        *self.outcomes.entry(processed.outcome().name()).or_default() += 1;
        let size = records::size(&processed);
        self.bytes += size;
        self.history.with_room(partition, size).processed.push(processed);
    }

    pub(crate) fn record_forwarding(&mut self, partition: u32, forwarded: Forwarded) {
        self.history.with_room(partition, records::size(&forwarded)).forwarded.push(forwarded);
    }

    pub(crate) fn take_transaction(&mut self) -> (Vec<Record>, Vec<Position>) {
        let mut all = std::mem::take(&mut self.records);
        let mut positions = Vec::new();
        for (&partition, &next_offset) in &self.consumed {
            self.history.with_room(partition, 0).processed_below = next_offset;
            positions.push(Position { topic: Topic::Events, partition, next_offset });
        }
        all.extend(std::mem::take(&mut self.history).into_records());
        for (&partition, changes) in &self.changes {
            all.extend(changes.iter().map(|(key, sighting)| {
                Record {
                    topic: Topic::Changelog,
                    partition,
                    key: Some(bytes::Bytes::copy_from_slice(&key.0)),
                    value: sighting.as_ref().map(records::encode),
                    traceparent: None,
                    expires_at: (sighting.as_ref().map(|sighting| sighting.expires_at))
                        .filter(|expires_at| *expires_at < Timestamp::MAX.millis()),
                }
            }));
        }
        (all, positions)
    }
}
