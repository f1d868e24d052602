//! The body of `POST /v1/pipes/{pipe_id}/events`, in which each event names its type.

use bytes::Bytes;
use millrace_core::Limits;
use serde::Deserialize;
use serde_json::value::RawValue;

use super::{BodyError, Item, validate};

/// The levels of JSON around each payload.
const ENVELOPE_DEPTH: usize = 3;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with `events`")]
struct Envelope<'a> {
    #[serde(borrow)]
    events: Vec<Typed<'a>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with `event_type` and `payload`")]
struct Typed<'a> {
    event_type: String,
    #[serde(borrow)]
    payload: &'a RawValue,
    idempotency_key: Option<String>,
}

/// Payloads are slices of `text`.
pub fn typed(text: &Bytes, limits: &Limits, max_events: usize) -> Result<Vec<Item>, BodyError> {
    // Too deep a payload is caught below, where the message can name the limit that was set.
    validate(text, usize::max(limits.nesting + ENVELOPE_DEPTH, 2048))?;
    let Envelope { events } = serde_json::from_slice(text).map_err(|error| {
        BodyError::invalid(format!("The body is not a list of typed events: {error}"))
    })?;
    if events.is_empty() {
        return Err(BodyError::empty("`events` is empty"));
    }
    if events.len() > max_events {
        return Err(BodyError::too_many_events(max_events));
    }
    let item = |(index, event): (usize, Typed)| {
        let payload = text.slice_ref(event.payload.get().as_bytes());
        let name = || format!("events.{index}.payload");
        if !payload.starts_with(b"{") {
            return Err(BodyError::invalid(format!("{} is not an object", name())));
        }
        if payload.len() > limits.event_bytes {
            let (size, limit) = (payload.len(), limits.event_bytes);
            let message = format!(
                "{} has {size} bytes, over the limit of {limit} (--max-event-bytes)",
                name()
            );
            return Err(BodyError::too_large(message));
        }
        validate(&payload, limits.nesting)
            .map_err(|error| BodyError::invalid(format!("In {}: {error}", name())))?;
        let idempotency_key = event.idempotency_key.map(Bytes::from);
        Ok(Item { payload, event_type: Some(event.event_type), idempotency_key })
    };
    events.into_iter().enumerate().map(item).collect()
}
