//! A bus of either kind, and ways to wait on it.

use std::sync::LazyLock;
use std::thread;
use std::time::{Duration, Instant};

use bytes::Bytes;
use tempfile::TempDir;
use tokio::runtime::Runtime;

use super::broker::{self, Broker};
use crate::*;

pub const PARTITIONS: u32 = 4;
pub const TICK: Duration = Duration::from_millis(20);

pub static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| {
    tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_time().build().unwrap()
});

#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(180);
    while !holds() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        thread::sleep(Duration::from_millis(2));
    }
}

/// Where a bus keeps its records.
pub enum Site {
    Folder(TempDir),
    Kafka(KafkaSettings),
}

impl Site {
    pub fn embedded() -> Self {
        Self::Folder(tempfile::tempdir().unwrap())
    }

    pub fn kafka() -> Self {
        Self::Kafka(kafka_settings(&broker::COMMON))
    }

    pub fn open(&self) -> Bus {
        match self {
            Self::Folder(dir) => Bus::embedded(dir.path(), PARTITIONS).unwrap(),
            Self::Kafka(settings) => connect(settings).unwrap(),
        }
    }
}

pub fn kafka_settings(broker: &Broker) -> KafkaSettings {
    KafkaSettings {
        brokers: broker.address(),
        options: Vec::new(),
        topic_prefix: uuid::Uuid::new_v4().simple().to_string(),
        partitions: PARTITIONS,
        replication: None,
        retention: Duration::from_secs(3600),
        max_record_bytes: 9 << 20,
        client_id: "test".into(),
    }
}

/// Tries until the broker is up.
pub fn connect(settings: &KafkaSettings) -> Result<Bus, BusError> {
    let mut outcome = Err(BusError::Closed);
    eventually("the broker answers", || {
        outcome = RUNTIME.block_on(Bus::kafka(settings.clone()));
        outcome.as_ref().map_or_else(BusError::is_permanent, |_| true)
    });
    outcome
}

pub fn try_publish(bus: &Bus, records: Vec<Record>) -> Result<Vec<i64>, BusError> {
    // Spawning shows that the future is `Send`.
    let bus = bus.clone();
    RUNTIME.block_on(RUNTIME.spawn(async move { bus.publish(records).await })).unwrap()
}

#[track_caller]
pub fn publish(bus: &Bus, records: impl IntoIterator<Item = Record>) -> Vec<i64> {
    try_publish(bus, records.into_iter().collect()).unwrap()
}

pub fn record(topic: Topic, partition: u32, value: impl ToString) -> Record {
    Record::new(topic, partition, value.to_string().into())
}

pub fn event(partition: u32, value: impl ToString) -> Record {
    record(Topic::Events, partition, value)
}

pub fn change(key: impl ToString, value: Option<&str>, expires_at: Option<i64>) -> Record {
    Record {
        key: Some(key.to_string().into()),
        value: value.map(|value| value.to_owned().into()),
        expires_at,
        ..record(Topic::Changelog, 0, "")
    }
}

/// Seeded, and does not compress.
pub fn noise(length: usize) -> Bytes {
    let mut state = 0x9E37_79B9_7F4A_7C15_u64;
    let mut bytes = Vec::with_capacity(length + 8);
    while bytes.len() < length {
        state ^= state << 13;
        state ^= state >> 7;
        state ^= state << 17;
        bytes.extend_from_slice(&state.to_le_bytes());
    }
    bytes.truncate(length);
    bytes.into()
}

pub fn member(group: &'static str, topics: &[Topic]) -> ConsumerSettings {
    ConsumerSettings {
        group,
        topics: topics.to_vec(),
        transactional_id: None,
        max_wait: Duration::ZERO,
        on_revoke: None,
    }
}

pub fn processor(bus: &Bus, id: &str) -> Consumer {
    let settings = member("processor", &[Topic::Events]);
    bus.consumer(ConsumerSettings { transactional_id: Some(id.into()), ..settings }).unwrap()
}

pub fn poll(consumer: &mut Consumer) -> Batch {
    consumer.poll(TICK, 10_000, 16 << 20).unwrap()
}

/// Polls until it has `count` messages since the last assignment, and checks that it has no more.
#[track_caller]
pub fn take(consumer: &mut Consumer, count: usize) -> Vec<Message> {
    let mut messages = Vec::new();
    eventually("the messages come", || {
        let batch = poll(consumer);
        if batch.assigned.is_some() {
            messages.clear();
        }
        messages.extend(batch.messages);
        messages.len() >= count
    });
    assert_eq!(messages.len(), count);
    messages
}

#[track_caller]
pub fn take_followed(follower: &mut Follower, count: usize) -> Vec<Message> {
    let mut messages = Vec::new();
    eventually("the followed messages come", || {
        messages.extend(follower.poll(TICK).unwrap());
        messages.len() >= count
    });
    messages
}

fn text(bytes: &Option<Bytes>) -> String {
    bytes.as_ref().map_or("none".into(), |bytes| String::from_utf8_lossy(bytes).into())
}

pub fn values(messages: &[Message]) -> Vec<String> {
    messages.iter().map(|message| text(&message.value)).collect()
}

pub fn after(message: &Message) -> Position {
    Position { topic: message.topic, partition: message.partition, next_offset: message.offset + 1 }
}

/// The first partition's records as `key=value`, and the offset to resume from.
pub fn changelog(bus: &Bus, from: i64) -> (Vec<String>, i64) {
    let mut seen = Vec::new();
    let end = bus.read_changelog(0, from, &mut |chunk| {
        assert!(chunk.len() <= 5000);
        seen.extend(chunk.iter().map(|it| format!("{}={}", text(&it.key), text(&it.value))));
        Ok(())
    });
    (seen, end.unwrap())
}
