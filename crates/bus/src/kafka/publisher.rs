//! The producer that a process shares for everything outside transactions.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use parking_lot::RwLock;
use rdkafka::error::KafkaResult;

use super::config::Config;
use super::departures::Departures;
use super::producer::{Acks, Producer, QUEUE_FULL_PAUSE, TIMED_OUT};
use super::wire::WARM_UP_KEY;
use super::{CLOSE_TIMEOUT, finish_within};
use crate::{BusError, PUBLISH_TIMEOUT, Record, Topic};

/// A long call lets the runtime's other tasks run this often.
const RECORDS_PER_YIELD: usize = 512;

pub(super) struct Publisher {
    config: Arc<Config>,
    /// `None` once closed.
    producer: RwLock<Option<Producer>>,
    /// Held while waiting for room, so that small records cannot starve a large one.
    line: tokio::sync::Mutex<()>,
    departures: Departures,
}

impl Publisher {
    pub fn new(config: Arc<Config>) -> Result<Self, BusError> {
        let producer = Producer::new(&config, &config.publisher())?;
        let (line, departures) = Default::default();
        Ok(Self { config, producer: RwLock::new(Some(producer)), line, departures })
    }

    /// Only a real record makes a producer wait for its id, which can take a second.
    pub fn warm_up(&self) -> Result<(), BusError> {
        let key = Some(Bytes::from_static(WARM_UP_KEY));
        let record = Record { key, ..Record::new(Topic::Config, 0, Bytes::new()) };
        let deadline = Instant::now() + PUBLISH_TIMEOUT;
        let producer = self.producer()?;
        match producer.send_all(&[record], deadline).and_then(|acks| acks.wait(deadline)) {
            Ok(_) => Ok(()),
            Err(error) => Err(producer.diagnostics().unavailable("publish to Kafka", error)),
        }
    }

    /// Replaces the producer if it has had a fatal error.
    pub fn producer(&self) -> Result<Producer, BusError> {
        let current = self.producer.read().clone().ok_or(BusError::Closed)?;
        if !current.is_broken() {
            return Ok(current);
        }
        let mut slot = self.producer.write();
        let producer = slot.as_mut().ok_or(BusError::Closed)?;
        if producer.is_broken() {
            tracing::warn!("replacing the Kafka producer after a fatal error");
            *producer = Producer::new(&self.config, &self.config.publisher())?;
        }
        finish_within(Duration::ZERO, move || drop(current));
        Ok(producer.clone())
    }

    pub async fn publish(&self, records: Vec<Record>) -> Result<Vec<i64>, BusError> {
        let producer = self.producer()?;
        tokio::time::timeout(PUBLISH_TIMEOUT, self.send(&producer, records))
            .await
            .unwrap_or(Err(TIMED_OUT))
            .map_err(|error| producer.diagnostics().unavailable("publish to Kafka", error))
    }

    async fn send(&self, producer: &Producer, records: Vec<Record>) -> KafkaResult<Vec<i64>> {
        let acks = Acks::new(records.len());
        let _seat = self.departures.board().await;
        drop(self.line.lock().await);
        for (index, record) in records.into_iter().enumerate() {
            if !producer.try_send(&record, &acks, index)? {
                let _first_in_line = self.line.lock().await;
                while !producer.try_send(&record, &acks, index)? {
                    acks.check()?;
                    tokio::time::sleep(QUEUE_FULL_PAUSE).await;
                }
            }
            if (index + 1) % RECORDS_PER_YIELD == 0 {
                tokio::task::yield_now().await;
            }
        }
        acks.settled().await
    }

    pub fn is_closed(&self) -> bool {
        self.producer.read().is_none()
    }

    pub fn close(&self) {
        let Some(producer) = self.producer.write().take() else { return };
        producer.drain(Instant::now() + CLOSE_TIMEOUT);
        finish_within(CLOSE_TIMEOUT, move || drop(producer));
    }
}
