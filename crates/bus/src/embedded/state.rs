//! What the writer and the readers share in memory, under one lock.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::SystemTime;

use parking_lot::Condvar;

use super::chunk::Chunk;
use super::database::Head;
use crate::{BusError, Position, Record, Topic};

/// For each topic. What does not fit is read from the file.
const TAIL_BYTES: usize = 3 << 20;
/// Beyond this, a follower loses the oldest records.
const FOLLOWER_BYTES: usize = 4 << 20;
/// Config records are never dropped: beyond this, publishing them fails instead.
const CONFIG_FOLLOWER_BYTES: usize = 32 << 20;

pub(super) struct State {
    pub closed: bool,
    topics: [TopicState; Topic::ALL.len()],
    pub followers: BTreeMap<u64, Feed>,
    pub next_follower: u64,
    /// Partitions whose commit may not be saved yet, or that may have chunks to delete.
    pub untidy: BTreeSet<(Topic, u32)>,
    /// For changelog partitions, the time before which records are yet to be deleted.
    pub expiring: BTreeMap<u32, i64>,
}

struct TopicState {
    partitions: Vec<Partition>,
    /// Wakes the topic's consumer, while it has one.
    consumer: Option<Arc<Condvar>>,
    tail_bytes: usize,
}

#[derive(Clone, Default)]
struct Partition {
    next_offset: i64,
    committed: i64,
    /// Durable chunks that the consumer has not taken. It may have gaps.
    tail: VecDeque<Chunk>,
}

/// The chunks that wait for one follower.
pub(super) struct Feed {
    pub topic: Topic,
    pub wake: Arc<Condvar>,
    chunks: VecDeque<Chunk>,
    bytes: usize,
}

impl Feed {
    pub fn new(topic: Topic, wake: Arc<Condvar>) -> Self {
        Self { topic, wake, chunks: VecDeque::new(), bytes: 0 }
    }

    pub fn pop(&mut self) -> Option<Chunk> {
        self.chunks.pop_front().inspect(|chunk| self.bytes -= chunk.weight())
    }

    fn push(&mut self, chunk: Chunk) {
        while self.topic != Topic::Config && self.bytes > FOLLOWER_BYTES {
            self.pop();
        }
        self.bytes += chunk.weight();
        self.chunks.push_back(chunk);
        self.wake.notify_one();
    }
}

impl State {
    pub fn new(partitions: u32, heads: &[Head]) -> Self {
        let topics = Topic::ALL.map(|topic| TopicState {
            partitions: vec![Partition::default(); topic.partitions(partitions) as usize],
            consumer: None,
            tail_bytes: 0,
        });
        let mut state = Self {
            closed: false,
            topics,
            followers: BTreeMap::new(),
            next_follower: 0,
            untidy: BTreeSet::new(),
            expiring: BTreeMap::new(),
        };
        for head in heads.iter().filter(|head| head.partition < head.topic.partitions(partitions)) {
            state.advance(head);
        }
        // Config is not stored, so the clock keeps its offsets rising across restarts.
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        state.partition(Topic::Config, 0).next_offset = now.as_micros() as i64;
        state
    }

    fn partition(&mut self, topic: Topic, partition: u32) -> &mut Partition {
        &mut self.topics[topic as usize].partitions[partition as usize]
    }

    pub fn partitions(&self) -> u32 {
        self.topics[Topic::Events as usize].partitions.len() as u32
    }

    pub fn head(&self, topic: Topic, partition: u32) -> Head {
        let Partition { next_offset, committed, .. } =
            self.topics[topic as usize].partitions[partition as usize];
        Head { topic, partition, next_offset, committed }
    }

    pub fn admit(&self, records: &[Record]) -> Result<(), BusError> {
        if self.closed {
            return Err(BusError::Closed);
        }
        let stuck = |feed: &Feed| feed.topic == Topic::Config && feed.bytes > CONFIG_FOLLOWER_BYTES;
        if self.followers.values().any(stuck)
            && records.iter().any(|record| record.topic == Topic::Config)
        {
            return Err(BusError::Unavailable(
                "a follower of the config topic has stopped reading".into(),
            ));
        }
        Ok(())
    }

    /// Publishes a config record, and returns its offset.
    pub fn announce(&mut self, record: Record) -> i64 {
        let partition = self.partition(Topic::Config, 0);
        let offset = partition.next_offset;
        partition.next_offset += 1;
        self.offer(Chunk::single(offset, record));
        offset
    }

    /// Hands a durable chunk to those who read its topic.
    pub fn offer(&mut self, chunk: Chunk) {
        for feed in self.followers.values_mut().filter(|feed| feed.topic == chunk.topic) {
            feed.push(chunk.clone());
        }
        let topic = &mut self.topics[chunk.topic as usize];
        let Some(consumer) = &topic.consumer else { return };
        consumer.notify_one();
        if topic.tail_bytes < TAIL_BYTES {
            topic.tail_bytes += chunk.weight();
            topic.partitions[chunk.partition as usize].tail.push_back(chunk);
        }
    }

    /// Takes note of a head that is durable.
    pub fn advance(&mut self, head: &Head) {
        let Head { topic, partition, next_offset, committed } = *head;
        self.partition(topic, partition).next_offset = next_offset;
        self.commit(Position { topic, partition, next_offset: committed });
    }

    pub fn commit(&mut self, position: Position) {
        let partition = self.partition(position.topic, position.partition);
        let committed = position.next_offset.min(partition.next_offset);
        if committed > partition.committed {
            partition.committed = committed;
            self.untidy.insert((position.topic, position.partition));
        }
    }

    pub fn expire(&mut self, partition: u32, before: i64) {
        if partition < self.partitions() {
            let pending = self.expiring.entry(partition).or_insert(before);
            *pending = before.max(*pending);
        }
    }

    /// Takes the chunk that holds `offset`, if the tail has it.
    pub fn take_tail(&mut self, topic: Topic, partition: u32, offset: i64) -> Option<Chunk> {
        let topic = &mut self.topics[topic as usize];
        let tail = &mut topic.partitions[partition as usize].tail;
        while let Some(chunk) = tail.pop_front_if(|chunk| chunk.start <= offset) {
            topic.tail_bytes -= chunk.weight();
            if chunk.end > offset {
                return Some(chunk);
            }
        }
        None
    }

    pub fn has_consumer(&self, topic: Topic) -> bool {
        self.topics[topic as usize].consumer.is_some()
    }

    pub fn set_consumer(&mut self, topic: Topic, consumer: Option<Arc<Condvar>>) {
        let topic = &mut self.topics[topic as usize];
        topic.consumer = consumer;
        topic.tail_bytes = 0;
        topic.partitions.iter_mut().for_each(|partition| partition.tail.clear());
    }

    pub fn close(&mut self) {
        self.closed = true;
        let consumers = self.topics.iter().filter_map(|topic| topic.consumer.as_ref());
        for reader in consumers.chain(self.followers.values().map(|feed| &feed.wake)) {
            reader.notify_one();
        }
    }
}
