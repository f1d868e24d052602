//! Checks the JSON that a user gives for an endpoint.

use millrace_core::FieldErrors;
use serde_json::{Map, Value};

use super::{HttpConfig, auth::Auth, headers, signing::Signing};
use crate::{
    Egress,
    client::Endpoint,
    egress::tls::TlsSettings,
    fields::{Fields, Findings, keeps_stored},
};

const MAX_URL_BYTES: usize = 8 << 10;
const MAX_PEM_BYTES: usize = 64 << 10;
const DEFAULT_TIMEOUT_MS: u32 = 30_000;
const MAX_TIMEOUT_MS: u32 = 300_000;

impl HttpConfig {
    /// Reads a whole configuration. Its placeholders stand for the secrets in `stored`.
    pub(crate) fn read(
        input: Map<String, Value>,
        stored: Option<&Self>,
        egress: &Egress,
    ) -> Result<Self, FieldErrors> {
        let findings = Findings::default();
        let config = read_fields(Fields::new(input, &findings), stored, egress);
        if let Some(change) = config.as_ref().zip(stored).and_then(|(new, old)| moved(old, new)) {
            findings.refuse_kept_credentials(change);
        }
        let mut errors = findings.into_errors();
        let Some(config) = config else { return Err(errors) };
        errors.merge(headers::conflicts(&config));
        for (path, url) in config.endpoints() {
            if let Err(error) = egress.check_encryption(url.is_encrypted()) {
                errors.add(path, error);
            }
            if let Err(refusal) = egress.check_literal(url.host()) {
                errors.add(path, refusal);
            }
        }
        errors.into_result().map(|()| config)
    }
}

/// A change that would let someone who cannot read the credentials have them sent to them.
fn moved(old: &HttpConfig, new: &HttpConfig) -> Option<&'static str> {
    let token_urls = old.token_url().zip(new.token_url());
    if !new.url.has_origin_of(&old.url) {
        Some("the URL's scheme, host or port")
    } else if !new.tls.verifies_like(&old.tls) {
        Some("TLS verification")
    } else if token_urls.is_some_and(|(old, new)| !new.has_origin_of(old)) {
        Some("the token URL's scheme, host or port")
    } else {
        None
    }
}

fn read_fields(
    mut fields: Fields<'_>,
    stored: Option<&HttpConfig>,
    egress: &Egress,
) -> Option<HttpConfig> {
    let url = read_url(&mut fields, stored.map(|stored| &stored.url));
    let method = fields.value("method", "POST, PUT or PATCH").unwrap_or_default();
    let headers = headers::read(&mut fields, stored.map_or(&[], |stored| &stored.headers));
    let stored_auth_header = stored.and_then(|stored| stored.auth_header.as_deref());
    let auth_header = headers::read_credential(&mut fields, "auth_header", stored_auth_header);
    let stored_auth = stored.and_then(|stored| stored.auth.as_ref());
    let auth = fields.object("auth").and_then(|auth| Auth::read(auth, stored_auth));
    let timeout_ms = read_timeout(&mut fields);
    let tls = read_tls(&mut fields, stored.map(|stored| &stored.tls), egress);
    let signing = Signing::read(&mut fields, stored.map(|stored| &stored.signing));
    let body_format =
        fields.value("body_format", "payload, envelope, array or events").unwrap_or_default();
    fields.finish();
    let url = url?;
    Some(HttpConfig {
        url,
        method,
        headers,
        auth_header,
        auth,
        timeout_ms,
        tls,
        signing,
        body_format,
    })
}

pub fn read_endpoint(fields: &mut Fields<'_>, name: &str) -> Option<Endpoint> {
    let text = fields.required(name, |fields, name| fields.filled_text(name, MAX_URL_BYTES))?;
    fields.check(name, text.trim().parse())
}

fn read_url(fields: &mut Fields<'_>, stored: Option<&Endpoint>) -> Option<Endpoint> {
    let url = read_endpoint(fields, "url")?;
    let Some(placeholder) = url.password().filter(|given| keeps_stored(given)) else {
        return Some(url);
    };
    let stored_password = stored.and_then(Endpoint::password);
    let password = fields.resolve_credential("url", placeholder.to_owned(), stored_password)?;
    match stored {
        Some(stored) if stored.redacted() == url.redacted() => Some(stored.clone()),
        _ => fields.check("url", url.with_password(&password)),
    }
}

fn read_timeout(fields: &mut Fields<'_>) -> u32 {
    let expected = format!("a whole number from 1 to {MAX_TIMEOUT_MS}");
    let timeout_ms = fields.value("timeout_ms", &expected).unwrap_or(DEFAULT_TIMEOUT_MS);
    if !(1..=MAX_TIMEOUT_MS).contains(&timeout_ms) {
        fields.refuse("timeout_ms", format!("must be {expected}"));
    }
    timeout_ms
}

fn read_tls(fields: &mut Fields<'_>, stored: Option<&TlsSettings>, egress: &Egress) -> TlsSettings {
    let stored_key = stored.and_then(|stored| stored.client_key_pem.as_deref());
    let settings = TlsSettings {
        ca_pem: fields.filled_text("ca_pem", MAX_PEM_BYTES),
        client_cert_pem: fields.filled_text("client_cert_pem", MAX_PEM_BYTES),
        client_key_pem: fields
            .credential("client_key_pem", MAX_PEM_BYTES, stored_key)
            .filter(|key| !key.is_empty()),
        allow_invalid_certs: fields.value("allow_invalid_certs", "true or false").unwrap_or(false),
    };
    if let Err(errors) = egress.default_tls.with_settings(&settings) {
        errors.iter().for_each(|(name, message)| fields.refuse(name, message));
    }
    settings
}
