//! The conventions that every HTTP route follows.

mod auth;
mod body;
mod error;
mod request;
pub(crate) mod server;

pub use auth::{authenticate, require_lease};
pub use body::read_body;
pub use error::{ApiError, ApiResult};
pub use request::{RequestId, caller_trace, client_address};
pub use server::method_not_allowed;
