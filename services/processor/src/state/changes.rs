//! Changes to one partition's state, to and from changelog records.

use std::{collections::BTreeMap, time::Duration};

use ahash::AHashMap;
use anyhow::{Context, Result};
use bytes::Bytes;
use millrace_bus::{Message, Record, Topic};
use millrace_core::{
    Timestamp,
    partition::Key,
    records::{self, Sighting},
};

/// How long the embedded log keeps a removal from the shelf, for local state that a crash set back.
const REMOVAL_LIFE: Duration = Duration::from_mins(1);

/// The new value of each key, or `None` to remove it.
#[derive(Default)]
pub(crate) struct Changes {
    pub sightings: AHashMap<Key, Option<Sighting>>,
    /// Its keys are longer than a [`Key`], which tells them apart in the changelog.
    pub shelf: BTreeMap<Vec<u8>, Option<Bytes>>,
}

impl Changes {
    pub(crate) fn read(messages: &[Message]) -> Result<Self> {
        let mut changes = Self::default();
        for message in messages {
            let key = message.key.as_deref().filter(|key| key.len() >= size_of::<Key>());
            let key = key.with_context(|| {
                format!("record {} of the changelog was written by another version", message.offset)
            })?;
            let value = message.value.clone();
            if let Some(key) = Key::from_wire(key) {
                changes.sightings.insert(key, value.map(records::decode).transpose()?);
            } else {
                changes.shelf.insert(key.to_vec(), value);
            }
        }
        Ok(changes)
    }

    pub(crate) fn records(&self, partition: u32) -> impl Iterator<Item = Record> {
        let record = move |key: &[u8], value, expires_at| Record {
            topic: Topic::Changelog,
            partition,
            key: Some(Bytes::copy_from_slice(key)),
            value,
            traceparent: None,
            expires_at,
        };
        let sightings = self.sightings.iter().map(move |(key, sighting)| {
            let expires_at = (sighting.as_ref().map(|sighting| sighting.expires_at))
                .filter(|expires_at| *expires_at < Timestamp::MAX.millis());
            record(&key.0, sighting.as_ref().map(records::encode), expires_at)
        });
        // What is on the shelf has no expiry in the log, where it could outlive its own removal.
        let removal_ends = (Timestamp::now() + REMOVAL_LIFE).millis();
        let shelf = (self.shelf.iter()).map(move |(key, value)| {
            record(key, value.clone(), value.is_none().then_some(removal_ends))
        });
        sightings.chain(shelf)
    }

    pub(crate) fn earliest_expiry(&self) -> Option<Timestamp> {
        let expiries = self.sightings.values().flatten().map(|sighting| sighting.expires_at);
        expiries.min().map(Timestamp::from_millis)
    }
}
