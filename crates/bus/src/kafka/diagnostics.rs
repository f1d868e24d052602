//! librdkafka's logs and errors, without secrets and without floods.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::fmt::Display;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rdkafka::ClientContext;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::ConsumerContext;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::types::RDKafkaConfRes;

use crate::BusError;

/// Each kind of trouble is a warning once in this time, for each client.
const QUIET_PERIOD: Duration = Duration::from_secs(30);

pub(super) struct Diagnostics {
    /// Longest first, as one may hold another.
    secrets: Vec<String>,
    /// By librdkafka's facility or error code, of which there are few.
    warned: Mutex<HashMap<String, Instant>>,
    last_trouble: Mutex<Option<(Instant, String)>>,
}

impl Diagnostics {
    pub fn new(options: &[(String, String)]) -> Self {
        // Hiding every "1" or "all" would only garble addresses and words.
        let may_be_secret = |name: &str, value: &str| {
            value.len() > 5 || ["sasl.", "ssl."].iter().any(|family| name.starts_with(family))
        };
        let mut secrets: Vec<String> = options
            .iter()
            .filter(|(name, value)| !value.is_empty() && may_be_secret(name, value))
            .map(|(_, value)| value.clone())
            .collect();
        secrets.sort_by_key(|secret| Reverse(secret.len()));
        Self { secrets, warned: Mutex::default(), last_trouble: Mutex::default() }
    }

    fn redact(&self, text: impl Display) -> String {
        self.secrets.iter().fold(text.to_string(), |text, secret| text.replace(secret, "***"))
    }

    pub fn warn(&self, kind: &str, text: impl Display) {
        let text = self.redact(text);
        let mut warned = self.warned.lock();
        if warned.get(kind).is_some_and(|at| at.elapsed() < QUIET_PERIOD) {
            tracing::debug!(kind, "Kafka: {text}");
        } else {
            warned.insert(kind.to_owned(), Instant::now());
            tracing::warn!(kind, "Kafka: {text}");
        }
    }

    /// A timeout says little, so the error also tells what last went wrong with a connection.
    pub fn unavailable(&self, action: &str, error: impl Display) -> BusError {
        let mut text = format!("could not {action}: {}", self.redact(error));
        if let Some((at, trouble)) = &*self.last_trouble.lock()
            && at.elapsed() < 2 * QUIET_PERIOD
        {
            text = format!("{text}; last seen: {trouble}");
        }
        BusError::Unavailable(text)
    }

    /// For a client that could not be created.
    pub fn bad_options(&self, error: KafkaError) -> BusError {
        BusError::Invalid(match error {
            KafkaError::ClientConfig(RDKafkaConfRes::RD_KAFKA_CONF_UNKNOWN, _, name, _) => {
                format!("there is no Kafka option {name}")
            }
            KafkaError::ClientConfig(_, _, name, _) => {
                format!("the value of the Kafka option {name} is invalid or unsupported")
            }
            other => format!("the Kafka options are unusable: {}", self.redact(other)),
        })
    }
}

impl ClientContext for Diagnostics {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        // Every client gets all of the operator's options, and a failure also comes as an error.
        let is_noise = matches!(facility, "CONFWARN" | "FAIL");
        if is_noise || level as i32 > RDKafkaLogLevel::Warning as i32 {
            tracing::debug!(kind = facility, "Kafka: {}", self.redact(message));
        } else {
            self.warn(facility, message);
        }
    }

    fn error(&self, error: KafkaError, reason: &str) {
        match error.rdkafka_error_code() {
            Some(RDKafkaErrorCode::PartitionEOF) => {}
            // It follows the error that gives the cause.
            Some(RDKafkaErrorCode::AllBrokersDown) => tracing::debug!("Kafka: {reason}"),
            code => {
                *self.last_trouble.lock() = Some((Instant::now(), self.redact(reason)));
                self.warn(&format!("{:?}", code.unwrap_or(RDKafkaErrorCode::Unknown)), reason);
            }
        }
    }

    fn stats_raw(&self, _: &[u8]) {}
}

impl ConsumerContext for Diagnostics {}
