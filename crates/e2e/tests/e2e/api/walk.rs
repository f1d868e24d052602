//! Every route of the OpenAPI document, tried by each caller who must be refused.

use super::fixtures::{fill, furnish};
use crate::support::*;

tests! {
    both: [every_route_refuses_those_it_should, every_route_refuses_an_unknown_parameter],
}

const PUBLIC: [&str; 5] = [
    "GET /openapi.json",
    "GET /v1/health",
    "GET /v1/ingest/{pipe_id}",
    "GET /v1/ready",
    "OPTIONS /v1/ingest/{pipe_id}",
];

/// These name nothing, and show a key that is limited to some pipes only what it may see.
const OPEN_TO_LIMITED_KEYS: [&str; 2] = ["GET /v1/pipes", "GET /v1/templates"];

fn every_route_refuses_those_it_should(mode: Mode) {
    let (owner, foreigner, receiver) = (workspace(mode), workspace(mode), Receiver::start());
    let (pipe, ids) = furnish(&owner, &receiver.url());
    let other = owner.pipe(json!({"pipe_uid": "other"}));
    let key = |name: &str, field: &str, value: Value| {
        owner.new_key(json!({"api_key_name": name, field: value})).1
    };
    let [reader, sender] =
        ["read", "ingest"].map(|scope| key(scope, "api_key_scope", json!(scope)));
    let limited = key("limited", "api_key_pipe_ids", json!([other.id]));
    let access = owner.post("/api/v1/auth/app-portal-access/other", json!({})).expect(200);
    let portal = owner.with_key(&text(&access["token"]));
    portal.get("/api/v1/app/other/endpoint").expect(200);
    pipe.await_ledger(Ledger::delivered(1));
    let changes = || owner.list("/v1/audit-log", "entries", &[]);
    let changes_before = changes();

    let (mut public, mut faults) = (Vec::new(), Vec::new());
    for (method, pattern, operation) in operations(&owner) {
        let (route, path) = (format!("{method} {pattern}"), fill(&pattern, &ids, &owner));
        if operation["security"] == json!([{}]) {
            public.push(route);
            continue;
        }
        // Enrich's route names its pipe in the body. Others refuse before they read one.
        let by_name = json!({"stream_id": "furnished", "data": [{}]});
        let mut attempt = |who: &str, api: &Api, refusals: &[u16]| {
            let answer = api.request(method.clone(), &path).json(&by_name).send();
            if !refusals.contains(&answer.status) {
                faults.push(format!("{route} with {who}: {answer:?}"));
            }
            answer
        };
        attempt("no key", &owner.without_key(), &[401]);
        attempt("an unknown key", &owner.with_key("mr_v1_unknown"), &[401]);
        attempt("another pipe's portal token", &portal, &[401, 403]);
        if operation["tags"] != json!(["sending"]) {
            attempt("an ingest key", &sender, &[403]);
        }
        if method != Method::GET || pattern.ends_with("/secret") {
            attempt("a read key", &reader, &[403]);
        }
        let mut views = Vec::new();
        if OPEN_TO_LIMITED_KEYS.contains(&route.as_str()) {
            views.push(attempt("another pipe's key", &limited, &[200]));
        } else {
            attempt("another pipe's key", &limited, &[403]);
        }
        if pattern.contains('{') || pattern == "/ingest" {
            attempt("another workspace's key", &foreigner, &[403, 404]);
        } else if method == Method::GET {
            // The route names nothing, so that key is answered about its own workspace.
            views.push(attempt("another workspace's key", &foreigner, &[200, 403]));
        }
        let ours = ids.iter().filter(|(name, _)| name.ends_with("_id") && *name != "workspace_id");
        for (name, id) in ours {
            assert!(views.iter().all(|view| !view.text().contains(id)), "{route} shows {name}");
        }
        if path.contains(UNKNOWN_UUID) {
            eprintln!("{route} was tried with a parameter that names nothing");
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
    assert_eq!(sorted(public), PUBLIC);
    assert_eq!((changes(), pipe.ledger()), (changes_before, Ledger::delivered(1)));
}

fn every_route_refuses_an_unknown_parameter(mode: Mode) {
    let (owner, receiver) = (workspace(mode), Receiver::start());
    let (pipe, ids) = furnish(&owner, &receiver.url());
    pipe.await_ledger(Ledger::delivered(1));
    let operator = common(mode).api();
    for (method, pattern, operation) in operations(&owner) {
        if operation["security"] == json!([{}]) || operation["tags"] == json!(["sending"]) {
            continue;
        }
        let path = format!("{}?nonsense=1", fill(&pattern, &ids, &owner));
        let api = if pattern.starts_with("/v1/workspaces") { &operator } else { &owner };
        let answer = api.request(method.clone(), &path).json("{}").send();
        assert_eq!(answer.status, 400, "{method} {pattern}: {answer:?}");
        answer.expect_invalid("nonsense");
    }
    assert_eq!(pipe.ledger(), Ledger::delivered(1));
}

fn operations(api: &Api) -> Vec<(Method, String, Value)> {
    let document = api.without_key().get("/openapi.json").expect(200);
    let mut operations = Vec::new();
    for (pattern, methods) in document["paths"].as_object().unwrap() {
        for (method, operation) in methods.as_object().unwrap() {
            operations.push((
                method.to_uppercase().parse().unwrap(),
                pattern.clone(),
                operation.clone(),
            ));
        }
    }
    assert!(operations.len() > 60, "the document has only {} operations", operations.len());
    operations
}
