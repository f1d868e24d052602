//! Keeping the store's memory flat however many keys it has, and its files no larger than needed.

use std::{
    cell::Cell,
    path::Path,
    sync::Arc,
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use anyhow::{Result, anyhow};
use fjall::{
    Database, Keyspace, KeyspaceCreateOptions,
    compaction::Leveled,
    config::{CompressionPolicy, FilterPolicy, PartitioningPolicy, PinningPolicy},
};

use super::Changes;

/// Holds the filters of about 13 million keys. A new key is told by them, without a read.
const CACHE_BYTES: u64 = 16 << 20;
const MEMTABLE_BYTES: u64 = 8 << 20;
/// Memtables grow past their size while the store's one thread is compacting.
const MAX_UNFLUSHED_BYTES: u64 = 48 << 20;
const LONGEST_WAIT_FOR_ROOM: Duration = Duration::from_secs(1);
/// At a modest rate, memtables would otherwise grow for half an hour before they are first flushed.
const FLUSH_EVERY: Duration = Duration::from_secs(30);
/// Small tables make short compactions.
const TABLE_BYTES: u64 = 16 << 20;
/// Fewer removals than this are not worth a compaction, and fewer insertions are a quiet spell.
const FEW: usize = 1000;

pub(super) fn open(dir: &Path) -> fjall::Result<Database> {
    let builder = Database::builder(dir).cache_size(CACHE_BYTES).max_journaling_size(64 << 20);
    builder.worker_threads(1).open()
}

/// Past the first level, filters and indexes come in small blocks that live in the cache. Whole ones
/// are either held for good, or too large for the cache and read again for every key.
fn bounded() -> KeyspaceCreateOptions {
    KeyspaceCreateOptions::default()
        .max_memtable_size(MEMTABLE_BYTES)
        .compaction_strategy(Arc::new(Leveled::default().with_table_target_size(TABLE_BYTES)))
        .filter_block_partitioning_policy(PartitioningPolicy::new([false, true]))
        .index_block_partitioning_policy(PartitioningPolicy::new([false, true]))
        .filter_block_pinning_policy(PinningPolicy::new([true, false]))
        .index_block_pinning_policy(PinningPolicy::new([true, false]))
}

/// For hashes, which do not compress.
pub(super) fn for_lookups() -> KeyspaceCreateOptions {
    bounded().data_block_compression_policy(CompressionPolicy::disabled())
}

pub(super) fn for_scans() -> KeyspaceCreateOptions {
    bounded().filter_policy(FilterPolicy::disabled())
}

/// Slows the writer down to the pace of the disk.
pub(super) fn await_room(database: &Database) {
    let started = Instant::now();
    while database.write_buffer_size() > MAX_UNFLUSHED_BYTES
        && database.active_compactions() + database.outstanding_flushes() > 0
        && started.elapsed() < LONGEST_WAIT_FOR_ROOM
    {
        thread::sleep(Duration::from_millis(5));
    }
}

/// The store compacts only as it is written to, so what was removed would stay in an idle one.
#[derive(Default)]
pub(super) struct Reclaimer {
    /// Since the last compaction.
    removed: Cell<usize>,
    /// Since the last look.
    inserted: Cell<usize>,
    running: Option<JoinHandle<fjall::Result<()>>>,
    flushed_at: Option<Instant>,
}

impl Reclaimer {
    pub(super) fn count(&self, changes: &Changes) {
        let all = changes.sightings.len() + changes.shelf.len();
        let inserted =
            changes.sightings.values().flatten().count() + changes.shelf.values().flatten().count();
        self.inserted.update(|count| count + inserted);
        self.removed.update(|count| count + all - inserted);
    }

    /// Flushes now and then. A full compaction waits for a quiet spell, since it holds up flushes.
    pub(super) fn consider(&mut self, keyspaces: [&Keyspace; 3], meta: &Keyspace) -> Result<()> {
        if let Some(ended) = self.running.take_if(|thread| thread.is_finished()) {
            ended.join().map_err(|_| anyhow!("compacting the state panicked"))??;
        }
        if self.running.is_none() && self.flushed_at.is_none_or(|at| at.elapsed() >= FLUSH_EVERY) {
            self.flushed_at = Some(Instant::now());
            for keyspace in keyspaces.into_iter().chain([meta]) {
                keyspace.rotate_memtable()?;
            }
        }
        let (inserted, removed) = (self.inserted.take(), self.removed.get());
        let stored: usize = keyspaces.iter().map(|keyspace| keyspace.approximate_len()).sum();
        // A removal is an entry too, so this is met when about a third are gone.
        let worth_it = removed >= FEW && removed * 4 >= stored;
        if worth_it && inserted < FEW && self.running.is_none() {
            self.removed.set(0);
            let (keyspaces, meta) = (keyspaces.map(Keyspace::clone), meta.clone());
            let thread = thread::Builder::new().name("state-compaction".to_owned());
            self.running = Some(thread.spawn(move || compact(&keyspaces, &meta))?);
        }
        Ok(())
    }
}

fn compact(keyspaces: &[Keyspace], meta: &Keyspace) -> fjall::Result<()> {
    // Replaced files and journals are deleted when a memtable is sealed, which takes a later write.
    let move_on = || {
        meta.insert("compacted", [])?;
        meta.rotate_memtable_and_wait()
    };
    keyspaces.iter().try_for_each(Keyspace::rotate_memtable_and_wait)?;
    move_on()?;
    keyspaces.iter().try_for_each(Keyspace::major_compact)?;
    move_on()
}
