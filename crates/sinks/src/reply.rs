//! How one attempt ended.

use std::{fmt, time::Duration};

use bytes::Bytes;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Delivered,
    /// The destination could not be reached, or is struggling. Counts towards the breaker.
    Unavailable,
    /// The destination is up, and did not take this request.
    Refused,
    /// The destination wants nothing more.
    Gone,
}

#[derive(Clone, Debug)]
pub struct Reply {
    pub verdict: Verdict,
    pub status: Option<u16>,
    /// The start of the response, with the destination's credentials blanked.
    pub body: Bytes,
    /// The cause, whenever the verdict is not `Delivered`.
    pub error: Option<String>,
    /// As the destination asked. The caller must cap it.
    pub retry_after: Option<Duration>,
}

impl Reply {
    /// An attempt that got no response.
    pub fn failed(verdict: Verdict, cause: impl fmt::Display) -> Self {
        let error = Some(cause.to_string());
        Self { verdict, status: None, body: Bytes::new(), error, retry_after: None }
    }
}
