//! Creating the topics and checking them, at start-up.

use std::thread;
use std::time::{Duration, Instant};

use rdkafka::admin::{AdminClient, AdminOptions, NewTopic, TopicReplication};
use rdkafka::error::RDKafkaErrorCode;
use rdkafka::metadata::Metadata;
use rdkafka::producer::Producer as _;
use tokio::runtime::Handle;

use super::config::Config;
use super::diagnostics::Diagnostics;
use super::producer::Producer;
use super::{REQUEST_TIMEOUT, RETRY_PAUSE};
use crate::{BusError, Topic};

const METADATA_TIMEOUT: Duration = Duration::from_secs(5);
const HOUR: Duration = Duration::from_secs(3600);
const DAY: Duration = Duration::from_secs(24 * 3600);

/// Returns the cluster's id once every partition has a leader. Topics that exist are not altered.
pub(super) fn prepare(
    config: &Config,
    producer: &Producer,
    runtime: &Handle,
) -> Result<String, BusError> {
    let (client, diagnostics) = (producer.client.client(), producer.diagnostics());
    let fetch = |topic| {
        client
            .fetch_metadata(topic, METADATA_TIMEOUT)
            .map_err(|error| diagnostics.unavailable("reach Kafka", error))
    };

    // Asking for a missing topic by name would make the producer remember it as missing.
    let mut metadata = fetch(None)?;
    let missing = missing_topics(config, &metadata)?;
    if !missing.is_empty() {
        create(config, &missing, metadata.brokers().len(), runtime)?;
    }
    let deadline = Instant::now() + REQUEST_TIMEOUT;
    while !missing_topics(config, &metadata)?.is_empty() || lacks_a_leader(config, &metadata) {
        if Instant::now() >= deadline {
            return Err(diagnostics.unavailable("use the topics", "a partition has no leader"));
        }
        thread::sleep(RETRY_PAUSE);
        metadata = fetch(None)?;
    }
    for topic in Topic::ALL {
        fetch(Some(config.topic_name(topic)))?;
    }
    client
        .fetch_cluster_id(METADATA_TIMEOUT)
        .ok_or_else(|| diagnostics.unavailable("identify the Kafka cluster", "it gave no id"))
}

/// Fails if a topic that exists has another partition count.
fn missing_topics(config: &Config, metadata: &Metadata) -> Result<Vec<Topic>, BusError> {
    let mut missing = Vec::new();
    for topic in Topic::ALL {
        let name = config.topic_name(topic);
        let wanted = topic.partitions(config.settings.partitions) as usize;
        let found = metadata.topics().iter().find(|found| found.name() == name);
        match found.map_or(0, |found| found.partitions().len()) {
            0 => missing.push(topic),
            count if count == wanted => {}
            count => {
                return Err(BusError::Invalid(format!(
                    "the topic {name} has {count} partitions, but {wanted} are configured; \
                     the count cannot change"
                )));
            }
        }
    }
    Ok(missing)
}

fn lacks_a_leader(config: &Config, metadata: &Metadata) -> bool {
    let ours = metadata.topics().iter().filter(|topic| config.topic_named(topic.name()).is_some());
    ours.flat_map(|topic| topic.partitions()).any(|partition| partition.leader() < 0)
}

fn create(
    config: &Config,
    topics: &[Topic],
    brokers: usize,
    runtime: &Handle,
) -> Result<(), BusError> {
    let diagnostics = config.diagnostics();
    let admin: AdminClient<Diagnostics> = config
        .admin()
        .create_with_context(config.diagnostics())
        .map_err(|error| diagnostics.bad_options(error))?;
    let replication = config.settings.replication.unwrap_or(brokers.clamp(1, 3) as i32);
    let properties: Vec<_> =
        topics.iter().map(|topic| properties(config, *topic, replication)).collect();
    let new_topics: Vec<_> = topics
        .iter()
        .zip(&properties)
        .map(|(topic, properties)| NewTopic {
            name: config.topic_name(*topic),
            num_partitions: topic.partitions(config.settings.partitions) as i32,
            replication: TopicReplication::Fixed(replication),
            config: properties.iter().map(|(name, value)| (*name, value.as_str())).collect(),
        })
        .collect();
    let options = AdminOptions::new()
        .request_timeout(Some(REQUEST_TIMEOUT))
        .operation_timeout(Some(METADATA_TIMEOUT));
    let results = runtime
        .block_on(admin.create_topics(&new_topics, &options))
        .map_err(|error| diagnostics.unavailable("create the topics", error))?;
    for result in results {
        let Err((name, code)) = result else { continue };
        let text = format!("could not create the topic {name} with {replication} replicas: {code}");
        match code {
            // Another replica was first.
            RDKafkaErrorCode::TopicAlreadyExists => {}
            RDKafkaErrorCode::InvalidTopic
            | RDKafkaErrorCode::InvalidConfig
            | RDKafkaErrorCode::InvalidPartitions
            | RDKafkaErrorCode::PolicyViolation
            | RDKafkaErrorCode::TopicAuthorizationFailed
            | RDKafkaErrorCode::ClusterAuthorizationFailed => return Err(BusError::Invalid(text)),
            // Too few brokers for the replicas is among these: the rest may still be starting.
            _ => return Err(BusError::Unavailable(text)),
        }
    }
    Ok(())
}

fn properties(config: &Config, topic: Topic, replication: i32) -> Vec<(&'static str, String)> {
    let millis = |time: Duration| time.as_millis().min(i64::MAX as u128).to_string();
    let retention = if topic == Topic::Config { HOUR } else { config.settings.retention };
    let mut properties = vec![
        ("max.message.bytes", config.max_batch_bytes().to_string()),
        // Kafka deletes and compacts only closed segments.
        ("segment.ms", millis((retention / 4).clamp(HOUR / 6, DAY))),
    ];
    if replication >= 3 {
        properties.push(("min.insync.replicas", "2".into()));
    }
    if topic == Topic::Changelog {
        let segment_bytes = config.max_batch_bytes().max(64 << 20);
        properties.extend([
            ("cleanup.policy", "compact".into()),
            ("segment.bytes", segment_bytes.to_string()),
            // Local state that resumes later than this may miss a tombstone.
            ("delete.retention.ms", millis(retention.max(DAY))),
        ]);
    } else {
        properties
            .extend([("cleanup.policy", "delete".into()), ("retention.ms", millis(retention))]);
    }
    properties
}
