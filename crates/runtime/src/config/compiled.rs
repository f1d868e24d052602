//! A pipe and its destinations, ready to apply to events.

use std::{
    fmt::Display,
    slice,
    sync::{Arc, OnceLock},
};

use millrace_core::{
    DestinationId, PipeId, TraceContext,
    model::{BatchLimits, Destination, Pipe, RetrySchedule},
    records::{Delivery, Origin},
};
use millrace_rules::{Document, PipeRules, Route};
use millrace_sinks::{Preview, Reply, Shaper, Sink, SinkConfig, Verdict};
use millrace_store::{Db, Erasures, StoreError};
use serde_json::{Map, Value};

use super::Environment;
use crate::pipeline::Feed;

pub struct PipeConfig {
    pub pipe: Pipe,
    pub rules: PipeRules,
    /// Sorted by id.
    pub destinations: Vec<Arc<DestinationConfig>>,
    /// Events that must not be delivered, though a copy may still be on a topic.
    pub erased: Erasures,
    pub feeds: Vec<Feed>,
}

pub struct DestinationConfig {
    pub destination: Destination,
    pub route: Route,
    pub sink_config: SinkConfig,
    pub schedule: RetrySchedule,
    /// `None` sends each event by itself.
    pub batch: Option<BatchLimits>,
    /// Attempts a second.
    pub rate: Option<f64>,
    /// The script of its connector.
    connector: Option<String>,
    environment: Arc<Environment>,
    outlet: OnceLock<Result<Outlet, String>>,
}

/// What an attempt goes through.
pub struct Outlet {
    pub shaper: Option<Shaper>,
    pub sink: Sink,
}

impl PipeConfig {
    pub fn load(
        db: &mut Db,
        id: PipeId,
        environment: &Arc<Environment>,
    ) -> Result<Option<Self>, StoreError> {
        Ok(Self::load_all(db, &[id], environment)?.pop())
    }

    /// Those that exist, in four queries unless some have erasures, joins or connectors.
    pub(super) fn load_all(
        db: &mut Db,
        ids: &[PipeId],
        environment: &Arc<Environment>,
    ) -> Result<Vec<Self>, StoreError> {
        let (pipes, mut destinations) = (db.pipes_with_ids(ids)?, db.destinations_of_all(ids)?);
        let (with_erasures, with_joins) =
            (db.pipes_with_erasures(ids)?, db.join_inputs_among(ids)?);
        let compile = |pipe: Pipe| {
            let id = pipe.id;
            let own = destinations.extract_if(.., |destination| destination.pipe == id);
            let compile = |one| DestinationConfig::compile(&pipe, one, db, environment);
            Ok(Self {
                destinations: own.map(compile).collect::<Result<_, _>>()?,
                rules: PipeRules::compile_with(&pipe, &environment.settings.limits())
                    .map_err(unusable)?,
                erased: if with_erasures.contains(&id) {
                    db.erasures(&[id])?
                } else {
                    Erasures::default()
                },
                feeds: if with_joins.contains(&id) { Feed::load(db, id)? } else { Vec::new() },
                pipe,
            })
        };
        pipes.into_iter().map(compile).collect()
    }

    pub fn destination(&self, id: DestinationId) -> Option<&Arc<DestinationConfig>> {
        let found = self.destinations.binary_search_by_key(&id, |config| config.destination.id);
        self.destinations.get(found.ok()?)
    }

    /// The destinations that take this event.
    pub fn route<'a>(
        &'a self,
        event_type: &'a str,
        origin: Option<&'a Origin>,
        document: &'a Document,
    ) -> impl Iterator<Item = &'a Arc<DestinationConfig>> {
        let only = origin.map(|origin| &origin.only_destination).filter(|id| !id.is_empty());
        self.destinations.iter().filter(move |config| match only {
            Some(only) => config.destination.id.as_bytes() == only,
            None => {
                !config.destination.replay_only
                    && config.route.hears(origin)
                    && config.route.accepts(event_type, document)
            }
        })
    }
}

impl DestinationConfig {
    /// The destination need not be saved.
    pub fn compile(
        pipe: &Pipe,
        destination: Destination,
        db: &mut Db,
        environment: &Arc<Environment>,
    ) -> Result<Arc<Self>, StoreError> {
        let settings = &destination.settings;
        let sink_config =
            SinkConfig::from_stored(destination.kind, &destination.config).map_err(unusable)?;
        let batch = sink_config.default_batch().map(|of_its_type| {
            let default = pipe.access.limits.map_or(of_its_type, BatchLimits::from);
            settings.destination_batch.unwrap_or_default().or(default)
        });
        let connector = settings.destination_connector_id.map(|id| db.connector(id)).transpose()?;
        Ok(Arc::new(Self {
            route: Route::compile(settings).map_err(unusable)?,
            schedule: (settings.destination_retry.as_ref()).map_or_else(
                || environment.settings.retry_schedule.clone(),
                |policy| policy.to_schedule(),
            ),
            batch,
            rate: (settings.destination_rate_limit)
                .or(pipe.settings.pipe_destination_rate_limit)
                .or(sink_config.default_rate()),
            connector: connector.flatten().map(|it| it.settings.connector_transform),
            sink_config,
            destination,
            environment: environment.clone(),
            outlet: OnceLock::new(),
        }))
    }

    /// Built on first use, so that only services that send pay for it.
    pub fn outlet(&self, pipe: &Pipe) -> Result<&Outlet, &str> {
        self.outlet.get_or_init(|| self.build_outlet(pipe)).as_ref().map_err(String::as_str)
    }

    fn build_outlet(&self, pipe: &Pipe) -> Result<Outlet, String> {
        let around = self.environment.surroundings(pipe, &self.destination);
        let connector = self.connector.as_deref();
        Ok(Outlet {
            shaper: Shaper::new(&self.destination, &self.sink_config, connector, &around.limits)?,
            sink: Sink::new(&self.sink_config, &around)?,
        })
    }

    pub fn preview(&self) -> Result<Preview, String> {
        let limits = self.environment.settings.limits();
        Preview::new(&self.destination, &self.sink_config, self.connector.as_deref(), &limits)
    }

    /// Tries the destination out, scripts included, on connections of its own.
    pub async fn test(
        &self,
        pipe: &Pipe,
        delivery: &Delivery,
        trace: TraceContext,
    ) -> (Reply, Map<String, Value>) {
        let tried = async {
            let Outlet { shaper, sink } = self.build_outlet(pipe)?;
            let Some(shaper) = shaper else { return Ok(sink.test(delivery, Some(trace)).await) };
            let shaped = shaper.shape(slice::from_ref(delivery)).await?;
            let (reply, findings) = match shaped.deliveries.first() {
                Some(delivery) => sink.test(delivery, Some(trace)).await,
                None => (Reply::delivered(), Map::new()),
            };
            Ok((shaped.complete(reply), findings))
        };
        let failed = |cause: String| (Reply::failed(Verdict::Refused, cause), Map::new());
        tried.await.unwrap_or_else(failed)
    }
}

fn unusable(cause: impl Display) -> StoreError {
    StoreError::Mismatch(format!("the pipe's stored settings cannot be used: {cause}"))
}
