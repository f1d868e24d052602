//! From the bytes of a request to its events: decompress, convert to UTF-8, check, split.

mod charset;
mod compression;
mod error;
mod headers;
mod split;
#[cfg(test)]
mod tests;
mod typed;

use bytes::Bytes;
pub use error::BodyError;
pub use headers::BodyHeaders;
use millrace_core::Limits;
pub use split::{split, validate};
pub use typed::typed;

/// One event as it was sent.
pub struct Item {
    pub payload: Bytes,
    pub event_type: Option<String>,
    pub idempotency_key: Option<Bytes>,
}

impl From<Bytes> for Item {
    fn from(payload: Bytes) -> Self {
        Self { payload, event_type: None, idempotency_key: None }
    }
}

/// The body as UTF-8 without a byte-order mark. Plain UTF-8 is not copied.
pub fn decode(raw: Bytes, headers: &BodyHeaders, limits: &Limits) -> Result<Bytes, BodyError> {
    if raw.len() > limits.request_bytes {
        return Err(BodyError::request_too_large("", limits.request_bytes));
    }
    let plain = compression::decompress(raw, headers.content_encoding, limits.request_bytes)?;
    charset::to_utf8(plain, headers.charset(), limits.request_bytes)
}
