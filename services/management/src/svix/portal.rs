//! Portal tokens, with which a customer manages the endpoints of one application.

use std::time::Duration;

use actix_web::{HttpRequest, HttpResponse, web::Payload};
use millrace_core::{
    FieldErrors, PipeId, Timestamp,
    model::{KeyHash, Pipe, check_text},
};
use millrace_runtime::{
    http::{ApiError, ApiResult},
    svix::{Face, check_name, fields, spell},
};
use millrace_store::{Capability, Db, PortalRights, PortalToken};
use rand::distr::{Alphanumeric, SampleString};
use serde::Deserialize;
use serde_json::json;

use super::{
    App,
    access::{Application, Caller, Need, TOKEN_PREFIX, in_path, missing},
    applications,
};
use crate::{
    api::input,
    ops::{audit, fields::Fields},
};

const LONGEST_LIFE: Duration = Duration::from_hours(7 * 24);
const MAX_LISTED: usize = 100;

#[derive(Default, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct GrantIn {
    pub application: Option<Fields>,
    pub feature_flags: Option<Vec<String>>,
    pub capabilities: Option<Vec<Capability>>,
    pub read_only: Option<bool>,
    pub expiry: Option<u64>,
    pub session_id: Option<String>,
}

impl GrantIn {
    pub(crate) fn life(&self) -> Duration {
        self.expiry.map_or(LONGEST_LIFE, Duration::from_secs)
    }

    pub(crate) fn rights(&self) -> Result<PortalRights, FieldErrors> {
        let mut errors = FieldErrors::default();
        let feature_flags = self.feature_flags.clone().unwrap_or_default();
        feature_flags.iter().for_each(|flag| check_name(&mut errors, "featureFlags", flag, 256));
        if feature_flags.len() > MAX_LISTED {
            errors.add("featureFlags", format!("must list at most {MAX_LISTED} flags"));
        }
        if self.life().is_zero() || self.life() > LONGEST_LIFE {
            errors.add("expiry", format!("must be from 1 to {} seconds", LONGEST_LIFE.as_secs()));
        }
        check_text(&mut errors, "sessionId", self.session_id.as_deref().unwrap_or_default(), 256);
        let granted = |capability: &Capability| {
            *capability == Capability::ViewBase
                || (self.read_only != Some(true)
                    && self.capabilities.as_ref().is_none_or(|named| named.contains(capability)))
        };
        let capabilities = Capability::ALL.into_iter().filter(granted).collect();
        errors.into_result().map(|()| PortalRights { capabilities, feature_flags })
    }
}

/// Gives the new token.
pub(crate) fn issue(
    db: &mut Db,
    pipe: &Pipe,
    rights: PortalRights,
    session_id: Option<String>,
    life: Duration,
) -> ApiResult<String> {
    if pipe.is_system() {
        return Err(ApiError::forbidden("The `_system` pipe has no portal"));
    }
    let token = format!("{TOKEN_PREFIX}{}", Alphanumeric.sample_string(&mut rand::rng(), 40));
    db.insert_portal_token(&PortalToken {
        hash: KeyHash::of(&token),
        workspace: pipe.workspace,
        pipe: pipe.id,
        rights,
        expires_at: Timestamp::now() + life,
        session_id,
    })?;
    Ok(token)
}

/// The token is in the fragment, which a browser sends to no server.
pub(crate) fn path_for(token: &str) -> String {
    format!("/portal#key={token}")
}

/// The native API has no route to the portal, so its users come here with a `pipe_id`. That is
/// tried last, since a uid may be a UUID too.
fn find(db: &mut Db, caller: &Caller, name: &str) -> ApiResult<Option<Application>> {
    let face = Face::Application;
    match (Application::lookup(db, caller.clone(), face, name)?, name.parse::<PipeId>()) {
        (None, Ok(id)) => {
            Application::lookup(db, caller.clone(), face, &spell(face.pipe_prefix(), id.as_bytes()))
        }
        (found, _) => Ok(found),
    }
}

pub(super) async fn grant(app: App, request: HttpRequest, body: Payload) -> ApiResult {
    let caller = Caller::with(&app, &request, Need::ADMINISTER).await?;
    let (name, input): (_, GrantIn) =
        (in_path(&request, "app_id"), input::body(&request, body).await?);
    let rights = input.rights()?;
    let (life, face) = (input.life(), Face::Application);
    let issued = app.change(move |db, outgoing| {
        let found = find(db, &caller, &name)?;
        let Application { pipe, .. } = match (found, &input.application) {
            (Some(application), _) => application,
            (None, Some(described)) => (fields::check_same_uid(described, &name)
                .map_err(ApiError::from))
            .and_then(|()| applications::insert(db, outgoing, (caller, face), described, None))
            .map_err(|error| fields::errors_under("application", error))?,
            (None, None) => return Err(missing("application")),
        };
        audit::concerns(pipe.id);
        issue(db, &pipe, rights, input.session_id, life)
    });
    let token = issued.await?;
    let url = format!("{}{}", app.context.settings.public_url(), path_for(&token));
    Ok(HttpResponse::Ok().json(json!({"url": url, "token": token})))
}

pub(super) async fn expire_all(app: App, request: HttpRequest, body: Payload) -> ApiResult {
    #[derive(Deserialize)]
    #[serde(rename_all = "camelCase")]
    struct Input {
        expiry: Option<u64>,
        session_ids: Option<Vec<String>>,
    }
    let caller = Caller::with(&app, &request, Need::ADMINISTER).await?;
    let name = in_path(&request, "app_id");
    let found = app.context.store.read(move |db| find(db, &caller, &name)).await?;
    let pipe = found.ok_or_else(|| missing("application"))?.pipe.id;
    audit::concerns(pipe);
    let input: Input = input::body(&request, body).await?;
    let sessions = input.session_ids.unwrap_or_default();
    if sessions.len() > MAX_LISTED {
        return Err(ApiError::invalid("sessionIds", format!("must list at most {MAX_LISTED} ids")));
    }
    let at = Timestamp::now() + Duration::from_secs(input.expiry.unwrap_or(0));
    app.change(move |db, _| Ok(db.expire_portal_tokens(pipe, &sessions, at)?)).await?;
    Ok(HttpResponse::NoContent().finish())
}

pub(super) async fn log_out(app: App, request: HttpRequest) -> ApiResult {
    let Caller::Portal(token) = Caller::identify(&app, &request).await? else {
        return Err(ApiError::forbidden(
            "Only a portal token can log out; revoke an API key instead",
        ));
    };
    app.context.store.write(move |db| db.delete_portal_token(token.hash)).await?;
    Ok(HttpResponse::NoContent().finish())
}
