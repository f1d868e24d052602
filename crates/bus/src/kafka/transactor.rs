//! A consumer's transactional producer. Any failure replaces it.

use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use rdkafka::TopicPartitionList;
use rdkafka::consumer::ConsumerGroupMetadata;
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode};
use rdkafka::producer::Producer as _;

use super::config::{Config, TRANSACTION_TIMEOUT};
use super::producer::Producer;
use super::{finish_within, remaining};
use crate::{BusError, Record};

const ABORT_TIMEOUT: Duration = Duration::from_secs(1);
/// A producer that cannot start in this time makes way for one that looks the brokers up afresh.
const START_TIMEOUT: Duration = Duration::from_secs(30);

pub(super) struct Transactor {
    config: Arc<Config>,
    id: String,
    current: Option<Incarnation>,
}

/// The offsets of a transaction, and the member that vouches for them.
pub(super) struct Commit {
    pub offsets: TopicPartitionList,
    pub member: Arc<ConsumerGroupMetadata>,
}

impl Transactor {
    pub fn new(config: &Arc<Config>, id: String) -> Result<Self, BusError> {
        let current = Some(Incarnation::new(config, &id)?);
        Ok(Self { config: config.clone(), id, current })
    }

    /// A call that runs out of time is continued by the next.
    pub fn prepare(&mut self, timeout: Duration) -> Result<(), BusError> {
        self.current = Some(self.take_ready(timeout)?);
        Ok(())
    }

    /// Returns each record's offset.
    pub fn run(&mut self, records: &[Record], commit: Commit) -> Result<Vec<i64>, BusError> {
        let deadline = Instant::now() + TRANSACTION_TIMEOUT;
        let current = self.take_ready(TRANSACTION_TIMEOUT)?;
        match current.attempt(records, commit, deadline) {
            Ok(written) => {
                self.current = Some(current);
                Ok(written)
            }
            Err(error) => {
                let diagnostics = current.producer.diagnostics();
                let failure = diagnostics.unavailable("commit a Kafka transaction", error);
                // If this fails too, the next producer's start ends the transaction.
                finish_within(ABORT_TIMEOUT, move || {
                    let _ = current.producer.client.abort_transaction(ABORT_TIMEOUT);
                });
                Err(failure)
            }
        }
    }

    fn take_ready(&mut self, timeout: Duration) -> Result<Incarnation, BusError> {
        let mut current = match self.current.take() {
            Some(current) => current,
            None => Incarnation::new(&self.config, &self.id)?,
        };
        if !current.ready
            && let Err(error) = current.producer.client.init_transactions(timeout)
        {
            let failure = current.producer.diagnostics().unavailable("start transactions", &error);
            if is_retriable(&error) && current.created_at.elapsed() < START_TIMEOUT {
                self.current = Some(current);
            } else {
                tracing::warn!(error = %failure, "replacing the transactional producer");
                finish_within(Duration::ZERO, move || drop(current));
                // A refusal, such as a missing permission, must not make a busy loop.
                thread::sleep(timeout.min(ABORT_TIMEOUT));
            }
            return Err(failure);
        }
        current.ready = true;
        Ok(current)
    }
}

/// One producer under the transactional id.
struct Incarnation {
    producer: Producer,
    created_at: Instant,
    /// Whether it has fenced its forerunners, and ended their transaction.
    ready: bool,
    /// librdkafka ignores the timeout of sending offsets while it looks for the group's
    /// coordinator, and can look forever. So a thread that can be left behind makes that call.
    commits: mpsc::Sender<(Commit, Instant)>,
    commits_sent: mpsc::Receiver<KafkaResult<()>>,
}

impl Incarnation {
    fn new(config: &Arc<Config>, id: &str) -> Result<Self, BusError> {
        let producer = Producer::new(config, &config.transactor(id))?;
        let (commits, inbox) = mpsc::channel::<(Commit, Instant)>();
        let (outbox, commits_sent) = mpsc::channel();
        let client = producer.client.clone();
        let send_offsets = move || {
            for (Commit { offsets, member }, deadline) in inbox {
                let send = |timeout| client.send_offsets_to_transaction(&offsets, &member, timeout);
                let _ = outbox.send(retry(deadline, send));
            }
        };
        thread::Builder::new()
            .name("kafka-offsets".into())
            .spawn(send_offsets)
            .map_err(|error| producer.diagnostics().unavailable("start a thread", error))?;
        Ok(Self { producer, created_at: Instant::now(), ready: false, commits, commits_sent })
    }

    fn attempt(
        &self,
        records: &[Record],
        commit: Commit,
        deadline: Instant,
    ) -> KafkaResult<Vec<i64>> {
        let client = &self.producer.client;
        client.begin_transaction()?;
        // The offsets go first. The coordinator turns a transaction's first request away while it
        // finishes the one before. librdkafka repeats this one after `retry.backoff.ms`, but the
        // one that records cause after a fixed 20 ms. It also stops a stale owner before it writes.
        self.commits.send((commit, deadline)).map_err(|_| KafkaError::Canceled)?;
        self.commits_sent
            .recv_timeout(remaining(deadline))
            .map_err(|_| KafkaError::ConsumerCommit(RDKafkaErrorCode::OperationTimedOut))??;
        let written = self.producer.send_all(records, deadline)?.wait(deadline)?;
        self.producer.drain(deadline);
        retry(deadline, |timeout| client.commit_transaction(timeout))?;
        Ok(written)
    }
}

fn retry(deadline: Instant, call: impl Fn(Duration) -> KafkaResult<()>) -> KafkaResult<()> {
    loop {
        match call(remaining(deadline)) {
            Err(error) if is_retriable(&error) && Instant::now() < deadline => {
                thread::sleep(Duration::from_millis(2));
            }
            result => return result,
        }
    }
}

fn is_retriable(error: &KafkaError) -> bool {
    matches!(error, KafkaError::Transaction(error) if error.is_retriable())
}
