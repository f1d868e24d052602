//! Reading bodies and query strings. An unknown field or parameter is an error.

use std::{collections::BTreeMap, fmt::Display, str::FromStr};

use actix_web::{HttpRequest, http::Method, web};
use millrace_core::FieldErrors;
use millrace_runtime::http::{self, ApiError, ApiResult};
use serde::de::DeserializeOwned;
use serde_json::Value;
use utoipa::{
    PartialSchema,
    openapi::{RefOr, Schema, schema::AdditionalProperties},
};

use crate::ops::{
    audit,
    fields::{self, Fields},
};

const MAX_BODY_BYTES: usize = 1 << 20;

/// Read inside the handler, so that nothing is taken from a caller who is then refused.
pub(crate) async fn fields(request: &HttpRequest, payload: web::Payload) -> ApiResult<Fields> {
    let body =
        http::read_body(request, payload, MAX_BODY_BYTES, "the limit for management requests")
            .await?;
    let text = body.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(&body).trim_ascii_end();
    match serde_json::from_slice(text) {
        Ok(Value::Object(fields)) => {
            audit::given(&fields);
            Ok(fields)
        }
        Ok(_) => Err(ApiError::invalid("body", "must be a JSON object")),
        // An action may need no fields. A change without any is a mistake, and could clear settings.
        Err(_) if text.is_empty() => match *request.method() {
            Method::PUT | Method::PATCH => Err(ApiError::invalid("body", "is required")),
            _ => Ok(Fields::new()),
        },
        Err(error) => Err(ApiError::invalid("body", format!("is not JSON: {error}"))),
    }
}

pub(crate) async fn body<T: DeserializeOwned>(
    request: &HttpRequest,
    payload: web::Payload,
) -> ApiResult<T> {
    Ok(fields::parse(fields(request, payload).await?.into())?)
}

/// As [`body`], but names every required field that is missing, where serde stops at the first.
pub(crate) async fn whole_body<T: DeserializeOwned + PartialSchema>(
    request: &HttpRequest,
    payload: web::Payload,
) -> ApiResult<T> {
    let given = fields(request, payload).await?;
    let mut missing = FieldErrors::default();
    if let RefOr::T(Schema::Object(object)) = T::schema() {
        for name in object.required.iter().filter(|name| !given.contains_key(name.as_str())) {
            missing.add(name.as_str(), "is required");
        }
    }
    fields::parse(given.into()).map_err(|mut errors| {
        errors.merge(missing);
        ApiError::from(errors)
    })
}

/// Names the bodies that create and change something whose settings are read by
/// [`fields::patched`], for the OpenAPI document.
macro_rules! settings_bodies {
    ($settings:ty, $new:ident requires $required:expr, $changes:ident) => {
        $crate::api::input::settings_bodies!(@one $settings, $new, &$required);
        $crate::api::input::settings_bodies!(@one $settings, $changes, &[]);
    };
    (@one $settings:ty, $name:ident, $required:expr) => {
        struct $name;

        impl utoipa::PartialSchema for $name {
            fn schema() -> utoipa::openapi::RefOr<utoipa::openapi::Schema> {
                let settings = <$settings as utoipa::PartialSchema>::schema();
                $crate::api::input::requiring(settings, $required)
            }
        }

        impl utoipa::ToSchema for $name {
            fn schemas(all: &mut Vec<(String, utoipa::openapi::RefOr<utoipa::openapi::Schema>)>) {
                <$settings as utoipa::ToSchema>::schemas(all);
            }
        }
    };
}
pub(crate) use settings_bodies;

/// Names a body that has the fields of `$own` beside those of `$settings`, for the same document.
macro_rules! with_settings {
    ($name:ident, $own:ty, $settings:ty, $required:expr) => {
        pub(super) struct $name;

        impl utoipa::PartialSchema for $name {
            fn schema() -> utoipa::openapi::RefOr<utoipa::openapi::Schema> {
                use utoipa::openapi::{RefOr, Schema};
                let mut all = <$own>::schema();
                if let (RefOr::T(Schema::Object(all)), RefOr::T(Schema::Object(settings))) =
                    (&mut all, <$settings>::schema())
                {
                    all.properties.extend(settings.properties);
                }
                $crate::api::input::requiring(all, &$required)
            }
        }

        impl utoipa::ToSchema for $name {
            fn schemas(all: &mut Vec<(String, utoipa::openapi::RefOr<utoipa::openapi::Schema>)>) {
                <$own as utoipa::ToSchema>::schemas(all);
                <$settings as utoipa::ToSchema>::schemas(all);
            }
        }
    };
}
pub(crate) use with_settings;

/// A default applies only to an optional field of something new, which requires some field.
pub(crate) fn requiring(mut settings: RefOr<Schema>, required: &[&str]) -> RefOr<Schema> {
    if let RefOr::T(Schema::Object(object)) = &mut settings {
        object.required = required.iter().map(|name| (*name).to_owned()).collect();
        object.additional_properties = Some(Box::new(AdditionalProperties::FreeForm(false)));
        for (name, property) in &mut object.properties {
            let default = match property {
                RefOr::T(Schema::Object(property)) => &mut property.default,
                RefOr::T(Schema::OneOf(property)) => &mut property.default,
                RefOr::Ref(property) => &mut property.default,
                RefOr::T(_) => continue,
            };
            default.take_if(|_| required.is_empty() || required.contains(&name.as_str()));
        }
    }
    settings
}

pub(crate) struct Query {
    unread: BTreeMap<String, String>,
    errors: FieldErrors,
}

impl Query {
    pub(crate) fn of(request: &HttpRequest) -> Self {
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
    pub(crate) fn with<T, E: Display>(
        &mut self,
        name: &str,
        parse: impl FnOnce(&str) -> Result<T, E>,
    ) -> Option<T> {
        let value = self.unread.remove(name).filter(|value| !value.is_empty())?;
        parse(&value).map_err(|error| self.errors.add(name, error)).ok()
    }

    pub(crate) fn get<T: FromStr<Err: Display>>(&mut self, name: &str) -> Option<T> {
        self.with(name, str::parse)
    }

    pub(crate) fn flag(&mut self, name: &str) -> Option<bool> {
        self.with(name, |value| {
            value.to_ascii_lowercase().parse().map_err(|_| "must be `true` or `false`")
        })
    }

    pub(crate) fn one_of<T: Copy>(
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

    pub(crate) fn finish(mut self) -> ApiResult<()> {
        for name in self.unread.into_keys() {
            self.errors.add(name, "is not a known parameter");
        }
        Ok(self.errors.into_result()?)
    }
}
