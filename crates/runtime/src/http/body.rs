//! Reading a request's body, within a size and a time.

use std::time::Duration;

use actix_web::{
    HttpRequest,
    http::{StatusCode, header},
    web::Payload,
};
use bytes::{Bytes, BytesMut};
use futures_util::{FutureExt, StreamExt};
use tokio::time::{Instant, timeout_at};

use super::{ApiError, ApiResult};

const LONGEST_PAUSE: Duration = Duration::from_secs(20);
const LONGEST_UPLOAD: Duration = Duration::from_mins(5);

/// `limit_name` is how a refusal names the limit, such as the flag that sets it.
pub async fn read_body(
    request: &HttpRequest,
    mut payload: Payload,
    limit: usize,
    limit_name: &str,
) -> ApiResult<Bytes> {
    let too_large = || {
        let message = format!("The request is larger than {limit} bytes ({limit_name})");
        ApiError::new(StatusCode::PAYLOAD_TOO_LARGE, "payload_too_large", message)
    };
    let declared = request.headers().get(header::CONTENT_LENGTH);
    let declared: Option<usize> = declared.and_then(|value| value.to_str().ok()?.parse().ok());
    if declared.is_some_and(|length| length > limit) {
        return Err(too_large());
    }
    let (mut body, mut give_up) = (BytesMut::new(), None);
    loop {
        // Most bodies arrive with their headers, and need neither a timer nor a copy.
        let next = match payload.next().now_or_never() {
            Some(next) => next,
            None => {
                let now = Instant::now();
                let deadline =
                    (now + LONGEST_PAUSE).min(*give_up.get_or_insert(now + LONGEST_UPLOAD));
                timeout_at(deadline, payload.next()).await.map_err(|_| {
                    let message = "The request's body did not arrive in time";
                    ApiError::new(StatusCode::REQUEST_TIMEOUT, "request_timeout", message)
                })?
            }
        };
        let Some(chunk) = next else { return Ok(body.freeze()) };
        let chunk = chunk.map_err(|error| {
            ApiError::bad_request("invalid_payload", format!("The body was cut short: {error}"))
        })?;
        if body.is_empty() && Some(chunk.len()) == declared {
            return Ok(chunk);
        }
        if body.len() + chunk.len() > limit {
            return Err(too_large());
        }
        body.extend_from_slice(&chunk);
    }
}
