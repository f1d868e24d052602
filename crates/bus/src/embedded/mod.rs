//! The embedded log: SQLite behind one writer thread, with a tail in memory.

mod changelog;
mod chunk;
mod consumer;
mod database;
mod follower;
mod housekeeping;
mod state;
mod writer;

use std::fs::File;
use std::path::Path;
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use diesel::{QueryResult, SqliteConnection};
use parking_lot::Mutex;
use tokio::sync::{Semaphore, oneshot};

pub(crate) use self::consumer::Consumer;
pub(crate) use self::follower::Follower;
use self::state::State;
use self::writer::{Outcome, Request, Write, Writer};
use crate::{Apply, BusError, PUBLISH_TIMEOUT, Position, Record, Topic};

/// Well under SQLite's limit for a row.
pub(crate) const MAX_RECORD_BYTES: usize = 512 << 20;
/// How much may wait for the writer.
const QUEUE_BYTES: usize = 16 << 20;
/// What a record is taken to cost in memory, beside its key and value.
const RECORD_OVERHEAD: usize = size_of::<Record>();
/// Longer waits are cut to this, so that a deadline cannot overflow.
const LONGEST_WAIT: Duration = Duration::from_secs(3600);

pub(crate) struct Log {
    id: String,
    state: Arc<Mutex<State>>,
    requests: mpsc::Sender<Request>,
    room: Arc<Semaphore>,
    /// `None` once closed.
    reader: Mutex<Option<SqliteConnection>>,
    running: Mutex<Option<Running>>,
}

struct Running {
    writer: JoinHandle<()>,
    folder_lock: File,
}

impl Log {
    pub fn open(dir: &Path, partitions: u32) -> Result<Self, BusError> {
        let mut opened = database::open(dir, partitions)?;
        let heads = database::heads(&mut opened.writer).map_err(database::read_error)?;
        let state = Arc::new(Mutex::new(State::new(partitions, &heads)));
        let writer = Writer::new(opened.writer, state.clone()).map_err(database::read_error)?;
        let (requests, inbox) = mpsc::channel();
        let writer = thread::Builder::new()
            .name("log-writer".into())
            .spawn(move || writer.run(&inbox))
            .map_err(|error| {
                BusError::Unavailable(format!("could not start the log's writer: {error}"))
            })?;
        Ok(Self {
            id: opened.id,
            state,
            requests,
            room: Arc::new(Semaphore::new(QUEUE_BYTES)),
            reader: Mutex::new(Some(opened.reader)),
            running: Mutex::new(Some(Running { writer, folder_lock: opened.folder_lock })),
        })
    }

    pub fn id(&self) -> &str {
        &self.id
    }

    pub fn end_offset(&self, topic: Topic, partition: u32) -> i64 {
        self.state.lock().head(topic, partition).next_offset
    }

    pub async fn publish(&self, records: Vec<Record>) -> Outcome {
        if records.iter().all(|record| record.topic == Topic::Config) {
            let mut state = self.state.lock();
            state.admit(&records)?;
            return Ok(records.into_iter().map(|record| state.announce(record)).collect());
        }
        let write = async {
            // A call larger than the queue takes all of it.
            let bytes: usize = records.iter().map(|record| record.size() + RECORD_OVERHEAD).sum();
            let room = self.room.clone().acquire_many_owned(bytes.min(QUEUE_BYTES) as u32);
            let room = room.await.map_err(|_| BusError::Closed)?;
            let (reply, outcome) = oneshot::channel();
            self.submit(records, Vec::new(), move |outcome| {
                drop(room);
                let _ = reply.send(outcome);
            })?;
            outcome.await.map_err(|_| BusError::Closed)?
        };
        tokio::time::timeout(PUBLISH_TIMEOUT, write).await.unwrap_or_else(|_| {
            Err(BusError::Unavailable("the disk did not take a write to the log in time".into()))
        })
    }

    /// Waits without a limit, so that the caller knows the outcome.
    fn write(&self, records: Vec<Record>, positions: Vec<Position>) -> Outcome {
        let (reply, outcome) = mpsc::sync_channel(1);
        self.submit(records, positions, move |outcome| drop(reply.send(outcome)))?;
        outcome.recv().map_err(|_| BusError::Closed)?
    }

    fn submit(
        &self,
        records: Vec<Record>,
        positions: Vec<Position>,
        reply: impl FnOnce(Outcome) + Send + 'static,
    ) -> Result<(), BusError> {
        self.state.lock().admit(&records)?;
        let write = Write { records, positions, reply: Box::new(reply) };
        self.requests.send(Request::Write(write)).map_err(|_| BusError::Closed)
    }

    fn read<T>(
        &self,
        query: impl FnOnce(&mut SqliteConnection) -> QueryResult<T>,
    ) -> Result<T, BusError> {
        let mut reader = self.reader.lock();
        let connection = reader.as_mut().ok_or(BusError::Closed)?;
        database::transaction(connection, query).map_err(database::read_error)
    }

    pub fn read_changelog(
        &self,
        partition: u32,
        mut from: i64,
        apply: &mut Apply<'_>,
    ) -> Result<i64, BusError> {
        loop {
            let page = self.read(|connection| changelog::page(connection, partition, from))?;
            if !page.messages.is_empty() {
                apply(&page.messages).map_err(BusError::Apply)?;
            }
            if page.is_last {
                return Ok(page.end);
            }
            from = page.end;
        }
    }

    pub fn expire_changelog(&self, partition: u32, before: i64) {
        self.state.lock().expire(partition, before);
    }

    pub fn close(&self) {
        // Held throughout, so that a second caller also returns only when the log is closed.
        let mut running = self.running.lock();
        let Some(Running { writer, folder_lock }) = running.take() else { return };
        self.state.lock().close();
        self.room.close();
        *self.reader.lock() = None;
        let _ = self.requests.send(Request::Stop);
        if writer.join().is_err() {
            tracing::error!("the log's writer panicked");
        }
        // Closing the file is not enough while a child process that is being started shares it.
        let _ = folder_lock.unlock();
    }
}

impl Drop for Log {
    fn drop(&mut self) {
        self.close();
    }
}
