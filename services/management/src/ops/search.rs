//! Finding a pipe's events, newest first. Each call does a bounded amount of work, so a page may be
//! short and still have a cursor.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use bytes::Bytes;
use millrace_core::{
    EventId, PipeId,
    records::{DeliveryStatus, Origin, Outcome},
};
use millrace_rules::{Document, Filter, TypePattern, as_json};
use millrace_store::{Cursor, Db, EventFilter, Result, StoredEvent, Window};

use super::timeline::{Steps, Timeline};

/// Index entries that one query may pass over.
const STRIDE: usize = 20_000;
const TIME_ALLOWED: Duration = Duration::from_secs(1);
const PAGE_BYTES: usize = 16 << 20;
const CANDIDATES: usize = 200;
/// Payloads that are read at once, beyond a single large one.
const GROUP_BYTES: usize = 4 << 20;

/// What the search and the live tail ask of an event.
pub(crate) struct Criteria {
    /// The part that the database can check.
    pub by_row: EventFilter,
    pub pattern: Option<TypePattern>,
    pub filter: Option<Filter>,
}

impl Criteria {
    pub(crate) fn admits(&self, event_type: &str, outcome: Outcome) -> bool {
        self.by_row.event_type.as_deref().is_none_or(|wanted| wanted == event_type)
            && self.by_row.outcome.is_none_or(|wanted| wanted == outcome)
            && self.pattern.as_ref().is_none_or(|pattern| pattern.matches(event_type))
    }

    /// A payload that is not kept passes no filter.
    pub(crate) fn admits_payload(&self, payload: Option<&Bytes>, origin: Option<&Origin>) -> bool {
        self.filter.as_ref().is_none_or(|filter| {
            let json = payload.map(|payload| as_json(payload, origin));
            json.is_some_and(|json| filter.matches(&Document::new(&json)))
        })
    }
}

pub(crate) struct Search {
    pub pipe: PipeId,
    pub window: Window,
    pub criteria: Criteria,
    pub delivery_status: Option<DeliveryStatus>,
    pub include_payload: bool,
}

#[derive(Default)]
pub(crate) struct Found {
    pub events: Vec<Match>,
    pub next: Option<Cursor>,
}

/// An event's place, and its row unless retention has taken it.
type Candidate = (Cursor, Option<StoredEvent>);
type Match = (Timeline, Option<Bytes>);

impl Search {
    pub(crate) fn run(mut self, db: &mut Db) -> Result<Found> {
        let (started, mut found, mut bytes) = (Instant::now(), Found::default(), 0);
        loop {
            let (mut candidates, resume) = self.candidates(db)?;
            while !candidates.is_empty() {
                let group: Vec<_> = candidates.drain(..self.group_size(&candidates)).collect();
                for (place, matched) in self.examine(db, group)? {
                    if let Some((timeline, payload)) = matched {
                        // One more match than fits shows that there is a next page.
                        if found.events.len() == self.window.limit || bytes > PAGE_BYTES {
                            return Ok(Found { next: Some(self.window.before), ..found });
                        }
                        bytes += payload.as_ref().map_or(0, Bytes::len);
                        found.events.push((timeline, payload));
                    }
                    self.window.advance(place);
                }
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
        let Criteria { by_row, pattern, filter } = &self.criteria;
        let choosy = filter.is_some() || pattern.is_some() || self.delivery_status.is_some();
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
                let narrowed = by_row.event_type.is_some() || by_row.outcome.is_some();
                let stride = Window { limit: STRIDE, ..window.clone() };
                let stride_end =
                    if narrowed { db.end_of_events(self.pipe, &stride)? } else { None };
                // The stride stops just short of its last event, which the next one starts with.
                let resume = stride_end.map(|end| {
                    window.after = end.clone();
                    Cursor { id: [&end.id[..], &[0]].concat(), ..end }
                });
                let rows = db.events(self.pipe, &window, by_row)?;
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
        let ids: Vec<_> = places.iter().map(|place| EventId::from_wire(&place.id)).collect();
        let rows = db.events_with_ids(&ids)?;
        let row_at = |place: &Cursor| rows.iter().find(|row| row.cursor() == *place).cloned();
        Ok((places.iter().map(|place| (place.clone(), row_at(place))).collect(), resume))
    }

    fn needs_payloads(&self) -> bool {
        self.include_payload || self.criteria.filter.is_some()
    }

    fn group_size(&self, candidates: &[Candidate]) -> usize {
        let mut bytes = 0;
        let fits = |(_, row): &&Candidate| {
            let fits = bytes < GROUP_BYTES || !self.needs_payloads();
            // Without a row the size is not known.
            bytes += row.as_ref().map_or(GROUP_BYTES, |row| row.payload_bytes.unwrap_or(0));
            fits
        };
        candidates.iter().take(CANDIDATES).take_while(fits).count()
    }

    /// Each candidate's place, and the event if it matches. Cheap tests come before dear ones.
    fn examine(&self, db: &mut Db, group: Vec<Candidate>) -> Result<Vec<(Cursor, Option<Match>)>> {
        let rows = group.iter().filter_map(|(_, row)| row.as_ref());
        let rows: Vec<_> = rows.filter(|row| self.admits_row(row)).cloned().collect();
        let payloads =
            if self.needs_payloads() { db.payloads(&rows)? } else { vec![None; rows.len()] };
        let mut admitted: BTreeMap<_, _> = (rows.iter().zip(payloads))
            .filter(|(row, payload)| self.admits_payload(row, payload.as_ref()))
            .map(|(row, payload)| (row.cursor(), payload))
            .collect();
        let ids: Vec<_> = (group.iter())
            .filter(|(place, row)| row.is_none() || admitted.contains_key(place))
            .map(|(place, _)| EventId::from_wire(&place.id))
            .collect();
        let mut steps = Steps::load(db, &ids)?;

        let mut examined = Vec::with_capacity(group.len());
        for (place, row) in group {
            let id = EventId::from_wire(&place.id);
            let matched = match (row, admitted.remove(&place)) {
                (Some(_), None) => None,
                (Some(row), Some(payload)) => steps.timeline(id, Some(row)).zip(Some(payload)),
                (None, _) => self.examine_rowless(db, steps.timeline(id, None))?,
            };
            let in_status = |(timeline, _): &Match| {
                let has = |wanted| timeline.deliveries.iter().any(|line| line.status == wanted);
                self.delivery_status.is_none_or(has)
            };
            let shown =
                |(timeline, payload): Match| (timeline, payload.filter(|_| self.include_payload));
            examined.push((place, matched.filter(in_status).map(shown)));
        }
        Ok(examined)
    }

    /// For an event that only a pending or dead delivery speaks for.
    fn examine_rowless(&self, db: &mut Db, timeline: Option<Timeline>) -> Result<Option<Match>> {
        let Some(timeline) = timeline.filter(|it| self.admits_row(&it.event)) else {
            return Ok(None);
        };
        let payload = if self.needs_payloads() { timeline.stored_payload(db)? } else { None };
        Ok(self.admits_payload(&timeline.event, payload.as_ref()).then_some((timeline, payload)))
    }

    fn admits_row(&self, row: &StoredEvent) -> bool {
        self.criteria.admits(&row.event_type, row.outcome)
    }

    fn admits_payload(&self, row: &StoredEvent, payload: Option<&Bytes>) -> bool {
        self.criteria.admits_payload(payload, row.origin.as_deref())
    }
}
