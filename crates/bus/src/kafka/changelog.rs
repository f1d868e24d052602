//! Reading a changelog partition up to everything that was committed.

use std::mem;
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rdkafka::consumer::{BaseConsumer, Consumer as _};
use rdkafka::error::KafkaError;
use rdkafka::producer::Producer as _;

use super::config::{Config, TRANSACTION_TIMEOUT};
use super::diagnostics::Diagnostics;
use super::producer::Producer;
use super::{CLOSE_TIMEOUT, REQUEST_TIMEOUT, RETRY_PAUSE, finish_within, persist, remaining, wire};
use crate::consumer::Room;
use crate::{Apply, BusError, Position, Topic};

const ACTION: &str = "read the changelog";
/// A broker looks for transactions that have timed out every ten seconds by default.
const SETTLE_TIMEOUT: Duration = TRANSACTION_TIMEOUT.saturating_add(Duration::from_secs(15));

type Client = BaseConsumer<Diagnostics>;

/// The clients that are not in use. There are as many as there were reads at once.
#[derive(Default)]
pub(super) struct Readers(Mutex<Vec<Client>>);

impl Readers {
    pub fn read(
        &self,
        config: &Config,
        producer: &Producer,
        partition: u32,
        from: i64,
        apply: &mut Apply<'_>,
    ) -> Result<i64, BusError> {
        let name = config.topic_name(Topic::Changelog);
        let uncommitted = producer.client.client();
        let (first, high_watermark) =
            persist(|timeout| uncommitted.fetch_watermarks(name, partition as i32, timeout))
                .map_err(|error| producer.diagnostics().unavailable(ACTION, error))?;
        let from = from.max(first);
        if from >= high_watermark {
            return Ok(high_watermark);
        }

        let idle = self.0.lock().pop();
        let client = match idle {
            Some(client) => client,
            None => (config.changelog_reader().create_with_context(config.diagnostics()))
                .map_err(|error| config.diagnostics().bad_options(error))?,
        };
        let read = Read { config, client: &client, partition };
        let result = read.stable_end(high_watermark).and_then(|end| read.copy(from, end, apply));
        if client.unassign().is_ok() {
            self.0.lock().push(client);
        }
        result
    }

    pub fn close(&self) {
        let clients = mem::take(&mut *self.0.lock());
        finish_within(CLOSE_TIMEOUT, move || drop(clients));
    }
}

struct Read<'a> {
    config: &'a Config,
    client: &'a Client,
    partition: u32,
}

impl Read<'_> {
    fn failed(&self, error: impl std::fmt::Display) -> BusError {
        self.client.context().unavailable(ACTION, error)
    }

    /// An open transaction hides everything after it, committed or not, so this waits it out.
    fn stable_end(&self, high_watermark: i64) -> Result<i64, BusError> {
        let name = self.config.topic_name(Topic::Changelog);
        let deadline = Instant::now() + SETTLE_TIMEOUT;
        let mut pause = Duration::from_millis(1);
        loop {
            let (_, stable) = persist(|timeout| {
                self.client.fetch_watermarks(name, self.partition as i32, timeout)
            })
            .map_err(|error| self.failed(error))?;
            if stable >= high_watermark {
                return Ok(stable);
            }
            if Instant::now() >= deadline {
                return Err(self.failed("an earlier transaction is still open"));
            }
            thread::sleep(pause);
            pause = RETRY_PAUSE.min(pause * 2);
        }
    }

    fn copy(&self, from: i64, end: i64, apply: &mut Apply<'_>) -> Result<i64, BusError> {
        let start =
            Position { topic: Topic::Changelog, partition: self.partition, next_offset: from };
        wire::list(self.config, [&start])
            .and_then(|start| self.client.assign(&start))
            .map_err(|error| self.failed(error))?;

        let mut chunk = Vec::new();
        let mut room = Room::CHUNK;
        let mut deadline = Instant::now() + REQUEST_TIMEOUT;
        loop {
            match self.client.poll(remaining(deadline)) {
                Some(Ok(fetched)) => {
                    let Some(message) = wire::message(self.config, &fetched) else { continue };
                    if message.offset >= end {
                        break;
                    }
                    room.take(&message);
                    chunk.push(message);
                    if room.is_full() {
                        apply(&chunk).map_err(BusError::Apply)?;
                        chunk.clear();
                        room = Room::CHUNK;
                    }
                    deadline = Instant::now() + REQUEST_TIMEOUT;
                }
                Some(Err(KafkaError::PartitionEOF(at))) if at == self.partition as i32 => break,
                _ if Instant::now() >= deadline => return Err(self.failed("no records came")),
                _ => {}
            }
        }
        if !chunk.is_empty() {
            apply(&chunk).map_err(BusError::Apply)?;
        }
        Ok(end)
    }
}
