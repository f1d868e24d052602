//! Following a Kafka topic from its end, without a group.

use std::sync::Arc;
use std::time::{Duration, Instant};

use rdkafka::TopicPartitionList;
use rdkafka::consumer::{BaseConsumer, Consumer as _};

use super::diagnostics::Diagnostics;
use super::{Cluster, persist, remaining, wire};
use crate::consumer::Room;
use crate::{BusError, Message, Topic};

pub(crate) struct Follower {
    cluster: Arc<Cluster>,
    client: BaseConsumer<Diagnostics>,
}

impl Follower {
    pub fn new(cluster: &Arc<Cluster>, topic: Topic) -> Result<Self, BusError> {
        cluster.check_open()?;
        let config = &cluster.config;
        let client: BaseConsumer<Diagnostics> = config
            .follower()
            .create_with_context(config.diagnostics())
            .map_err(|error| config.diagnostics().bad_options(error))?;
        let mut partitions = TopicPartitionList::new();
        let last = topic.partitions(config.settings.partitions) as i32 - 1;
        partitions.add_partition_range(config.topic_name(topic), 0, last);
        // librdkafka would look up "the end" only later, and miss what was published meanwhile.
        persist(|timeout| wire::ends(&client, partitions.clone(), timeout))
            .and_then(|ends| client.assign(&ends))
            .map_err(|error| {
                let action = format!("follow the {} topic", topic.name());
                client.context().unavailable(&action, error)
            })?;
        Ok(Self { cluster: cluster.clone(), client })
    }

    /// Errors are logged by the client's context, and librdkafka goes on from the same offsets.
    pub fn poll(&mut self, wait: Duration) -> Result<Vec<Message>, BusError> {
        self.cluster.check_open()?;
        let mut deadline = wire::deadline_after(wait);
        let mut messages = Vec::new();
        let mut room = Room::CHUNK;
        while !room.is_full()
            && let Some(fetched) = self.client.poll(remaining(deadline))
        {
            let config = &self.cluster.config;
            if let Some(message) = fetched.ok().and_then(|raw| wire::message(config, &raw)) {
                room.take(&message);
                messages.push(message);
                deadline = deadline.min(Instant::now());
            }
        }
        Ok(messages)
    }
}
