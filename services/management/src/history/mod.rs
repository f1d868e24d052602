//! Reading the `history` topic into the database, in bulk and exactly once.
//!
//! The offsets are saved in the transaction that writes the rows. Those committed to the topic only
//! say roughly where to resume.

mod accounts;
mod activity;
mod batch;
mod health;
mod queue;

use std::{
    collections::BTreeSet,
    sync::{Arc, atomic::Ordering},
    time::{Duration, Instant, SystemTime},
};

pub(crate) use accounts::Accounts;
use anyhow::Result;
use batch::Batch;
use millrace_bus::{Consumer, ConsumerSettings, Topic};
use millrace_core::{Timestamp, TraceContext};
use millrace_runtime::{Pulse, Tasks, telemetry::SpanKind};
use millrace_store::StoreError;
pub(crate) use queue::LONGEST_HOLD;
use queue::{Queue, WRITE_EVERY};

use crate::Management;

/// Transaction markers count as lag, so a consumer that is up to date can show some.
const HARMLESS_LAG: u64 = 1000;
const PAUSE_AFTER_FAULT: Duration = Duration::from_millis(500);

struct Writer {
    management: Arc<Management>,
    tasks: Tasks,
    pulse: Pulse,
    consumer: Consumer,
    /// Days that are known to have their partitions.
    prepared: BTreeSet<Timestamp>,
}

pub(crate) fn start(management: &Arc<Management>, tasks: &Tasks) -> Result<()> {
    let consumer = management.context.bus.consumer(ConsumerSettings {
        group: "history",
        topics: vec![Topic::History],
        transactional_id: None,
        max_wait: Duration::from_millis(100),
        on_revoke: None,
    })?;
    let pulse = management.context.health.pulse("history");
    let writer = Writer {
        management: management.clone(),
        tasks: tasks.clone(),
        pulse,
        consumer,
        prepared: BTreeSet::new(),
    };
    tasks.thread("history", move || {
        writer.run();
        Ok(())
    })
}

impl Management {
    /// Whether this replica knows history to be well behind the topic.
    pub(crate) fn history_lags(&self) -> bool {
        self.history_lag.load(Ordering::Relaxed) > HARMLESS_LAG
            || self.context.health.faults().get("history").is_some()
    }
}

impl Writer {
    fn run(mut self) {
        let (mut queue, mut joined) = (Queue::new(Instant::now()), false);
        while !self.tasks.is_stopping() {
            let until_due = queue.due_at().map(|at| at.saturating_duration_since(Instant::now()));
            let wait = until_due.unwrap_or(WRITE_EVERY).min(WRITE_EVERY);
            match self.consumer.poll(wait, usize::MAX, queue.room().max(1)) {
                Ok(polled) => {
                    let now = Instant::now();
                    if polled.assigned.is_some() {
                        (queue, joined) = (Queue::new(now), true);
                    }
                    polled.messages.into_iter().for_each(|message| queue.add(message, now));
                }
                Err(error) => {
                    self.wait_out(&error);
                    continue;
                }
            }
            let lag = self.consumer.lag();
            self.management.history_lag.store(lag, Ordering::Relaxed);
            self.management.context.metrics.set_lag("history", lag);
            while let Some(batch) = queue.take_due(Instant::now()) {
                if !self.write_until_done(&batch) {
                    return self.consumer.close();
                }
            }
            if joined {
                self.pulse.working();
            }
        }
        self.consumer.close();
    }

    /// False means that the process stops.
    fn write_until_done(&mut self, batch: &Batch) -> bool {
        let started = SystemTime::now();
        while let Err(error) = self.write(batch) {
            // A day's partition may have been dropped, and be needed again by a late record.
            self.prepared.clear();
            if !self.wait_out(&error) {
                return false;
            }
        }
        self.consumer.commit(&batch.positions());
        self.trace(batch, started);
        true
    }

    fn write(&mut self, batch: &Batch) -> Result<(), StoreError> {
        let context = &self.management.context;
        let retention = context.settings.retention();
        let days = &batch.times().map(|time| retention.day_of(time)).collect::<BTreeSet<_>>()
            - &self.prepared;
        if !days.is_empty() {
            context.store.write_unlocked(|db| db.prepare_days(retention, &days))?;
            self.prepared.extend(days);
        }
        let deferred =
            context.store.write_unlocked(|db| batch.write(db, context.settings.disable_after))?;
        self.management.wake_relay(deferred);
        Ok(())
    }

    fn trace(&self, batch: &Batch, started: SystemTime) {
        let context = &self.management.context;
        for processed in batch.processed().filter(|_| context.tracer.is_exporting()) {
            let Some(event) = &processed.event else { continue };
            let parent = TraceContext::from_wire(&processed.trace);
            let mut span = context.tracer.start_at(
                "history.record",
                SpanKind::Consumer,
                parent,
                Some(started),
            );
            span.set_pipe(event.workspace(), event.pipe());
            span.set_event(event.id(), &event.event_type);
            span.set_topic(&context.bus, "process", Topic::History);
            span.set("millrace.outcome", || processed.outcome().name());
        }
    }

    fn wait_out(&self, fault: &impl std::fmt::Display) -> bool {
        self.pulse.failing(fault);
        self.tasks.block_on(self.tasks.rest(PAUSE_AFTER_FAULT))
    }
}
