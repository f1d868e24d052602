//! Where a pipe's events go. What is particular to one type lives in `millrace-sinks`.

use std::{collections::BTreeMap, time::Duration};

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::{PipeLimits, RetryPolicy, check_text};
use crate::{ConnectorId, DestinationId, FieldErrors, Period, PipeId, Timestamp, WorkspaceId};

const MAX_METADATA_BYTES: usize = 16 << 10;
const MAX_CHANNELS: usize = 100;

#[derive(Clone)]
pub struct Destination {
    pub id: DestinationId,
    pub workspace: WorkspaceId,
    pub pipe: PipeId,
    pub kind: DestinationType,
    pub settings: DestinationSettings,
    /// The type's own configuration, secrets included. Encrypted at rest.
    pub config: Vec<u8>,
    pub status: DestinationStatus,
    pub status_reason: Option<String>,
    pub status_since: Timestamp,
    /// The length of the blocks that have ended.
    pub time_blocked: Duration,
    /// Made for a replay to a URL: it is not listed, and nothing is routed to it.
    pub replay_only: bool,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
}

impl Destination {
    pub fn new(
        pipe: &super::Pipe,
        kind: DestinationType,
        settings: DestinationSettings,
        config: Vec<u8>,
    ) -> Self {
        let now = Timestamp::now();
        Self {
            id: DestinationId::generate(),
            workspace: pipe.workspace,
            pipe: pipe.id,
            kind,
            settings,
            config,
            status: DestinationStatus::Active,
            status_reason: None,
            status_since: now,
            time_blocked: Duration::ZERO,
            replay_only: false,
            created_at: now,
            updated_at: now,
        }
    }

    pub fn set_status(
        &mut self,
        status: DestinationStatus,
        reason: Option<String>,
        now: Timestamp,
    ) {
        if status == self.status {
            return;
        }
        if self.status == DestinationStatus::Blocked {
            self.time_blocked += now.since(self.status_since);
        }
        (self.status, self.status_reason) = (status, reason);
        (self.status_since, self.updated_at) = (now, now);
    }

    /// A clock that stands still while the destination is blocked. Retry deadlines run on it.
    pub fn deadline_clock(&self, now: Timestamp) -> Timestamp {
        let blocked = self.status == DestinationStatus::Blocked;
        (if blocked { self.status_since } else { now }) - self.time_blocked
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub enum DestinationType {
    #[serde(rename = "destination_http_endpoint")]
    HttpEndpoint,
    #[serde(rename = "destination_database")]
    Database,
    #[serde(rename = "destination_object_store")]
    ObjectStore,
    #[serde(rename = "destination_otlp")]
    Otlp,
    #[serde(rename = "destination_slack")]
    Slack,
    #[serde(rename = "destination_email")]
    Email,
    #[serde(rename = "destination_sms")]
    Sms,
    #[serde(rename = "destination_kafka")]
    Kafka,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum DestinationStatus {
    Active,
    /// Keeps its deliveries until it is active again.
    Blocked,
    /// Its deliveries become dead letters.
    Disabled,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct DestinationSettings {
    pub destination_name: Option<String>,
    pub destination_portal_visible: bool,
    /// A portal visitor entered the address, so `--allow-portal-cidr` applies to it.
    pub destination_portal_address: bool,
    pub destination_event_types: Vec<String>,
    pub destination_exclude_event_types: Vec<String>,
    pub destination_filter: Option<Value>,
    /// `None` follows `--retry-schedule`.
    pub destination_retry: Option<RetryPolicy>,
    /// `None` lets the whole schedule run.
    pub destination_max_retry_seconds: Option<u32>,
    /// Attempts a second. `None` follows the pipe's `pipe_destination_rate_limit`.
    pub destination_rate_limit: Option<f64>,
    pub destination_breaker: Option<BreakerSettings>,
    pub destination_batch: Option<BatchSettings>,
    /// The owner's own id for the destination, unique in the pipe.
    pub destination_uid: Option<String>,
    pub destination_metadata: BTreeMap<String, String>,
    /// If any are given, an event must be on one of them.
    pub destination_channels: Vec<String>,
    /// JavaScript that defines `transform(payload, event)`, or for OTLP `handler(input)`.
    pub destination_transform: Option<String>,
    /// A Jinja template for the body, or for the text of a message.
    pub destination_template: Option<String>,
    pub destination_connector_id: Option<ConnectorId>,
}

impl Default for DestinationSettings {
    fn default() -> Self {
        Self {
            destination_name: None,
            destination_portal_visible: false,
            destination_portal_address: false,
            destination_event_types: Vec::new(),
            destination_exclude_event_types: Vec::new(),
            destination_filter: None,
            destination_retry: None,
            destination_max_retry_seconds: Some(86_400),
            destination_rate_limit: None,
            destination_breaker: Some(BreakerSettings::default()),
            destination_batch: None,
            destination_uid: None,
            destination_metadata: BTreeMap::new(),
            destination_channels: Vec::new(),
            destination_transform: None,
            destination_template: None,
            destination_connector_id: None,
        }
    }
}

impl DestinationSettings {
    /// Checks all but what is checked by compiling it: filter, event types, script and template.
    pub fn check(&self) -> FieldErrors {
        let mut errors = FieldErrors::default();
        let name = self.destination_name.as_deref().unwrap_or_default();
        check_text(&mut errors, "destination_name", name, 2000);
        if let Some(uid) = &self.destination_uid {
            check_text(&mut errors, "destination_uid", uid, 256);
            if uid.is_empty() {
                errors.add("destination_uid", "must not be empty");
            }
        }
        let entry_bytes = |(name, value): (&String, &String)| name.len() + value.len() + 1;
        if self.destination_metadata.iter().map(entry_bytes).sum::<usize>() > MAX_METADATA_BYTES {
            let limit = format!("must be at most {MAX_METADATA_BYTES} bytes in all");
            errors.add("destination_metadata", limit);
        }
        if self.destination_channels.len() > MAX_CHANNELS {
            errors.add("destination_channels", format!("must have at most {MAX_CHANNELS} entries"));
        }
        for (index, channel) in self.destination_channels.iter().enumerate().take(MAX_CHANNELS) {
            check_text(&mut errors, &format!("destination_channels.{index}"), channel, 128);
        }
        if let Some(retry) = &self.destination_retry {
            errors.merge(retry.check().under("destination_retry"));
        }
        if self.destination_max_retry_seconds == Some(0) {
            errors.add("destination_max_retry_seconds", "must be at least 1");
        }
        if self.destination_rate_limit.is_some_and(|rate| !(0.001..=1e6).contains(&rate)) {
            errors.add("destination_rate_limit", "must be between 0.001 and 1000000 a second");
        }
        if let Some(breaker) = &self.destination_breaker {
            errors.merge(breaker.check().under("destination_breaker"));
        }
        if let Some(batch) = &self.destination_batch {
            errors.merge(batch.check().under("destination_batch"));
        }
        errors
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct BreakerSettings {
    pub failures: u32,
    /// A fixed wait before each probe. Without it: 5 seconds, doubling up to 5 minutes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cooldown: Option<Period>,
}

impl Default for BreakerSettings {
    fn default() -> Self {
        Self { failures: 5, cooldown: None }
    }
}

impl BreakerSettings {
    /// The wait before the next probe, after `failed_probes` of them have failed.
    pub fn cooldown_after(&self, failed_probes: u32) -> Duration {
        let doubled = Duration::from_secs(5 << failed_probes.min(6)).min(Duration::from_mins(5));
        self.cooldown.map_or(doubled, |period| period.0)
    }

    fn check(&self) -> FieldErrors {
        let mut errors = FieldErrors::default();
        if self.failures == 0 {
            errors.add("failures", "must be at least 1");
        }
        let allowed = Duration::from_millis(10)..=Duration::from_hours(24);
        if self.cooldown.is_some_and(|period| !allowed.contains(&period.0)) {
            errors.add("cooldown", "must be between 10ms and 1d");
        }
        errors
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct BatchSettings {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_records: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_bytes: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_seconds: Option<f64>,
}

/// A batch is sealed when it reaches any one of these.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BatchLimits {
    pub records: usize,
    pub bytes: usize,
    pub age: Duration,
}

impl Default for BatchLimits {
    fn default() -> Self {
        Self { records: 10_000, bytes: 16 << 20, age: Duration::from_secs(1) }
    }
}

const MAX_BATCH_RECORDS: u32 = 1_000_000;
const MAX_BATCH_BYTES: u32 = 64 << 20;
const MAX_BATCH_SECONDS: u32 = 3600;

impl From<PipeLimits> for BatchLimits {
    fn from(limits: PipeLimits) -> Self {
        let within = |value: u64, most: u32| value.clamp(1, most.into());
        Self {
            records: within(limits.pl_delivery_max_records_per_flush, MAX_BATCH_RECORDS) as usize,
            bytes: within(limits.pl_delivery_max_bytes_per_flush, MAX_BATCH_BYTES) as usize,
            age: Duration::from_secs(within(
                limits.pl_delivery_max_seconds_per_flush,
                MAX_BATCH_SECONDS,
            )),
        }
    }
}

impl BatchSettings {
    pub fn or(self, fallback: BatchLimits) -> BatchLimits {
        let age = self.max_seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
        BatchLimits {
            records: self.max_records.map_or(fallback.records, |records| records as usize),
            bytes: self.max_bytes.map_or(fallback.bytes, |bytes| bytes as usize),
            age: age.unwrap_or(fallback.age),
        }
    }

    fn check(&self) -> FieldErrors {
        let mut errors = FieldErrors::default();
        if self.max_records.is_some_and(|records| !(1..=MAX_BATCH_RECORDS).contains(&records)) {
            errors.add("max_records", format!("must be between 1 and {MAX_BATCH_RECORDS}"));
        }
        if self.max_bytes.is_some_and(|bytes| !(1..=MAX_BATCH_BYTES).contains(&bytes)) {
            errors.add("max_bytes", format!("must be between 1 and {MAX_BATCH_BYTES}"));
        }
        let allowed = 0.01..=f64::from(MAX_BATCH_SECONDS);
        if self.max_seconds.is_some_and(|seconds| !allowed.contains(&seconds)) {
            errors.add("max_seconds", format!("must be between 0.01 and {MAX_BATCH_SECONDS}"));
        }
        errors
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Pipe;

    #[test]
    fn deadlines_pause_while_blocked() {
        let at = Timestamp::from_millis;
        let pipe = Pipe::system(WorkspaceId::DEFAULT);
        let kind = DestinationType::HttpEndpoint;
        let mut destination = Destination::new(&pipe, kind, Default::default(), Vec::new());
        destination.set_status(DestinationStatus::Blocked, None, at(1000));
        assert_eq!(destination.deadline_clock(at(5000)), at(1000));
        destination.set_status(DestinationStatus::Active, None, at(9000));
        assert_eq!(destination.deadline_clock(at(9500)), at(1500));
    }

    #[test]
    fn the_default_cooldown_doubles_up_to_five_minutes() {
        let waits =
            [0, 1, 5, 6, 99].map(|n| BreakerSettings::default().cooldown_after(n).as_secs());
        assert_eq!(waits, [5, 10, 160, 300, 300]);
    }
}
