//! What becomes of each record of the `events` topic.

mod joins;
mod sightings;

use std::time::{Duration, Instant};

use anyhow::Result;
use millrace_bus::{Message, Topic};
use millrace_core::{
    EventId, Timestamp, TraceContext,
    partition::{self, Key},
    records::{self, Delivery, Event, Outcome, Processed, stage},
};
use millrace_runtime::{
    Context,
    pipeline::{Pipeline, Step, Verdict, first_sighting, staged},
    telemetry::{self, Span, SpanKind},
};
use sightings::Sightings;

use crate::{
    output::Output,
    partition::Partition,
    pipes::{PipeLookup, Pipes},
    scripts::{Budget, Queued},
    state::State,
};

/// A day, and an hour for clocks that disagree.
const IDEMPOTENCY_WINDOW: Duration = Duration::from_hours(25);

pub(crate) struct Decider<'a> {
    pub context: &'a Context,
    pub state: &'a State,
    pub pipes: &'a mut Pipes,
    pub budget: &'a mut Budget,
    pub partition: &'a mut Partition,
    pub output: &'a mut Output,
}

impl Decider<'_> {
    /// Says whether the record is dealt with. If not, commit and give it again.
    pub(crate) fn handle(&mut self, message: &Message) -> Result<bool> {
        let value = message.value.clone().unwrap_or_default();
        let event = records::decode::<Event>(value).unwrap_or_default();
        let parent = message.traceparent.and_then(|header| TraceContext::from_traceparent(&header));
        match event.stage.as_ref().and_then(|stage| stage.step.as_ref()) {
            Some(stage::Step::JoinInput(input)) => return self.join(&event, input, parent),
            Some(stage::Step::Probe(probe)) => self.answer(probe)?,
            Some(stage::Step::Answer(answer)) => self.partition.progress.hear(answer),
            Some(stage::Step::Tick(_)) => self.partition.sweep.hear_tick(event.received()),
            _ if event.id() != EventId::default() => self.decide(event, parent)?,
            // No ingestor wrote it, and it must not stop what they did write.
            _ => tracing::error!(
                message.partition,
                message.offset,
                "skipped a record that is not an event"
            ),
        }
        Ok(true)
    }

    fn decide(&mut self, mut event: Event, parent: Option<TraceContext>) -> Result<()> {
        let (context, id) = (self.context, event.pipe());
        let pipe = self.pipes.get(id)?;
        let mut span = self.span(&event, parent);
        if self.is_repeat(&event)? {
            span.set("millrace.outcome", || "repeat");
            return Ok(());
        }
        let script_clock = pipe.has_script().then(Instant::now);
        // Nothing passes an event that was set aside, even if the script has since been removed.
        let defers = self.partition.queues.contains_key(&id)
            || (script_clock.is_some() && !self.budget.allows(id));
        let step = pipe.run(context, &mut event, &mut Sightings { defers, ..self.sightings() })?;
        if let Some(clock) = script_clock.filter(|_| !defers) {
            self.budget.charge(id, clock.elapsed());
        }
        let number = self.partition.number;
        match step {
            Step::Done(verdict) => self.conclude(event, verdict, &pipe, span),
            Step::MoveTo(key) => {
                span.set("millrace.outcome", || "forwarded");
                self.send_on(event, Some(key), span.context());
            }
            Step::SetAside => {
                span.set("millrace.outcome", || "set_aside");
                self.output.record_forwarding(number, &mut event);
                let (queue, mut shelf) =
                    (self.partition.queues.entry(id), self.output.shelf(self.state, number));
                queue.or_default().push(&mut shelf, &event, span.context());
            }
        }
        Ok(())
    }

    /// Takes the verdict on an event that was set aside.
    pub(crate) fn resume(
        &mut self,
        queued: Queued,
        verdict: Verdict,
        pipe: &PipeLookup,
    ) -> Result<()> {
        let (context, id) = (self.context, queued.event.pipe());
        let Some(queue) = self.partition.queues.get_mut(&id) else { return Ok(()) };
        if !queue.remove(&mut self.output.shelf(self.state, self.partition.number), &queued)? {
            return Ok(());
        }
        if queue.is_empty() {
            self.partition.queues.remove(&id);
        }
        if let Some(config) = pipe.config().filter(|_| verdict.outcome == Outcome::Rejected) {
            Pipeline::new(context, config).release(&queued.event, &mut self.sightings())?;
        }
        let span = self.span(&queued.event, queued.trace);
        self.conclude(queued.event, verdict, pipe, span);
        Ok(())
    }

    fn span(&self, event: &Event, parent: Option<TraceContext>) -> Span {
        let mut span = self.context.tracer.start("process", SpanKind::Consumer, parent);
        span.set_pipe(event.workspace(), event.pipe());
        span.set_event(event.id(), &event.event_type);
        span.set_topic(&self.context.bus, "process", Topic::Events);
        span
    }

    fn sightings(&mut self) -> Sightings<'_> {
        Sightings {
            state: self.state,
            changes: &mut self.output.changes,
            partition: self.partition.number,
            partitions: self.context.bus.partitions(),
            defers: false,
        }
    }

    /// Whether this is a sender's retry, or the outbox's, of an event that has been dealt with.
    fn is_repeat(&mut self, event: &Event) -> Result<bool> {
        let replayed = event.replay().is_some();
        if event.forwarded || !(event.idempotent || replayed) {
            return Ok(false);
        }
        let key = Key::of(&[b"id", &event.event_id, &event.replay_id]);
        let seen_at = if replayed { Timestamp::now() } else { event.received() };
        let asked = Duration::from_millis(event.remember_ms.max(0).unsigned_abs());
        let until = seen_at + IDEMPOTENCY_WINDOW.max(asked);
        Ok(first_sighting(&mut self.sightings(), key, event, until)?.is_some())
    }

    /// Puts an event on its key's partition, or without one behind what this partition has.
    fn send_on(&mut self, mut event: Event, key: Option<Key>, trace: TraceContext) {
        self.output.record_forwarding(self.partition.number, &mut event);
        self.output.publish(Topic::Events, self.home(key), records::encode(&event), Some(trace));
    }

    fn home(&self, key: Option<Key>) -> u32 {
        key.map_or(self.partition.number, |key| key.partition(self.context.bus.partitions()))
    }

    fn conclude(&mut self, mut event: Event, verdict: Verdict, pipe: &PipeLookup, mut span: Span) {
        span.set("millrace.outcome", || verdict.outcome.name());
        let trace = span.context();
        tracing::debug!(
            target: telemetry::EVENTS,
            trace_id = trace.trace_id_hex(),
            event_id = %event.id(),
            pipe_id = %event.pipe(),
            outcome = verdict.outcome.name(),
            "processed an event"
        );
        let mut processed = Processed {
            destination_ids: self.deliver(&event, &verdict, trace),
            batched: verdict.destinations.iter().any(|config| config.batch.is_some()),
            outcome: verdict.outcome.into(),
            reason: verdict.reason,
            field: verdict.field,
            duplicate_of: verdict.duplicate_of.map(EventId::to_wire).unwrap_or_default(),
            lacked_dedup_key: verdict.lacked_dedup_key,
            retention_days: pipe.retention_days(),
            trace: trace.to_wire(),
            ..Processed::default()
        };
        for (joined, input) in verdict.join_inputs {
            let home = self.home(Key::from_wire(&input.key));
            let record = Event {
                event_id: event.event_id.clone(),
                workspace_id: event.workspace_id.clone(),
                pipe_id: joined.to_wire(),
                payload: verdict.join_payload.clone(),
                received_at: event.received_at,
                stage: staged(stage::Step::JoinInput(input)),
                ..Event::default()
            };
            self.output.publish(Topic::Events, home, records::encode(&record), Some(trace));
        }
        self.output.field_changes.count(&event, verdict.field_changes);

        if processed.retention_days == 0 && verdict.outcome != Outcome::Rejected {
            processed.payload_bytes = event.payload.len() as u32;
            (event.payload, event.origin) = Default::default();
        } else if event.payload.len() + verdict.original.len()
            <= self.context.settings.max_event_bytes
        {
            // Past that size the two would not fit one record.
            processed.original = verdict.original;
        }
        processed.event = Some(event);
        self.output.record_outcome(self.partition.number, processed);
    }

    /// Returns the ids of the destinations.
    fn deliver(
        &mut self,
        event: &Event,
        verdict: &Verdict,
        trace: TraceContext,
    ) -> Vec<bytes::Bytes> {
        let mut ids = Vec::with_capacity(verdict.destinations.len());
        for config in &verdict.destinations {
            let destination = config.destination.id;
            let ordering_key = verdict.ordering_key.map(|key| key.0.to_vec().into());
            let delivery = Delivery {
                delivery_id: event.delivery_id(destination).to_wire(),
                workspace_id: event.workspace_id.clone(),
                pipe_id: event.pipe_id.clone(),
                destination_id: destination.to_wire(),
                event_type: event.event_type.clone(),
                payload: event.payload.clone(),
                received_at: event.received_at,
                ordering_key: ordering_key.unwrap_or_default(),
                history_partition: self.partition.number,
                origin: event.origin.clone(),
                ..Delivery::default()
            };
            let topic = if config.batch.is_some() { Topic::Batched } else { Topic::Deliveries };
            let partition = partition::of_destination(destination, self.context.bus.partitions());
            self.output.publish(topic, partition, records::encode(&delivery), Some(trace));
            ids.push(delivery.destination_id);
        }
        ids
    }
}
