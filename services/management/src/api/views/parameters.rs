//! How the OpenAPI document describes the query parameters that history's routes share.

#![expect(dead_code, reason = "these only describe; `Query` does the reading")]

use millrace_core::Timestamp;
use utoipa::{IntoParams, ToSchema};

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct Paged {
    #[param(minimum = 1, maximum = 1000, default = 50)]
    limit: Option<u32>,
    /// The `next_cursor` of the page before.
    cursor: Option<String>,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct Between {
    /// The earliest time of acceptance, included.
    from: Option<Timestamp>,
    /// The latest, included.
    to: Option<Timestamp>,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct Matching {
    event_type: Option<String>,
    #[param(inline)]
    outcome: Option<OutcomeName>,
    /// A filter on the payload: an expression, or a match object as JSON.
    filter: Option<String>,
}

#[derive(ToSchema)]
#[schema(rename_all = "snake_case")]
pub(crate) enum OutcomeName {
    Filtered,
    Duplicate,
    Rejected,
    Unrouted,
    Routed,
}

#[derive(ToSchema)]
#[schema(rename_all = "snake_case")]
pub(crate) enum DeliveryStatusName {
    Pending,
    Delivered,
    Dead,
    Cancelled,
}
