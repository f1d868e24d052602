//! Finding a pipe's events, newest first. Each call does a bounded amount of work, so a page may be
//! short and still have a cursor.

use std::time::{Duration, Instant};

use bytes::Bytes;
use millrace_core::{EventId, PipeId, records::DeliveryStatus};
use millrace_rules::{Document, Filter};
use millrace_store::{Cursor, Db, EventFilter, Result, StoredEvent, Window};

use super::timeline::Timeline;

/// Index entries that one query may pass over.
const STRIDE: usize = 20_000;
const TIME_ALLOWED: Duration = Duration::from_secs(1);
const PAGE_BYTES: usize = 16 << 20;
const CANDIDATES: usize = 200;

pub(crate) struct Search {
    pub pipe: PipeId,
    pub window: Window,
    pub by_row: EventFilter,
    pub delivery_status: Option<DeliveryStatus>,
    pub filter: Option<Filter>,
    pub include_payload: bool,
}

#[derive(Default)]
pub(crate) struct Found {
    pub events: Vec<(Timeline, Option<Bytes>)>,
    pub next: Option<Cursor>,
}

/// An event's place, and its row if that was read on the way.
type Candidate = (Cursor, Option<StoredEvent>);

impl Search {
    pub(crate) fn run(mut self, db: &mut Db) -> Result<Found> {
        let (started, mut found, mut bytes) = (Instant::now(), Found::default(), 0);
        loop {
            let (candidates, resume) = self.candidates(db)?;
            for (place, row) in candidates {
                if let Some((timeline, payload)) = self.examine(db, &place, row)? {
                    // One more match than fits shows that there is a next page.
                    if found.events.len() == self.window.limit || bytes > PAGE_BYTES {
                        return Ok(Found { next: Some(self.window.before), ..found });
                    }
                    bytes += payload.as_ref().map_or(0, Bytes::len);
                    found.events.push((timeline, payload));
                }
                self.window.advance(place);
                if started.elapsed() > TIME_ALLOWED * 2 {
                    return Ok(Found { next: Some(self.window.before), ..found });
                }
            }
            let Some(resume) = resume else { return Ok(found) };
            self.window.advance(resume);
            if started.elapsed() > TIME_ALLOWED {
                return Ok(Found { next: Some(self.window.before), ..found });
            }
        }
    }

    /// The next events worth a look, and where to go on from unless that is all of them.
    fn candidates(&self, db: &mut Db) -> Result<(Vec<Candidate>, Option<Cursor>)> {
        let choosy = self.filter.is_some() || self.delivery_status.is_some();
        let mut window = Window {
            limit: if choosy { CANDIDATES } else { self.window.limit + 1 },
            ..self.window.clone()
        };
        let places: Vec<Cursor> = match self.delivery_status {
            // These are few among many, and have tables of their own.
            Some(DeliveryStatus::Pending) => {
                db.open_deliveries_in(self.pipe, &window)?.iter().map(|one| one.cursor()).collect()
            }
            Some(DeliveryStatus::Dead) => {
                db.dead_letters_in(self.pipe, &window)?.iter().map(|one| one.cursor()).collect()
            }
            _ => {
                let narrowed = self.by_row.event_type.is_some() || self.by_row.outcome.is_some();
                let stride = Window { limit: STRIDE, ..window.clone() };
                let stride_end =
                    if narrowed { db.end_of_events(self.pipe, &stride)? } else { None };
                // The stride stops just short of its last event, which the next one starts with.
                let resume = stride_end.map(|end| {
                    window.after = end.clone();
                    Cursor { id: [&end.id[..], &[0]].concat(), ..end }
                });
                let rows = db.events(self.pipe, &window, &self.by_row)?;
                let resume = rows.get(window.limit - 1).map(StoredEvent::cursor).or(resume);
                return Ok((
                    rows.into_iter().map(|row| (row.cursor(), Some(row))).collect(),
                    resume,
                ));
            }
        };
        let full = places.len() == window.limit;
        // An event's id is a prefix of its deliveries' ids, so as a cursor it passes them all.
        let mut places: Vec<_> = places
            .into_iter()
            .map(|one| Cursor { id: one.id[..EventId::LEN].to_vec(), ..one })
            .collect();
        places.dedup();
        let resume = places.last().filter(|_| full).cloned();
        Ok((places.into_iter().map(|place| (place, None)).collect(), resume))
    }

    fn examine(
        &self,
        db: &mut Db,
        place: &Cursor,
        row: Option<StoredEvent>,
    ) -> Result<Option<(Timeline, Option<Bytes>)>> {
        let passes = |payload: &Option<Bytes>| {
            self.filter.as_ref().is_none_or(|filter| {
                payload.as_ref().is_some_and(|it| filter.matches(&Document::new(it)))
            })
        };
        let id = EventId::from_wire(&place.id);
        let row = if row.is_some() { row } else { db.event(id)? };
        // The payload comes first where it can, since it rules out most events in one query.
        let mut payload = None;
        if let Some(row) = row.as_ref().filter(|_| self.filter.is_some()) {
            payload = db.payloads(std::slice::from_ref(row))?.pop().flatten();
            if !passes(&payload) {
                return Ok(None);
            }
        }
        let Some(timeline) = Timeline::around(db, id, row)? else { return Ok(None) };
        if payload.is_none() && (self.include_payload || self.filter.is_some()) {
            payload = timeline.stored_payload(db)?;
        }
        let event = &timeline.event;
        let matches = passes(&payload)
            && self.by_row.event_type.as_ref().is_none_or(|wanted| *wanted == event.event_type)
            && self.by_row.outcome.is_none_or(|wanted| wanted == event.outcome)
            && self
                .delivery_status
                .is_none_or(|wanted| timeline.deliveries.iter().any(|line| line.status == wanted));
        Ok(matches.then(|| (timeline, payload.filter(|_| self.include_payload))))
    }
}
