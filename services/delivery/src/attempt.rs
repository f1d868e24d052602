//! One attempt at a shipment, with its spans and what should follow it.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use millrace_core::{
    DeliveryId, DestinationId, EventId, Timestamp, TraceContext,
    model::Progress,
    records::{self, Delivery, DeliveryStatus, Report},
};
use millrace_runtime::{
    config::DestinationConfig,
    telemetry::{Span, SpanKind, Tracer},
};
use millrace_sinks::{Reply, Verdict};

/// The SDK keeps no more links on a span than this.
const MAX_LINKS: usize = 128;

pub(crate) struct Attempt {
    pub config: Arc<DestinationConfig>,
    pub tracer: Tracer,
    pub ticket: u64,
    pub shipment: DeliveryId,
    pub deliveries: Arc<[Delivery]>,
    pub number: u32,
    /// How long ago the first attempt was, not counting time spent blocked.
    pub age: Duration,
}

pub(crate) struct Attempted {
    pub destination: DestinationId,
    pub ticket: u64,
    pub number: u32,
    pub reply: Reply,
    pub started: Timestamp,
    pub took: Duration,
    /// `None` when the shipment was delivered, or is given up.
    pub retry_at: Option<Timestamp>,
    pub trace: TraceContext,
}

impl Attempt {
    pub(crate) async fn run(self) -> Attempted {
        let (started, timer) = (Timestamp::now(), Instant::now());
        let mut span = self.start_span();
        let reply = self.send(&span).await;
        let took = timer.elapsed();
        let retry_in = match reply.verdict {
            Verdict::Delivered | Verdict::Gone => None,
            Verdict::Unavailable | Verdict::Refused => self.retry_in(&reply, took),
        };
        let attempted = Attempted {
            destination: self.config.destination.id,
            ticket: self.ticket,
            number: self.number,
            reply,
            started,
            took,
            // Rounded up, so that the retry is never early, and one at the deadline is the last.
            retry_at: retry_in.map(|delay| started + (took + delay + Duration::from_millis(1))),
            trace: span.context(),
        };
        span.set("millrace.outcome", || attempted.outcome());
        attempted.reply.error.iter().for_each(|error| span.fail(error));
        attempted
    }

    fn retry_in(&self, reply: &Reply, took: Duration) -> Option<Duration> {
        let limit = self.config.destination.settings.destination_max_retry_seconds;
        let time_left =
            limit.map(|seconds| Duration::from_secs(seconds.into()).saturating_sub(self.age));
        let progress =
            Progress { attempts: self.number, time_left, took, retry_after: reply.retry_after };
        self.config.schedule.next_delay(progress, rand::random())
    }

    async fn send(&self, parent: &Span) -> Reply {
        let id = match (self.config.batch, self.deliveries.first()) {
            (None, Some(only)) => only.event(),
            _ => EventId::derive(self.config.destination.pipe, self.shipment.as_bytes(), 0),
        };
        let mut span = self.tracer.start("http.attempt", SpanKind::Client, Some(parent.context()));
        let reply = match self.config.sink() {
            Ok(sink) => sink.send(&id.to_string(), &self.deliveries, Some(span.context())).await,
            Err(cause) => Reply::failed(Verdict::Unavailable, cause),
        };
        if span.is_recording() {
            let target = self.config.sink_config.target();
            span.set("http.request.method", || target.method);
            span.set("server.address", || target.host);
            span.set("server.port", || i64::from(target.port));
            span.set("url.full", || target.url);
            if self.number > 1 {
                span.set("http.request.resend_count", || i64::from(self.number - 1));
            }
            if let Some(status) = reply.status {
                span.set("http.response.status_code", || i64::from(status));
            }
            if let Some(error) = &reply.error {
                span.set("error.type", || {
                    reply.status.map_or("_OTHER".to_owned(), |code| code.to_string())
                });
                span.fail(error);
            }
        }
        reply
    }

    /// A single delivery continues its event's trace. A batch starts one, and links to its events'.
    fn start_span(&self) -> Span {
        let single = (self.deliveries.len() == 1).then(|| &self.deliveries[0]);
        let parent = single.and_then(Delivery::trace_context);
        let mut span = self.tracer.start("message.attempt", SpanKind::Consumer, parent);
        let destination = &self.config.destination;
        span.set_pipe(destination.workspace, destination.pipe);
        span.set("millrace.destination.id", || destination.id.to_string());
        span.set("millrace.attempt.number", || i64::from(self.number));
        if let Some(delivery) = single {
            span.set_event(delivery.event(), &delivery.event_type);
        } else {
            span.set("messaging.batch.message_count", || self.deliveries.len() as i64);
            let traces = self.deliveries.iter().filter_map(Delivery::trace_context);
            traces.take(MAX_LINKS).for_each(|trace| span.link(trace));
        }
        span
    }
}

impl Attempted {
    pub(crate) fn status(&self) -> DeliveryStatus {
        match (self.reply.verdict, self.retry_at) {
            (Verdict::Delivered, _) => DeliveryStatus::Delivered,
            (_, Some(_)) => DeliveryStatus::Pending,
            (_, None) => DeliveryStatus::Dead,
        }
    }

    pub(crate) fn outcome(&self) -> &'static str {
        if self.retry_at.is_some() { "retry" } else { self.status().name() }
    }

    /// The report for the shipment's member at `position`, less the delivery itself.
    pub(crate) fn report(&self, position: usize) -> Report {
        let shared = position > 0;
        let attempt = records::Attempt {
            number: self.number,
            duration_ms: self.took.as_millis() as u32,
            status_code: self.reply.status.unwrap_or_default().into(),
            response: if shared { Default::default() } else { self.reply.body.clone() },
            gone: self.reply.verdict == Verdict::Gone,
            trace: self.trace.to_wire(),
            shared,
        };
        Report {
            status: self.status().into(),
            at: self.started.millis(),
            attempt: Some(attempt),
            reason: self.reply.error.clone().unwrap_or_default(),
            next_attempt_at: self.retry_at.unwrap_or_default().millis(),
            ..Report::default()
        }
    }
}
