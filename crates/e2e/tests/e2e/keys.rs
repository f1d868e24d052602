//! API keys and workspaces.

use crate::support::*;

tests! {
    both: [
        a_request_needs_a_known_key,
        a_key_is_shown_once_and_revoked_at_once,
        a_scope_allows_only_its_own_work,
        a_limited_key_reaches_only_its_pipes,
        only_the_operator_makes_workspaces,
        another_workspace_sees_nothing,
    ],
    cluster: [every_ingestor_sees_a_change_as_soon_as_it_returns],
}

#[track_caller]
fn try_send(pipe: &Pipe, api: &Api) -> Response {
    pipe.through(api).ingest().json(json!({"n": 1})).send()
}

fn a_request_needs_a_known_key(mode: Mode) {
    let api = workspace(mode);
    let pipe = api.pipe(json!({}));
    for stranger in [api.without_key(), api.with_key("mr_v1_unknown"), api.with_key("")] {
        stranger.get("/v1/pipes").expect_error(401, "unauthorized");
        try_send(&pipe, &stranger).expect_error(401, "unauthorized");
    }
}

fn a_key_is_shown_once_and_revoked_at_once(mode: Mode) {
    let api = workspace(mode);
    let pipe = api.pipe(json!({}));
    let (id, holder) = api.new_key(json!({"api_key_name": "deploys"}));
    let (path, key) = (format!("/v1/api-keys/{id}"), holder.key.clone().unwrap());
    let keys = api.list("/v1/api-keys", "api_keys", &[]);
    let listed = keys.iter().find(|listed| listed["api_key_id"] == id).unwrap();
    assert_fields(listed, json!({"api_key_name": "deploys", "api_key_scope": "admin"}));
    assert!(key.starts_with("mr_v1_") && key.starts_with(&text(&listed["api_key_prefix"])));
    assert!(!listed.to_string().contains(&key));

    try_send(&pipe, &holder).expect(202);
    holder.delete(&path).expect_error(400, "cannot_revoke_current_key");
    api.delete(&path).expect(204);
    try_send(&pipe, &holder).expect_error(401, "unauthorized");
    holder.get("/v1/pipes").expect_error(401, "unauthorized");

    api.post("/v1/api-keys", json!({})).expect_invalid("api_key_name");
    let root = json!({"api_key_name": "x", "api_key_scope": "root"});
    api.post("/v1/api-keys", root).expect_invalid("api_key_scope");
}

fn a_scope_allows_only_its_own_work(mode: Mode) {
    let api = workspace(mode);
    let (pipe, destination, _receiver) = wired(&api, json!({}));
    let (_, sender) = api.new_key(json!({"api_key_name": "in", "api_key_scope": "ingest"}));
    let (_, reader) = api.new_key(json!({"api_key_name": "out", "api_key_scope": "read"}));
    let event = format!("/v1/events/{}", try_send(&pipe, &sender).event_id());
    try_send(&pipe, &reader).expect_error(403, "forbidden");
    for path in ["/v1/pipes", &pipe.path("/ledger"), &destination.path(""), &event] {
        reader.get(path).expect(200);
        sender.get(path).expect_error(403, "forbidden");
    }
    for api in [sender, reader] {
        for answer in [
            api.get(&destination.path("/secret")),
            api.post("/v1/pipes", json!({"pipe_name": "mine"})),
            api.post("/v1/api-keys", json!({"api_key_name": "mine"})),
            api.post(&destination.path("/secret/rotate"), json!({})),
            api.post(&destination.path("/test"), json!({})),
            api.post(&format!("{event}/resend"), json!({})),
            api.patch(&pipe.path(""), json!({"pipe_description": "mine"})),
            api.delete(&format!("{event}/payload")),
            api.delete(&pipe.path("")),
        ] {
            answer.expect_error(403, "forbidden");
        }
    }
}

fn a_limited_key_reaches_only_its_pipes(mode: Mode) {
    let api = workspace(mode);
    let (mine, other) = (api.pipe(json!({})), api.pipe(json!({})));
    let (_, limited) = api.new_key(json!({"api_key_name": "one", "api_key_pipe_ids": [mine.id]}));
    let foreign_event = other.send(json!({}));
    limited.timeline(&try_send(&mine, &limited).event_id());
    mine.through(&limited).update(json!({"pipe_description": "mine"}));
    for answer in [
        try_send(&other, &limited),
        limited.get(&other.path("")),
        limited.get(&format!("/v1/events/{foreign_event}")),
        limited.get("/v1/api-keys"),
        limited.post("/v1/api-keys", json!({"api_key_name": "wider"})),
        limited.post("/v1/pipes", json!({"pipe_name": "more"})),
    ] {
        answer.expect_error(403, "forbidden");
    }
}

fn only_the_operator_makes_workspaces(mode: Mode) {
    let name = json!({"workspace_name": "staging"});
    workspace(mode).post("/v1/workspaces", name.clone()).expect_error(403, "forbidden");
    let created = operator(mode).post("/v1/workspaces", name).expect(201);
    assert_eq!(text(&created["workspace_id"]).len(), UNKNOWN_UUID.len());
    let admin = operator(mode).with_key(&text(&created["api_key"]));
    assert_eq!(admin.get("/v1/pipes").expect(200)["pipes"], json!([]));
    operator(mode).post("/v1/workspaces", json!({})).expect_invalid("workspace_name");
}

fn another_workspace_sees_nothing(mode: Mode) {
    let api = workspace(mode);
    let (pipe, destination, receiver) = wired(&api, json!({}));
    let event = format!("/v1/events/{}", pipe.send(json!({})));
    pipe.await_ledger(Ledger::delivered(1));
    let started = pipe.replay(json!({"only": "dead"}));
    let replay = format!("/v1/replays/{}", text(&started["replay_id"]));
    let (key_id, _) = api.new_key(json!({"api_key_name": "ours"}));

    // The operator is no more than an admin of the workspace `default`.
    for stranger in [workspace(mode), operator(mode)] {
        for (answer, code) in [
            (try_send(&pipe, &stranger), "pipe_not_found"),
            (stranger.get(&pipe.path("")), "pipe_not_found"),
            (stranger.get(&pipe.path("/events")), "pipe_not_found"),
            (stranger.get(&pipe.path("/tail")), "pipe_not_found"),
            (stranger.get(&pipe.path("/ledger")), "pipe_not_found"),
            (stranger.get(&pipe.path("/dlq")), "pipe_not_found"),
            (stranger.get(&destination.path("/secret")), "pipe_not_found"),
            (stranger.get(&destination.path("/attempts")), "pipe_not_found"),
            (stranger.patch(&pipe.path(""), json!({})), "pipe_not_found"),
            (stranger.delete(&pipe.path("")), "pipe_not_found"),
            (stranger.get(&event), "event_not_found"),
            (stranger.get(&format!("{event}/payload")), "event_not_found"),
            (stranger.post(&format!("{event}/resend"), json!({})), "event_not_found"),
            (stranger.delete(&format!("{event}/payload")), "event_not_found"),
            (stranger.get(&replay), "replay_not_found"),
            (stranger.delete(&replay), "replay_not_found"),
            (stranger.delete(&format!("/v1/api-keys/{key_id}")), "api_key_not_found"),
        ] {
            answer.expect_error(404, code);
        }
        let borrowed = Destination { pipe: stranger.pipe(json!({})), id: destination.id.clone() };
        stranger.get(&borrowed.path("/secret")).expect_error(404, "destination_not_found");
        assert!(!stranger.get("/v1/pipes").text().contains(&pipe.id));
        assert!(!stranger.get("/v1/api-keys").text().contains(&key_id));
    }
    assert_eq!((pipe.ledger(), receiver.count()), (Ledger::delivered(1), 1));
}

fn every_ingestor_sees_a_change_as_soon_as_it_returns(mode: Mode) {
    const ROUNDS: usize = 10;
    let mut millrace = own(setup(mode));
    let second = millrace.add_replica(Service::Ingestor).unwrap();
    let api = millrace.api();
    let doors =
        |api: &Api| [api.clone(), Api { ingestor: millrace.address(second), ..api.clone() }];
    let (pipe, _destination, receiver) = wired(&api, json!({}));
    for round in 0..ROUNDS {
        let (key_id, holder) = api.new_key(json!({"api_key_name": format!("key-{round}")}));
        pipe.update(json!({"pipe_status": "active", "pipe_filter": {"round": round}}));
        for door in doors(&holder) {
            pipe.through(&door).send(json!({"round": round}));
        }
        pipe.await_ledger(Ledger::delivered(2 * (round + 1)));

        api.delete(&format!("/v1/api-keys/{key_id}")).expect(204);
        for door in doors(&holder) {
            try_send(&pipe, &door).expect_error(401, "unauthorized");
        }
        pipe.update(json!({"pipe_status": "paused"}));
        for door in doors(&api) {
            try_send(&pipe, &door).expect_error(404, "pipe_not_found");
        }
    }
    assert_eq!(receiver.count(), 2 * ROUNDS);
}
