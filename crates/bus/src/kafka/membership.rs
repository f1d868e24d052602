//! A member's side of a rebalance. Its callbacks run inside the consumer's poll.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::{
    BaseConsumer, CommitMode, Consumer as _, ConsumerContext, ConsumerGroupMetadata, Rebalance,
};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::{ClientContext, TopicPartitionList};

use super::config::Config;
use super::diagnostics::Diagnostics;
use super::lag::Lag;
use super::wire;
use crate::{OnRevoke, Position, Topic};

pub(super) type Client = BaseConsumer<Membership>;

pub(super) struct Membership {
    config: Arc<Config>,
    topics: Vec<Topic>,
    pub diagnostics: Diagnostics,
    pub on_revoke: Mutex<Option<OnRevoke>>,
    pub assignment: Mutex<Assignment>,
    /// Set by each rebalance, and cleared by the poll that reports it.
    pub changed: AtomicBool,
}

/// All that is forgotten at a rebalance.
#[derive(Default)]
pub(super) struct Assignment {
    /// Sorted.
    pub partitions: Vec<u32>,
    /// Names the generation that got these partitions, which is what fences a transaction.
    pub member: Option<Arc<ConsumerGroupMetadata>>,
    /// The newest commit of any one partition.
    pub last_commit: Option<Position>,
    /// Whether librdkafka was told to pause the partitions.
    pub suspended: bool,
    /// Whether fetching has yet to go back to the committed offsets.
    pub rewinding: bool,
    pub lag: Lag,
}

impl Membership {
    pub fn new(config: &Arc<Config>, topics: Vec<Topic>, on_revoke: Option<OnRevoke>) -> Self {
        Self {
            config: config.clone(),
            topics,
            diagnostics: config.diagnostics(),
            on_revoke: Mutex::new(on_revoke),
            assignment: Mutex::default(),
            changed: AtomicBool::new(false),
        }
    }

    pub fn topics(&self) -> &[Topic] {
        &self.topics
    }

    pub fn owns(&self, assignment: &Assignment, position: &Position) -> bool {
        self.topics.contains(&position.topic)
            && assignment.partitions.binary_search(&position.partition).is_ok()
    }

    pub fn fresh_lag(&self, partitions: &[u32]) -> Lag {
        let of_topic = |&topic| partitions.iter().map(move |&partition| (topic, partition));
        Lag::new(self.topics.iter().flat_map(of_topic))
    }

    /// Leaves the positions with librdkafka, which commits them shortly.
    pub fn store(&self, client: &Client, positions: &[Position]) {
        let mut assignment = self.assignment.lock();
        let owned: Vec<_> =
            positions.iter().filter(|position| self.owns(&assignment, position)).collect();
        let Some(&&last) = owned.last() else { return };
        assignment.last_commit = Some(last);
        drop(assignment);
        let stored = wire::list(&self.config, owned).and_then(|list| client.store_offsets(&list));
        if let Err(error) = stored {
            self.diagnostics.warn("commit", format_args!("could not commit: {error}"));
        }
    }

    /// Lets the owner finish its work, and stores the positions that it reached.
    pub fn drain(&self, client: &Client) {
        let positions = self.on_revoke.lock().as_mut().map(|drain| drain());
        self.store(client, &positions.unwrap_or_default());
    }

    fn give_up(&self, client: &Client, partitions: &TopicPartitionList) {
        self.drain(client);
        match client.commit_consumer_state(CommitMode::Sync) {
            Ok(()) | Err(KafkaError::ConsumerCommit(RDKafkaErrorCode::NoOffset)) => {}
            Err(error) => self.diagnostics.warn(
                "commit",
                format_args!("could not commit before a rebalance; records may repeat: {error}"),
            ),
        }
        // A pause would outlast the assignment, and hit the partitions if they came back.
        if self.assignment.lock().suspended {
            let _ = client.resume(partitions);
        }
    }
}

impl ClientContext for Membership {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        self.diagnostics.log(level, facility, message);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        self.diagnostics.error(error, reason);
    }

    fn stats_raw(&self, json: &[u8]) {
        let lag = &mut self.assignment.lock().lag;
        lag.note_statistics(&self.config, json);
        // librdkafka waits for such offsets in silence.
        if lag.is_stalled() {
            self.diagnostics.warn(
                "stalled",
                "the group's offsets cannot be read; if the brokers are up, look for a hanging \
                 transaction with `kafka-transactions.sh find-hanging`",
            );
        }
    }
}

impl ConsumerContext for Membership {
    fn pre_rebalance(&self, client: &Client, rebalance: &Rebalance<'_>) {
        if let Rebalance::Revoke(partitions) = rebalance {
            self.give_up(client, partitions);
        }
        // Read before the assignment is taken up, after which the next generation may begin.
        *self.assignment.lock() = match rebalance {
            Rebalance::Assign(list) => {
                let mut partitions: Vec<u32> =
                    list.elements().iter().map(|element| element.partition() as u32).collect();
                partitions.sort_unstable();
                partitions.dedup();
                Assignment {
                    lag: self.fresh_lag(&partitions),
                    partitions,
                    member: client.group_metadata().map(Arc::new),
                    ..Assignment::default()
                }
            }
            Rebalance::Revoke(_) | Rebalance::Error(_) => Assignment::default(),
        };
        self.changed.store(true, Ordering::Relaxed);
    }
}
