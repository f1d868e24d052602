//! A request as it arrived, and a check of its signature that shares no code with Millrace.

use std::{fmt, time::Instant};

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use ring::{hmac, signature};
use serde_json::Value;

#[derive(Clone)]
pub struct Hook {
    pub method: String,
    /// The path and query.
    pub target: String,
    /// In the order and letter case in which they were sent.
    pub headers: Vec<(String, String)>,
    pub body: Bytes,
    pub at: Instant,
    /// 1 the first time that this `webhook-id` comes to this target, then 2, and so on.
    pub attempt: usize,
    /// Earlier requests came on the same connection.
    pub reused_connection: bool,
    /// In DER.
    pub client_certificate: Option<Vec<u8>>,
    /// What the script chose to answer.
    pub status: Option<u16>,
}

impl Hook {
    pub fn header(&self, name: &str) -> Option<&str> {
        let found = self.headers.iter().find(|(sent, _)| sent.eq_ignore_ascii_case(name));
        found.map(|(_, value)| value.as_str())
    }

    /// The `webhook-id`, or nothing.
    pub fn id(&self) -> &str {
        self.header("webhook-id").unwrap_or_default()
    }

    pub fn text(&self) -> &str {
        str::from_utf8(&self.body).unwrap_or("(not UTF-8)")
    }

    /// The body, or `null` if it is not JSON.
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap_or_default()
    }

    pub fn accepted(&self) -> bool {
        self.status.is_some_and(|status| (200..300).contains(&status))
    }

    /// Whether both the `webhook-*` and the `svix-*` headers verify under `key`, which is a
    /// secret (`whsec_…`) or an ed25519 public key (`whpk_…`).
    pub fn is_signed_by(&self, key: &str) -> bool {
        ["webhook", "svix"].iter().all(|family| self.verify(family, key) == Some(true))
    }

    fn verify(&self, family: &str, key: &str) -> Option<bool> {
        let header = |name: &str| self.header(&format!("{family}-{name}"));
        let prefix = format!("{}.{}.", header("id")?, header("timestamp")?);
        let content = [prefix.as_bytes(), &self.body].concat();
        let (kind, key) = key.split_once('_')?;
        let key = BASE64_STANDARD.decode(key).ok()?;
        let signatures = header("signature")?.split(' ').filter_map(|entry| entry.split_once(','));
        let mut signatures = signatures
            .filter_map(|(version, text)| Some((version, BASE64_STANDARD.decode(text).ok()?)));
        Some(signatures.any(|(version, tag)| match (kind, version) {
            ("whsec", "v1") => {
                hmac::verify(&hmac::Key::new(hmac::HMAC_SHA256, &key), &content, &tag).is_ok()
            }
            ("whpk", "v1a") => {
                let public_key = signature::UnparsedPublicKey::new(&signature::ED25519, &key);
                public_key.verify(&content, &tag).is_ok()
            }
            _ => false,
        }))
    }
}

impl fmt::Debug for Hook {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { method, target, status, .. } = self;
        write!(formatter, "{method} {target} {} {:.200} -> {status:?}", self.id(), self.text())
    }
}
