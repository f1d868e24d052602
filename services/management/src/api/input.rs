//! Reading bodies and query strings. An unknown field or parameter is an error.

use std::{collections::BTreeMap, fmt::Display, str::FromStr};

use actix_web::{HttpRequest, web};
use millrace_core::FieldErrors;
use millrace_runtime::http::{self, ApiError, ApiResult};
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::ops::fields::{self, Fields};

const MAX_BODY_BYTES: usize = 1 << 20;

/// Read inside the handler, so that nothing is taken from a caller who is then refused.
pub(super) async fn fields(request: &HttpRequest, payload: web::Payload) -> ApiResult<Fields> {
    let body =
        http::read_body(request, payload, MAX_BODY_BYTES, "the limit for management requests")
            .await?;
    let text = body.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(&body).trim_ascii_end();
    match serde_json::from_slice(text) {
        Ok(Value::Object(fields)) => Ok(fields),
        Ok(_) => Err(ApiError::invalid("body", "must be a JSON object")),
        Err(_) if text.is_empty() => Ok(Fields::new()),
        Err(error) => Err(ApiError::invalid("body", format!("is not JSON: {error}"))),
    }
}

pub(super) async fn body<T: DeserializeOwned>(
    request: &HttpRequest,
    payload: web::Payload,
) -> ApiResult<T> {
    Ok(fields::parse(fields(request, payload).await?.into())?)
}

pub(super) struct Query {
    unread: BTreeMap<String, String>,
    errors: FieldErrors,
}

impl Query {
    pub(super) fn of(request: &HttpRequest) -> Self {
        let pairs = web::Query::<Vec<(String, String)>>::from_query(request.query_string());
        let mut query = Self { unread: BTreeMap::new(), errors: FieldErrors::default() };
        for (name, value) in pairs.map(web::Query::into_inner).unwrap_or_default() {
            if query.unread.insert(name.clone(), value).is_some() {
                query.errors.add(name, "is given more than once");
            }
        }
        query
    }

    /// An empty value counts as none, which is how forms and templates leave one out.
    pub(super) fn with<T, E: Display>(
        &mut self,
        name: &str,
        parse: impl FnOnce(&str) -> Result<T, E>,
    ) -> Option<T> {
        let value = self.unread.remove(name).filter(|value| !value.is_empty())?;
        parse(&value).map_err(|error| self.errors.add(name, error)).ok()
    }

    pub(super) fn get<T: FromStr<Err: Display>>(&mut self, name: &str) -> Option<T> {
        self.with(name, str::parse)
    }

    pub(super) fn flag(&mut self, name: &str) -> Option<bool> {
        self.with(name, |value| {
            value.to_ascii_lowercase().parse().map_err(|_| "must be `true` or `false`")
        })
    }

    pub(super) fn one_of<T: Copy>(
        &mut self,
        name: &str,
        all: &[T],
        word: fn(T) -> &'static str,
    ) -> Option<T> {
        self.with(name, |value| {
            let words = || all.iter().map(|one| word(*one)).collect::<Vec<_>>().join(", ");
            all.iter()
                .copied()
                .find(|one| word(*one) == value)
                .ok_or_else(|| format!("must be one of {}", words()))
        })
    }

    pub(super) fn finish(mut self) -> ApiResult<()> {
        for name in self.unread.into_keys() {
            self.errors.add(name, "is not a known parameter");
        }
        Ok(self.errors.into_result()?)
    }
}
