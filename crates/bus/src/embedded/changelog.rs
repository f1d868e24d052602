//! The changelog's records. Those that expire are kept in chunks. Those that do not are kept apart,
//! only the newest of each key, so that they neither pin the others nor pile up.

use std::hash::{BuildHasher, RandomState};

use diesel::connection::DefaultLoadingMode;
use diesel::prelude::*;

use super::chunk::Chunk;
use super::database::{self, heads, lasting};
use crate::{Message, Record, Topic};

const FILTER_SLOTS: usize = 1 << 16;

/// Writes the records that never expire.
pub(super) struct Lasting {
    hasher: RandomState,
    /// Set for the hash of each stored key, which spares nearly every other record a query.
    maybe_stored: Vec<bool>,
}

impl Lasting {
    pub fn load(connection: &mut SqliteConnection) -> QueryResult<Self> {
        let mut this = Self { hasher: RandomState::new(), maybe_stored: vec![false; FILTER_SLOTS] };
        let keys = lasting::table.select(lasting::key);
        for key in keys.load_iter::<Vec<u8>, DefaultLoadingMode>(connection)? {
            *this.slot(&key?) = true;
        }
        Ok(this)
    }

    /// Replaces or removes the lasting record of this key. Gives back a record that expires, which
    /// belongs in a chunk.
    pub fn write(
        &mut self,
        connection: &mut SqliteConnection,
        offset: i64,
        record: Record,
    ) -> QueryResult<Option<Record>> {
        let key = record.key.clone().unwrap_or_default();
        let partition = i64::from(record.partition);
        if record.expires_at.is_none() && record.value.is_some() {
            *self.slot(&key) = true;
            let chunk = Chunk::single(offset, record);
            diesel::replace_into(lasting::table)
                .values((
                    lasting::partition.eq(partition),
                    lasting::key.eq(&key[..]),
                    lasting::end_offset.eq(chunk.end),
                    lasting::data.eq(&chunk.data[..]),
                ))
                .execute(connection)?;
            return Ok(None);
        }
        if *self.slot(&key) {
            diesel::delete(lasting::table.find((partition, &key[..]))).execute(connection)?;
        }
        Ok(record.expires_at.is_some().then_some(record))
    }

    fn slot(&mut self, key: &[u8]) -> &mut bool {
        &mut self.maybe_stored[self.hasher.hash_one(key) as usize % FILTER_SLOTS]
    }
}

pub(super) struct Page {
    pub messages: Vec<Message>,
    pub end: i64,
    pub is_last: bool,
}

/// Merges both kinds of record, as far as both have been read.
pub(super) fn page(
    connection: &mut SqliteConnection,
    partition: u32,
    from: i64,
) -> QueryResult<Page> {
    let head: Option<i64> = heads::table
        .find((Topic::Changelog.name(), i64::from(partition)))
        .select(heads::next_offset)
        .first(connection)
        .optional()?;
    let expiring = database::read_chunks(connection, Topic::Changelog, partition, from)?;
    let rows = lasting::table
        .filter(lasting::partition.eq(i64::from(partition)))
        .filter(lasting::end_offset.gt(from))
        .filter(lasting::end_offset.le(expiring.cut_at.unwrap_or(i64::MAX)))
        .order(lasting::end_offset)
        .select((lasting::end_offset, lasting::data))
        .load_iter::<_, DefaultLoadingMode>(connection)?;
    let lasting = database::read_run(rows, Topic::Changelog, partition, from)?;

    let cut_at = lasting.cut_at.or(expiring.cut_at);
    let end = cut_at.or(head).unwrap_or(0);
    let mut messages = expiring.messages;
    messages.retain(|message| message.offset < end);
    messages.extend(lasting.messages);
    messages.sort_by_key(|message| message.offset);
    Ok(Page { messages, end, is_last: cut_at.is_none() })
}
