//! A stream of events and its processing rules.

use std::{collections::BTreeMap, time::Duration};

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::{Join, PipeAccess, PipeFields, PipeTemplate, SchemaMode, check_text};
use crate::{FieldErrors, Period, PipeId, SchemaId, Timestamp, WorkspaceId};

#[derive(Clone, Debug)]
pub struct Pipe {
    pub id: PipeId,
    pub workspace: WorkspaceId,
    pub settings: PipeSettings,
    pub access: PipeAccess,
    /// Part of every dedup and ordering key. Raising it starts both afresh.
    pub key_epoch: u32,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
}

impl Pipe {
    pub const SYSTEM_NAME: &str = "_system";

    pub fn new(workspace: WorkspaceId, settings: PipeSettings) -> Self {
        let now = Timestamp::now();
        let id = PipeId::generate();
        Self {
            id,
            workspace,
            settings,
            access: PipeAccess::default(),
            key_epoch: 0,
            created_at: now,
            updated_at: now,
        }
    }

    /// The pipe that carries Millrace's own events.
    pub fn system(workspace: WorkspaceId) -> Self {
        let settings = PipeSettings {
            pipe_name: Self::SYSTEM_NAME.to_owned(),
            pipe_description: Some("Millrace's own events".to_owned()),
            pipe_add_ingest_ts: false,
            ..PipeSettings::default()
        };
        Self { id: PipeId::system(workspace), ..Self::new(workspace, settings) }
    }

    pub fn is_system(&self) -> bool {
        self.settings.pipe_name == Self::SYSTEM_NAME
    }

    /// Replaces the settings, and says whether that starts dedup and ordering afresh.
    pub fn update(&mut self, settings: PipeSettings) -> bool {
        let fields = |of: &PipeSettings| of.pipe_dedup.as_ref().map(|dedup| dedup.fields.clone());
        let afresh = settings.pipe_ordering != self.settings.pipe_ordering
            || fields(&settings) != fields(&self.settings);
        self.key_epoch += u32::from(afresh);
        self.settings = settings;
        self.updated_at = Timestamp::now();
        afresh
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct PipeSettings {
    /// Unique in the workspace.
    #[schema(min_length = 1, max_length = 100, pattern = "^[a-zA-Z0-9_-]+$")]
    pub pipe_name: String,
    #[schema(max_length = 256)]
    pub pipe_label: Option<String>,
    #[schema(max_length = 500)]
    pub pipe_description: Option<String>,
    pub pipe_status: PipeStatus,
    pub pipe_add_ingest_ts: bool,
    #[schema(max_length = 100)]
    pub pipe_ingest_ts_field: String,
    pub pipe_add_ingest_ip: bool,
    #[schema(max_length = 100)]
    pub pipe_ingest_ip_field: String,
    pub pipe_event_type_field: String,
    pub pipe_filter: Option<Value>,
    pub pipe_dedup: Option<Dedup>,
    pub pipe_ordering: Option<Ordering>,
    #[schema(maximum = 3650)]
    pub pipe_retention_days: u32,
    /// If false, the ingest route takes an allowed `Origin` in place of a key.
    pub pipe_api_key_required: bool,
    pub pipe_allow_any_browser_origin: bool,
    /// The owner's own id for the pipe, unique in the workspace.
    #[schema(min_length = 1, max_length = 256, pattern = "^[a-zA-Z0-9_.-]+$")]
    pub pipe_uid: Option<String>,
    pub pipe_metadata: BTreeMap<String, String>,
    /// Requests a second, for each destination that has no limit of its own.
    #[schema(minimum = 0.001, maximum = 1000000)]
    pub pipe_destination_rate_limit: Option<f64>,
    pub pipe_schema_id: Option<SchemaId>,
    pub pipe_fields: Option<PipeFields>,
    pub pipe_schema_mode: SchemaMode,
    pub pipe_template: Option<PipeTemplate>,
    pub pipe_add_metadata: bool,
    pub pipe_transform: Option<String>,
    pub pipe_join: Option<Join>,
}

impl Default for PipeSettings {
    fn default() -> Self {
        Self {
            pipe_name: String::new(),
            pipe_label: None,
            pipe_description: None,
            pipe_status: PipeStatus::Active,
            pipe_add_ingest_ts: true,
            pipe_ingest_ts_field: "ingest_ts".to_owned(),
            pipe_add_ingest_ip: false,
            pipe_ingest_ip_field: "ingest_ip".to_owned(),
            pipe_event_type_field: "type".to_owned(),
            pipe_filter: None,
            pipe_dedup: None,
            pipe_ordering: None,
            pipe_retention_days: 30,
            pipe_api_key_required: true,
            pipe_allow_any_browser_origin: false,
            pipe_uid: None,
            pipe_metadata: BTreeMap::new(),
            pipe_destination_rate_limit: None,
            pipe_schema_id: None,
            pipe_fields: None,
            pipe_schema_mode: SchemaMode::Flex,
            pipe_template: None,
            pipe_add_metadata: false,
            pipe_transform: None,
            pipe_join: None,
        }
    }
}

impl PipeSettings {
    const MAX_RETENTION_DAYS: u32 = 3650;
    const MAX_METADATA_BYTES: usize = 4096;

    /// Checks all but the filter and the paths, which are checked by compiling them.
    pub fn check(&self) -> FieldErrors {
        let mut errors = FieldErrors::default();
        let allowed = |letter: char| letter.is_ascii_alphanumeric() || "_-".contains(letter);
        if self.pipe_name.is_empty() {
            errors.add("pipe_name", "Pipe name is required");
        } else if !self.pipe_name.chars().all(allowed) {
            errors.add("pipe_name", "may hold only letters, digits, hyphens and underscores");
        }
        for (path, text, max_chars) in [
            ("pipe_name", self.pipe_name.as_str(), 100),
            ("pipe_label", self.pipe_label.as_deref().unwrap_or_default(), 256),
            ("pipe_description", self.pipe_description.as_deref().unwrap_or_default(), 500),
            ("pipe_ingest_ts_field", &self.pipe_ingest_ts_field, 100),
            ("pipe_ingest_ip_field", &self.pipe_ingest_ip_field, 100),
        ] {
            check_text(&mut errors, path, text, max_chars);
        }
        let is_uid = |uid: &String| {
            (1..=256).contains(&uid.len())
                && uid.chars().all(|letter| allowed(letter) || letter == '.')
        };
        if !self.pipe_uid.as_ref().is_none_or(is_uid) {
            errors
                .add("pipe_uid", "must be 1 to 256 letters, digits, hyphens, underscores or dots");
        }
        // Each entry also costs its quotes and separators.
        let entries = self.pipe_metadata.iter().map(|(name, value)| name.len() + value.len() + 6);
        if entries.sum::<usize>() > Self::MAX_METADATA_BYTES {
            let limit = Self::MAX_METADATA_BYTES;
            errors.add("pipe_metadata", format!("must be at most {limit} bytes as JSON"));
        }
        if self.pipe_destination_rate_limit.is_some_and(|rate| !(0.001..=1e6).contains(&rate)) {
            errors.add("pipe_destination_rate_limit", "must be between 0.001 and 1000000 a second");
        }
        if self.pipe_retention_days > Self::MAX_RETENTION_DAYS {
            errors.add(
                "pipe_retention_days",
                format!("must be at most {}", Self::MAX_RETENTION_DAYS),
            );
        }
        if let Some(dedup) = &self.pipe_dedup {
            errors.merge(dedup.check().under("pipe_dedup"));
        }
        match self.pipe_ordering.as_ref().map(|ordering| (ordering.scope, &ordering.field)) {
            Some((OrderingScope::Field, None)) => {
                errors.add("pipe_ordering.field", "is required when the scope is `field`");
            }
            Some((OrderingScope::Pipe, Some(_))) => {
                errors.add("pipe_ordering.field", "applies only when the scope is `field`");
            }
            _ => {}
        }
        errors
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum PipeStatus {
    Active,
    /// Takes no new events. Those already accepted go on to their destinations.
    Paused,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Dedup {
    /// Without fields, the key is the body as sent.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fields: Option<Vec<String>>,
    #[serde(default)]
    pub window: DedupWindow,
}

impl Dedup {
    fn check(&self) -> FieldErrors {
        let mut errors = FieldErrors::default();
        if self.fields.as_ref().is_some_and(|fields| !(1..=32).contains(&fields.len())) {
            errors.add("fields", "must name 1 to 32 fields; leave it out to compare whole bodies");
        }
        if self.window == DedupWindow::For(Period::default()) {
            errors.add("window", "must be longer than zero");
        }
        errors
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum DedupWindow {
    For(Period),
    Forever,
}

impl DedupWindow {
    pub fn end(self, first_sighting: Timestamp) -> Timestamp {
        match self {
            Self::For(period) => first_sighting + period.0,
            Self::Forever => Timestamp::MAX,
        }
    }
}

impl Default for DedupWindow {
    fn default() -> Self {
        Self::For(Period(Duration::from_hours(1)))
    }
}

impl TryFrom<String> for DedupWindow {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        match text.as_str() {
            "forever" => Ok(Self::Forever),
            period => {
                period.parse().map(Self::For).map_err(|error| format!("{error}, or `forever`"))
            }
        }
    }
}

impl From<DedupWindow> for String {
    fn from(window: DedupWindow) -> Self {
        match window {
            DedupWindow::For(period) => period.to_string(),
            DedupWindow::Forever => "forever".to_owned(),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Ordering {
    pub scope: OrderingScope,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub field: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum OrderingScope {
    Pipe,
    Field,
}
