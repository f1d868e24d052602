//! Checks that both back ends share, so that they refuse the same things.

use crate::{BusError, ConsumerSettings, Record, Topic};

const MAX_PARTITIONS: u32 = 4096;

#[derive(Clone, Copy)]
pub(crate) struct Limits {
    pub partitions: u32,
    record_bytes: usize,
}

impl Limits {
    pub fn new(partitions: u32, record_bytes: usize) -> Result<Self, BusError> {
        if !(1..=MAX_PARTITIONS).contains(&partitions) {
            return Err(BusError::Invalid(format!(
                "the partition count must be from 1 to {MAX_PARTITIONS}, not {partitions}"
            )));
        }
        Ok(Self { partitions, record_bytes })
    }

    /// Runs before anything is sent, so that one bad record does not leave half a call published.
    pub fn check(&self, records: &[Record]) -> Result<(), BusError> {
        for record in records {
            self.check_partition(record.topic, record.partition)?;
            if record.size() > self.record_bytes {
                return Err(BusError::Invalid(format!(
                    "a record of {} bytes for the {} topic is over the limit of {}",
                    record.size(),
                    record.topic.name(),
                    self.record_bytes
                )));
            }
            if record.topic == Topic::Changelog && record.key.is_none() {
                return Err(BusError::Invalid("a changelog record needs a key".into()));
            }
        }
        Ok(())
    }

    pub fn check_partition(&self, topic: Topic, partition: u32) -> Result<(), BusError> {
        if partition < topic.partitions(self.partitions) {
            return Ok(());
        }
        Err(BusError::Invalid(format!("the {} topic has no partition {partition}", topic.name())))
    }
}

pub(crate) fn consumer(settings: &ConsumerSettings) -> Result<(), BusError> {
    let ConsumerSettings { group, topics, .. } = settings;
    let usable = |(index, topic): (usize, &Topic)| {
        !matches!(topic, Topic::Changelog | Topic::Config) && !topics[..index].contains(topic)
    };
    if topics.is_empty() || !topics.iter().enumerate().all(usable) {
        return Err(BusError::Invalid(format!(
            "the {group} group needs distinct topics, other than changelog and config"
        )));
    }
    Ok(())
}

pub(crate) fn not_transactional() -> BusError {
    BusError::Invalid("a consumer needs a transactional id to transact".into())
}

pub(crate) fn not_owner() -> BusError {
    BusError::Unavailable(
        "the transaction's partitions are not this member's as of its last poll".into(),
    )
}
