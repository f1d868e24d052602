//! How a receiver answers one request.

use std::time::Duration;

#[derive(Clone, Debug, Default)]
pub struct Reply {
    /// `None` closes the connection instead of answering.
    pub(super) status: Option<u16>,
    pub(super) headers: Vec<(String, String)>,
    pub(super) body: Vec<u8>,
    pub(super) endless: bool,
    pub(super) delay: Duration,
    pub(super) held: bool,
}

impl Reply {
    pub fn status(status: u16) -> Self {
        Self { status: Some(status), ..Self::default() }
    }

    pub fn ok() -> Self {
        Self::status(200)
    }

    /// 200 if `accepted`, else 500.
    pub fn ok_if(accepted: bool) -> Self {
        Self::status(if accepted { 200 } else { 500 })
    }

    /// No answer until [`Receiver::release`](super::Receiver::release), and then 200.
    pub fn hang() -> Self {
        Self { held: true, ..Self::ok() }
    }

    /// Closes the connection without a word.
    pub fn hang_up() -> Self {
        Self::default()
    }

    /// 200, with a body of `x` that never ends.
    pub fn endless() -> Self {
        Self { endless: true, ..Self::ok() }
    }

    pub fn header(mut self, name: &str, value: &str) -> Self {
        self.headers.push((name.to_owned(), value.to_owned()));
        self
    }

    pub fn body(self, body: impl Into<Vec<u8>>) -> Self {
        Self { body: body.into(), ..self }
    }

    pub fn after(self, delay: Duration) -> Self {
        Self { delay, ..self }
    }
}
