//! Keeps large requests from stalling small ones, and bounds the memory that they unfold into.

use std::time::Duration;

use millrace_runtime::http::{ApiError, ApiResult};
use tokio::sync::{Semaphore, SemaphorePermit};

/// Work on more than this leaves the HTTP worker, which other connections share.
pub(crate) const SMALL_BYTES: usize = 128 << 10;
const BUDGET_BYTES: usize = 64 << 20;
const EVENT_OVERHEAD: usize = 400;
const PATIENCE: Duration = Duration::from_secs(10);

pub(crate) struct Admission {
    /// Turns at decompression, whose result has no known size until it is done.
    unpacking: Semaphore,
    bytes: Semaphore,
}

impl Default for Admission {
    fn default() -> Self {
        Self { unpacking: Semaphore::new(4), bytes: Semaphore::new(BUDGET_BYTES) }
    }
}

impl Admission {
    pub(crate) async fn turn_to_unpack(&self) -> ApiResult<SemaphorePermit<'_>> {
        acquire(&self.unpacking, 1).await
    }

    /// Held until the request's events are durable. Many tiny events take far more than their text.
    pub(crate) async fn room_for(&self, text: &[u8]) -> ApiResult<SemaphorePermit<'_>> {
        let most_events = memchr::memchr_iter(b'{', text).count();
        let bytes =
            if text.len() <= SMALL_BYTES { 0 } else { text.len() + most_events * EVENT_OVERHEAD };
        acquire(&self.bytes, bytes.min(BUDGET_BYTES) as u32).await
    }
}

async fn acquire(semaphore: &Semaphore, permits: u32) -> ApiResult<SemaphorePermit<'_>> {
    let acquired = tokio::time::timeout(PATIENCE, semaphore.acquire_many(permits)).await;
    acquired.ok().and_then(Result::ok).ok_or_else(|| {
        let message = "Too many large requests are under way; it is safe to try again";
        ApiError::unavailable("buffer_unavailable", message)
    })
}

pub(crate) async fn off_the_worker<T: Send + 'static>(
    work: impl FnOnce() -> ApiResult<T> + Send + 'static,
) -> ApiResult<T> {
    tokio::task::spawn_blocking(work).await.map_err(ApiError::internal)?
}
