//! The model, ids, records, signatures and limits that every service shares. No I/O.

mod event_id;
mod field_errors;
mod ids;
mod limits;
pub mod model;
mod openapi;
pub mod partition;
pub mod records;
pub mod signature;
mod text;
mod time;
mod trace;

pub use event_id::{DeliveryId, EventId};
pub use field_errors::FieldErrors;
pub use ids::{
    ApiKeyId, ConnectorId, DestinationId, InvalidId, InvitationId, OriginId, PipeId, ReplayId,
    SchemaId, SourceId, WorkspaceId,
};
pub use limits::Limits;
pub use text::clipped;
pub use time::{Period, Timestamp};
pub use trace::TraceContext;

/// What a secret reads back as. Sending it in an update keeps the stored value.
pub const REDACTED: &str = "[redacted]";
