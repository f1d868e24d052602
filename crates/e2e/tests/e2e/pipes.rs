//! Managing pipes.

use crate::support::*;

tests! {
    both: [
        a_pipe_is_created_read_updated_and_deleted,
        a_name_is_unique_within_its_workspace,
        bad_settings_name_their_field,
        a_bad_filter_is_refused_with_its_position,
        changing_keys_warns_that_they_start_afresh,
        the_list_has_pages_and_hides_the_system_pipe,
        unknown_things_have_their_own_errors,
    ],
}

fn a_pipe_is_created_read_updated_and_deleted(mode: Mode) {
    let api = workspace(mode);
    let created = api.post("/v1/pipes", json!({"pipe_name": "orders"})).expect(201);
    let defaults = json!({
        "pipe_name": "orders",
        "pipe_status": "active",
        "pipe_add_ingest_ts": true,
        "pipe_ingest_ts_field": "ingest_ts",
        "pipe_add_ingest_ip": false,
        "pipe_ingest_ip_field": "ingest_ip",
        "pipe_event_type_field": "type",
        "pipe_filter": null,
        "pipe_dedup": null,
        "pipe_ordering": null,
        "pipe_retention_days": 30,
    });
    assert_fields(&created, defaults);
    let pipe = Pipe { api: api.clone(), id: text(&created["pipe_id"]) };
    assert_fields(
        &api.get(&pipe.path("")).expect(200),
        json!({"pipe": created, "destinations": []}),
    );

    let changes = json!({"pipe_description": "From the shop", "pipe_filter": "total > 5"});
    assert_fields(&pipe.update(changes.clone())["pipe"], changes);
    pipe.update(json!({"pipe_filter": null}));
    let kept =
        json!({"pipe_name": "orders", "pipe_description": "From the shop", "pipe_filter": null});
    assert_fields(&api.get(&pipe.path("")).expect(200)["pipe"], kept);

    pipe.send(json!({"total": 9}));
    api.delete(&pipe.path("")).expect(204);
    pipe.ingest().json(json!({"total": 9})).send().expect_error(404, "pipe_not_found");
    api.get(&pipe.path("")).expect_error(404, "pipe_not_found");
    api.delete(&pipe.path("")).expect_error(404, "pipe_not_found");
    api.post("/v1/pipes", json!({"pipe_name": "orders"})).expect(201);
}

fn a_name_is_unique_within_its_workspace(mode: Mode) {
    let (api, name) = (workspace(mode), json!({"pipe_name": "orders"}));
    api.pipe(name.clone());
    api.post("/v1/pipes", name.clone()).expect_error(409, "duplicate_pipe_name");
    let other = api.pipe(json!({}));
    api.patch(&other.path(""), name.clone()).expect_error(409, "duplicate_pipe_name");
    workspace(mode).pipe(name);
}

fn bad_settings_name_their_field(mode: Mode) {
    let api = workspace(mode);
    let pipe = api.pipe(json!({}));
    let before = api.get(&pipe.path("")).expect(200);
    api.post("/v1/pipes", json!({})).expect_invalid("pipe_name");
    for (field, mut settings) in [
        ("pipe_name", json!({"pipe_name": "two words"})),
        ("pipe_name", json!({"pipe_name": "x".repeat(101)})),
        ("pipe_description", json!({"pipe_description": "x".repeat(501)})),
        ("pipe_description", json!({"pipe_description": "a\u{0}b"})),
        ("pipe_fliter", json!({"pipe_fliter": "a > 1"})),
        ("pipe_add_ingest_ts", json!({"pipe_add_ingest_ts": "yes"})),
        ("pipe_retention_days", json!({"pipe_retention_days": -1})),
        ("pipe_dedup.window", json!({"pipe_dedup": {"window": "soon"}})),
        ("pipe_dedup", json!({"pipe_dedup": []})),
        ("pipe_uid", json!({"pipe_uid": "two words"})),
        ("pipe_metadata", json!({"pipe_metadata": {"note": "x".repeat(4096)}})),
        ("pipe_destination_rate_limit", json!({"pipe_destination_rate_limit": 0})),
        ("pipe_dedup.fields", json!({"pipe_dedup": {"fields": []}})),
        ("pipe_dedup.windwo", json!({"pipe_dedup": {"windwo": "1h"}})),
        ("pipe_ordering.field", json!({"pipe_ordering": {"scope": "field"}})),
        ("pipe_ordering.scope", json!({"pipe_ordering": {"scope": "galaxy"}})),
    ] {
        api.patch(&pipe.path(""), settings.clone()).expect_invalid(field);
        settings.as_object_mut().unwrap().entry("pipe_name").or_insert(json!("valid"));
        api.post("/v1/pipes", settings).expect_invalid(field);
    }
    for body in ["{", "[]", ""] {
        api.request(Method::POST, "/v1/pipes")
            .json(body)
            .send()
            .expect_error(400, "validation_error");
    }
    api.request(Method::PATCH, &pipe.path("")).send().expect_invalid("body");
    assert_eq!(api.get(&pipe.path("")).expect(200), before);
    assert_eq!(api.list("/v1/pipes", "pipes", &[]).len(), 1);
}

fn a_bad_filter_is_refused_with_its_position(mode: Mode) {
    let api = workspace(mode);
    let refuse = |filter: Value| {
        let settings = json!({"pipe_name": "filtered", "pipe_filter": filter});
        let answer = api.post("/v1/pipes", settings);
        answer.expect_error(400, "validation_error");
        answer.json()["errors"].to_string()
    };
    assert_mentions(&refuse(json!("age > 18 and ) status")), "14");
    assert_mentions(&refuse(json!({"age": {"$bigger": 18}})), "$bigger");
    assert_mentions(&refuse(json!("name matches '('")), "pipe_filter");
    assert_mentions(&refuse(json!(7)), "pipe_filter");
}

fn changing_keys_warns_that_they_start_afresh(mode: Mode) {
    let pipe = workspace(mode).pipe(json!({"pipe_dedup": {"fields": ["a"], "window": "1h"}}));
    let warnings = |changes| items(&pipe.update(changes)["warnings"]).len();
    assert_eq!(warnings(json!({"pipe_description": "harmless"})), 0);
    assert_eq!(warnings(json!({"pipe_dedup": {"fields": ["a"], "window": "2h"}})), 0);
    assert_eq!(warnings(json!({"pipe_dedup": {"fields": ["b"], "window": "2h"}})), 1);
    assert_eq!(warnings(json!({"pipe_ordering": {"scope": "pipe"}})), 1);
}

fn the_list_has_pages_and_hides_the_system_pipe(mode: Mode) {
    let api = workspace(mode);
    let names = ["a", "b", "c", "d", "e"];
    for name in names {
        api.pipe(json!({"pipe_name": name}));
    }
    let names_of = |pipes: Vec<Value>| sorted(pipes.iter().map(|pipe| text(&pipe["pipe_name"])));
    let pages = api.pages("/v1/pipes", "pipes", &[("limit", "2")]);
    assert_eq!(pages.iter().map(Vec::len).collect::<Vec<_>>(), [2, 2, 1]);
    assert_eq!(names_of(pages.concat()), names);
    let listed = |query| names_of(api.list("/v1/pipes", "pipes", &[query]));
    assert_eq!(listed(("include_system", "true")), ["_system", "a", "b", "c", "d", "e"]);
    assert_eq!(listed(("pipe_name", "c")), ["c"]);
    api.get("/v1/pipes?limit=many").expect_error(400, "validation_error");
    api.get("/v1/pipes?cursor=%21").expect_error(400, "validation_error");
}

fn unknown_things_have_their_own_errors(mode: Mode) {
    let api = workspace(mode);
    let pipe = api.pipe(json!({}));
    assert_mentions(&api.get("/v1/pipes/orders").expect_error(404, "pipe_not_found"), "UUID");
    for (path, code) in [
        (format!("/v1/pipes/{UNKNOWN_UUID}"), "pipe_not_found"),
        (pipe.path(&format!("/destinations/{UNKNOWN_UUID}")), "destination_not_found"),
        (format!("/v1/events/msg_{}", "0".repeat(27)), "event_not_found"),
        (format!("/v1/replays/{UNKNOWN_UUID}"), "replay_not_found"),
        ("/v1/nothing".to_owned(), "not_found"),
    ] {
        api.get(&path).expect_error(404, code);
    }
    api.delete(&format!("/v1/api-keys/{UNKNOWN_UUID}")).expect_error(404, "api_key_not_found");
}
