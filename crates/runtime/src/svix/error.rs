//! Errors with Svix's statuses and bodies.

use actix_web::{HttpResponse, body::BoxBody, http::StatusCode};
use serde_json::{Value, json};

use super::fields::svix_path;
use crate::http::ApiError;

/// Rewrites a response that was made from an [`ApiError`], and leaves any other alone.
pub fn rewrite_error(mut response: HttpResponse) -> HttpResponse {
    let error = response.error().and_then(|error| error.as_error::<ApiError>());
    let Some((status, body)) = error.map(translate) else { return response };
    *response.status_mut() = status;
    response.set_body(BoxBody::new(body.to_string()))
}

fn translate(error: &ApiError) -> (StatusCode, Value) {
    let invalid =
        |detail: Vec<Value>| (StatusCode::UNPROCESSABLE_ENTITY, json!({"detail": detail}));
    let code = match (error.status, error.code, &error.errors) {
        (StatusCode::BAD_REQUEST, "schema_violation", Some(errors)) => {
            let in_payload = |(path, message)| complaint(&format!("payload.{path}"), message);
            return invalid(errors.iter().map(in_payload).collect());
        }
        (StatusCode::BAD_REQUEST, _, Some(errors)) => {
            let renamed = |(path, message)| complaint(&svix_path(path), message);
            return invalid(errors.iter().map(renamed).collect());
        }
        (StatusCode::BAD_REQUEST, "invalid_payload", None) => {
            return invalid(vec![complaint("body", &error.message)]);
        }
        (StatusCode::UNAUTHORIZED, ..) => "authentication_failed",
        (StatusCode::FORBIDDEN, ..) => "insufficient access",
        (StatusCode::NOT_FOUND, ..) => "not_found",
        (StatusCode::CONFLICT, "duplicate_event_type_name", _) => "event_type_exists",
        (StatusCode::CONFLICT, code, _) if code.starts_with("duplicate_") => "conflict",
        (_, code, _) => code,
    };
    (error.status, json!({"code": code, "detail": error.message}))
}

/// A path is within the body, unless it starts with another part of the request.
fn complaint(path: &str, message: &str) -> Value {
    let mut place: Vec<_> = path.split('.').filter(|step| !step.is_empty()).collect();
    if !matches!(place.first(), Some(&("body" | "query" | "header"))) {
        place.insert(0, "body");
    }
    json!({"loc": place, "msg": message, "type": "value_error"})
}
