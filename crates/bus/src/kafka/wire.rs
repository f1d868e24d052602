//! Between the bus's types and rdkafka's.

use std::time::{Duration, Instant};

use bytes::Bytes;
use rdkafka::consumer::{BaseConsumer, Consumer as _, ConsumerContext};
use rdkafka::error::KafkaResult;
use rdkafka::message::{BorrowedMessage, Headers};
use rdkafka::{Message as _, Offset, TopicPartitionList};

use super::config::Config;
use crate::{Message, Position, Topic};

pub(super) const TRACEPARENT: &str = "traceparent";
/// Marks the config record that a producer sends to get ready. Nobody is given it.
pub(super) const WARM_UP_KEY: &[u8] = b"millrace-bus-warm-up";

pub(super) fn message(config: &Config, fetched: &BorrowedMessage<'_>) -> Option<Message> {
    let topic = config.topic_named(fetched.topic())?;
    if topic == Topic::Config && fetched.key() == Some(WARM_UP_KEY) {
        return None;
    }
    let traceparent = fetched.headers().and_then(|headers| {
        headers.iter().find(|header| header.key == TRACEPARENT)?.value?.try_into().ok()
    });
    Some(Message {
        topic,
        partition: fetched.partition().try_into().ok()?,
        offset: fetched.offset(),
        key: fetched.key().map(Bytes::copy_from_slice),
        value: fetched.payload().map(Bytes::copy_from_slice),
        traceparent,
    })
}

pub(super) fn list<'a>(
    config: &Config,
    positions: impl IntoIterator<Item = &'a Position>,
) -> KafkaResult<TopicPartitionList> {
    let mut list = TopicPartitionList::new();
    for position in positions {
        list.add_partition(config.topic_name(position.topic), position.partition as i32)
            .set_offset(Offset::Offset(position.next_offset))?;
    }
    Ok(list)
}

/// Leaves out the entries that have no real offset.
pub(super) fn positions(config: &Config, list: &TopicPartitionList) -> Vec<Position> {
    let elements = list.elements();
    let positions = elements.iter().filter_map(|element| {
        let Offset::Offset(next_offset) = element.offset() else { return None };
        let topic = config.topic_named(element.topic())?;
        Some(Position { topic, partition: element.partition().try_into().ok()?, next_offset })
    });
    positions.collect()
}

/// A request about many partitions can succeed as a whole and fail for one of them.
pub(super) fn checked(list: TopicPartitionList) -> KafkaResult<TopicPartitionList> {
    list.elements().iter().try_for_each(|element| element.error())?;
    Ok(list)
}

/// Asks the broker where the committed records of these partitions end.
pub(super) fn ends(
    consumer: &BaseConsumer<impl ConsumerContext>,
    mut partitions: TopicPartitionList,
    timeout: Duration,
) -> KafkaResult<TopicPartitionList> {
    partitions.set_all_offsets(Offset::End)?;
    checked(consumer.offsets_for_times(partitions, timeout)?)
}

/// librdkafka takes a wait as 32 bits of milliseconds.
pub(super) fn deadline_after(wait: Duration) -> Instant {
    Instant::now() + wait.min(Duration::from_secs(3600))
}
