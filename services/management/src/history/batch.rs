//! Some records of the `history` topic, and the one transaction that writes them.

use std::{collections::BTreeMap, time::Duration};

use millrace_bus::{Message, Position, Topic};
use millrace_core::{
    DeliveryId, PipeId, Timestamp,
    records::{self, History, Outgoing, Processed, Report},
};
use millrace_store::{Db, HistoryPosition, StoreError};

use super::{Accounts, health};
use crate::{ops, outbox};

pub(super) struct Batch {
    pub entries: Vec<Entry>,
    pub early: Ends,
}

/// Taken from later records, since they end deliveries that a batch opens.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Ends {
    pub reports: Vec<Report>,
    pub arrivals: Vec<(PipeId, DeliveryId)>,
}

pub(super) struct Entry {
    partition: u32,
    offset: i64,
    pub history: History,
    /// Those of `history`, one by one.
    pub arrivals: Vec<(PipeId, DeliveryId)>,
    pub bytes: usize,
}

impl Entry {
    pub(super) fn read(message: Message) -> Self {
        let (partition, offset, value) =
            (message.partition, message.offset, message.value.unwrap_or_default());
        let bytes = value.len();
        let history = records::decode(value).unwrap_or_else(|_| {
            tracing::error!(partition, offset, "skipped a record that is not history");
            History::default()
        });
        let arrivals = history.arrivals.iter().flat_map(|list| {
            let (pipe, ids) = (PipeId::from_wire(&list.pipe_id), &list.delivery_ids);
            ids.chunks_exact(size_of::<DeliveryId>())
                .map(move |id| (pipe, DeliveryId::from_wire(id)))
        });
        Self { partition, offset, arrivals: arrivals.collect(), history, bytes }
    }
}

impl Batch {
    pub(super) fn processed(&self) -> impl Iterator<Item = &Processed> {
        self.entries.iter().flat_map(|entry| &entry.history.processed)
    }

    /// Every time that a row will be filed under.
    pub(super) fn times(&self) -> impl Iterator<Item = Timestamp> {
        let reports = self.entries.iter().flat_map(|entry| &entry.history.reports);
        let reports = reports.chain(&self.early.reports).map(|report| report.at);
        let events =
            self.processed().filter_map(|processed| Some(processed.event.as_ref()?.received_at));
        events.chain(reports).map(Timestamp::from_millis)
    }

    pub(super) fn positions(&self) -> Vec<Position> {
        let ends: BTreeMap<_, _> =
            self.entries.iter().map(|entry| (entry.partition, entry.offset + 1)).collect();
        ends.into_iter()
            .map(|(partition, next_offset)| Position {
                topic: Topic::History,
                partition,
                next_offset,
            })
            .collect()
    }

    /// Says whether it left something in the outbox.
    pub(super) fn write(&self, db: &mut Db, disable_after: Duration) -> Result<bool, StoreError> {
        let before = db.history_positions()?;
        let start_of = |partition| before.get(&partition).copied().unwrap_or_default();
        let fresh: Vec<_> = self
            .entries
            .iter()
            .filter(|entry| entry.offset >= start_of(entry.partition).next_offset)
            .collect();
        let processed = || fresh.iter().flat_map(|entry| &entry.history.processed);

        // The bulk of the work needs no lock, so replicas do it side by side.
        for event in processed()
            .filter_map(|one| one.event.as_ref())
            .filter(|event| event.replay().is_some())
        {
            db.remove_rejected_event(event.id())?;
        }
        db.append_events(processed().filter(|one| one.retention_days > 0))?;
        db.lock()?;
        let current = db.history_positions()?;
        if fresh.iter().any(|entry| current.get(&entry.partition) != before.get(&entry.partition)) {
            return Err(StoreError::Query(
                "another replica wrote the same history first".to_owned(),
            ));
        }

        let mut positions = BTreeMap::<u32, HistoryPosition>::new();
        let (mut accounts, mut outgoing) = (Accounts::default(), Outgoing::default());
        for entry in &fresh {
            let position =
                positions.entry(entry.partition).or_insert_with(|| start_of(entry.partition));
            position.next_offset = entry.offset + 1;
            position.processed_below = position.processed_below.max(entry.history.processed_below);
            accounts.activity.count_requests(&entry.history);
            for forwarded in &entry.history.forwarded {
                accounts.ledger(PipeId::from_wire(&forwarded.pipe_id)).forwarded += 1;
            }
            entry
                .history
                .processed
                .iter()
                .for_each(|processed| accounts.count_processed(processed));
        }
        let arrivals = fresh.iter().flat_map(|entry| &entry.arrivals);
        let of_earlier_writes = accounts.count_arrivals(arrivals.chain(&self.early.arrivals));
        let reports = fresh.iter().flat_map(|entry| &entry.history.reports);
        let reports: Vec<_> =
            reports.chain(&self.early.reports).chain(&of_earlier_writes).collect();
        reports.iter().for_each(|report| accounts.activity.count_attempt(report));
        accounts.write(db, &reports, &mut outgoing)?;
        let breaker_changes = fresh.iter().flat_map(|entry| &entry.history.breaker_changes);
        health::update(db, &reports, breaker_changes, disable_after, &mut outgoing)?;

        let changes: Vec<_> =
            fresh.iter().flat_map(|entry| &entry.history.schema_changes).collect();
        ops::schema_events::record(db, &mut outgoing, &changes)?;

        let intakes = fresh
            .iter()
            .flat_map(|entry| entry.history.intakes.iter().map(|one| (entry.partition, one)));
        db.insert_intakes(intakes.filter(|(partition, intake)| {
            intake.offsets.last()
                >= positions.get(partition).map(|position| &position.processed_below)
        }))?;
        for (partition, position) in positions {
            db.save_history_position(partition, position)?;
        }
        outbox::defer(db, outgoing)
    }
}
