//! What users configure. The settings' JSON is both the API's and the database's.

mod api_key;
mod destination;
mod pipe;
mod retry;

pub use api_key::{ApiKey, KeyHash, KeyScope, KeySecret};
pub use destination::{
    BatchLimits, BatchSettings, BreakerSettings, Destination, DestinationSettings,
    DestinationStatus, DestinationType,
};
pub use pipe::{Dedup, DedupWindow, Ordering, OrderingScope, Pipe, PipeSettings, PipeStatus};
pub use retry::{Progress, RetryPolicy, RetrySchedule};

/// Checks free text that is stored and shown. PostgreSQL cannot hold a NUL in text.
pub fn check_text(errors: &mut crate::FieldErrors, path: &str, text: &str, max_chars: usize) {
    if text.chars().count() > max_chars {
        errors.add(path, format!("must be at most {max_chars} characters"));
    } else if text.contains('\0') {
        errors.add(path, "must not contain a NUL character");
    }
}
