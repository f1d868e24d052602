//! Limits, origins, workspaces, the audit log and the OpenAPI document.

mod allowances;
mod audit;
mod cors;
mod enrich;
mod fixtures;
mod fuzz;
mod pipe_access;
mod walk;
mod workspaces;

use crate::support::*;

pub fn tests() -> Vec<libtest_mimic::Trial> {
    topics![fuzz, cors, allowances, pipe_access, enrich, workspaces, audit, walk]
}

/// A pipe's limits, with these in place of ones that no test reaches.
fn limits(changes: Value) -> Value {
    let mut limits = json!({
        "pl_ingest_max_records_per_request": 1000,
        "pl_ingest_max_records_per_second": 1_000_000,
        "pl_ingest_max_records_per_day": 1_000_000,
        "pl_ingest_max_bytes_per_day": null,
        "pl_delivery_max_records_per_flush": 1000,
        "pl_delivery_max_bytes_per_flush": 1_000_000,
        "pl_delivery_max_seconds_per_flush": 1,
    });
    limits.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    limits
}

#[track_caller]
fn set_limits(pipe: &Pipe, changes: Value) {
    pipe.api.put(&pipe.path("/limits"), limits(changes)).expect(200);
}

/// Returns the id of the entry.
#[track_caller]
fn allow_origin(pipe: &Pipe, origin: &str) -> String {
    let allowed = pipe.api.post(&pipe.path("/allowed-origins"), json!({"origin_domain": origin}));
    text(&allowed.expect(201)["pipe_allowed_origin_id"])
}

/// The path of the workspace that the client's key belongs to.
#[track_caller]
fn workspace_path(api: &Api) -> String {
    let listed = api.get("/v1/pipes?include_system=true").expect(200);
    format!("/v1/workspaces/{}", text(&listed["pipes"][0]["workspace_id"]))
}

/// Waits until the error log has the request that got this answer, and returns its entry.
#[track_caller]
fn logged(api: &Api, answer: &Response) -> Value {
    let entry = || {
        let log = api.get("/v1/errors").expect(200);
        let id = answer.header("x-request-id").unwrap();
        items(&log["recent"]).iter().find(|entry| entry["request_id"] == id).cloned()
    };
    eventually("an entry in the error log", entry, Option::is_some).unwrap()
}
