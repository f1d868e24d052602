//! A consumer's transactional producer.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use rdkafka::TopicPartitionList;
use rdkafka::consumer::ConsumerGroupMetadata;
use rdkafka::error::{KafkaError, KafkaResult};
use rdkafka::producer::Producer as _;

use super::config::{Config, TRANSACTION_TIMEOUT};
use super::producer::Producer;
use super::{finish_within, remaining};
use crate::{BusError, Record};

const ABORT_TIMEOUT: Duration = Duration::from_secs(2);

pub(super) struct Transactor {
    config: Arc<Config>,
    id: String,
    producer: Option<Producer>,
    /// Whether the producer has fenced its forerunners under this id, and ended their transaction.
    ready: bool,
}

impl Transactor {
    pub fn new(config: &Arc<Config>, id: String) -> Result<Self, BusError> {
        let producer = Producer::new(config, &config.transactor(&id))?;
        Ok(Self { config: config.clone(), id, producer: Some(producer), ready: false })
    }

    /// A call that runs out of time is continued by the next.
    pub fn prepare(&mut self, timeout: Duration) -> Result<Producer, BusError> {
        let producer = match self.producer.clone() {
            Some(producer) => producer,
            None => Producer::new(&self.config, &self.config.transactor(&self.id))?,
        };
        self.producer = Some(producer.clone());
        if !self.ready {
            if let Err(error) = producer.client.init_transactions(timeout) {
                let failure = producer.diagnostics().unavailable("start transactions", &error);
                if !is_retriable(&error) {
                    self.discard(producer);
                }
                return Err(failure);
            }
            self.ready = true;
        }
        Ok(producer)
    }

    pub fn is_ready(&self) -> bool {
        self.ready
    }

    /// Returns each record's offset.
    pub fn run(
        &mut self,
        records: &[Record],
        offsets: &TopicPartitionList,
        member: &ConsumerGroupMetadata,
    ) -> Result<Vec<i64>, BusError> {
        let deadline = Instant::now() + TRANSACTION_TIMEOUT;
        let producer = self.prepare(TRANSACTION_TIMEOUT)?;
        attempt(&producer, records, offsets, member, deadline).map_err(|error| {
            let failure = producer.diagnostics().unavailable("commit a Kafka transaction", error);
            if producer.client.abort_transaction(ABORT_TIMEOUT).is_err() {
                self.discard(producer);
            }
            failure
        })
    }

    fn discard(&mut self, producer: Producer) {
        (self.producer, self.ready) = (None, false);
        finish_within(Duration::ZERO, move || drop(producer));
    }
}

fn attempt(
    producer: &Producer,
    records: &[Record],
    offsets: &TopicPartitionList,
    member: &ConsumerGroupMetadata,
    deadline: Instant,
) -> KafkaResult<Vec<i64>> {
    let client = &producer.client;
    client.begin_transaction()?;
    // The offsets go first. The coordinator turns away a transaction's first request while it is
    // finishing the one before, and librdkafka repeats this request after `retry.backoff.ms`, but
    // the one that records cause after a fixed 20 ms. It also stops a stale owner before it writes.
    retry(deadline, |timeout| client.send_offsets_to_transaction(offsets, member, timeout))?;
    let written = producer.send_all(records, deadline)?.wait(deadline)?;
    producer.drain(deadline);
    retry(deadline, |timeout| client.commit_transaction(timeout))?;
    Ok(written)
}

fn retry(deadline: Instant, call: impl Fn(Duration) -> KafkaResult<()>) -> KafkaResult<()> {
    loop {
        match call(remaining(deadline)) {
            Err(error) if is_retriable(&error) && Instant::now() < deadline => {
                thread::sleep(Duration::from_millis(1));
            }
            result => return result,
        }
    }
}

fn is_retriable(error: &KafkaError) -> bool {
    matches!(error, KafkaError::Transaction(error) if error.is_retriable())
}
