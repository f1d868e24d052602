//! Dedup state on local disk: a copy of the `changelog` topic, never ahead of it.
//!
//! | Keyspace | Key | Value |
//! |---|---|---|
//! | `sightings` | key | a `Sighting` |
//! | `expiries` | partition, expiry, key | nothing |
//! | `meta` | partition | the changelog offset to read next |

use std::{collections::HashMap, ops::Bound, path::Path};

use anyhow::{Context, Result};
use bytes::Bytes;
use fjall::{Database, Keyspace, KeyspaceCreateOptions, PersistMode};
use millrace_core::{
    Timestamp,
    partition::Key,
    records::{self, Sighting},
};

const CACHE_BYTES: u64 = 16 << 20;
const MEMTABLE_BYTES: u64 = 8 << 20;

/// The new value of each key, or `None` to remove it.
pub(crate) type Changes = HashMap<Key, Option<Sighting>>;

pub(crate) struct State {
    database: Database,
    sightings: Keyspace,
    expiries: Keyspace,
    meta: Keyspace,
}

/// Entries of `expiries` that are past their time.
#[derive(Default)]
pub(crate) struct Expired {
    /// Those whose sighting has not been replaced since.
    pub keys: Vec<Key>,
    entries: Vec<Vec<u8>>,
}

impl Expired {
    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    /// Where to search from next time, which spares a walk over what was just removed.
    pub(crate) fn resume_after(&self) -> Option<Vec<u8>> {
        self.entries.last().cloned()
    }
}

impl State {
    /// State that was built from another log is discarded.
    pub(crate) fn open(dir: &Path, log_id: &str) -> Result<Self> {
        let database = Database::builder(dir)
            .cache_size(CACHE_BYTES)
            .max_journaling_size(64 << 20)
            .worker_threads(1)
            .open()
            .with_context(|| {
                format!(
                    "cannot open the dedup state in {}. Each processor needs its own --data-dir; \
                     a damaged state folder can be deleted, and is then rebuilt",
                    dir.display()
                )
            })?;
        let keyspace = |name| {
            database.keyspace(name, || {
                KeyspaceCreateOptions::default().max_memtable_size(MEMTABLE_BYTES)
            })
        };
        let (sightings, expiries, meta) =
            (keyspace("sightings")?, keyspace("expiries")?, keyspace("meta")?);
        if meta.get("log")?.is_none_or(|known| *known != *log_id.as_bytes()) {
            for keyspace in [&meta, &sightings, &expiries] {
                keyspace.clear()?;
            }
            meta.insert("log", log_id)?;
        }
        Ok(Self { database, sightings, expiries, meta })
    }

    /// A name that lasts as long as this folder, so that a restart ends its own open transaction.
    pub(crate) fn owner_id(&self) -> Result<String> {
        if let Some(id) = self.meta.get("owner")? {
            return Ok(String::from_utf8_lossy(&id).into_owned());
        }
        let id = format!("processor-{}", uuid::Uuid::new_v4());
        self.meta.insert("owner", id.as_str())?;
        self.database.persist(PersistMode::SyncAll)?;
        Ok(id)
    }

    pub(crate) fn changelog_offset(&self, partition: u32) -> Result<i64> {
        let stored = self.meta.get(partition.to_be_bytes())?;
        Ok(stored.and_then(|bytes| (*bytes).try_into().ok()).map_or(0, i64::from_be_bytes))
    }

    /// From whichever partition recorded it, so that an id is known even when its repeat has another
    /// body, and with that another partition.
    pub(crate) fn sighting(&self, key: Key) -> Result<Option<Sighting>> {
        let stored = self.sightings.get(key.0)?;
        Ok(stored.map(|bytes| records::decode(Bytes::copy_from_slice(&bytes))).transpose()?)
    }

    /// Applies committed changes together with their offset. No fsync is needed: what a crash
    /// takes is read from the changelog again.
    pub(crate) fn apply(
        &self,
        partition: u32,
        changes: &Changes,
        next_offset: Option<i64>,
    ) -> Result<()> {
        let mut batch = self.database.batch();
        for (key, sighting) in changes {
            let Some(sighting) = sighting else {
                batch.remove(&self.sightings, key.0);
                continue;
            };
            batch.insert(&self.sightings, key.0, &records::encode(sighting)[..]);
            if sighting.expires_at < Timestamp::MAX.millis() {
                batch.insert(&self.expiries, expiry_key(partition, sighting.expires_at, *key), []);
            }
        }
        if let Some(offset) = next_offset {
            batch.insert(&self.meta, partition.to_be_bytes(), offset.to_be_bytes());
        }
        Ok(batch.commit()?)
    }

    pub(crate) fn expired(
        &self,
        partition: u32,
        after: Option<&[u8]>,
        before: Timestamp,
        limit: usize,
    ) -> Result<Expired> {
        let start = after.map_or_else(|| partition.to_be_bytes().to_vec(), <[u8]>::to_vec);
        let end = expiry_key(partition, before.millis(), Key([0; 16]));
        let mut expired = Expired::default();
        if start >= end {
            return Ok(expired);
        }
        for entry in self.expiries.range((Bound::Excluded(start), Bound::Excluded(end))).take(limit)
        {
            let entry = entry.key()?.to_vec();
            if let Some(key) = entry.last_chunk().copied().map(Key)
                && let Some(sighting) = self.sighting(key)?
                && expiry_key(partition, sighting.expires_at, key) == entry
            {
                expired.keys.push(key);
            }
            expired.entries.push(entry);
        }
        Ok(expired)
    }

    pub(crate) fn forget_expiries(&self, expired: Expired) -> Result<()> {
        let mut batch = self.database.batch();
        for entry in expired.entries {
            batch.remove(&self.expiries, entry);
        }
        Ok(batch.commit()?)
    }
}

fn expiry_key(partition: u32, expires_at: i64, key: Key) -> Vec<u8> {
    [&partition.to_be_bytes()[..], &expires_at.max(0).to_be_bytes(), &key.0].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn seen(key: u8, expires_at: i64) -> Changes {
        Changes::from([(
            Key([key; 16]),
            Some(Sighting { event_id: Bytes::from("id"), expires_at }),
        )])
    }

    #[test]
    fn state_survives_reopening_but_not_another_log() {
        let dir = tempfile::tempdir().unwrap();
        State::open(dir.path(), "log").unwrap().apply(3, &seen(1, 50), Some(7)).unwrap();
        let state = State::open(dir.path(), "log").unwrap();
        assert_eq!(state.sighting(Key([1; 16])).unwrap().unwrap().expires_at, 50);
        assert_eq!(state.sighting(Key([2; 16])).unwrap(), None);
        assert_eq!(state.changelog_offset(3).unwrap(), 7);
        drop(state);
        let state = State::open(dir.path(), "another log").unwrap();
        assert_eq!(state.sighting(Key([1; 16])).unwrap(), None);
        assert_eq!(state.changelog_offset(3).unwrap(), 0);
    }

    #[test]
    fn a_key_seen_again_does_not_expire_with_its_earlier_sighting() {
        let dir = tempfile::tempdir().unwrap();
        let state = State::open(dir.path(), "log").unwrap();
        for changes in [seen(1, 10), seen(2, 20), seen(2, 90), seen(3, i64::MAX), seen(4, 60)] {
            state.apply(0, &changes, None).unwrap();
        }
        let expired = state.expired(0, None, Timestamp::from_millis(50), 100).unwrap();
        assert_eq!((expired.keys.clone(), expired.len()), (vec![Key([1; 16])], 2));
        state.forget_expiries(expired).unwrap();
        let expired = state.expired(0, None, Timestamp::MAX, 100).unwrap();
        assert_eq!(expired.keys, [Key([4; 16]), Key([2; 16])]);
    }
}
