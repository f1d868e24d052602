//! Erasing a payload from history, and the tombstones that stop copies still on a topic.

use std::collections::HashSet;

use diesel::prelude::*;
use millrace_core::{DeliveryId, EventId, PipeId, Timestamp};

use crate::{
    Db, Result,
    schema::{dead_letters, erasures, events, reports},
};

impl Db<'_> {
    /// Responses go too, since a receiver may have echoed the payload.
    pub fn erase_stored_copies(&mut self, event: EventId) -> Result<()> {
        const NOTHING: Option<&[u8]> = None;
        let (low, high) = DeliveryId::range_of(event);
        let (low, high) = (low.as_bytes(), high.as_bytes());
        let events = events::table.filter(events::event_id.eq(event.as_bytes()));
        let letters = dead_letters::table.filter(dead_letters::id.between(low, high));
        let reports = reports::table.filter(reports::delivery_id.between(low, high));
        on!(self, |c| {
            diesel::update(events).set(events::payload.eq(NOTHING)).execute(c)?;
            diesel::update(letters).set(dead_letters::payload.eq(NOTHING)).execute(c)?;
            diesel::update(reports).set(reports::response.eq(NOTHING)).execute(c)?;
        });
        Ok(())
    }

    pub fn insert_erasure(&mut self, pipe: PipeId, event: EventId, now: Timestamp) -> Result<()> {
        let row = (
            erasures::pipe_id.eq(pipe.as_bytes()),
            erasures::event_id.eq(event.as_bytes()),
            erasures::erased_at.eq(now.millis()),
        );
        let insert = diesel::insert_into(erasures::table).values(row).on_conflict_do_nothing();
        on!(self, |c| insert.execute(c))?;
        Ok(())
    }

    pub fn erasures(&mut self, pipes: &[PipeId]) -> Result<HashSet<EventId>> {
        let mut erased = HashSet::new();
        for chunk in pipes.chunks(crate::db::CHUNK) {
            let query = erasures::table
                .filter(erasures::pipe_id.eq_any(chunk.iter().map(PipeId::as_bytes)))
                .select(erasures::event_id);
            let found: Vec<Vec<u8>> = on!(self, |c| query.load(c))?;
            erased.extend(found.iter().map(|id| EventId::from_wire(id)));
        }
        Ok(erased)
    }
}
