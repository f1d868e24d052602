//! What travels on the topics.

use std::collections::BTreeMap;

use bytes::Bytes;

/// The topics are few and fixed. `Config` has one partition; the others have the bus's count.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Topic {
    Events,
    Deliveries,
    Batched,
    History,
    Changelog,
    Config,
}

impl Topic {
    pub const ALL: [Topic; 6] = [
        Topic::Events,
        Topic::Deliveries,
        Topic::Batched,
        Topic::History,
        Topic::Changelog,
        Topic::Config,
    ];

    /// A stored format, in both back ends.
    pub const fn name(self) -> &'static str {
        match self {
            Topic::Events => "events",
            Topic::Deliveries => "deliveries",
            Topic::Batched => "batched",
            Topic::History => "history",
            Topic::Changelog => "changelog",
            Topic::Config => "config",
        }
    }

    pub(crate) fn partitions(self, configured: u32) -> u32 {
        if self == Topic::Config { 1 } else { configured }
    }
}

/// A record to publish.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    pub topic: Topic,
    pub partition: u32,
    /// Required on the changelog, which Kafka compacts by key.
    pub key: Option<Bytes>,
    /// `None` is a tombstone.
    pub value: Option<Bytes>,
    pub traceparent: Option<[u8; 55]>,
    /// Changelog only: when the record is no longer needed, in milliseconds. `None` is never.
    pub expires_at: Option<i64>,
}

impl Record {
    pub fn new(topic: Topic, partition: u32, value: Bytes) -> Self {
        Self {
            topic,
            partition,
            key: None,
            value: Some(value),
            traceparent: None,
            expires_at: None,
        }
    }

    pub(crate) fn place(&self) -> (Topic, u32) {
        (self.topic, self.partition)
    }

    pub(crate) fn size(&self) -> usize {
        size(&self.key, &self.value)
    }
}

/// A record that was read. It owns its bytes, so keeping it keeps no other record's alive.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    pub topic: Topic,
    pub partition: u32,
    /// Rises within a partition, with gaps.
    pub offset: i64,
    pub key: Option<Bytes>,
    pub value: Option<Bytes>,
    pub traceparent: Option<[u8; 55]>,
}

impl Message {
    pub(crate) fn size(&self) -> usize {
        size(&self.key, &self.value)
    }
}

fn size(key: &Option<Bytes>, value: &Option<Bytes>) -> usize {
    key.as_ref().map_or(0, Bytes::len) + value.as_ref().map_or(0, Bytes::len)
}

/// Where reading a partition goes on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Position {
    pub topic: Topic,
    pub partition: u32,
    pub next_offset: i64,
}

/// The position after the last of the written offsets, for each partition.
pub(crate) fn ends(written: impl Iterator<Item = ((Topic, u32), i64)>) -> Vec<Position> {
    let mut ends = BTreeMap::new();
    for (place, offset) in written {
        let end = ends.entry(place).or_insert(0);
        *end = (offset + 1).max(*end);
    }
    let position = |((topic, partition), next_offset)| Position { topic, partition, next_offset };
    ends.into_iter().map(position).collect()
}
