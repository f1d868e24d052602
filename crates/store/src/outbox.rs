//! What a transaction has to publish, saved with it so that a crash cannot separate the two.

use diesel::prelude::*;
use millrace_core::{
    Timestamp,
    records::{self, Outgoing},
};

use crate::{Db, Result, schema::outbox};

#[derive(Clone, Debug)]
pub struct OutboxEntry {
    pub id: Vec<u8>,
    pub outgoing: Outgoing,
}

impl Db<'_> {
    /// The relay publishes the entry from `relay_at` on, unless its writer has done so by then.
    pub fn push_outbox(&mut self, outgoing: Outgoing, relay_at: Timestamp) -> Result<OutboxEntry> {
        let id = millrace_core::EventId::generate(Timestamp::now()).as_bytes().to_vec();
        let record = records::encode(&outgoing);
        let row = (
            outbox::id.eq(&id),
            outbox::record.eq(&record[..]),
            outbox::relay_at.eq(relay_at.millis()),
        );
        on!(self, |c| diesel::insert_into(outbox::table).values(row).execute(c))?;
        Ok(OutboxEntry { id, outgoing })
    }

    /// The oldest entries that are the relay's to publish.
    pub fn due_outbox(&mut self, now: Timestamp, limit: usize) -> Result<Vec<OutboxEntry>> {
        let query = outbox::table
            .filter(outbox::relay_at.le(now.millis()))
            .order(outbox::id)
            .limit(limit as i64)
            .select((outbox::id, outbox::record));
        let rows: Vec<(Vec<u8>, Vec<u8>)> = on!(self, |c| query.load(c))?;
        rows.into_iter()
            .map(|(id, record)| Ok(OutboxEntry { id, outgoing: records::decode(record.into())? }))
            .collect()
    }

    pub fn clear_outbox(&mut self, ids: &[Vec<u8>]) -> Result<()> {
        on!(self, |c| diesel::delete(outbox::table.filter(outbox::id.eq_any(ids))).execute(c))?;
        Ok(())
    }
}
