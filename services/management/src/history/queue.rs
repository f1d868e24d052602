//! Records that have been read and wait to be written.
//!
//! A delivery that opens in one write and ends in a later one costs a row in between. So while many
//! deliveries wait in batches, their records stay here until the batches' reports have come too.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use ahash::AHashSet;
use millrace_bus::Message;
use millrace_core::{
    DeliveryId, DestinationId,
    records::{Processed, Report},
};

use super::batch::{Batch, Ends, Entry};

/// Writes are at least this far apart, so that under load most webhooks begin and end in one.
pub(super) const WRITE_EVERY: Duration = Duration::from_millis(200);
/// The longest that a record stays, if the database keeps up.
pub(crate) const LONGEST_HOLD: Duration = Duration::from_secs(1);
const BATCH_BYTES: usize = 2 << 20;
const HELD_BYTES: usize = 8 << 20;
/// Fewer events in batches than this are not worth a later history.
const WORTH_HOLDING: usize = 1000;

pub(super) struct Queue {
    entries: VecDeque<(Entry, Instant)>,
    bytes: usize,
    /// Events here that went to a batching destination.
    batched: usize,
    taken_at: Instant,
}

impl Queue {
    pub(super) fn new(now: Instant) -> Self {
        Self { entries: VecDeque::new(), bytes: 0, batched: 0, taken_at: now }
    }

    pub(super) fn add(&mut self, message: Message, now: Instant) {
        let entry = Entry::read(message);
        self.bytes += entry.bytes;
        self.batched += batched_events(&entry).count();
        self.entries.push_back((entry, now));
    }

    /// How many more bytes make a write due at once.
    pub(super) fn room(&self) -> usize {
        if self.is_holding() { HELD_BYTES } else { BATCH_BYTES }.saturating_sub(self.bytes)
    }

    /// `None` while it is empty.
    pub(super) fn due_at(&self) -> Option<Instant> {
        let (_, oldest) = self.entries.front()?;
        Some(match self.room() {
            0 => *oldest,
            _ if self.is_holding() => *oldest + LONGEST_HOLD,
            _ => self.taken_at + WRITE_EVERY,
        })
    }

    /// The oldest records, if they are due, with the later reports that end their deliveries.
    pub(super) fn take_due(&mut self, now: Instant) -> Option<Batch> {
        self.due_at().filter(|due_at| *due_at <= now)?;
        let takes_any_age = self.room() == 0 || !self.is_holding();
        let is_ripe = |read_at| takes_any_age || read_at + LONGEST_HOLD < now + WRITE_EVERY;
        let (mut entries, mut bytes) = (Vec::new(), 0);
        while bytes < BATCH_BYTES
            && let Some((entry, _)) = self.entries.pop_front_if(|(_, read_at)| is_ripe(*read_at))
        {
            bytes += entry.bytes;
            self.batched -= batched_events(&entry).count();
            entries.push(entry);
        }
        (self.bytes, self.taken_at) = (self.bytes - bytes, now);
        Some(Batch { early: self.take_ends_of(&entries), entries })
    }

    fn is_holding(&self) -> bool {
        self.batched >= WORTH_HOLDING
    }

    /// After a crash these are read again. So only those are taken whose repeat changes no count.
    fn take_ends_of(&mut self, taken: &[Entry]) -> Ends {
        let mut ends = Ends::default();
        if self.entries.is_empty() {
            return ends;
        }
        let opened: AHashSet<_> = taken.iter().flat_map(batched_events).flat_map(ids).collect();
        let ends_one = |report: &mut Report| {
            report.is_shared_success()
                && report.delivery.as_ref().is_some_and(|delivery| opened.contains(&delivery.id()))
        };
        for (later, _) in &mut self.entries {
            ends.reports.extend(later.history.reports.extract_if(.., ends_one));
            ends.arrivals.extend(later.arrivals.extract_if(.., |(_, id)| opened.contains(id)));
        }
        ends
    }
}

fn batched_events(entry: &Entry) -> impl Iterator<Item = &Processed> {
    entry.history.processed.iter().filter(|processed| processed.batched)
}

fn ids(processed: &Processed) -> impl Iterator<Item = DeliveryId> {
    let destinations = processed.destination_ids.iter().map(|id| DestinationId::from_wire(id));
    destinations.filter_map(|destination| Some(processed.event.as_ref()?.delivery_id(destination)))
}

#[cfg(test)]
mod tests {
    use millrace_bus::Topic;
    use millrace_core::{
        EventId, Timestamp,
        records::{self, Arrivals, Attempt, Delivery, DeliveryStatus, Event, History},
    };

    use super::*;

    fn routed(count: usize, batched: bool) -> Vec<Processed> {
        let one = |_| Processed {
            event: Some(Event {
                event_id: EventId::generate(Timestamp::now()).to_wire(),
                ..Event::default()
            }),
            destination_ids: vec![vec![7; 16].into()],
            batched,
            ..Processed::default()
        };
        (0..count).map(one).collect()
    }

    fn report(of: &Processed, status: DeliveryStatus, shared: bool) -> Report {
        let delivery_id = ids(of).next().unwrap().to_wire();
        Report {
            delivery: Some(Delivery { delivery_id, ..Delivery::default() }),
            status: status.into(),
            attempt: Some(Attempt { shared, ..Attempt::default() }),
            ..Report::default()
        }
    }

    fn message(offset: i64, processed: Vec<Processed>, reports: Vec<Report>) -> Message {
        let value = Some(records::encode(&History { processed, reports, ..History::default() }));
        Message { topic: Topic::History, partition: 0, offset, key: None, value, traceparent: None }
    }

    #[test]
    fn webhooks_and_a_few_batched_events_are_not_held() {
        let start = Instant::now();
        let mut queue = Queue::new(start);
        queue.add(message(0, routed(2 * WORTH_HOLDING, false), vec![]), start);
        queue.add(message(1, routed(WORTH_HOLDING - 1, true), vec![]), start);
        assert!(queue.take_due(start + WRITE_EVERY / 2).is_none());
        assert_eq!(queue.take_due(start + WRITE_EVERY).unwrap().entries.len(), 2);
        assert_eq!((queue.due_at(), queue.room()), (None, BATCH_BYTES));
    }

    #[test]
    fn held_events_are_written_with_their_shared_successes_and_no_other_report() {
        let start = Instant::now();
        let (mut queue, later) = (Queue::new(start), start + LONGEST_HOLD / 2);
        let (first, second) = (routed(WORTH_HOLDING, true), routed(WORTH_HOLDING, true));
        let early = report(&first[1], DeliveryStatus::Delivered, true);
        let in_turn = vec![
            report(&first[0], DeliveryStatus::Delivered, false),
            report(&first[2], DeliveryStatus::Dead, true),
            report(&second[1], DeliveryStatus::Delivered, true),
        ];
        queue.add(message(0, first, vec![]), start);
        queue.add(message(1, second, [&in_turn[..], std::slice::from_ref(&early)].concat()), later);
        assert!(queue.take_due(later).is_none());

        let batch = queue.take_due(start + LONGEST_HOLD).unwrap();
        assert_eq!((batch.positions()[0].next_offset, batch.early.reports), (1, vec![early]));
        let batch = queue.take_due(later + LONGEST_HOLD).unwrap();
        assert_eq!((&batch.entries[0].history.reports, batch.early.reports), (&in_turn, vec![]));
    }

    #[test]
    fn an_arrival_is_never_written_before_its_event() {
        let start = Instant::now();
        let (mut queue, later) = (Queue::new(start), start + LONGEST_HOLD / 2);
        let (first, second) = (routed(WORTH_HOLDING, true), routed(WORTH_HOLDING, true));
        let arrived = [&second[1], &first[1]].map(|event| ids(event).next().unwrap());
        let delivery_ids = arrived.map(|id| id.to_wire()).concat().into();
        let arrivals = vec![Arrivals { delivery_ids, ..Arrivals::default() }];
        let value = Some(records::encode(&History { arrivals, ..History::default() }));
        queue.add(message(0, first, vec![]), start);
        queue.add(message(1, second, vec![]), later);
        queue.add(Message { value, ..message(2, vec![], vec![]) }, later);

        let batch = queue.take_due(start + LONGEST_HOLD).unwrap();
        assert_eq!(batch.early.arrivals, [(Default::default(), arrived[1])]);
        let batch = queue.take_due(later + LONGEST_HOLD).unwrap();
        assert_eq!(batch.entries[1].arrivals, [(Default::default(), arrived[0])]);
    }

    #[test]
    fn what_is_held_is_bounded() {
        let start = Instant::now();
        let (mut queue, one) = (Queue::new(start), message(0, routed(WORTH_HOLDING, true), vec![]));
        let size = one.value.as_ref().unwrap().len();
        for _ in 0..2 * HELD_BYTES / size {
            queue.add(one.clone(), start);
            queue.take_due(start);
            assert!(queue.bytes < HELD_BYTES);
        }
    }
}
