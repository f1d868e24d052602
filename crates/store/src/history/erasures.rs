//! Erasing a payload from history, and the tombstones that stop copies still on a topic.

use std::collections::HashMap;

use diesel::prelude::*;
use millrace_core::{DeliveryId, EventId, PipeId, Timestamp, records::Delivery};

use crate::{
    Db, Result,
    schema::{dead_letters, erasures, events, reports},
};

/// When each event was erased.
#[derive(Debug, Default)]
pub struct Erasures(HashMap<EventId, i64>);

impl Erasures {
    /// A later event that has the same id, by a reused idempotency key, is not covered.
    pub fn covers(&self, delivery: &Delivery) -> bool {
        !self.0.is_empty()
            && self.0.get(&delivery.event()).is_some_and(|at| delivery.received_at <= *at)
    }
}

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
        let insert = diesel::insert_into(erasures::table)
            .values(row)
            .on_conflict((erasures::pipe_id, erasures::event_id))
            .do_update()
            .set(erasures::erased_at.eq(now.millis()));
        on!(self, |c| insert.execute(c))?;
        Ok(())
    }

    pub fn erasures(&mut self, pipes: &[PipeId]) -> Result<Erasures> {
        let mut erased = HashMap::new();
        for chunk in pipes.chunks(crate::db::CHUNK) {
            let query = erasures::table
                .filter(erasures::pipe_id.eq_any(chunk.iter().map(PipeId::as_bytes)))
                .select((erasures::event_id, erasures::erased_at));
            let found: Vec<(Vec<u8>, i64)> = on!(self, |c| query.load(c))?;
            erased.extend(found.iter().map(|(id, at)| (EventId::from_wire(id), *at)));
        }
        Ok(Erasures(erased))
    }
}
