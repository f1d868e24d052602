//! Finding out whose key a request carries.

use std::{sync::Arc, time::Duration};

use actix_web::{HttpRequest, http::header};
use millrace_core::model::ApiKey;

use super::{ApiError, ApiResult};
use crate::config::Config;

/// Rides out a late beat, while still refusing quickly when the broker is down.
const LEASE_PATIENCE: Duration = Duration::from_secs(2);

pub async fn require_lease(config: &Config) -> ApiResult<()> {
    config
        .wait_for_lease(LEASE_PATIENCE)
        .await
        .then_some(())
        .ok_or_else(ApiError::broker_unavailable)
}

/// Without a lease it asks the database, so that history stays readable while the broker is down.
pub async fn authenticate(
    request: &HttpRequest,
    context: &crate::Context,
) -> ApiResult<Arc<ApiKey>> {
    let secret = (request.headers().get(header::AUTHORIZATION))
        .and_then(|value| value.to_str().ok()?.split_once(' '))
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
        .map(|(_, secret)| secret.trim())
        .ok_or_else(|| {
            ApiError::unauthorized("Send an API key as `Authorization: Bearer <key>`")
        })?;
    let key = if context.config.has_lease() {
        context.config.api_key(secret).await?
    } else {
        let hash = millrace_core::model::KeyHash::of(secret);
        Box::pin(context.store.read(move |db| db.api_key_by_hash(&hash))).await?.map(Arc::new)
    };
    key.ok_or_else(|| ApiError::unauthorized("The API key is not known, or has been revoked"))
}
