//! Which headers a user may set, and those that are the same on every request.

use std::collections::HashMap;

use hyper::header::{self, HeaderName, HeaderValue};
use millrace_core::FieldErrors;

use super::{HttpConfig, auth::Auth, signing::SIGNATURE_HEADERS};
use crate::{
    client::{Spelling, USER_AGENT, basic_authorization},
    fields::Fields,
    scrub::Secrets,
};

const MAX_HEADERS: usize = 64;
const MAX_NAME_BYTES: usize = 256;
pub const MAX_VALUE_BYTES: usize = 8 << 10;
const MAX_TOTAL_BYTES: usize = 32 << 10;

/// These frame or route a request, or differ from one to the next.
const RESERVED: [&str; 10] = [
    "connection",
    "content-length",
    "expect",
    "host",
    "keep-alive",
    "te",
    "traceparent",
    "trailer",
    "transfer-encoding",
    "upgrade",
];
const RESERVED_PREFIXES: [&str; 2] = ["proxy-", "x-millrace-"];

/// Their values turn up in ordinary responses, and are never credentials.
const DESCRIPTIVE: [HeaderName; 3] = [header::ACCEPT, header::CONTENT_TYPE, header::USER_AGENT];

pub fn parse_name(name: &str) -> Result<HeaderName, &'static str> {
    let parsed = name.parse::<HeaderName>().ok().filter(|_| name.len() <= MAX_NAME_BYTES);
    let parsed = parsed.ok_or("is not a valid header name")?;
    let reserved = RESERVED.contains(&parsed.as_str())
        || RESERVED_PREFIXES.iter().any(|prefix| parsed.as_str().starts_with(prefix))
        || SIGNATURE_HEADERS.as_flattened().contains(&parsed);
    if reserved { Err("is a header that only Millrace may set") } else { Ok(parsed) }
}

pub fn parse_value(value: &str) -> Result<HeaderValue, &'static str> {
    let mut parsed = HeaderValue::from_bytes(value.as_bytes())
        .map_err(|_| "must not contain line breaks or other control characters")?;
    parsed.set_sensitive(true);
    Ok(parsed)
}

/// A required field whose value is a header's name.
pub fn read_name(fields: &mut Fields<'_>, field: &str) -> Option<String> {
    let name = fields.required(field, |fields, field| fields.filled_text(field, MAX_NAME_BYTES))?;
    fields.check(field, parse_name(&name)).map(|_| name)
}

/// A secret that is sent in a header. An empty one counts as absent.
pub fn read_credential(
    fields: &mut Fields<'_>,
    field: &str,
    stored: Option<&str>,
) -> Option<String> {
    read_value(fields, field, stored).filter(|value| !value.is_empty())
}

fn read_value(fields: &mut Fields<'_>, field: &str, stored: Option<&str>) -> Option<String> {
    let value = fields.credential(field, MAX_VALUE_BYTES, stored)?;
    fields.check(field, parse_value(&value)).map(|_| value)
}

/// Reads `headers`. One whose value is null is left out.
pub fn read(fields: &mut Fields<'_>, stored: &[(String, String)]) -> Vec<(String, String)> {
    let Some(mut given) = fields.object("headers") else { return Vec::new() };
    let names = given.names();
    if names.len() > MAX_HEADERS {
        fields.refuse("headers", format!("must have at most {MAX_HEADERS} entries"));
        return Vec::new();
    }
    let mut headers = Vec::new();
    for name in names {
        let stored = stored.iter().find(|(stored, _)| stored.eq_ignore_ascii_case(&name));
        if let Some(value) = read_value(&mut given, &name, stored.map(|(_, value)| &**value))
            && given.check(&name, parse_name(&name)).is_some()
        {
            headers.push((name, value));
        }
    }
    let total: usize = headers.iter().map(|(name, value)| name.len() + value.len()).sum();
    if total > MAX_TOTAL_BYTES {
        fields.refuse("headers", format!("must be at most {MAX_TOTAL_BYTES} bytes in all"));
    }
    headers
}

/// A header that some field of the configuration sets.
struct Configured<'a> {
    path: String,
    name: &'a str,
    /// None if it differs from one request to the next.
    value: Option<String>,
}

fn configured(config: &HttpConfig) -> Vec<Configured<'_>> {
    let mut all = Vec::new();
    let mut add = |path: &str, name, value| all.push(Configured { path: path.into(), name, value });
    if let Some((username, password)) = config.url.userinfo() {
        add("url", "authorization", Some(basic_authorization(&username, &password)));
    }
    if let Some(value) = &config.auth_header {
        add("auth_header", "authorization", Some(value.clone()));
    }
    if let Some(auth) = &config.auth {
        add("auth", auth.header_name(), auth.fixed_header_value());
    }
    for (name, value) in &config.headers {
        add(&format!("headers.{name}"), name, Some(value.clone()));
    }
    if let Some(extra) = &config.signing.extra {
        add("extra_signature.header", &extra.header, None);
    }
    all
}

/// Two fields may not set one header: whichever lost would do so silently.
pub fn conflicts(config: &HttpConfig) -> FieldErrors {
    let mut errors = FieldErrors::default();
    let mut set_by = HashMap::new();
    for Configured { path, name, .. } in configured(config) {
        if let Some(other) = set_by.insert(name.to_ascii_lowercase(), path.clone()) {
            errors.add(path, format!("sets the {name} header, as {other} does; remove one"));
        }
    }
    errors
}

pub struct FixedHeaders {
    pub entries: Vec<(HeaderName, HeaderValue)>,
    pub spelling: Spelling,
    /// What must not be stored if a response repeats it.
    pub secrets: Secrets,
}

impl FixedHeaders {
    pub fn new(config: &HttpConfig) -> Result<Self, String> {
        let configured = configured(config);
        let mut entries = Vec::with_capacity(configured.len() + 2);
        let mut secrets = secrets_outside_headers(config);
        for Configured { path, name, value } in &configured {
            let Some(value) = value else { continue };
            let describe = |problem| format!("{path} {problem}");
            let name = parse_name(name).map_err(describe)?;
            if !DESCRIPTIVE.contains(&name) {
                secrets.add_header_value(value);
            }
            entries.push((name, parse_value(value).map_err(describe)?));
        }
        let json = HeaderValue::from_static("application/json");
        for (name, default) in [(header::CONTENT_TYPE, json), (header::USER_AGENT, USER_AGENT)] {
            if !entries.iter().any(|(given, _)| *given == name) {
                entries.push((name, default));
            }
        }
        let spelling = Spelling::new(configured.iter().map(|header| header.name));
        Ok(Self { entries, spelling, secrets })
    }
}

/// Secrets that a receiver knows, or can decode, but that are in no header as they are.
fn secrets_outside_headers(config: &HttpConfig) -> Secrets {
    let mut secrets = Secrets::default();
    if let Some((_, password)) = config.url.userinfo() {
        secrets.add(&String::from_utf8_lossy(&password));
    }
    let auth = config.auth.as_ref().map(Auth::secret);
    auth.into_iter().chain(config.signing.secrets()).for_each(|secret| secrets.add(secret));
    secrets
}
