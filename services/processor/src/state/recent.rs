//! Committed sightings that have yet to go to the store.
//!
//! Keys are hashes, and each one put in the store by itself is a search through cold memory. Sorted
//! by the thousand they cost a fraction of that.

use std::collections::BTreeMap;

use ahash::AHashMap;
use fjall::Slice;
use millrace_core::{Timestamp, partition::Key, records};

use super::{Changes, expiries};

/// With one more batch, this still fits a hash table of 65,536 slots.
const FULL: usize = 50_000;

#[derive(Default)]
pub(super) struct Recent {
    /// An encoded sighting, or `None` for a removal.
    pub sightings: AHashMap<Key, Option<Slice>>,
    pub expiries: expiries::Groups,
    /// By partition: the changelog offset that the store will have reached with these, and when
    /// it was reached.
    pub offsets: BTreeMap<u32, (i64, Timestamp)>,
}

impl Recent {
    pub(super) fn add(&mut self, partition: u32, changes: &Changes, next_offset: Option<i64>) {
        for (key, sighting) in &changes.sightings {
            let encoded = sighting.as_ref().map(|sighting| records::encode(sighting)[..].into());
            self.sightings.insert(*key, encoded);
            let expiry = sighting.as_ref().map(|it| Timestamp::from_millis(it.expires_at));
            if let Some(expiry) = expiry.filter(|expiry| *expiry < Timestamp::MAX) {
                self.expiries.add(partition, expiry, *key);
            }
        }
        self.offsets.extend(next_offset.map(|offset| (partition, (offset, Timestamp::now()))));
    }

    pub(super) fn is_full(&self) -> bool {
        self.sightings.len() >= FULL || self.expiries.len() >= FULL
    }

    pub(super) fn take_sorted(&mut self) -> Vec<(Key, Option<Slice>)> {
        let mut sorted = Vec::from_iter(self.sightings.drain());
        sorted.sort_unstable_by_key(|(key, _)| u128::from_be_bytes(key.0));
        sorted
    }
}
