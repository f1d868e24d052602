//! The index by which sightings are found once they have expired.
//!
//! An entry is for keys that expire in the same second, and is filed under the last of their times.
//! A lone key is the end of the entry's own key. Several are its value, and their hash is that end.

use std::collections::BTreeMap;

use millrace_core::{Timestamp, partition::Key};

use super::{time_key, time_of_key};

const KEYS_AN_ENTRY: usize = 256;

/// Keys on their way into the index, by partition and second.
#[derive(Default)]
pub(super) struct Groups {
    groups: BTreeMap<(u32, i64), (Timestamp, Vec<u8>)>,
    len: usize,
}

impl Groups {
    pub(super) fn add(&mut self, partition: u32, expiry: Timestamp, key: Key) {
        let (last, keys) = self.groups.entry((partition, second_of(expiry))).or_default();
        *last = expiry.max(*last);
        keys.extend(key.0);
        self.len += 1;
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// The key and value of each entry.
    pub(super) fn entries(&self) -> impl Iterator<Item = (Vec<u8>, &[u8])> {
        self.groups.iter().flat_map(|(&(partition, _), (last, keys))| {
            keys.chunks(KEYS_AN_ENTRY * size_of::<Key>()).map(move |keys| {
                match Key::from_wire(keys) {
                    Some(lone) => (entry_key(partition, *last, lone), &[][..]),
                    None => (entry_key(partition, *last, Key::of(&[keys])), keys),
                }
            })
        })
    }
}

pub(super) fn entry_key(partition: u32, expiry: Timestamp, end: Key) -> Vec<u8> {
    [&partition.to_be_bytes()[..], &time_key(expiry), &end.0].concat()
}

pub(super) fn time_of(entry_key: &[u8]) -> Option<Timestamp> {
    time_of_key(entry_key.get(size_of::<u32>()..)?)
}

pub(super) fn keys_of(entry_key: &[u8], value: &[u8]) -> Vec<Key> {
    match value {
        [] => entry_key.last_chunk().copied().map(Key).into_iter().collect(),
        keys => keys.as_chunks().0.iter().copied().map(Key).collect(),
    }
}

/// Whether a sighting that expires at this time belongs to the entry, and has not replaced one.
pub(super) fn covers(entry_key: &[u8], expiry: Timestamp) -> bool {
    time_of(entry_key).is_some_and(|last| expiry <= last && second_of(expiry) == second_of(last))
}

fn second_of(time: Timestamp) -> i64 {
    time.millis() / 1000
}
