//! The workspace `default` and the operator's key, made at the first start.

use anyhow::{Result, ensure};
use millrace_core::{
    Timestamp, WorkspaceId,
    model::{ApiKey, KeyHash, KeySecret},
    records::{Change, Outgoing},
};
use millrace_runtime::Context;
use millrace_store::{Db, StoreError};

use crate::ops;

const MIN_KEY_CHARS: usize = 8;

pub(crate) async fn run(context: &Context) -> Result<()> {
    let given = context.settings.bootstrap_key.clone();
    let fits_a_header = |key: &String| {
        key.len() >= MIN_KEY_CHARS && key.bytes().all(|byte| byte.is_ascii_graphic())
    };
    ensure!(
        given.as_ref().is_none_or(fits_a_header),
        "--bootstrap-key must be at least {MIN_KEY_CHARS} ASCII characters, without spaces"
    );
    if let Some(generated) =
        context.store.write(|db| install(db, given.map(KeySecret::from))).await?
    {
        println!("Bootstrap key: {}", generated.reveal());
        println!("It is shown only this once. To replace it, start with --bootstrap-key.");
    }
    Ok(())
}

/// Returns the key if it had to be generated. A given key replaces the one before it.
fn install(db: &mut Db, given: Option<KeySecret>) -> Result<Option<KeySecret>, StoreError> {
    if db.workspace(WorkspaceId::DEFAULT)?.is_none() {
        ops::workspaces::insert(db, WorkspaceId::DEFAULT, ops::workspaces::DEFAULT_NAME)?;
    }
    let operator = |secret| ApiKey {
        operator: true,
        ..ApiKey::new(WorkspaceId::DEFAULT, "bootstrap", secret)
    };
    match (db.operator_key()?, given) {
        (None, None) => {
            let secret = KeySecret::generate();
            db.save_api_key(&operator(&secret))?;
            return Ok(Some(secret));
        }
        (None, Some(secret)) => db.save_api_key(&operator(&secret))?,
        (Some(old), Some(secret)) if old.hash != KeyHash::of(secret.reveal()) => {
            let new = ApiKey { id: old.id, ..operator(&secret) };
            db.save_api_key(&new)?;
            let changes = vec![Change::api_key(&old.hash.0), Change::api_key(&new.hash.0)];
            db.push_outbox(Outgoing { changes, events: Vec::new() }, Timestamp::now())?;
        }
        (Some(_), _) => {}
    }
    Ok(None)
}
