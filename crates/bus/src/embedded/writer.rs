//! The one thread that writes. Whatever queued during one fsync shares the next.

use std::collections::BTreeMap;
use std::mem;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use diesel::connection::SimpleConnection;
use diesel::{QueryResult, SqliteConnection};
use parking_lot::Mutex;

use super::changelog::Lasting;
use super::chunk::{Builder, Chunk};
use super::database::{self, Head};
use super::housekeeping;
use super::state::State;
use crate::{BusError, Position, Record, Topic};

/// Also how long a commit that nobody waits for may stay unsaved.
const HOUSEKEEPING_INTERVAL: Duration = Duration::from_millis(200);
const HOUSEKEEPING_RETRY: Duration = Duration::from_secs(2);

/// Each record's offset.
pub(super) type Outcome = Result<Vec<i64>, BusError>;

pub(super) enum Request {
    Write(Write),
    Stop,
}

pub(super) struct Write {
    pub records: Vec<Record>,
    pub positions: Vec<Position>,
    pub reply: Box<dyn FnOnce(Outcome) + Send>,
}

pub(super) struct Writer {
    connection: SqliteConnection,
    state: Arc<Mutex<State>>,
    lasting: Lasting,
}

impl Writer {
    pub fn new(mut connection: SqliteConnection, state: Arc<Mutex<State>>) -> QueryResult<Self> {
        let lasting = Lasting::load(&mut connection)?;
        Ok(Self { connection, state, lasting })
    }

    pub fn run(mut self, inbox: &Receiver<Request>) {
        let mut housekeeping_at = Instant::now();
        let mut stopping = false;
        while !stopping {
            let wait = housekeeping_at.saturating_duration_since(Instant::now());
            let first = match inbox.recv_timeout(wait) {
                Ok(request) => Some(request),
                Err(RecvTimeoutError::Timeout) => None,
                Err(RecvTimeoutError::Disconnected) => Some(Request::Stop),
            };
            let mut writes = Vec::new();
            for request in first.into_iter().chain(inbox.try_iter()) {
                match request {
                    Request::Write(write) => writes.push(write),
                    Request::Stop => stopping = true,
                }
            }
            if !writes.is_empty() {
                self.write(writes);
            }
            if stopping || Instant::now() >= housekeeping_at {
                let pause = self.keep_house();
                housekeeping_at = Instant::now() + pause;
            }
        }
    }

    /// Returns how long to leave until the next time.
    fn keep_house(&mut self) -> Duration {
        match housekeeping::step(&mut self.connection, &self.state) {
            Ok(housekeeping::Left::More) => Duration::ZERO,
            Ok(housekeeping::Left::Nothing) => HOUSEKEEPING_INTERVAL,
            Err(error) => {
                tracing::warn!(%error, "could not save commits to the log, or trim it");
                HOUSEKEEPING_RETRY
            }
        }
    }

    fn write(&mut self, mut writes: Vec<Write>) {
        let mut group = Group::default();
        let Self { connection, state, lasting } = self;
        let stored = database::transaction(connection, |connection| {
            for write in &mut writes {
                group.add(connection, state, lasting, write)?;
            }
            group.store(connection)
        });
        if let Err(error) = stored {
            let error = BusError::Unavailable(format!("could not write to the log: {error}"));
            writes.into_iter().for_each(|write| (write.reply)(Err(error.clone())));
            // On a full disk this lets the write-ahead log start over in the space that it has.
            let _ = connection.batch_execute("PRAGMA wal_checkpoint(PASSIVE)");
            return;
        }
        let offsets = group.reveal(&mut state.lock());
        for (write, offsets) in writes.into_iter().zip(offsets) {
            (write.reply)(Ok(offsets));
        }
    }
}

/// The writes of one transaction. Readers learn of them only once they are durable.
#[derive(Default)]
struct Group {
    partitions: BTreeMap<(Topic, u32), (Head, Builder)>,
    chunks: Vec<Chunk>,
    /// For each write.
    offsets: Vec<Vec<i64>>,
    /// Config records, each with its write and its place in that write.
    announcements: Vec<(usize, usize, Record)>,
}

impl Group {
    fn add(
        &mut self,
        connection: &mut SqliteConnection,
        state: &Mutex<State>,
        lasting: &mut Lasting,
        write: &mut Write,
    ) -> QueryResult<()> {
        let mut offsets = vec![0; write.records.len()];
        for (index, record) in mem::take(&mut write.records).into_iter().enumerate() {
            if record.topic == Topic::Config {
                self.announcements.push((self.offsets.len(), index, record));
                continue;
            }
            let (head, builder) = self.partition(state, record.topic, record.partition);
            let offset = head.next_offset;
            head.next_offset += 1;
            offsets[index] = offset;
            let record = match record.topic {
                Topic::Changelog => lasting.write(connection, offset, record)?,
                _ => Some(record),
            };
            let full = record.and_then(|record| builder.push(offset, record));
            self.chunks.extend(full);
        }
        for position in &write.positions {
            let (head, _) = self.partition(state, position.topic, position.partition);
            head.committed = position.next_offset.min(head.next_offset).max(head.committed);
        }
        self.offsets.push(offsets);
        Ok(())
    }

    fn partition(
        &mut self,
        state: &Mutex<State>,
        topic: Topic,
        partition: u32,
    ) -> &mut (Head, Builder) {
        self.partitions.entry((topic, partition)).or_insert_with(|| {
            (state.lock().head(topic, partition), Builder::new(topic, partition))
        })
    }

    fn store(&mut self, connection: &mut SqliteConnection) -> QueryResult<()> {
        for (head, builder) in self.partitions.values_mut() {
            self.chunks.extend(builder.finish());
            database::save_head(connection, head)?;
        }
        self.chunks.iter().try_for_each(|chunk| database::insert_chunk(connection, chunk))
    }

    fn reveal(mut self, state: &mut State) -> Vec<Vec<i64>> {
        self.partitions.values().for_each(|(head, _)| state.advance(head));
        self.chunks.into_iter().for_each(|chunk| state.offer(chunk));
        for (write, index, record) in self.announcements {
            self.offsets[write][index] = state.announce(record);
        }
        self.offsets
    }
}
