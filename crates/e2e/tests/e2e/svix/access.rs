//! Who may use each route, and what a portal token reaches.

use super::{Application, complaint};
use crate::support::*;

tests! {
    both: [
        each_route_refuses_whoever_may_not_use_it,
        a_portal_token_sees_only_visible_endpoints_and_their_messages,
        a_portal_token_ends,
        a_pipe_id_opens_the_portal_of_its_pipe,
        a_portal_visitor_lifts_no_block,
        a_limited_key_takes_no_other_name_or_uid,
    ],
    embedded: [a_portal_visitor_has_an_address_range_of_its_own],
}

const ROUTES: &str = include_str!("../../../svix_sdk/routes.txt");

fn each_route_refuses_whoever_may_not_use_it(mode: Mode) {
    let (api, receiver) = (workspace(mode), Receiver::start());
    let [app, other] = ["own", "other"].map(|name| Application::new(&api, json!({"name": name})));
    let (endpoint, message) = (app.endpoint(json!({"url": receiver.url()})), app.send("a"));
    let attempts = || app.list(&format!("/attempt/msg/{message}"));
    let attempt = text(&eventually("an attempt", attempts, |all| !all.is_empty())[0]["id"]);
    let made = |path: &str, body, status| text(&api.post(path, body).expect(status)["id"]);
    let since = json!({"since": "2026-01-01T00:00:00Z"});
    let task = made(&app.path(&format!("/endpoint/{endpoint}/recover")), since, 202);
    let stream = made("/api/v1/stream", json!({"name": "s"}), 201);
    let sink = json!({"type": "http", "config": {"url": receiver.url()}});
    let sink = made(&format!("/api/v1/stream/{stream}/sink"), sink, 201);
    api.post("/api/v1/event-type", json!({"name": "a", "description": ""})).expect(201);
    let names = [
        ("{app_id}", &*app.id),
        ("{endpoint_id}", &endpoint),
        ("{msg_id}", &message),
        ("{attempt_id}", &attempt),
        ("{task_id}", &task),
        ("{stream_id}", &stream),
        ("{sink_id}", &sink),
        ("{event_type_name}", "a"),
        ("{name}", "a"),
    ];
    let scoped = ["read", "ingest"].map(|it| (it, api.new_key(json!({"api_key_scope": it})).1));
    let (_, limited) = api.new_key(json!({"api_key_pipe_ids": [other.pipe().id]}));
    let (stranger, neighbour) = (workspace(mode), other.visited(json!({})).api);
    let (visitor, reader) =
        (app.visited(json!({})).api, app.visited(json!({"readOnly": true})).api);

    for line in ROUTES.lines().filter(|line| !line.starts_with('#')) {
        let [method, route, scope, portal, ..] = line.split(' ').collect::<Vec<_>>()[..] else {
            panic!("a short line: {line}");
        };
        let path = names.iter().fold(route.to_owned(), |path, (name, id)| path.replace(name, id));
        let call = |caller: &Api| {
            let request = caller.request(method.parse().unwrap(), &format!("/api/v1{path}"));
            if matches!(method, "GET" | "HEAD") { request } else { request.json("{}") }.send()
        };
        let refuses = |caller: &Api, statuses: &[u16]| {
            let answer = call(caller);
            assert!(statuses.contains(&answer.status), "expected {statuses:?}, but {answer:?}");
            assert!(answer.json()["code"].is_string() && answer.json()["detail"].is_string());
        };
        if scope == "public" {
            call(&api.without_key()).expect(204);
            continue;
        }
        refuses(&api.without_key(), &[401]);
        refuses(&api.with_key("appsk_unknown"), &[401]);
        for (held, key) in &scoped {
            match (*held == scope, method) {
                (true, "GET") => drop(call(key).expect(200)),
                (true, _) => drop(call(key).expect(422)),
                (false, _) => refuses(key, &[403]),
            }
        }
        if route.contains("_id}") {
            // These may make the stranger a pipe of its own, so they get as far as the empty body.
            let may_create =
                scope == "ingest" || (method == "PUT" && route.matches('/').count() == 2);
            call(&stranger).expect(if may_create { 422 } else { 404 });
            refuses(&limited, &[403]);
            refuses(&neighbour, &[401, 403, 404]);
        }
        match (portal, scope) {
            ("no", _) => refuses(&visitor, &[401, 403]),
            (_, "read") => drop(call(&reader).expect(200)),
            (_, "admin") => refuses(&reader, &[403]),
            _ => {}
        }
    }
    for caller in [&stranger, &limited] {
        let seen = caller.get("/api/v1/app").expect(200);
        assert!(!seen.to_string().contains(&app.id), "{seen}");
    }
    stranger.get("/api/v1/event-type/a").expect(404);
    limited.get("/api/v1/event-type/a").expect(403);
    let body = json!({"eventType": "a", "payload": {}});
    stranger.post(&app.path("/msg"), body).expect(404);
    let events = json!({"events": [{"eventType": "a", "payload": "{}"}]});
    stranger.post(&format!("/api/v1/stream/{stream}/events"), events).expect(404);
    stranger.put(&app.path(""), json!({"name": "the stranger's"})).expect(201);
    assert_eq!(api.get(&app.path("")).expect(200)["name"], "own");
    assert!(Application { api: stranger, ..app.clone() }.list("/endpoint").is_empty());
    visitor.get(&app.pipe().path("")).expect_error(401, "unauthorized");
}

fn a_portal_token_sees_only_visible_endpoints_and_their_messages(mode: Mode) {
    let (api, receiver) = (workspace(mode), Receiver::start());
    let app = Application::new(&api, json!({"name": "a"}));
    api.post("/api/v1/event-type", json!({"name": "open", "description": ""})).expect(201);
    let headers = json!({"X-Team": "blue", "X-Api-Key": "hush"});
    let shown = json!({"url": receiver.url(), "eventTypes": ["open"], "headers": headers});
    let shown = app.endpoint(shown);
    app.pipe().destination(&receiver.url_of("/warehouse"), json!({"destination_uid": "hidden"}));
    let (open, internal) = (app.send("open"), app.send("internal"));
    app.pipe().await_ledger(Ledger { delivered: 3, ..Ledger::routed(2) });

    let visitor = app.visited(json!({}));
    for (list, field, all, visible) in [
        ("/endpoint".to_owned(), "id", 2, &shown),
        ("/msg".to_owned(), "id", 2, &open),
        (format!("/msg/{open}/endpoint"), "id", 2, &shown),
        (format!("/attempt/msg/{open}"), "endpointId", 2, &shown),
    ] {
        assert_eq!(app.list(&list).len(), all, "{list}");
        assert_eq!(column(&visitor.list(&list), field), json!([visible]), "{list}");
    }
    let call = |method, rest: &str, body: Value| {
        visitor.api.request(method, &app.path(rest)).json(body).send()
    };
    call(Method::GET, &format!("/msg/{internal}"), json!({})).expect(404);
    call(Method::POST, &format!("/msg/{internal}/endpoint/{shown}/resend"), json!({})).expect(404);
    call(Method::POST, &format!("/msg/{open}/endpoint/hidden/resend"), json!({})).expect(404);
    call(Method::GET, "/endpoint/hidden/secret", json!({})).expect(404);
    call(Method::PUT, "/endpoint/hidden", json!({"url": receiver.url()})).expect(404);
    let own_payload = json!({"eventType": "open", "payload": {}});
    call(Method::POST, &format!("/endpoint/{shown}/send-example"), own_payload).expect(403);

    // The installation allows loopback to destinations, but not to what a visitor enters.
    let refusal = call(Method::POST, "/endpoint", json!({"url": receiver.url()}));
    assert_mentions(&complaint(&refusal, &["body", "url"]), "--allow-portal-cidr");
    let headers =
        |caller: &Api| caller.get(&app.path(&format!("/endpoint/{shown}/headers"))).expect(200);
    assert_eq!(
        headers(&visitor.api),
        json!({"headers": {"X-Team": "blue"}, "sensitive": ["X-Api-Key"]})
    );
    let (_, reader) = api.new_key(json!({"api_key_scope": "read"}));
    assert_eq!(headers(&reader), json!({"headers": {}, "sensitive": ["X-Team", "X-Api-Key"]}));
}

fn a_portal_token_ends(mode: Mode) {
    let app = Application::new(&workspace(mode), json!({"name": "a"}));
    let (brief, lasting) = (app.visited(json!({"expiry": 1})), app.visited(json!({})));
    let status = |visitor: &Application| visitor.api.get(&app.path("")).status;
    eventually("the token to expire", || status(&brief), |status| *status == 401);
    assert_eq!(status(&lasting), 200);
    app.api.delete(&app.path("")).expect(204);
    lasting.api.get("/api/v1/event-type").expect(401);
}

fn a_portal_visitor_has_an_address_range_of_its_own(mode: Mode) {
    let millrace = own(setup(mode).flag("--allow-portal-cidr", "127.0.0.0/8"));
    let app = Application::new(&millrace.api(), json!({"name": "a"}));
    let (visitor, first, second) = (app.visited(json!({})), Receiver::start(), Receiver::start());
    let endpoint = visitor.endpoint(json!({"url": first.url(), "headers": {"X-Team": "blue"}}));
    let path = app.path(&format!("/endpoint/{endpoint}"));
    visitor.api.patch(&path, json!({"url": second.url()})).expect(200);
    app.send("a");
    assert_eq!(second.await_hooks(1)[0].header("x-team"), Some("blue"));

    // A credential that the visitor cannot read does not follow it to another server.
    app.api
        .patch(&format!("{path}/headers"), json!({"headers": {"X-Api-Key": "hush"}}))
        .expect(204);
    complaint(
        &visitor.api.patch(&path, json!({"url": first.url()})),
        &["body", "headers", "X-Api-Key"],
    );
    visitor.api.patch(&path, json!({"url": second.url_of("/elsewhere")})).expect(200);

    let another = json!({"url": first.url()});
    (1..50).for_each(|_| drop(visitor.endpoint(another.clone())));
    let refusal = visitor.api.post(&app.path("/endpoint"), another.clone()).expect(409);
    assert_eq!(refusal["code"], "too_many_destinations");
    app.endpoint(another);
}

fn a_limited_key_takes_no_other_name_or_uid(mode: Mode) {
    let app = Application::new(&workspace(mode), json!({"name": "a", "uid": "own"}));
    let (_, limited) = app.api.new_key(json!({"api_key_pipe_ids": [app.pipe().id]}));
    limited.patch(&app.path(""), json!({"uid": "other"})).expect(403);
    for change in [json!({"pipe_uid": "other"}), json!({"pipe_name": "other"})] {
        limited.patch(&app.pipe().path(""), change).expect_error(403, "forbidden");
    }
    limited.put(&app.path(""), json!({"name": "b", "uid": "own"})).expect(200);
    assert_eq!(app.api.patch(&app.path(""), json!({"uid": "other"})).expect(200)["uid"], "other");
}

fn a_portal_visitor_lifts_no_block(mode: Mode) {
    let (app, receiver) =
        (Application::new(&workspace(mode), json!({"name": "a"})), Receiver::start());
    let shown = json!({"destination_uid": "held", "destination_portal_visible": true});
    app.pipe().destination(&receiver.url(), shown).set_status("blocked");
    let (visitor, path) = (app.visited(json!({})).api, app.path("/endpoint/held"));
    assert_eq!(visitor.put(&path, json!({"url": receiver.url()})).expect(200)["disabled"], true);
    for disabled in [true, false] {
        let saved = visitor.patch(&path, json!({"disabled": disabled})).expect(200);
        assert_eq!(saved["disabled"], true);
    }
    assert_eq!(app.api.patch(&path, json!({"disabled": false})).expect(200)["disabled"], false);
}

fn a_pipe_id_opens_the_portal_of_its_pipe(mode: Mode) {
    let api = workspace(mode);
    let (pipe, other) = (api.pipe(json!({"pipe_uid": "own"})), api.pipe(json!({})));
    let path = format!("/api/v1/auth/app-portal-access/{}", pipe.id);
    let token = text(&api.post(&path, json!({})).expect(200)["token"]);
    api.with_key(&token).get("/api/v1/app/own/endpoint").expect(200);
    api.post(&format!("/api/v1/auth/app/{}/expire-all", pipe.id), json!({})).expect(204);
    api.with_key(&token).get("/api/v1/app/own/endpoint").expect(401);
    api.post(&path, json!({"application": {"name": "twin", "uid": pipe.id}})).expect(200);
    assert_eq!(api.list("/v1/pipes", "pipes", &[]).len(), 2);

    workspace(mode).post(&path, json!({})).expect(404);
    let (_, limited) = api.new_key(json!({"api_key_pipe_ids": [other.id]}));
    limited.post(&path, json!({})).expect(403);
}
