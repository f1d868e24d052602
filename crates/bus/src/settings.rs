//! What callers choose.

use std::time::Duration;

use crate::{Position, Topic};

/// Not `Debug`, because `options` may hold secrets.
#[derive(Clone)]
pub struct KafkaSettings {
    pub brokers: String,
    /// The operator's librdkafka properties, applied last.
    pub options: Vec<(String, String)>,
    /// Topics, groups and transactional ids are named `{prefix}.{name}`.
    pub topic_prefix: String,
    pub partitions: u32,
    /// `None` is three, or every broker if there are fewer.
    pub replication: Option<i32>,
    pub retention: Duration,
    /// The largest key and value together.
    pub max_record_bytes: usize,
    pub client_id: String,
}

/// Finishes the work in hand, and returns the positions to commit.
pub type OnRevoke = Box<dyn FnMut() -> Vec<Position> + Send>;

pub struct ConsumerSettings {
    /// A topic is read by one group only.
    pub group: &'static str,
    /// One member gets partition p of all of them.
    pub topics: Vec<Topic>,
    /// Needed for `transact`, and unique among the running members.
    pub transactional_id: Option<String>,
    /// How stale a fetch may be. Zero gives the lowest latency; more saves processor time.
    pub max_wait: Duration,
    /// Runs inside `poll` or `close`, before partitions are given up or after they were lost.
    pub on_revoke: Option<OnRevoke>,
}
