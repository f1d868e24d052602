//! Topics, on Apache Kafka or on an embedded log.
//!
//! Both back ends keep one contract: a partition keeps its order, a published record is durable,
//! and readers see only what was committed.

mod check;
mod consumer;
mod embedded;
mod error;
mod kafka;
mod record;
mod settings;
#[cfg(test)]
mod tests;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

pub use consumer::{Batch, Consumer, Follower};
use consumer::{ConsumerBackend, FollowerBackend};
pub use error::BusError;
pub use record::{Message, Position, Record, Topic};
pub use settings::{ConsumerSettings, KafkaSettings, OnRevoke};

const PUBLISH_TIMEOUT: Duration = Duration::from_secs(10);

/// Takes a chunk of changelog records, or says why it could not.
pub type Apply<'a> = dyn FnMut(&[Message]) -> Result<(), String> + 'a;

/// A handle on the topics. Clones share one connection or log.
#[derive(Clone)]
pub struct Bus {
    backend: Backend,
    limits: check::Limits,
}

#[derive(Clone)]
enum Backend {
    Embedded(Arc<embedded::Log>),
    Kafka(Arc<kafka::Cluster>),
}

impl Bus {
    /// Opens or creates the log in `dir`. It refuses another partition count, a newer format, and a
    /// folder that another process has open.
    pub fn embedded(dir: &Path, partitions: u32) -> Result<Bus, BusError> {
        let limits = check::Limits::new(partitions, embedded::MAX_RECORD_BYTES)?;
        let log = embedded::Log::open(dir, partitions)?;
        Ok(Bus { backend: Backend::Embedded(Arc::new(log)), limits })
    }

    /// Creates the missing topics and checks their partition counts, in one bounded try. Try again
    /// unless the error [is permanent](BusError::is_permanent).
    pub async fn kafka(settings: KafkaSettings) -> Result<Bus, BusError> {
        let limits = check::Limits::new(settings.partitions, settings.max_record_bytes)?;
        let cluster = kafka::Cluster::connect(settings).await?;
        Ok(Bus { backend: Backend::Kafka(Arc::new(cluster)), limits })
    }

    pub fn partitions(&self) -> u32 {
        self.limits.partitions
    }

    /// Whether other processes may be on these topics.
    pub fn is_shared(&self) -> bool {
        matches!(self.backend, Backend::Kafka(_))
    }

    /// A stable identity, to tell local state that was built from another log.
    pub fn log_id(&self) -> String {
        match &self.backend {
            Backend::Embedded(log) => log.id().to_owned(),
            Backend::Kafka(cluster) => cluster.id().to_owned(),
        }
    }

    /// Resolves once every record is durable, with each record's offset. It fails within about ten
    /// seconds, and some of the records may then have been published all the same.
    pub async fn publish(&self, records: Vec<Record>) -> Result<Vec<i64>, BusError> {
        self.limits.check(&records)?;
        if records.is_empty() {
            return Ok(Vec::new());
        }
        match &self.backend {
            Backend::Embedded(log) => log.publish(records).await,
            Backend::Kafka(cluster) => cluster.publish(records).await,
        }
    }

    /// The offset after the last record of each partition. Blocks.
    pub fn end_offsets(&self, topic: Topic) -> Result<Vec<i64>, BusError> {
        let partitions = 0..topic.partitions(self.partitions());
        match &self.backend {
            Backend::Embedded(log) => {
                Ok(partitions.map(|one| log.end_offset(topic, one)).collect())
            }
            Backend::Kafka(cluster) => {
                partitions.map(|one| cluster.end_offset(topic, one)).collect()
            }
        }
    }

    /// Joins a group. A new group starts from the earliest offset.
    pub fn consumer(&self, settings: ConsumerSettings) -> Result<Consumer, BusError> {
        check::consumer(&settings)?;
        let backend = match &self.backend {
            Backend::Embedded(log) => {
                ConsumerBackend::Embedded(Box::new(embedded::Consumer::new(log, settings)?))
            }
            Backend::Kafka(cluster) => {
                ConsumerBackend::Kafka(Box::new(kafka::Consumer::new(cluster, settings)?))
            }
        };
        Ok(Consumer { backend, limits: self.limits })
    }

    /// Reads every record that is published to the topic after this call returns. On the embedded
    /// log a follower that falls far behind loses the oldest, except on `Config`. Blocks.
    pub fn follow(&self, topic: Topic) -> Result<Follower, BusError> {
        if topic == Topic::Changelog {
            return Err(BusError::Invalid("the changelog cannot be followed, only read".into()));
        }
        Ok(Follower(match &self.backend {
            Backend::Embedded(log) => {
                FollowerBackend::Embedded(embedded::Follower::new(log, topic)?)
            }
            Backend::Kafka(cluster) => {
                FollowerBackend::Kafka(Box::new(kafka::Follower::new(cluster, topic)?))
            }
        }))
    }

    /// Gives `apply` every changelog record from `from` on that was committed before this call, in
    /// bounded chunks, and returns the offset to resume from. That is below `from` if the
    /// changelog ends before it, which means that the caller's state is not from this log. Blocks.
    pub fn read_changelog(
        &self,
        partition: u32,
        from: i64,
        apply: &mut Apply<'_>,
    ) -> Result<i64, BusError> {
        self.limits.check_partition(Topic::Changelog, partition)?;
        match &self.backend {
            Backend::Embedded(log) => log.read_changelog(partition, from.max(0), apply),
            Backend::Kafka(cluster) => cluster.read_changelog(partition, from.max(0), apply),
        }
    }

    /// Lets the embedded log drop changelog records whose `expires_at` is below `before`. On Kafka,
    /// tombstones and compaction do that.
    pub fn expire_changelog(&self, partition: u32, before: i64) {
        if let Backend::Embedded(log) = &self.backend {
            log.expire_changelog(partition, before);
        }
    }

    /// Finishes the writes under way and stops the threads. Close consumers first. Blocks.
    pub fn close(&self) {
        match &self.backend {
            Backend::Embedded(log) => log.close(),
            Backend::Kafka(cluster) => cluster.close(),
        }
    }
}
