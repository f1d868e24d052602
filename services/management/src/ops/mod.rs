//! What users can do, as functions on a transaction. No HTTP is read here.

pub(crate) mod api_keys;
pub(crate) mod destinations;
pub(crate) mod erasure;
pub(crate) mod fields;
pub(crate) mod pipes;
pub(crate) mod search;
pub(crate) mod timeline;
pub(crate) mod workspaces;

use actix_web::http::StatusCode;
use millrace_runtime::http::ApiError;
use millrace_store::StoreError;

/// Gives a unique index's refusal its own code.
fn name_taken(code: &'static str, name: &str) -> impl FnOnce(StoreError) -> ApiError {
    move |error| match error {
        StoreError::Conflict => {
            ApiError::new(StatusCode::CONFLICT, code, format!("The name `{name}` is taken"))
        }
        other => other.into(),
    }
}
