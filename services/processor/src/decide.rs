//! What becomes of one event: filter, deduplicate, stamp, route.

use std::{sync::Arc, time::Duration};

use anyhow::Result;
use millrace_bus::Topic;
use millrace_core::{
    EventId, Timestamp, TraceContext,
    partition::{self, Key},
    records::{self, Delivery, Event, Forwarded, Outcome, Processed, Sighting},
};
use millrace_rules::{DedupKey, Document};
use millrace_runtime::{
    Context,
    config::PipeConfig,
    telemetry::{Span, SpanKind},
};

use crate::{output::Output, state::State};

/// A day, and an hour for clocks that disagree.
const IDEMPOTENCY_WINDOW: Duration = Duration::from_hours(25);
/// An event's copies, one for each destination, are written in one transaction and must fit it.
const MAX_FAN_OUT_BYTES: usize = 128 << 20;
/// Room for the added fields once each. A payload that repeats their names can grow far more.
const STAMP_BYTES: usize = 4096;
/// For an event whose pipe cannot say how long it keeps them.
const FALLBACK_RETENTION_DAYS: u32 = 30;

pub(crate) enum PipeLookup {
    Found(Arc<PipeConfig>),
    Deleted,
    /// Its stored settings cannot be used, for this reason.
    Broken(String),
}

pub(crate) struct Decider<'a> {
    pub context: &'a Context,
    pub state: &'a State,
    pub output: &'a mut Output,
    pub partition: u32,
}

#[expect(clippy::large_enum_variant, reason = "the large one is the usual one, and is not stored")]
enum Verdict {
    Final(Processed),
    MoveTo(u32),
}

fn verdict(outcome: Outcome, reason: impl Into<String>) -> Processed {
    Processed { outcome: outcome.into(), reason: reason.into(), ..Processed::default() }
}

impl Decider<'_> {
    pub(crate) fn decide(
        &mut self,
        mut event: Event,
        parent: Option<TraceContext>,
        pipe: &PipeLookup,
    ) -> Result<()> {
        let mut span = self.context.tracer.start("process", SpanKind::Consumer, parent);
        span.set_pipe(event.workspace(), event.pipe());
        span.set_event(event.id(), &event.event_type);
        span.set_topic(&self.context.bus, "process", Topic::Events);
        if self.is_repeat(&event)? {
            span.set("millrace.outcome", || "repeat");
            return Ok(());
        }
        let (verdict, retention_days) = match pipe {
            PipeLookup::Found(pipe) => {
                (self.apply_rules(&mut event, pipe, &span)?, pipe.pipe.settings.pipe_retention_days)
            }
            PipeLookup::Deleted => {
                (Verdict::Final(verdict(Outcome::Unrouted, "the pipe was deleted")), 0)
            }
            PipeLookup::Broken(cause) => {
                (Verdict::Final(verdict(Outcome::Rejected, cause)), FALLBACK_RETENTION_DAYS)
            }
        };
        match verdict {
            Verdict::MoveTo(home) => self.forward(event, home, &mut span),
            Verdict::Final(processed) => {
                span.set("millrace.outcome", || processed.outcome().name());
                if retention_days == 0 && processed.outcome() != Outcome::Rejected {
                    event.payload.clear();
                }
                let (event, trace) = (Some(event), span.context().to_wire());
                let processed = Processed { event, trace, retention_days, ..processed };
                self.output.record_outcome(self.partition, processed);
            }
        }
        Ok(())
    }

    /// Whether this is a sender's retry, or the outbox's, of an event that has been dealt with.
    fn is_repeat(&mut self, event: &Event) -> Result<bool> {
        let replayed = event.replay().is_some();
        if event.forwarded || !(event.idempotent || replayed) {
            return Ok(false);
        }
        let key = Key::of(&[b"id", &event.event_id, &event.replay_id]);
        let seen_at = if replayed { Timestamp::now() } else { event.received() };
        Ok(self.first_sighting(key, event, seen_at + IDEMPOTENCY_WINDOW)?.is_some())
    }

    fn apply_rules(
        &mut self,
        event: &mut Event,
        pipe: &PipeConfig,
        span: &Span,
    ) -> Result<Verdict> {
        let as_sent = event.payload.clone();
        let document = Document::new(&as_sent);
        if let Some(filter) = pipe.rules.filter().filter(|filter| !filter.matches(&document)) {
            let reason = format!("pipe_filter: {}", filter.explain(&document));
            return Ok(Verdict::Final(verdict(Outcome::Filtered, reason)));
        }

        let (ordering_key, dedup_key) =
            (pipe.rules.ordering_key(&document), pipe.rules.dedup_key(&document));
        let destinations: Vec<_> = pipe.route(&event.event_type, &document).cloned().collect();
        let stamped = pipe.rules.stamp(&as_sent, event.received(), &event.client_ip);
        // Checked before dedup, so that a replay of the rejected event is not its own duplicate.
        if let Err(reason) = self.check_size(stamped.len(), as_sent.len(), destinations.len()) {
            return Ok(Verdict::Final(verdict(Outcome::Rejected, reason)));
        }
        if let (DedupKey::Present(key), Some(dedup)) = (&dedup_key, &pipe.pipe.settings.pipe_dedup)
        {
            let home = ordering_key.unwrap_or(*key).partition(self.context.bus.partitions());
            // The pipe's keys were changed after the event was placed.
            if home != self.partition {
                return Ok(Verdict::MoveTo(home));
            }
            if let Some(first) =
                self.first_sighting(*key, event, dedup.window.end(event.received()))?
            {
                let reason = format!("pipe_dedup: it has the same key as {first}");
                let duplicate_of = first.to_wire();
                return Ok(Verdict::Final(Processed {
                    duplicate_of,
                    ..verdict(Outcome::Duplicate, reason)
                }));
            }
        }

        event.payload = stamped;
        let mut processed = match (destinations.is_empty(), pipe.destinations.is_empty()) {
            (false, _) => verdict(Outcome::Routed, ""),
            (true, true) => verdict(Outcome::Unrouted, "the pipe has no destinations"),
            (true, false) => {
                verdict(Outcome::Unrouted, "no destination's event types and filter match")
            }
        };
        processed.lacked_dedup_key = matches!(dedup_key, DedupKey::Lacking);
        for config in destinations {
            let destination = config.destination.id;
            let delivery = Delivery {
                delivery_id: event.delivery_id(destination).to_wire(),
                workspace_id: event.workspace_id.clone(),
                pipe_id: event.pipe_id.clone(),
                destination_id: destination.to_wire(),
                event_type: event.event_type.clone(),
                payload: event.payload.clone(),
                received_at: event.received_at,
                ordering_key: ordering_key.map(|key| key.0.to_vec().into()).unwrap_or_default(),
                history_partition: self.partition,
                ..Delivery::default()
            };
            let topic = if config.batch.is_some() { Topic::Batched } else { Topic::Deliveries };
            let partition = partition::of_destination(destination, self.context.bus.partitions());
            self.output.publish(topic, partition, records::encode(&delivery), span.context());
            processed.destination_ids.push(delivery.destination_id);
        }
        Ok(Verdict::Final(processed))
    }

    /// A record that the log refuses would fail its transaction for ever, and every pipe with it.
    fn check_size(&self, bytes: usize, as_sent: usize, destinations: usize) -> Result<(), String> {
        let limit = self.context.settings.max_event_bytes.max(as_sent);
        if bytes > limit + STAMP_BYTES {
            return Err(format!(
                "with the pipe's added fields it has {bytes} bytes, over the limit of {limit}"
            ));
        }
        if bytes * destinations > MAX_FAN_OUT_BYTES {
            return Err(format!(
                "{bytes} bytes for each of {destinations} destinations is more than {MAX_FAN_OUT_BYTES} bytes in all"
            ));
        }
        Ok(())
    }

    /// The event that holds `key`, if one does. Otherwise this event takes it until `expires_at`.
    /// Windows run on the time of acceptance, so a backlog gets the outcomes it would have had.
    fn first_sighting(
        &mut self,
        key: Key,
        event: &Event,
        expires_at: Timestamp,
    ) -> Result<Option<EventId>> {
        let in_this_batch = self.output.changes.values().find_map(|changes| changes.get(&key));
        let known = match in_this_batch {
            Some(known) => known.clone(),
            None => self.state.sighting(key)?,
        };
        if let Some(first) = known.filter(|first| event.received_at < first.expires_at) {
            return Ok(Some(EventId::from_wire(&first.event_id)));
        }
        let sighting = Sighting { event_id: event.id().to_wire(), expires_at: expires_at.millis() };
        self.output.remember(self.partition, key, Some(sighting));
        Ok(None)
    }

    fn forward(&mut self, mut event: Event, home: u32, span: &mut Span) {
        span.set("millrace.outcome", || "forwarded");
        // A replayed event stays counted as rejected until it has its new outcome.
        if !event.forwarded && event.replay().is_none() {
            self.output
                .record_forwarding(self.partition, Forwarded { pipe_id: event.pipe_id.clone() });
        }
        event.forwarded = true;
        self.output.publish(Topic::Events, home, records::encode(&event), span.context());
    }
}
