//! `destination_config`, whatever the destination's type.

use std::{fmt, time::Duration};

use millrace_core::{FieldErrors, REDACTED, Timestamp, model::DestinationType};
use serde_json::{Map, Value};

use crate::{Egress, http::HttpConfig};

/// A checked configuration, secrets included. Paths in errors are relative to it.
#[derive(Clone, Debug)]
pub enum SinkConfig {
    Http(Box<HttpConfig>),
}

#[derive(Clone, PartialEq, Eq)]
pub struct SecretView {
    pub secret: String,
    /// What receivers verify with, when the secret is an ed25519 key.
    pub public_key: Option<String>,
}

impl fmt::Debug for SecretView {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("SecretView")
            .field("secret", &REDACTED)
            .field("public_key", &self.public_key)
            .finish()
    }
}

/// Where requests go, as a span may show it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Target {
    pub method: &'static str,
    pub host: String,
    pub port: u16,
    /// Without userinfo or query.
    pub url: String,
}

impl SinkConfig {
    pub fn create(
        kind: DestinationType,
        input: Map<String, Value>,
        egress: &Egress,
    ) -> Result<Self, FieldErrors> {
        match kind {
            DestinationType::HttpEndpoint => {
                Ok(Self::Http(Box::new(HttpConfig::read(input, None, egress)?)))
            }
        }
    }

    /// Merges `patch` shallowly: `null` resets a field, and `[redacted]` or `""` keeps a secret.
    /// A stored credential is not kept if the patch would send it somewhere else.
    pub fn update(&self, patch: Map<String, Value>, egress: &Egress) -> Result<Self, FieldErrors> {
        let mut merged = self.redacted_fields();
        merged.extend(patch);
        match self {
            Self::Http(stored) => {
                Ok(Self::Http(Box::new(HttpConfig::read(merged, Some(stored), egress)?)))
            }
        }
    }

    /// Refuses names that resolve only to refused addresses. This is early advice to the user:
    /// the guard checks again at each connection.
    pub async fn check_addresses(&self, egress: &Egress) -> Result<(), FieldErrors> {
        match self {
            Self::Http(config) => config.check_addresses(egress).await,
        }
    }

    /// JSON with the secrets in the clear, for the caller to encrypt.
    pub fn to_stored(&self) -> Vec<u8> {
        match self {
            Self::Http(config) => serde_json::to_vec(config),
        }
        .expect("a configuration has only text keys")
    }

    pub fn from_stored(kind: DestinationType, stored: &[u8]) -> Result<Self, String> {
        match kind {
            DestinationType::HttpEndpoint => serde_json::from_slice(stored).map(Self::Http),
        }
        // The parser's own message may quote a secret.
        .map_err(|error| {
            format!("the stored configuration is unreadable at byte {}", error.column())
        })
    }

    pub fn redacted(&self) -> Value {
        Value::Object(self.redacted_fields())
    }

    fn redacted_fields(&self) -> Map<String, Value> {
        match self {
            Self::Http(config) => config.redacted(),
        }
    }

    /// Whether one attempt may carry several deliveries.
    pub fn is_batched(&self) -> bool {
        match self {
            Self::Http(config) => config.is_batched(),
        }
    }

    /// The current signing secret, for the types that sign.
    pub fn secret(&self) -> Option<SecretView> {
        match self {
            Self::Http(config) => Some(config.secret()),
        }
    }

    /// Replaces the signing secret. The old one signs beside it until `grace` has passed.
    pub fn rotate_secret(
        &mut self,
        new: Option<&str>,
        grace: Duration,
        now: Timestamp,
    ) -> Result<(), FieldErrors> {
        match self {
            Self::Http(config) => config.rotate_secret(new, now + grace, now),
        }
    }

    pub fn target(&self) -> Target {
        match self {
            Self::Http(config) => config.target(),
        }
    }
}
