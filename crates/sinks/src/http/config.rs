//! An endpoint's settings, as they are stored and shown.

use std::fmt;

use futures_util::future::join_all;
use millrace_core::{FieldErrors, REDACTED, Timestamp};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use url::Host;

use super::{auth::Auth, body::BodyFormat, signing::Signing};
use crate::{Egress, SecretView, Target, client::Endpoint, egress::tls::TlsSettings};

/// Its serialized form is a stored format: a field added later needs a default.
#[derive(Clone, Serialize, Deserialize)]
pub struct HttpConfig {
    pub(super) url: Endpoint,
    pub(super) method: Method,
    /// In the order and the letter case that they were given.
    pub(super) headers: Vec<(String, String)>,
    pub(super) auth_header: Option<String>,
    pub(super) auth: Option<Auth>,
    pub(super) timeout_ms: u32,
    pub(super) tls: TlsSettings,
    pub(super) signing: Signing,
    pub(super) body_format: BodyFormat,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum Method {
    #[default]
    #[serde(alias = "post")]
    Post,
    #[serde(alias = "put")]
    Put,
    #[serde(alias = "patch")]
    Patch,
}

impl Method {
    pub fn to_http(self) -> &'static hyper::Method {
        match self {
            Self::Post => &hyper::Method::POST,
            Self::Put => &hyper::Method::PUT,
            Self::Patch => &hyper::Method::PATCH,
        }
    }
}

impl HttpConfig {
    pub(crate) fn redacted(&self) -> Map<String, Value> {
        let hidden = |secret: &Option<String>| json!(secret.as_ref().map(|_| REDACTED));
        let headers = self.headers.iter().map(|(name, _)| (name.clone(), json!(REDACTED)));
        let fields = [
            ("url", json!(self.url.redacted())),
            ("method", json!(self.method)),
            ("headers", Value::Object(headers.collect())),
            ("auth_header", hidden(&self.auth_header)),
            ("auth", json!(self.auth.as_ref().map(Auth::redacted))),
            ("timeout_ms", json!(self.timeout_ms)),
            ("ca_pem", json!(self.tls.ca_pem)),
            ("client_cert_pem", json!(self.tls.client_cert_pem)),
            ("client_key_pem", hidden(&self.tls.client_key_pem)),
            ("allow_invalid_certs", json!(self.tls.allow_invalid_certs)),
            ("secret", json!(REDACTED)),
            ("extra_signature", json!(self.signing.extra.as_ref().map(|extra| extra.redacted()))),
            ("body_format", json!(self.body_format)),
        ];
        fields.into_iter().map(|(name, value)| (name.to_owned(), value)).collect()
    }

    pub(super) fn token_url(&self) -> Option<&Endpoint> {
        match &self.auth {
            Some(Auth::OAuth2(settings)) => Some(&settings.token_url),
            _ => None,
        }
    }

    /// Each URL that is connected to, with its field's path.
    pub(super) fn endpoints(&self) -> impl Iterator<Item = (&'static str, &Endpoint)> {
        [("url", &self.url)].into_iter().chain(self.token_url().map(|url| ("auth.token_url", url)))
    }

    pub(crate) async fn check_addresses(&self, egress: &Egress) -> Result<(), FieldErrors> {
        let mut checks = Vec::new();
        for (path, url) in self.endpoints() {
            checks.push(async move { (path, egress.check_resolved(url.host()).await) });
        }
        let mut errors = FieldErrors::default();
        for (path, result) in join_all(checks).await {
            if let Err(refusal) = result {
                errors.add(path, refusal);
            }
        }
        errors.into_result()
    }

    pub(crate) fn is_batched(&self) -> bool {
        self.body_format.is_batched()
    }

    pub(crate) fn secret(&self) -> SecretView {
        let key = &self.signing.secret;
        SecretView { secret: key.expose().to_owned(), public_key: key.public_key() }
    }

    pub(crate) fn rotate_secret(
        &mut self,
        new: Option<&str>,
        grace_ends: Timestamp,
        now: Timestamp,
    ) -> Result<(), FieldErrors> {
        self.signing.rotate(new, grace_ends, now)
    }

    pub(crate) fn target(&self) -> Target {
        let host = match self.url.host() {
            Host::Ipv6(address) => address.to_string(),
            host => host.to_string(),
        };
        let method = self.method.to_http().as_str();
        Target { method, host, port: self.url.port(), url: self.url.for_display() }
    }
}

impl fmt::Debug for HttpConfig {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("HttpConfig").field("host", self.url.host()).finish_non_exhaustive()
    }
}
