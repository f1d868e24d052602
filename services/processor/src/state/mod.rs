//! State on local disk: a copy of the `changelog` topic, never ahead of it.
//!
//! | Keyspace | Key | Value |
//! |---|---|---|
//! | `sightings` | key | a `Sighting` of a dedup key, an id or a visitor |
//! | `expiries` | partition, expiry, a hash | the keys that expire then: see `expiries` |
//! | `shelf` | partition, a longer key | what waits: see `join::keys` and `scripts::queue` |
//! | `meta` | partition | the changelog offset to read next, and when it was reached |

mod changes;
mod expiries;
mod recent;
mod shelf;
mod tuning;

use std::{cell::RefCell, ops::Range, path::Path};

use anyhow::{Context, Result};
use bytes::Bytes;
pub(crate) use changes::Changes;
use fjall::{Database, Keyspace, OwnedWriteBatch, PersistMode};
use millrace_core::{
    Timestamp,
    partition::Key,
    records::{self, Sighting},
};
use recent::Recent;
pub(crate) use shelf::{Entry, Shelf, keys_under, time_key, time_of_key};
use tuning::Reclaimer;

const REMOVALS_A_BATCH: usize = 10_000;
/// So many are flushed at once: a table's filter rules a key out sooner than a search of the memtable.
const KEYS_A_TABLE: usize = 10_000;

pub(crate) struct State {
    database: Database,
    sightings: Keyspace,
    expiries: Keyspace,
    shelf: Keyspace,
    meta: Keyspace,
    /// Whether an earlier process left it.
    pub is_inherited: bool,
    recent: RefCell<Recent>,
    reclaimer: Reclaimer,
}

/// Entries of `expiries` that are past their time.
#[derive(Default)]
pub(crate) struct Expired {
    /// Those whose sighting has not been replaced since.
    pub keys: Vec<Key>,
    entries: Vec<Vec<u8>>,
    examined: usize,
}

impl Expired {
    /// How many keys the entries name.
    pub(crate) fn len(&self) -> usize {
        self.examined
    }

    /// Where to search from next time, which spares a walk over what was just removed.
    pub(crate) fn reached(&self) -> Option<Timestamp> {
        expiries::time_of(self.entries.last()?)
    }
}

impl State {
    /// State that was built from another log is discarded.
    pub(crate) fn open(dir: &Path, log_id: &str) -> Result<Self> {
        let database = tuning::open(dir).with_context(|| {
            format!(
                "cannot open the processor's state in {}. Each processor needs its own \
                 --data-dir; a damaged state folder can be deleted, and is then rebuilt",
                dir.display()
            )
        })?;
        let sightings = database.keyspace("sightings", tuning::for_lookups)?;
        let expiries = database.keyspace("expiries", tuning::for_scans)?;
        let shelf = database.keyspace("shelf", tuning::for_scans)?;
        let meta = database.keyspace("meta", tuning::for_scans)?;
        let is_inherited = meta.get("log")?.is_some_and(|known| *known == *log_id.as_bytes());
        if !is_inherited {
            for keyspace in [&meta, &sightings, &expiries, &shelf] {
                keyspace.clear()?;
            }
            meta.insert("log", log_id)?;
        }
        let (recent, reclaimer) = Default::default();
        Ok(Self { database, sightings, expiries, shelf, meta, is_inherited, recent, reclaimer })
    }

    /// A name that lasts as long as this folder, so that a restart ends its own open transaction.
    pub(crate) fn owner_id(&self) -> Result<String> {
        if let Some(id) = self.meta.get("owner")? {
            return Ok(String::from_utf8_lossy(&id).into_owned());
        }
        let id = format!("processor-{}", uuid::Uuid::new_v4());
        self.meta.insert("owner", id.as_str())?;
        self.sync()?;
        Ok(id)
    }

    pub(crate) fn sync(&self) -> Result<()> {
        self.settle()?;
        Ok(self.database.persist(PersistMode::SyncAll)?)
    }

    pub(crate) fn changelog_offset(&self, partition: u32) -> Result<i64> {
        self.settle()?;
        let stored = self.meta.get(partition.to_be_bytes())?;
        Ok(stored.and_then(|bytes| bytes.first_chunk().copied()).map_or(0, i64::from_be_bytes))
    }

    /// Starts the partition over if it was last saved before `oldest`. The changelog may have
    /// dropped a tombstone since, and what it removed would go out a second time.
    pub(crate) fn discard_if_older(&self, partition: u32, oldest: Timestamp) -> Result<()> {
        self.settle()?;
        let stored = self.meta.get(partition.to_be_bytes())?;
        let saved_at = stored.and_then(|bytes| time_of_key(bytes.get(size_of::<i64>()..)?));
        if saved_at.is_none_or(|saved_at| saved_at >= oldest) {
            return Ok(());
        }
        let mut batch = self.database.batch();
        for entry in self.shelf.prefix(partition.to_be_bytes()) {
            batch.remove(&self.shelf, entry.key()?);
            if batch.len() == REMOVALS_A_BATCH {
                std::mem::replace(&mut batch, self.database.batch()).commit()?;
            }
        }
        batch.remove(&self.meta, partition.to_be_bytes());
        Ok(batch.commit()?)
    }

    /// From whichever partition recorded it, so that an id is known even when its repeat has another
    /// body, and with that another partition.
    pub(crate) fn sighting(&self, key: Key) -> Result<Option<Sighting>> {
        let stored = match self.recent.borrow().sightings.get(&key) {
            Some(recent) => recent.clone(),
            None => self.sightings.get(key.0)?,
        };
        Ok(stored.map(|bytes| records::decode(Bytes::copy_from_slice(&bytes))).transpose()?)
    }

    /// The committed entries of a partition's shelf, in the order of their keys.
    pub(crate) fn shelved(
        &self,
        partition: u32,
        keys: &Range<Vec<u8>>,
    ) -> impl DoubleEndedIterator<Item = Result<Entry>> + use<> {
        let local = shelf_key(partition, &keys.start)..shelf_key(partition, &keys.end);
        let entries = (!local.is_empty()).then(|| self.shelf.range(local));
        entries.into_iter().flatten().map(|entry| {
            let (key, value) = entry.into_inner()?;
            Ok((key[size_of::<u32>()..].to_vec(), Bytes::from_owner(value)))
        })
    }

    /// Applies committed changes together with their offset. No fsync is needed: what a crash
    /// takes is read from the changelog again.
    pub(crate) fn apply(
        &self,
        partition: u32,
        changes: &Changes,
        next_offset: Option<i64>,
    ) -> Result<()> {
        self.reclaimer.count(changes);
        self.recent.borrow_mut().add(partition, changes, next_offset);
        if !self.recent.borrow().is_full() && changes.shelf.is_empty() {
            // Writes nothing, but fails at once if the store's own thread has, as on a full disk.
            return Ok(self.database.persist(PersistMode::Buffer)?);
        }
        let mut batch = self.database.batch();
        for (key, value) in &changes.shelf {
            match value {
                Some(value) => batch.insert(&self.shelf, shelf_key(partition, key), &value[..]),
                None => batch.remove(&self.shelf, shelf_key(partition, key)),
            }
        }
        self.settle_with(batch)
    }

    fn settle(&self) -> Result<()> {
        self.settle_with(self.database.batch())
    }

    /// Moves what is recent into the store, in one write with `batch`.
    fn settle_with(&self, mut batch: OwnedWriteBatch) -> Result<()> {
        tuning::await_room(&self.database);
        let mut recent = self.recent.borrow_mut();
        let sightings = recent.take_sorted();
        let fill_a_table = sightings.iter().filter(|(_, it)| it.is_some()).count() >= KEYS_A_TABLE;
        for (key, sighting) in sightings {
            match sighting {
                Some(sighting) => batch.insert(&self.sightings, key.0, sighting),
                None => batch.remove(&self.sightings, key.0),
            }
        }
        for (key, value) in std::mem::take(&mut recent.expiries).entries() {
            batch.insert(&self.expiries, key, value);
        }
        for (partition, (offset, reached_at)) in std::mem::take(&mut recent.offsets) {
            let saved = [offset.to_be_bytes(), time_key(reached_at)].concat();
            batch.insert(&self.meta, partition.to_be_bytes(), saved);
        }
        batch.commit()?;
        if fill_a_table {
            self.sightings.rotate_memtable()?;
        }
        Ok(())
    }

    /// Stops at the entry that reaches `limit` keys.
    pub(crate) fn expired(
        &self,
        partition: u32,
        times: Range<Timestamp>,
        limit: usize,
    ) -> Result<Expired> {
        self.settle()?;
        let mut expired = Expired::default();
        if times.is_empty() || limit == 0 {
            return Ok(expired);
        }
        let [start, end] =
            [times.start, times.end].map(|time| expiries::entry_key(partition, time, Key([0; 16])));
        for entry in self.expiries.range(start..end) {
            let (entry, value) = entry.into_inner()?;
            for key in expiries::keys_of(&entry, &value) {
                let expiry = self.sighting(key)?.map(|it| Timestamp::from_millis(it.expires_at));
                if expiry.is_some_and(|expiry| expiries::covers(&entry, expiry)) {
                    expired.keys.push(key);
                }
                expired.examined += 1;
            }
            expired.entries.push(entry.to_vec());
            if expired.examined >= limit {
                break;
            }
        }
        Ok(expired)
    }

    /// In one write with the removals that were applied, so that no key outlives its entry.
    pub(crate) fn forget_expiries(&self, expired: Expired) -> Result<()> {
        let mut batch = self.database.batch();
        for entry in expired.entries {
            batch.remove(&self.expiries, entry);
        }
        self.settle_with(batch)
    }

    /// Gives back memory, and the space of removed entries if that is worth it, in the background.
    pub(crate) fn reclaim(&mut self) -> Result<()> {
        self.reclaimer.consider([&self.sightings, &self.expiries, &self.shelf], &self.meta)
    }
}

impl Drop for State {
    /// It only spares the next start some reading of the changelog.
    fn drop(&mut self) {
        let _ = self.settle();
    }
}

fn shelf_key(partition: u32, key: &[u8]) -> Vec<u8> {
    [&partition.to_be_bytes(), key].concat()
}

#[cfg(test)]
mod tests;
