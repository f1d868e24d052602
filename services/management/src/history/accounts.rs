//! Keeping the ledger true when reports may come twice.
//!
//! A delivery is open from its event's outcome to its first final report. Only the report that
//! closes it is counted.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use ahash::AHashMap;
use bytes::Bytes;
use millrace_core::{
    DeliveryId, DestinationId, PipeId, ReplayId, Timestamp, TraceContext,
    records::{Delivery, DeliveryStatus, Outcome, Outgoing, Processed, Report},
};
use millrace_store::{Db, DeadLetter, Ledger, OpenDelivery, Result, Retention};

use super::activity::Activity;
use crate::system_events;

#[derive(Default)]
pub(crate) struct Accounts {
    ledgers: BTreeMap<PipeId, Ledger>,
    /// Only those that are still open at the end of the transaction get a row.
    opened: AHashMap<DeliveryId, OpenDelivery>,
    reprocessed: Vec<DeliveryId>,
    pub(super) activity: Activity,
    dead_letters: Vec<(DeadLetter, Bytes)>,
    replayed: BTreeMap<ReplayId, Vec<(DeliveryId, DeliveryStatus)>>,
}

type Told<'a> = (&'a Report, &'a Delivery);

impl Accounts {
    pub(super) fn ledger(&mut self, pipe: PipeId) -> &mut Ledger {
        self.ledgers.entry(pipe).or_default()
    }

    pub(crate) fn open(&mut self, delivery: OpenDelivery) {
        self.ledger(delivery.pipe).created += 1;
        self.opened.insert(delivery.id, delivery);
    }

    pub(super) fn count_processed(&mut self, processed: &Processed) {
        let Some(event) = &processed.event else { return };
        self.activity.count_processed(processed, event);
        let (pipe, received_at) = (event.pipe(), event.received());
        let rejection = || DeadLetter::id_of_rejected(event.id(), received_at);
        let ledger = self.ledger(pipe);
        ledger.count_outcome(processed.outcome(), 1);
        ledger.lacked_dedup_key += i64::from(processed.lacked_dedup_key);
        if event.replay().is_some() {
            ledger.count_outcome(Outcome::Rejected, -1);
            self.reprocessed.push(rejection());
        } else if event.forwarded {
            ledger.forwarded -= 1;
        }
        if processed.outcome() == Outcome::Rejected {
            let letter = DeadLetter {
                id: rejection(),
                pipe,
                destination: None,
                replay: None,
                event_type: event.event_type.clone(),
                received_at,
                dead_at: Timestamp::now(),
                reason: processed.reason.clone(),
                field: Some(processed.field.clone()).filter(|field| !field.is_empty()),
                trace: TraceContext::from_wire(&processed.trace),
                origin: event.origin.clone(),
                superseded: false,
                payload_bytes: Some(event.payload.len()),
            };
            self.dead_letters.push((letter, event.payload.clone()));
        }
        for destination in processed.destination_ids.iter().map(|id| DestinationId::from_wire(id)) {
            let (id, event_type) = (event.delivery_id(destination), event.event_type.clone());
            self.open(OpenDelivery {
                id,
                pipe,
                destination,
                replay: None,
                event_type,
                received_at,
            });
        }
    }

    /// Counts those that this transaction opened, and returns a report for each of the others.
    pub(super) fn count_arrivals<'a>(
        &mut self,
        all: impl Iterator<Item = &'a (PipeId, DeliveryId)>,
    ) -> Vec<Report> {
        let mut reports = Vec::new();
        for (pipe, id) in all {
            if self.opened.remove(id).is_some() {
                self.ledger(*pipe).count_end(DeliveryStatus::Delivered, 1);
                continue;
            }
            let (delivery_id, pipe_id) = (id.to_wire(), pipe.to_wire());
            reports.push(Report {
                delivery: Some(Delivery { delivery_id, pipe_id, ..Delivery::default() }),
                status: DeliveryStatus::Delivered.into(),
                ..Report::default()
            });
        }
        reports
    }

    /// Ends a pipe's open deliveries on the user's word, without waiting for the delivery service.
    pub(crate) fn cancel(
        db: &mut Db,
        retention: Retention,
        open: &[OpenDelivery],
        reason: &str,
    ) -> Result<()> {
        let Some(first) = open.first() else { return Ok(()) };
        let retention_days =
            db.pipe(first.pipe)?.map_or(0, |pipe| pipe.settings.pipe_retention_days);
        let now = Timestamp::now();
        db.prepare_days(retention, &BTreeSet::from([retention.day_of(now)]))?;
        let report = |open: &OpenDelivery| Report {
            delivery: Some(Delivery {
                delivery_id: open.id.to_wire(),
                pipe_id: open.pipe.to_wire(),
                destination_id: open.destination.to_wire(),
                replay_id: open.replay.map(ReplayId::to_wire).unwrap_or_default(),
                ..Delivery::default()
            }),
            status: DeliveryStatus::Cancelled.into(),
            at: now.millis(),
            reason: reason.to_owned(),
            retention_days,
            ..Report::default()
        };
        let reports: Vec<_> = open.iter().map(report).collect();
        Self::default().write(db, &reports.iter().collect::<Vec<_>>(), &mut Outgoing::default())
    }

    /// Needs the write lock.
    pub(crate) fn write(
        mut self,
        db: &mut Db,
        reports: &[&Report],
        outgoing: &mut Outgoing,
    ) -> Result<()> {
        let told = reports.iter().filter_map(|report| Some((*report, report.delivery.as_ref()?)));
        let (mut timely, mut ends): (Vec<Told>, Vec<Told>) =
            told.partition(|(report, _)| report.status() == DeliveryStatus::Pending);
        let mut closing: Vec<Told> =
            ends.extract_if(.., |(_, one)| self.opened.remove(&one.id()).is_some()).collect();
        let ids: Vec<_> = ends.iter().map(|(_, delivery)| delivery.id()).collect();
        let mut closed: HashSet<_> = db.close_deliveries(&ids)?.into_iter().collect();
        closing.extend(ends.extract_if(.., |(_, delivery)| closed.remove(&delivery.id())));
        for (report, delivery) in &closing {
            self.count_end(report, delivery, outgoing);
        }
        timely.extend(closing);

        db.open_deliveries(self.opened.values())?;
        db.remove_dead_letters(&self.reprocessed)?;
        db.insert_dead_letters(&self.dead_letters)?;
        append_reports(db, &timely)?;
        self.settle_replays(db)?;
        self.admit_late(db, &ends)?;
        self.activity.write(db)?;
        db.add_to_ledgers(&self.ledgers)
    }

    fn count_end(&mut self, report: &Report, delivery: &Delivery, outgoing: &mut Outgoing) {
        self.ledger(delivery.pipe()).count_end(report.status(), 1);
        self.activity.count_end(report, delivery);
        if let Some(replay) = delivery.replay() {
            self.replayed.entry(replay).or_default().push((delivery.id(), report.status()));
        }
        if report.status() == DeliveryStatus::Dead {
            let letter = DeadLetter {
                id: delivery.id(),
                pipe: delivery.pipe(),
                destination: Some(delivery.destination()),
                replay: delivery.replay(),
                event_type: delivery.event_type.clone(),
                received_at: delivery.received(),
                dead_at: Timestamp::from_millis(report.at),
                reason: report.reason.clone(),
                field: None,
                trace: delivery.trace_context(),
                origin: delivery.origin.clone(),
                superseded: false,
                payload_bytes: Some(delivery.payload.len()),
            };
            self.dead_letters.push((letter, delivery.payload.clone()));
            system_events::delivery_dead(outgoing, delivery, &report.reason);
        }
    }

    fn settle_replays(&mut self, db: &mut Db) -> Result<()> {
        for (id, ends) in std::mem::take(&mut self.replayed) {
            let with = |wanted| {
                ends.iter().filter(move |(_, status)| *status == wanted).map(|(id, _)| *id)
            };
            let [delivered, dead, cancelled] =
                [DeliveryStatus::Delivered, DeliveryStatus::Dead, DeliveryStatus::Cancelled]
                    .map(|status| with(status).collect::<Vec<_>>());
            db.remove_superseded(&delivered)?;
            db.remove_superseded(&dead)?;
            db.restore_superseded(&cancelled)?;
            if let Some(mut replay) = db.replay(id)? {
                replay.delivered += delivered.len() as i64;
                replay.dead += dead.len() as i64;
                replay.cancelled += cancelled.len() as i64;
                db.save_replay(&replay)?;
            }
        }
        Ok(())
    }

    /// Reports for deliveries that had ended. They change no count, unless one that was given up
    /// turns out to have arrived: the ledger must agree with the receiver.
    fn admit_late(&mut self, db: &mut Db, late: &[Told]) -> Result<()> {
        let arrived =
            late.iter().filter(|(report, _)| report.status() == DeliveryStatus::Delivered);
        let arrived: BTreeMap<_, _> =
            arrived.map(|(_, delivery)| (delivery.id(), *delivery)).collect();
        let ids: Vec<_> = arrived.keys().copied().collect();
        let reported = db.reported_statuses(&ids)?;
        let mut given_up: HashMap<_, _> = db
            .remove_dead_letters(&ids)?
            .into_iter()
            .map(|id| (id, DeliveryStatus::Dead))
            .collect();
        given_up.extend(
            reported.iter().filter(|(_, status)| *status != DeliveryStatus::Pending).copied(),
        );
        let delivered = reported.iter().filter(|(_, status)| *status == DeliveryStatus::Delivered);
        let delivered: HashSet<_> = delivered.map(|(id, _)| *id).collect();
        given_up.retain(|id, _| !delivered.contains(id));
        for (delivery, was) in
            given_up.iter().filter_map(|(id, was)| Some((arrived.get(id)?, *was)))
        {
            let ledger = self.ledger(delivery.pipe());
            ledger.count_end(was, -1);
            ledger.delivered += 1;
            if let Some(mut replay) =
                delivery.replay().map(|id| db.replay(id)).transpose()?.flatten()
            {
                *(if was == DeliveryStatus::Dead {
                    &mut replay.dead
                } else {
                    &mut replay.cancelled
                }) -= 1;
                replay.delivered += 1;
                db.save_replay(&replay)?;
            }
        }

        // A failed attempt is still worth showing, but it ends nothing.
        let attempts = late.iter().filter(|(report, delivery)| {
            // One that was written ahead of its record is read again after a restart.
            let is_on_record = report.is_shared_success() && delivered.contains(&delivery.id());
            report.attempt.is_some() && !is_on_record
        });
        let shown = attempts.map(|(report, _)| match report.status() {
            DeliveryStatus::Delivered => (*report).clone(),
            _ => Report { status: DeliveryStatus::Pending.into(), ..(*report).clone() },
        });
        let shown: Vec<_> = shown.collect();
        let told = shown.iter().filter_map(|report| Some((report, report.delivery.as_ref()?)));
        append_reports(db, &told.collect::<Vec<_>>())
    }
}

/// Leaves out the responses for erased events, since a receiver may have echoed the payload.
fn append_reports(db: &mut Db, told: &[Told]) -> Result<()> {
    let kept = || told.iter().filter(|(report, _)| report.retention_days > 0);
    let answered = || {
        kept()
            .filter(|(report, _)| report.attempt.as_ref().is_some_and(|it| !it.response.is_empty()))
    };
    let pipes: BTreeSet<_> = answered().map(|(_, delivery)| delivery.pipe()).collect();
    let erased = db.erasures(&Vec::from_iter(pipes))?;
    let is_erased = |delivery: &Delivery| erased.covers(delivery);
    let mut blanked: Vec<_> =
        kept().filter(|(_, one)| is_erased(one)).map(|(report, _)| (*report).clone()).collect();
    blanked
        .iter_mut()
        .filter_map(|report| report.attempt.as_mut())
        .for_each(|attempt| attempt.response.clear());
    let whole = kept().filter(|(_, delivery)| !is_erased(delivery)).map(|(report, _)| *report);
    db.append_reports(whole.chain(&blanked))
}
