//! Creating, changing and deleting destinations.

use std::{collections::BTreeMap, time::Duration};

use actix_web::http::StatusCode;
use millrace_core::{
    DestinationId, FieldErrors, PipeId, Timestamp,
    model::{Destination, DestinationSettings, DestinationStatus, DestinationType, Pipe},
    records::{Change, Outgoing},
};
use millrace_rules::Route;
use millrace_runtime::http::{ApiError, ApiResult};
use millrace_sinks::{Egress, SinkConfig};
use millrace_store::{Db, Health};
use serde_json::Value;

use super::fields::{Fields, parse, patched};
use crate::system_events::{self, DestinationNews};

const MAX_A_PIPE: i64 = 2000;
const CONFIG: &str = "destination_config";

pub(crate) fn find(db: &mut Db, pipe: PipeId, id: DestinationId) -> ApiResult<Destination> {
    let found = db
        .destination(id)?
        .filter(|destination| destination.pipe == pipe && !destination.replay_only);
    found.ok_or_else(not_found)
}

pub(crate) fn not_found() -> ApiError {
    ApiError::not_found("destination_not_found", "The pipe has no destination with that id")
}

pub(crate) fn sink_config(destination: &Destination) -> ApiResult<SinkConfig> {
    SinkConfig::from_stored(destination.kind, &destination.config).map_err(ApiError::internal)
}

/// A destination that has passed every check but that of its addresses, which needs DNS.
pub(crate) struct Draft {
    pub destination: Destination,
    pub config: SinkConfig,
    config_changed: bool,
}

impl Draft {
    pub(crate) fn new(pipe: &Pipe, mut fields: Fields, egress: &Egress) -> ApiResult<Self> {
        let kind = match fields.remove("destination_type") {
            Some(kind) => {
                parse::<DestinationType>(kind).map_err(|errors| errors.under("destination_type"))
            }
            None => Err(FieldErrors::single("destination_type", "is required")),
        };
        let given = take_config(&mut fields)
            .and_then(|given| given.ok_or_else(|| FieldErrors::single(CONFIG, "is required")));
        let config = both(kind, given).and_then(|(kind, given)| {
            SinkConfig::create(kind, given, egress)
                .map(|config| (kind, config))
                .map_err(|errors| errors.under(CONFIG))
        });
        let ((kind, config), settings) =
            both(config, settings(&DestinationSettings::default(), fields))?;
        let destination = Destination::new(pipe, kind, settings, config.to_stored());
        Ok(Self { destination, config, config_changed: true })
    }

    pub(crate) fn changed(
        mut destination: Destination,
        mut fields: Fields,
        egress: &Egress,
    ) -> ApiResult<Self> {
        let stored = sink_config(&destination)?;
        let config_changed = fields.contains_key(CONFIG);
        let config = take_config(&mut fields).and_then(|patch| match patch {
            Some(patch) => stored.update(patch, egress).map_err(|errors| errors.under(CONFIG)),
            None => Ok(stored),
        });
        let (config, settings) = both(config, settings(&destination.settings, fields))?;
        (destination.settings, destination.config) = (settings, config.to_stored());
        Ok(Self { destination, config, config_changed })
    }

    pub(crate) async fn check_addresses(&self, egress: &Egress) -> ApiResult<()> {
        if self.config_changed {
            self.config.check_addresses(egress).await.map_err(|errors| errors.under(CONFIG))?;
        }
        Ok(())
    }
}

pub(crate) fn create(
    db: &mut Db,
    outgoing: &mut Outgoing,
    destination: Destination,
) -> ApiResult<Destination> {
    super::pipes::find(db, destination.pipe)?;
    if db.count_destinations(destination.pipe)? >= MAX_A_PIPE {
        let message = format!("A pipe can have at most {MAX_A_PIPE} destinations");
        return Err(ApiError::new(StatusCode::CONFLICT, "too_many_destinations", message));
    }
    db.save_destination(&destination)?;
    outgoing.changes.push(Change::pipe(destination.pipe));
    if !destination.replay_only {
        system_events::about_destination(outgoing, DestinationNews::Created, &destination, None);
    }
    Ok(destination)
}

pub(crate) fn update(
    db: &mut Db,
    outgoing: &mut Outgoing,
    mut destination: Destination,
) -> ApiResult<Destination> {
    destination.updated_at = Timestamp::now();
    db.save_destination(&destination)?;
    outgoing.changes.push(Change::pipe(destination.pipe));
    system_events::about_destination(outgoing, DestinationNews::Updated, &destination, None);
    Ok(destination)
}

pub(crate) fn set_status(
    db: &mut Db,
    outgoing: &mut Outgoing,
    mut destination: Destination,
    status: DestinationStatus,
) -> ApiResult<Destination> {
    if status == destination.status {
        return Ok(destination);
    }
    // Failures from before must not count towards disabling it again.
    if let Some(health) = db.health(&[destination.id])?.remove(&destination.id) {
        let fresh = Health {
            failing_since: None,
            failures_in_a_row: 0,
            breaker_open_until: None,
            ..health
        };
        db.save_health(&BTreeMap::from([(destination.id, fresh)]))?;
    }
    destination.set_status(status, None, Timestamp::now());
    update(db, outgoing, destination)
}

pub(crate) fn rotate_secret(
    db: &mut Db,
    outgoing: &mut Outgoing,
    mut destination: Destination,
    new: Option<&str>,
    grace: Duration,
) -> ApiResult<Destination> {
    let mut config = sink_config(&destination)?;
    config.rotate_secret(new, grace, Timestamp::now())?;
    destination.config = config.to_stored();
    update(db, outgoing, destination)
}

/// The delivery service cancels what is pending once it finds the destination gone.
pub(crate) fn delete(
    db: &mut Db,
    outgoing: &mut Outgoing,
    destination: &Destination,
) -> ApiResult<()> {
    outgoing.changes.push(Change::pipe(destination.pipe));
    Ok(db.delete_destination(destination.id, Timestamp::now())?)
}

fn take_config(fields: &mut Fields) -> Result<Option<Fields>, FieldErrors> {
    match fields.remove(CONFIG) {
        None => Ok(None),
        Some(Value::Object(config)) => Ok(Some(config)),
        Some(_) => Err(FieldErrors::single(CONFIG, "must be an object")),
    }
}

fn settings(
    current: &DestinationSettings,
    fields: Fields,
) -> Result<DestinationSettings, FieldErrors> {
    let settings = patched(current, fields)?;
    let mut errors = settings.check();
    errors.merge(Route::compile(&settings).err().unwrap_or_default());
    errors.into_result().map(|()| settings)
}

/// Both values, or the errors of both.
fn both<A, B>(a: Result<A, FieldErrors>, b: Result<B, FieldErrors>) -> Result<(A, B), FieldErrors> {
    match (a, b) {
        (Ok(a), Ok(b)) => Ok((a, b)),
        (a, b) => {
            let mut errors = a.err().unwrap_or_default();
            errors.merge(b.err().unwrap_or_default());
            Err(errors)
        }
    }
}
