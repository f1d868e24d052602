//! How far a member is behind, from what its fetches and librdkafka's statistics have told it.

use std::collections::{BTreeMap, HashMap};

use serde::Deserialize;

use super::config::Config;
use crate::{Message, Position, Topic};

/// Statistics come once a second, and an open transaction ends well within this many.
const STALLED_AFTER: u32 = 30;

#[derive(Default)]
pub(super) struct Lag(BTreeMap<(Topic, u32), Span>);

#[derive(Default)]
struct Span {
    /// The offset to be polled next, once it is known.
    next: Option<i64>,
    end: i64,
    /// In how many statistics in a row the partition had no offset to fetch from.
    unstarted: u32,
}

#[derive(Deserialize)]
struct Statistics {
    topics: HashMap<String, TopicStatistics>,
}

#[derive(Deserialize)]
struct TopicStatistics {
    partitions: HashMap<String, PartitionStatistics>,
}

/// An offset is negative while it is unknown.
#[derive(Deserialize)]
struct PartitionStatistics {
    partition: i32,
    fetch_state: String,
    app_offset: i64,
    committed_offset: i64,
    lo_offset: i64,
    ls_offset: i64,
}

impl Lag {
    pub fn new(owned: impl Iterator<Item = (Topic, u32)>) -> Self {
        Self(owned.map(|place| (place, Span::default())).collect())
    }

    pub fn total(&self) -> u64 {
        let behind = |span: &Span| u64::try_from(span.end - span.next?).ok();
        self.0.values().filter_map(behind).sum()
    }

    pub fn is_stalled(&self) -> bool {
        self.0.values().any(|span| span.unstarted >= STALLED_AFTER)
    }

    pub fn note_polled(&mut self, messages: &[Message]) {
        let runs = messages.chunk_by(|a, b| (a.topic, a.partition) == (b.topic, b.partition));
        for last in runs.filter_map(<[Message]>::last) {
            if let Some(span) = self.0.get_mut(&(last.topic, last.partition)) {
                span.next = Some(last.offset + 1);
            }
        }
    }

    pub fn note_ends(&mut self, ends: &[Position]) {
        for end in ends {
            if let Some(span) = self.0.get_mut(&(end.topic, end.partition)) {
                span.end = end.next_offset;
            }
        }
    }

    pub fn note_statistics(&mut self, config: &Config, json: &[u8]) {
        let Ok(statistics) = serde_json::from_slice::<Statistics>(json) else { return };
        for (name, topic) in statistics.topics {
            for seen in topic.partitions.into_values() {
                let place = config.topic_named(&name).zip(seen.partition.try_into().ok());
                let Some(span) = place.and_then(|place| self.0.get_mut(&place)) else { continue };
                let next = seen.app_offset.max(seen.committed_offset).max(seen.lo_offset).max(0);
                span.next = span.next.max(Some(next));
                span.end = span.end.max(seen.ls_offset);
                let started = seen.fetch_state == "active";
                span.unstarted = if started { 0 } else { span.unstarted.saturating_add(1) };
            }
        }
    }
}
