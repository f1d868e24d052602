//! Sending records and collecting their acknowledgements, for publishing and for transactions.

use std::mem;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode};
use rdkafka::message::{DeliveryResult, Header, OwnedHeaders};
use rdkafka::producer::{BaseRecord, Producer as _, ProducerContext, ThreadedProducer};
use rdkafka::{ClientConfig, ClientContext, Message as _};
use tokio::sync::Notify;

use super::config::Config;
use super::diagnostics::Diagnostics;
use super::wire::TRACEPARENT;
use crate::{BusError, Record};

/// How often a sender looks again at a full queue.
pub(super) const QUEUE_FULL_PAUSE: Duration = Duration::from_millis(2);
pub(super) const TIMED_OUT: KafkaError =
    KafkaError::MessageProduction(RDKafkaErrorCode::MessageTimedOut);

#[derive(Clone)]
pub(super) struct Producer {
    pub client: ThreadedProducer<Reporter>,
    config: Arc<Config>,
}

impl Producer {
    pub fn new(config: &Arc<Config>, properties: &ClientConfig) -> Result<Self, BusError> {
        let client = properties
            .create_with_context(Reporter(config.diagnostics()))
            .map_err(|error| config.diagnostics().bad_options(error))?;
        Ok(Self { client, config: config.clone() })
    }

    pub fn diagnostics(&self) -> &Diagnostics {
        &self.client.context().0
    }

    /// After a fatal error a producer refuses everything, and has to be replaced.
    pub fn is_broken(&self) -> bool {
        self.client.client().fatal_error().is_some()
    }

    /// Returns false if the queue has no room.
    pub fn try_send(&self, record: &Record, acks: &Arc<Acks>, index: usize) -> KafkaResult<bool> {
        let headers = record.traceparent.as_ref().map(|value| {
            let header = Header { key: TRACEPARENT, value: Some(&value[..]) };
            OwnedHeaders::new_with_capacity(1).insert(header)
        });
        let outgoing = BaseRecord {
            topic: self.config.topic_name(record.topic),
            partition: Some(record.partition as i32),
            payload: record.value.as_deref(),
            key: record.key.as_deref(),
            timestamp: None,
            headers,
            delivery_opaque: Box::new(Receipt { acks: acks.clone(), index }),
        };
        match self.client.send(outgoing) {
            Ok(()) => Ok(true),
            Err((KafkaError::MessageProduction(RDKafkaErrorCode::QueueFull), _)) => Ok(false),
            Err((error, _)) => Err(error),
        }
    }

    /// Blocks until the records are queued.
    pub fn send_all(&self, records: &[Record], deadline: Instant) -> KafkaResult<Arc<Acks>> {
        let acks = Acks::new(records.len());
        for (index, record) in records.iter().enumerate() {
            while !self.try_send(record, &acks, index)? {
                acks.check()?;
                if Instant::now() >= deadline {
                    return Err(TIMED_OUT);
                }
                thread::sleep(QUEUE_FULL_PAUSE);
            }
        }
        Ok(acks)
    }

    /// Waits until librdkafka has let go of every record. rdkafka's own `flush`, which a commit
    /// calls too, takes 100 ms if it finds even one.
    pub fn drain(&self, deadline: Instant) {
        let mut pause = Duration::from_micros(20);
        while self.client.in_flight_count() > 0 && Instant::now() < deadline {
            thread::sleep(pause);
            pause = QUEUE_FULL_PAUSE.min(pause * 2);
        }
    }
}

/// The acknowledgements of one call's records. It is settled by the last one, or the first error.
pub(super) struct Acks {
    progress: Mutex<Progress>,
    wake_thread: Condvar,
    wake_task: Notify,
}

struct Progress {
    offsets: Vec<i64>,
    missing: usize,
    error: Option<KafkaError>,
}

impl Progress {
    fn outcome(&mut self) -> Option<KafkaResult<Vec<i64>>> {
        match &self.error {
            Some(error) => Some(Err(error.clone())),
            None => (self.missing == 0).then(|| Ok(mem::take(&mut self.offsets))),
        }
    }
}

impl Acks {
    pub fn new(records: usize) -> Arc<Self> {
        let progress = Progress { offsets: vec![0; records], missing: records, error: None };
        Arc::new(Self {
            progress: Mutex::new(progress),
            wake_thread: Condvar::new(),
            wake_task: Notify::new(),
        })
    }

    fn note(&self, index: usize, result: Result<i64, &KafkaError>) {
        let mut progress = self.progress.lock();
        match result {
            Ok(offset) => {
                progress.offsets[index] = offset;
                progress.missing -= 1;
            }
            Err(error) => drop(progress.error.get_or_insert_with(|| error.clone())),
        }
        let settled = progress.missing == 0 || progress.error.is_some();
        drop(progress);
        if settled {
            self.wake_thread.notify_one();
            self.wake_task.notify_one();
        }
    }

    pub fn check(&self) -> KafkaResult<()> {
        self.progress.lock().error.clone().map_or(Ok(()), Err)
    }

    pub async fn settled(&self) -> KafkaResult<Vec<i64>> {
        loop {
            if let Some(outcome) = self.progress.lock().outcome() {
                return outcome;
            }
            self.wake_task.notified().await;
        }
    }

    pub fn wait(&self, deadline: Instant) -> KafkaResult<Vec<i64>> {
        let mut progress = self.progress.lock();
        loop {
            if let Some(outcome) = progress.outcome() {
                return outcome;
            }
            if self.wake_thread.wait_until(&mut progress, deadline).timed_out() {
                return Err(TIMED_OUT);
            }
        }
    }
}

pub(super) struct Receipt {
    acks: Arc<Acks>,
    index: usize,
}

pub(super) struct Reporter(Diagnostics);

impl ClientContext for Reporter {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        self.0.log(level, facility, message);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        self.0.error(error, reason);
    }

    fn stats_raw(&self, _: &[u8]) {}
}

impl ProducerContext for Reporter {
    type DeliveryOpaque = Box<Receipt>;

    fn delivery(&self, result: &DeliveryResult<'_>, receipt: Box<Receipt>) {
        let result = result.as_ref().map(|message| message.offset()).map_err(|(error, _)| error);
        receipt.acks.note(receipt.index, result);
    }
}
