//! The `auth` setting: how Millrace identifies itself to an endpoint.

use millrace_core::REDACTED;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{
    headers::{self, MAX_VALUE_BYTES},
    read::read_endpoint,
};
use crate::{
    client::{Endpoint, basic_authorization},
    fields::Fields,
};

const MAX_TEXT_BYTES: usize = 2 << 10;

#[derive(Clone, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum Auth {
    Basic {
        username: String,
        password: String,
    },
    Bearer {
        token: String,
    },
    ApiKey {
        header: String,
        key: String,
    },
    #[serde(rename = "oauth2")]
    OAuth2(Box<OAuthSettings>),
}

#[derive(Clone, Serialize, Deserialize)]
pub struct OAuthSettings {
    pub token_url: Endpoint,
    pub client_id: String,
    pub client_secret: String,
    pub scope: Option<String>,
    pub audience: Option<String>,
}

impl Auth {
    pub fn read(mut fields: Fields<'_>, stored: Option<&Self>) -> Option<Self> {
        let kind = fields.required("type", text)?;
        let stored = stored.filter(|stored| stored.kind() == kind).map(Self::secret);
        let credential =
            |fields: &mut Fields<'_>, name: &str| headers::read_credential(fields, name, stored);
        let auth = match kind.as_str() {
            "basic" => read_basic(&mut fields, stored),
            "bearer" => fields.required("token", credential).map(|token| Self::Bearer { token }),
            "api_key" => headers::read_name(&mut fields, "header")
                .zip(fields.required("key", credential))
                .map(|(header, key)| Self::ApiKey { header, key }),
            "oauth2" => read_oauth(&mut fields, stored),
            _ => {
                fields.refuse("type", "must be basic, bearer, api_key or oauth2");
                return None;
            }
        };
        fields.finish();
        auth
    }

    fn kind(&self) -> &'static str {
        match self {
            Self::Basic { .. } => "basic",
            Self::Bearer { .. } => "bearer",
            Self::ApiKey { .. } => "api_key",
            Self::OAuth2(_) => "oauth2",
        }
    }

    pub fn secret(&self) -> &str {
        match self {
            Self::Basic { password, .. } => password,
            Self::Bearer { token } => token,
            Self::ApiKey { key, .. } => key,
            Self::OAuth2(settings) => &settings.client_secret,
        }
    }

    pub fn redacted(&self) -> Value {
        let kind = self.kind();
        match self {
            Self::Basic { username, .. } => {
                json!({"type": kind, "username": username, "password": REDACTED})
            }
            Self::Bearer { .. } => json!({"type": kind, "token": REDACTED}),
            Self::ApiKey { header, .. } => json!({"type": kind, "header": header, "key": REDACTED}),
            Self::OAuth2(settings) => json!({
                "type": kind,
                "token_url": settings.token_url.redacted(),
                "client_id": settings.client_id,
                "client_secret": REDACTED,
                "scope": settings.scope,
                "audience": settings.audience,
            }),
        }
    }

    pub fn header_name(&self) -> &str {
        match self {
            Self::ApiKey { header, .. } => header,
            _ => "authorization",
        }
    }

    pub fn fixed_header_value(&self) -> Option<String> {
        match self {
            Self::Basic { username, password } => {
                Some(basic_authorization(username.as_bytes(), password.as_bytes()))
            }
            Self::Bearer { token } => Some(format!("Bearer {token}")),
            Self::ApiKey { key, .. } => Some(key.clone()),
            Self::OAuth2(_) => None,
        }
    }
}

fn text(fields: &mut Fields<'_>, name: &str) -> Option<String> {
    fields.filled_text(name, MAX_TEXT_BYTES)
}

/// Either part may be empty: some services take a key as one of them and nothing as the other.
fn read_basic(fields: &mut Fields<'_>, stored: Option<&str>) -> Option<Auth> {
    let username = fields.required("username", |fields, name| fields.text(name, MAX_TEXT_BYTES));
    if username.as_ref().is_some_and(|username| username.contains(':')) {
        fields.refuse("username", "must not contain a colon");
    }
    let password = fields
        .required("password", |fields, name| fields.credential(name, MAX_VALUE_BYTES, stored));
    Some(Auth::Basic { username: username?, password: password? })
}

fn read_oauth(fields: &mut Fields<'_>, stored: Option<&str>) -> Option<Auth> {
    let token_url = read_endpoint(fields, "token_url");
    if token_url.as_ref().is_some_and(|url| url.userinfo().is_some()) {
        fields.refuse("token_url", "must not hold credentials; use client_id and client_secret");
    }
    let client_id = fields.required("client_id", text);
    let client_secret = fields
        .required("client_secret", |fields, name| headers::read_credential(fields, name, stored));
    let (scope, audience) = (text(fields, "scope"), text(fields, "audience"));
    Some(Auth::OAuth2(Box::new(OAuthSettings {
        token_url: token_url?,
        client_id: client_id?,
        client_secret: client_secret?,
        scope,
        audience,
    })))
}
