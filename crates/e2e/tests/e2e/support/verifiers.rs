//! The official Python verifiers.

use std::fs;

use base64::prelude::{BASE64_STANDARD, Engine};

use super::*;

/// `key` is `{"secret"}`, or `{"public_key", "endpoint_id"}`. Gives how many hooks passed.
pub fn verify_officially(key: Value, hooks: &[Hook]) -> Result<String, String> {
    let recorded = |hook: &Hook| {
        let headers = Value::from_iter(hook.headers.clone());
        json!({"headers": headers, "body": BASE64_STANDARD.encode(&hook.body)})
    };
    let recording = json!({"key": key, "hooks": Value::from_iter(hooks.iter().map(recorded))});
    let folder = scratch_folder("recording").unwrap();
    let file = folder.path().join("hooks.json");
    fs::write(&file, recording.to_string()).unwrap();
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/verify_signatures.py");
    output_of(python().unwrap().arg(script).arg(file)).map_err(|error| error.to_string())
}
