//! Names, and the librdkafka properties of each kind of client.

use std::time::Duration;

use rdkafka::ClientConfig;
use rdkafka::config::RDKafkaLogLevel;

use super::diagnostics::Diagnostics;
use crate::{BusError, KafkaSettings, Topic};

pub(super) const TRANSACTION_TIMEOUT: Duration = Duration::from_secs(10);

/// Before compression. It equals a partition's share of a fetch, so that any batch fits in one.
const BATCH_BYTES: usize = 256 << 10;
const PRODUCER_QUEUE_BYTES: usize = 16 << 20;
const MAX_RECORD_BYTES: usize = 512 << 20;
/// Kafka allows a topic's name 249 characters.
const MAX_PREFIX_LENGTH: usize = 200;

/// The guarantees rest on these, or they differ from client to client.
const RESERVED: [&str; 10] = [
    "auto.offset.reset",
    "enable.auto.commit",
    "enable.auto.offset.store",
    "enable.idempotence",
    "enable.partition.eof",
    "group.id",
    "group.protocol",
    "isolation.level",
    "partition.assignment.strategy",
    "transactional.id",
];

/// Other names of properties that are set here. Under both names, either value might win.
const ALIASES: [(&str, &str); 6] = [
    ("compression.codec", "compression.type"),
    ("delivery.timeout.ms", "message.timeout.ms"),
    ("fetch.message.max.bytes", "max.partition.fetch.bytes"),
    ("metadata.broker.list", "bootstrap.servers"),
    ("queue.buffering.max.ms", "linger.ms"),
    ("request.required.acks", "acks"),
];

pub(super) struct Config {
    pub settings: KafkaSettings,
    topic_names: [String; Topic::ALL.len()],
}

impl Config {
    pub fn new(settings: KafkaSettings) -> Result<Self, BusError> {
        validate(&settings).map_err(BusError::Invalid)?;
        let topic_names =
            Topic::ALL.map(|topic| format!("{}.{}", settings.topic_prefix, topic.name()));
        Ok(Self { settings, topic_names })
    }

    pub fn topic_name(&self, topic: Topic) -> &str {
        &self.topic_names[topic as usize]
    }

    pub fn topic_named(&self, name: &str) -> Option<Topic> {
        Topic::ALL.into_iter().find(|topic| self.topic_name(*topic) == name)
    }

    fn prefixed(&self, name: &str) -> String {
        format!("{}.{name}", self.settings.topic_prefix)
    }

    /// The largest batch: one record, its framing, and what LZ4 adds to incompressible data.
    pub fn max_batch_bytes(&self) -> usize {
        let record = self.settings.max_record_bytes.max(BATCH_BYTES);
        record + record / 128 + 4096
    }

    pub fn diagnostics(&self) -> Diagnostics {
        Diagnostics::new(&self.settings.options)
    }

    pub fn admin(&self) -> ClientConfig {
        self.overridden(self.client())
    }

    pub fn publisher(&self) -> ClientConfig {
        let mut config = self.producer();
        config
            // Just enough for the records of one departure to share their batches.
            .set("linger.ms", "1")
            .set("message.timeout.ms", "9000")
            // Makes its watermark queries see past open transactions.
            .set("isolation.level", "read_uncommitted");
        self.overridden(config)
    }

    pub fn transactor(&self, id: &str) -> ClientConfig {
        let mut config = self.producer();
        config
            .set("transactional.id", self.prefixed(id))
            .set("transaction.timeout.ms", TRANSACTION_TIMEOUT.as_millis().to_string())
            .set("socket.timeout.ms", "5000")
            .set("linger.ms", "1")
            // After bootstrapping again, librdkafka 2.16 waits forever on its old handle of the
            // group's coordinator. This producer is replaced instead.
            .set("metadata.recovery.strategy", "none")
            // The coordinator turns a transaction away until it has finished the one before.
            .set("retry.backoff.ms", "1");
        self.overridden(config)
    }

    pub fn member(&self, group: &str, max_wait: Duration) -> ClientConfig {
        let mut config = self.consumer(group);
        config
            .set("group.protocol", "classic")
            .set("partition.assignment.strategy", "range")
            .set("session.timeout.ms", "6000")
            // A heartbeat's answer is how a member learns of a rebalance.
            .set("heartbeat.interval.ms", "500")
            // Commits only what was stored, merging commits and repeating those that fail.
            .set("enable.auto.commit", "true")
            .set("auto.commit.interval.ms", "100")
            .set("statistics.interval.ms", "1000");
        if !max_wait.is_zero() {
            config
                .set("fetch.wait.max.ms", max_wait.as_millis().clamp(1, 5000).to_string())
                .set("fetch.min.bytes", BATCH_BYTES.to_string());
        }
        self.overridden(config)
    }

    /// librdkafka wants a group's name even from a consumer that never joins or commits.
    pub fn follower(&self) -> ClientConfig {
        self.overridden(self.consumer("reader"))
    }

    pub fn changelog_reader(&self) -> ClientConfig {
        let mut config = self.consumer("reader");
        // The end is noticed only by a fetch that comes back empty.
        config.set("enable.partition.eof", "true").set("fetch.wait.max.ms", "5");
        self.overridden(config)
    }

    fn client(&self) -> ClientConfig {
        let mut config = ClientConfig::new();
        let debugging = self.settings.options.iter().any(|(name, _)| name == "debug");
        config
            .set_log_level(if debugging { RDKafkaLogLevel::Debug } else { RDKafkaLogLevel::Info })
            .set("bootstrap.servers", &self.settings.brokers)
            .set("client.id", &self.settings.client_id)
            .set("allow.auto.create.topics", "false")
            .set("enable.metrics.push", "false")
            .set("log.thread.name", "false")
            .set("socket.nagle.disable", "true")
            .set("socket.keepalive.enable", "true")
            .set("socket.timeout.ms", "10000")
            .set("socket.connection.setup.timeout.ms", "10000")
            .set("reconnect.backoff.ms", "50")
            .set("reconnect.backoff.max.ms", "1000")
            .set("retry.backoff.ms", "20")
            .set("retry.backoff.max.ms", "500")
            .set("topic.metadata.refresh.fast.interval.ms", "50");
        config
    }

    fn producer(&self) -> ClientConfig {
        let queue_bytes = PRODUCER_QUEUE_BYTES.max(self.max_batch_bytes() + (4 << 20));
        let mut config = self.client();
        config
            .set("acks", "all")
            .set("enable.idempotence", "true")
            .set("compression.type", "lz4")
            .set("batch.size", BATCH_BYTES.to_string())
            .set("message.max.bytes", self.max_batch_bytes().to_string())
            .set("queue.buffering.max.kbytes", (queue_bytes >> 10).to_string())
            .set("queue.buffering.max.messages", "40000");
        config
    }

    fn consumer(&self, group: &str) -> ClientConfig {
        let response_bytes = (self.max_batch_bytes() * 2).max(100_000_000);
        let mut config = self.client();
        config
            .set("group.id", self.prefixed(group))
            .set("isolation.level", "read_committed")
            .set("auto.offset.reset", "earliest")
            .set("enable.auto.commit", "false")
            .set("enable.auto.offset.store", "false")
            // Small, as they count compressed bytes. A larger record still comes, by itself.
            .set("fetch.max.bytes", (4 * BATCH_BYTES).to_string())
            .set("max.partition.fetch.bytes", BATCH_BYTES.to_string())
            .set("receive.message.max.bytes", response_bytes.to_string())
            .set("queued.max.messages.kbytes", "4096")
            .set("queued.min.messages", "10000")
            // By default a full queue stops fetching for a whole second.
            .set("fetch.queue.backoff.ms", "5")
            // A partition that becomes fetchable has to wait for the fetch that is under way.
            .set("fetch.wait.max.ms", "100")
            .set("fetch.error.backoff.ms", "100");
        config
    }

    fn overridden(&self, mut config: ClientConfig) -> ClientConfig {
        for (name, value) in &self.settings.options {
            let alias = ALIASES.iter().find(|(alias, _)| alias == name);
            config.set(alias.map_or(name.as_str(), |(_, usual)| usual), value);
        }
        config
    }
}

fn validate(settings: &KafkaSettings) -> Result<(), String> {
    let prefix = &settings.topic_prefix;
    let is_legal = |byte: u8| byte.is_ascii_alphanumeric() || b"._-".contains(&byte);
    if !(1..=MAX_PREFIX_LENGTH).contains(&prefix.len()) || !prefix.bytes().all(is_legal) {
        return Err(format!(
            "the topic prefix must be 1 to {MAX_PREFIX_LENGTH} letters, digits, '.', '_' or '-'"
        ));
    }
    if settings.brokers.trim().is_empty() {
        return Err("no Kafka brokers are given".into());
    }
    if settings.replication.is_some_and(|factor| !(1..=i16::MAX.into()).contains(&factor)) {
        return Err(format!("the replication factor must be from 1 to {}", i16::MAX));
    }
    if settings.max_record_bytes > MAX_RECORD_BYTES {
        return Err(format!("the largest record cannot be over {MAX_RECORD_BYTES} bytes"));
    }
    match settings.options.iter().find(|(name, _)| RESERVED.contains(&name.as_str())) {
        Some((name, _)) => Err(format!("the Kafka option {name} cannot be overridden")),
        None => Ok(()),
    }
}
