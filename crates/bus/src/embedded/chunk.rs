//! A run of one partition's records, stored as one row.

use std::mem;

use bytes::Bytes;
use prost::Message as _;

use crate::{Message, Record, Topic};

/// A chunk is no larger, unless it holds a single record.
pub(super) const CHUNK_BYTES: usize = 256 << 10;

/// A stored format.
#[derive(prost::Message)]
struct Entries {
    #[prost(message, repeated, tag = "1")]
    entries: Vec<Entry>,
}

#[derive(prost::Message)]
struct Entry {
    #[prost(int64, tag = "1")]
    offset: i64,
    #[prost(bytes = "bytes", optional, tag = "2")]
    key: Option<Bytes>,
    #[prost(bytes = "bytes", optional, tag = "3")]
    value: Option<Bytes>,
    #[prost(bytes = "vec", tag = "4")]
    traceparent: Vec<u8>,
}

#[derive(Clone)]
pub(super) struct Chunk {
    pub topic: Topic,
    pub partition: u32,
    pub start: i64,
    /// The offset after the last record.
    pub end: i64,
    /// The latest of its records'.
    pub expires_at: Option<i64>,
    pub data: Bytes,
}

impl Chunk {
    pub fn single(offset: i64, record: Record) -> Self {
        let mut builder = Builder::new(record.topic, record.partition);
        builder.push(offset, record);
        builder.take()
    }

    /// The memory it takes.
    pub fn weight(&self) -> usize {
        size_of::<Self>() + self.data.len()
    }
}

/// Copies each record out, so that a message that is kept does not pin its whole chunk.
pub(super) fn decode(
    topic: Topic,
    partition: u32,
    data: &[u8],
) -> Result<impl Iterator<Item = Message> + use<>, prost::DecodeError> {
    Ok(Entries::decode(data)?.entries.into_iter().map(move |entry| Message {
        topic,
        partition,
        offset: entry.offset,
        key: entry.key,
        value: entry.value,
        traceparent: entry.traceparent.try_into().ok(),
    }))
}

/// Cuts one partition's records into chunks.
pub(super) struct Builder {
    topic: Topic,
    partition: u32,
    entries: Vec<Entry>,
    bytes: usize,
    expires_at: Option<i64>,
}

impl Builder {
    pub fn new(topic: Topic, partition: u32) -> Self {
        Self { topic, partition, entries: Vec::new(), bytes: 0, expires_at: None }
    }

    /// Returns the chunk before this record, if the record did not fit in it.
    pub fn push(&mut self, offset: i64, record: Record) -> Option<Chunk> {
        let traceparent = record.traceparent.map(Vec::from).unwrap_or_default();
        let entry = Entry { offset, key: record.key, value: record.value, traceparent };
        // A decoded message is much larger than a tiny record, so it is counted too.
        let bytes = entry.encoded_len() + size_of::<Message>();
        let full = if self.bytes + bytes > CHUNK_BYTES { self.finish() } else { None };
        self.entries.push(entry);
        self.bytes += bytes;
        if self.topic == Topic::Changelog {
            self.expires_at = self.expires_at.max(record.expires_at);
        }
        full
    }

    pub fn finish(&mut self) -> Option<Chunk> {
        (!self.entries.is_empty()).then(|| self.take())
    }

    fn take(&mut self) -> Chunk {
        let entries = mem::take(&mut self.entries);
        self.bytes = 0;
        Chunk {
            topic: self.topic,
            partition: self.partition,
            start: entries.first().map_or(0, |entry| entry.offset),
            end: entries.last().map_or(0, |entry| entry.offset + 1),
            expires_at: self.expires_at.take(),
            data: Entries { entries }.encode_to_vec().into(),
        }
    }
}
