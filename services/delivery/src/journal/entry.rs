//! What the lanes have done since the last flush.

use millrace_core::{
    DeliveryId, DestinationId, Timestamp,
    records::{self, Arrivals, BreakerChange, Delivery, DeliveryStatus, Report},
};
use millrace_runtime::HistoryRecords;
use millrace_store::{Parked, ParkingChanges, Reschedule};

use crate::{batch_memory::Share, job::Job, offsets::Offset};

const ARRIVALS_A_LIST: usize = 4096;

/// An entry is never split, so rows that are parked together are written together.
#[derive(Default)]
pub(crate) struct Entry {
    pub(super) history: HistoryRecords,
    /// Finished once the history is published.
    pub(super) reported: Vec<Offset>,
    pub(super) parking: ParkingChanges,
    /// Finished once the parking is stored.
    pub(super) parked: Vec<Offset>,
    pub(super) receipts: Vec<Receipt>,
    pub(super) bytes: usize,
    /// Given back when the entry has been stored.
    batch_memory: Vec<Share>,
}

/// Tells a lane that one of its changes is in the database.
#[derive(Clone, Copy)]
pub(crate) struct Receipt {
    pub destination: DestinationId,
    /// A row that the lane no longer has in memory, and may load again.
    pub released: Option<DeliveryId>,
    /// When the change may have made a row due.
    pub due_at: Option<Timestamp>,
    pub parked_ordered: bool,
}

impl Entry {
    pub(super) fn is_empty(&self) -> bool {
        self.history.is_empty() && self.reported.is_empty() && self.receipts.is_empty()
    }

    /// Only a dead letter needs the payload and its origin, which it keeps.
    pub(crate) fn report(&mut self, delivery: &Delivery, mut report: Report) {
        let mut delivery = delivery.clone();
        if report.status() != DeliveryStatus::Dead {
            (delivery.payload, delivery.origin) = Default::default();
        }
        let partition = delivery.history_partition;
        report.delivery = Some(delivery);
        let size = records::size(&report);
        self.bytes += size;
        self.history.with_room(partition, size).reports.push(report);
    }

    /// The deliveries are of one pipe.
    pub(crate) fn report_arrivals(&mut self, mut all: Vec<&Delivery>) {
        all.sort_by_key(|delivery| delivery.history_partition);
        let by_partition =
            all.chunk_by(|one, next| one.history_partition == next.history_partition);
        for list in by_partition.flat_map(|same| same.chunks(ARRIVALS_A_LIST)) {
            let ids: Vec<_> = list.iter().map(|delivery| &delivery.delivery_id[..]).collect();
            let arrivals =
                Arrivals { pipe_id: list[0].pipe().to_wire(), delivery_ids: ids.concat().into() };
            let size = records::size(&arrivals);
            self.bytes += size;
            self.history.with_room(list[0].history_partition, size).arrivals.push(arrivals);
        }
    }

    pub(crate) fn report_breaker(&mut self, partition: u32, change: BreakerChange) {
        self.history.with_room(partition, records::size(&change)).breaker_changes.push(change);
    }

    /// Lets go of a record that needs nothing stored.
    pub(crate) fn finish(&mut self, source: Offset) {
        self.reported.push(source);
    }

    pub(crate) fn park(
        &mut self,
        parked: Parked,
        sources: &[Offset],
        bytes: usize,
        now: Timestamp,
    ) {
        let destination = parked.destination;
        self.parking.touched_queues.extend(parked.ordering_key.map(|key| (destination, key)));
        self.receipts.push(Receipt {
            destination,
            released: None,
            due_at: Some(parked.due_at.unwrap_or(now)),
            parked_ordered: parked.ordering_key.is_some(),
        });
        self.parked.extend(sources);
        self.parking.parked.push(parked);
        self.bytes += bytes;
    }

    pub(crate) fn keep(&mut self, memory: Share) {
        self.batch_memory.push(memory);
    }

    /// A crash before the batch's offsets are committed must not put its members in another.
    pub(crate) fn mark_sealed(&mut self, destination: DestinationId, below: i64) {
        self.parking.sealed_below.insert(destination, below);
    }

    pub(crate) fn reschedule(&mut self, destination: DestinationId, job: &Job, due_at: Timestamp) {
        let (id, attempts, clock_start) = (job.id, job.attempts, job.clock_start);
        self.parking.rescheduled.push(Reschedule { id, due_at, attempts, clock_start });
        self.release(destination, id, Some(due_at));
    }

    pub(crate) fn remove(&mut self, destination: DestinationId, job: &Job, now: Timestamp) {
        self.parking.removed.push(job.id);
        self.parking.touched_queues.extend(job.key.map(|key| (destination, key)));
        self.release(destination, job.id, job.key.map(|_| now));
    }

    /// Has the lane look for due rows, whatever its other receipts say.
    pub(super) fn wake(&mut self, destination: DestinationId, now: Timestamp) {
        let due_at = Some(now);
        self.receipts.push(Receipt { destination, released: None, due_at, parked_ordered: false });
    }

    fn release(&mut self, destination: DestinationId, id: DeliveryId, due_at: Option<Timestamp>) {
        self.receipts.push(Receipt {
            destination,
            released: Some(id),
            due_at,
            parked_ordered: false,
        });
        self.bytes += size_of::<Receipt>() + size_of::<Reschedule>();
    }
}
