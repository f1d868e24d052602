//! How events, deliveries and attempts are shown.

use millrace_core::{
    DestinationId, EventId, PipeId, ReplayId, Timestamp, TraceContext, records::DeliveryStatus,
};
use millrace_store::StoredReport;
use serde::Serialize;
use serde_json::value::RawValue;

use crate::ops::timeline::{DeliveryLine, Timeline};

/// A payload inside a JSON answer: as it is if it is JSON, and otherwise as a string.
pub(super) fn embedded(payload: &[u8]) -> Option<Box<RawValue>> {
    (serde_json::from_slice(payload).ok())
        .or_else(|| serde_json::value::to_raw_value(&String::from_utf8_lossy(payload)).ok())
}

#[derive(Serialize)]
pub(super) struct EventView {
    event_id: EventId,
    pipe_id: PipeId,
    event_type: Option<String>,
    received_at: Timestamp,
    trace_id: Option<String>,
    outcome: &'static str,
    reason: Option<String>,
    duplicate_of: Option<EventId>,
    payload_erased: bool,
    deliveries: Vec<DeliveryView>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub payload: Option<Option<Box<RawValue>>>,
}

#[derive(Serialize)]
struct DeliveryView {
    destination_id: DestinationId,
    replay_id: Option<ReplayId>,
    status: &'static str,
    reason: Option<String>,
    next_attempt_at: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    attempts: Option<Vec<AttemptView>>,
}

#[derive(Serialize)]
pub(super) struct AttemptView {
    event_id: EventId,
    destination_id: DestinationId,
    replay_id: Option<ReplayId>,
    attempt_number: u32,
    attempted_at: Timestamp,
    success: bool,
    status_code: Option<u16>,
    duration_ms: u32,
    response: Option<String>,
    error: Option<String>,
    trace_id: Option<String>,
    span_id: Option<String>,
}

impl EventView {
    pub(super) fn new(timeline: Timeline, with_attempts: bool) -> Self {
        let delivery = |line: DeliveryLine| DeliveryView {
            destination_id: line.destination,
            replay_id: line.replay,
            status: line.status.name(),
            reason: line.reason,
            next_attempt_at: line.next_attempt_at,
            attempts: with_attempts
                .then(|| line.attempts.into_iter().map(AttemptView::from).collect()),
        };
        let (payload_erased, event) = (timeline.is_erased(), timeline.event);
        Self {
            event_id: event.id,
            pipe_id: event.pipe,
            event_type: Some(event.event_type).filter(|name| !name.is_empty()),
            received_at: event.received_at,
            trace_id: event.trace.as_ref().map(TraceContext::trace_id_hex),
            outcome: event.outcome.name(),
            reason: event.reason,
            duplicate_of: event.duplicate_of,
            payload_erased,
            deliveries: timeline.deliveries.into_iter().map(delivery).collect(),
            payload: None,
        }
    }
}

impl From<StoredReport> for AttemptView {
    fn from(report: StoredReport) -> Self {
        Self {
            event_id: report.delivery.event_id(),
            destination_id: report.destination,
            replay_id: report.replay,
            attempt_number: report.number,
            attempted_at: report.at,
            success: report.status == DeliveryStatus::Delivered,
            status_code: report.status_code,
            duration_ms: report.duration_ms,
            response: report.status_code.map(|_| {
                String::from_utf8_lossy(&report.response.unwrap_or_default()).into_owned()
            }),
            error: report.reason,
            trace_id: report.trace.as_ref().map(TraceContext::trace_id_hex),
            span_id: report.trace.as_ref().map(TraceContext::span_id_hex),
        }
    }
}
