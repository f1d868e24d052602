//! What follows an attempt: the report, the breaker, and a retry or an end.

use millrace_core::{
    partition,
    records::{BreakerChange, Delivery, DeliveryStatus, Report},
};
use millrace_sinks::Verdict;

use super::{Lane, PATIENCE, Shared, breaker::Turn};
use crate::{attempted::Attempted, job::Job};

impl Lane {
    pub(crate) fn attempted(&mut self, attempted: &Attempted, shared: &mut Shared) {
        let Some(index) = self.flying.iter().position(|flight| flight.ticket == attempted.ticket)
        else {
            return;
        };
        let mut job = self.flying.swap_remove(index).job;
        shared.budget.in_flight -= 1;
        shared.budget.in_flight_bytes -= job.common_bytes();
        self.flying_bytes -= job.bytes;
        shared.context.metrics.count_attempt(attempted.outcome());
        shared.context.metrics.attempt_seconds.observe(attempted.took.as_secs_f64());

        self.report_attempt(&job, attempted, shared);
        self.learn_from(attempted, shared);
        job.attempts = attempted.number;
        let key = job.key;
        match attempted.retry_at {
            Some(due_at) => {
                if let Some(job) = self.without_erased(job, shared) {
                    return self.park_for_retry(job, due_at, shared);
                }
            }
            None => self.end(&job, shared),
        }
        key.into_iter().for_each(|key| self.queue.advance(key));
    }

    fn report_attempt(&self, job: &Job, attempted: &Attempted, shared: &mut Shared) {
        let (retention_days, mut arrived) = (self.retention_days(), Vec::new());
        for (delivery, part) in job.deliveries.iter().zip(attempted.parts()) {
            if retention_days == 0 && delivery.replay().is_none() && attempted.merely_arrived(part)
            {
                arrived.push(delivery);
            } else {
                let report = Report { retention_days, ..attempted.report(part) };
                shared.journal.entry.report(delivery, report);
            }
        }
        shared.journal.entry.report_arrivals(arrived);
    }

    fn learn_from(&mut self, attempted: &Attempted, shared: &mut Shared) {
        let verdict = attempted.reply.verdict;
        let destination = self.config.as_ref().map(|config| &config.destination);
        // A 410 from an address that has since been replaced says nothing about the new one.
        self.gone |= verdict == Verdict::Gone
            && destination.is_some_and(|it| it.updated_at <= attempted.started);
        self.quick = verdict != Verdict::Unavailable && attempted.took < PATIENCE;
        if !attempted.tried_destination() {
            return self.breaker.withdraw(attempted.ticket);
        }
        let turn = if verdict == Verdict::Unavailable {
            self.window.shrink();
            let settings =
                destination.and_then(|destination| destination.settings.destination_breaker);
            self.breaker.failed(attempted.ticket, settings, shared.now.instant)
        } else {
            self.window.grow();
            self.breaker.answered()
        };
        self.report_breaker(turn, shared);
    }

    pub(super) fn report_breaker(&self, turn: Option<Turn>, shared: &mut Shared) {
        let Some(turn) = turn else { return };
        let open_until = match turn {
            Turn::OpenedFor(cooldown) => (shared.now.wall + cooldown).millis(),
            Turn::Closed => 0,
        };
        let change = BreakerChange {
            pipe_id: self.pipe_id.unwrap_or_default().to_wire(),
            destination_id: self.id.to_wire(),
            at: shared.now.wall.millis(),
            open_until,
        };
        let partition = partition::of_destination(self.id, shared.context.bus.partitions());
        shared.journal.entry.report_breaker(partition, change);
    }

    /// Ends a job without an attempt.
    pub(super) fn discard(
        &mut self,
        job: Job,
        status: DeliveryStatus,
        reason: &str,
        shared: &mut Shared,
    ) {
        self.report_end(&job.deliveries, status, reason, shared);
        self.end(&job, shared);
    }

    pub(super) fn report_end(
        &self,
        all: &[Delivery],
        status: DeliveryStatus,
        reason: &str,
        shared: &mut Shared,
    ) {
        for delivery in all {
            let report = Report {
                status: status.into(),
                at: shared.now.wall.millis(),
                reason: reason.to_owned(),
                retention_days: self.retention_days(),
                ..Report::default()
            };
            shared.journal.entry.report(delivery, report);
        }
    }

    /// Lets go of whatever kept the job durable, once its reports are.
    pub(super) fn end(&self, job: &Job, shared: &mut Shared) {
        match job.source {
            Some(source) => shared.journal.entry.finish(source),
            None => shared.journal.entry.remove(self.id, job, shared.now.wall),
        }
    }

    fn retention_days(&self) -> u32 {
        self.pipe.as_ref().map_or(0, |pipe| pipe.pipe.settings.pipe_retention_days)
    }
}
