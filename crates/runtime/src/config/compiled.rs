//! A pipe and its destinations, ready to apply to events.

use std::{
    fmt::Display,
    sync::{Arc, OnceLock},
};

use millrace_core::{
    DestinationId, PipeId,
    model::{BatchLimits, Destination, Pipe, RetrySchedule},
};
use millrace_rules::{Document, PipeRules, Route};
use millrace_sinks::{Egress, Sink, SinkConfig};
use millrace_store::{Db, Erasures, StoreError};

pub struct PipeConfig {
    pub pipe: Pipe,
    pub rules: PipeRules,
    /// Sorted by id.
    pub destinations: Vec<Arc<DestinationConfig>>,
    /// Events that must not be delivered, though a copy may still be on a topic.
    pub erased: Erasures,
}

pub struct DestinationConfig {
    pub destination: Destination,
    pub route: Route,
    pub sink_config: SinkConfig,
    pub schedule: RetrySchedule,
    /// `None` sends each event by itself.
    pub batch: Option<BatchLimits>,
    egress: Arc<Egress>,
    sink: OnceLock<Result<Sink, String>>,
}

impl PipeConfig {
    pub fn load(
        db: &mut Db,
        id: PipeId,
        default_schedule: &RetrySchedule,
        egress: &Arc<Egress>,
    ) -> Result<Option<Self>, StoreError> {
        let Some(pipe) = db.pipe(id)? else { return Ok(None) };
        let compile = |destination: Destination| {
            let settings = &destination.settings;
            let sink_config =
                SinkConfig::from_stored(destination.kind, &destination.config).map_err(unusable)?;
            let batch = settings.destination_batch.unwrap_or_default();
            Ok(Arc::new(DestinationConfig {
                route: Route::compile(settings).map_err(unusable)?,
                schedule: (settings.destination_retry.as_ref())
                    .map_or_else(|| default_schedule.clone(), |policy| policy.to_schedule()),
                batch: sink_config.is_batched().then(|| batch.or(BatchLimits::default())),
                sink_config,
                destination,
                egress: egress.clone(),
                sink: OnceLock::new(),
            }))
        };
        Ok(Some(Self {
            rules: PipeRules::compile(&pipe).map_err(unusable)?,
            destinations: db
                .destinations(id)?
                .into_iter()
                .map(compile)
                .collect::<Result<_, StoreError>>()?,
            erased: db.erasures(&[id])?,
            pipe,
        }))
    }

    pub fn destination(&self, id: DestinationId) -> Option<&Arc<DestinationConfig>> {
        let found = self.destinations.binary_search_by_key(&id, |config| config.destination.id);
        self.destinations.get(found.ok()?)
    }

    /// The destinations that take this event.
    pub fn route<'a>(
        &'a self,
        event_type: &'a str,
        document: &'a Document,
    ) -> impl Iterator<Item = &'a Arc<DestinationConfig>> {
        self.destinations.iter().filter(move |config| {
            !config.destination.replay_only && config.route.accepts(event_type, document)
        })
    }
}

impl DestinationConfig {
    /// Built on first use, so that only services that send pay for it.
    pub fn sink(&self) -> Result<&Sink, &str> {
        let built = self.sink.get_or_init(|| Sink::new(&self.sink_config, &self.egress));
        built.as_ref().map_err(String::as_str)
    }
}

fn unusable(cause: impl Display) -> StoreError {
    StoreError::Mismatch(format!("the pipe's stored settings cannot be used: {cause}"))
}
