//! Managing destinations.

use crate::support::*;

tests! {
    both: [
        one_that_is_added_under_load_loses_nothing,
        a_destination_is_created_read_updated_and_deleted,
        bad_settings_name_their_field,
        secrets_read_back_redacted_and_are_kept,
        credentials_do_not_follow_a_change_of_address,
        a_test_request_is_sent_at_once,
        a_uid_is_unique_within_its_pipe,
        the_pipes_rate_limit_is_the_default,
        a_portal_address_has_its_own_guard,
    ],
}

fn a_destination_is_created_read_updated_and_deleted(mode: Mode) {
    let (api, receiver) = (workspace(mode), Receiver::start());
    let pipe = api.pipe(json!({}));
    let created =
        pipe.try_destination(&receiver.url(), json!({"destination_name": "shop"})).expect(201);
    let defaults = json!({
        "destination_type": "destination_http_endpoint",
        "destination_name": "shop",
        "destination_status": "active",
        "destination_event_types": [],
        "destination_max_retry_seconds": 86_400,
    });
    assert_fields(&created, defaults);
    assert_eq!(created["destination_config"]["url"], receiver.url());
    let destination = Destination { pipe: pipe.clone(), id: text(&created["destination_id"]) };
    assert_eq!(destination.read(), created);
    assert_eq!(api.get(&pipe.path("")).expect(200)["destinations"], json!([created]));
    assert_eq!(api.list(&pipe.path("/destinations"), "destinations", &[]), [created]);

    let secret = destination.secret();
    let updated = destination.update(configured(json!({"url": receiver.url_of("/moved")})));
    assert_eq!(updated["destination_name"], "shop");
    pipe.send(json!({"n": 1}));
    pipe.await_ledger(Ledger::delivered(1));
    assert_eq!(receiver.hooks()[0].target, "/moved");
    assert!(receiver.hooks()[0].is_signed_by(&secret));

    let misplaced = Destination { pipe: api.pipe(json!({})), id: destination.id.clone() };
    api.get(&misplaced.path("")).expect_error(404, "destination_not_found");
    destination.delete();
    pipe.send(json!({"n": 2}));
    pipe.await_ledger(Ledger { unrouted: 1, ..Ledger::delivered(1) });
    api.get(&destination.path("")).expect_error(404, "destination_not_found");
    api.delete(&destination.path("")).expect_error(404, "destination_not_found");
}

fn bad_settings_name_their_field(mode: Mode) {
    let api = workspace(mode);
    let (pipe, destination, receiver) = wired(&api, json!({}));
    let before = destination.read();
    let config = |field: &str, config| (format!("destination_config.{field}"), configured(config));
    let setting = |field: &str, settings| (field.to_owned(), settings);
    for (field, settings) in [
        config("url", json!({"url": "not a url"})),
        config("url", json!({"url": format!("ftp://{}/", receiver.address())})),
        config("timeout", json!({"timeout": 5})),
        config("timeout_ms", json!({"timeout_ms": 0})),
        config("method", json!({"method": "PO ST"})),
        config("body_format", json!({"body_format": "xml"})),
        config("secret", json!({"secret": "whsec_!!!"})),
        config("ca_pem", json!({"ca_pem": "not a certificate"})),
        setting("destination_nmae", json!({"destination_nmae": "x"})),
        setting("columns", json!({"columns": [{"column_name": "n", "column_type": "number"}]})),
        setting("destination_uid", json!({"destination_uid": ""})),
        setting("destination_connector_id", json!({"destination_connector_id": UNKNOWN_UUID})),
        setting("destination_transform", json!({"destination_transform": "function ("})),
        setting("destination_transform", json!({"destination_transform": "let other = 1"})),
        setting("destination_template", json!({"destination_template": "{{ unclosed"})),
        setting("destination_filter", json!({"destination_filter": "a >"})),
        setting("destination_rate_limit", json!({"destination_rate_limit": 0})),
        setting("destination_max_retry_seconds", json!({"destination_max_retry_seconds": 0})),
        setting("destination_retry.schedule", json!({"destination_retry": {"schedule": [-1]}})),
        setting("destination_breaker.failures", json!({"destination_breaker": {"failures": 0}})),
        setting("destination_batch.max_records", json!({"destination_batch": {"max_records": 0}})),
        setting("destination_batch", json!({"destination_batch": {"max_records": 100}})),
    ] {
        pipe.try_destination(&receiver.url(), settings.clone()).expect_invalid(&field);
        api.patch(&destination.path(""), settings).expect_invalid(&field);
    }
    let two_lines = configured(json!({"headers": {"X-Note": "a\r\nX-Other: b"}}));
    pipe.try_destination(&receiver.url(), two_lines).expect_error(400, "validation_error");
    let pigeon = json!({"destination_type": "destination_pigeon"});
    pipe.try_destination(&receiver.url(), pigeon).expect_invalid("destination_type");
    let nowhere =
        json!({"destination_type": "destination_http_endpoint", "destination_config": {}});
    api.post(&pipe.path("/destinations"), nowhere).expect_invalid("destination_config.url");
    let asleep = json!({"destination_status": "asleep"});
    api.patch(&destination.path("/status"), asleep).expect_invalid("destination_status");
    assert_eq!(api.list(&pipe.path("/destinations"), "destinations", &[]), [before]);
}

fn with_credentials() -> Value {
    configured(json!({"auth_header": "Bearer hush-1", "headers": {"X-API-Key": "hush-2"}}))
}

fn secrets_read_back_redacted_and_are_kept(mode: Mode) {
    let api = workspace(mode);
    let (pipe, destination, receiver) = wired(&api, with_credentials());
    let (secret, config) = (destination.secret(), destination.read()["destination_config"].take());
    let redacted = json!({
        "auth_header": "[redacted]",
        "headers": {"X-API-Key": "[redacted]"},
        "secret": "[redacted]",
    });
    assert_fields(&config, redacted);
    let url = format!("http://ann:hush-3@{}/other", receiver.address());
    let other = api.pipe(json!({}));
    let created = other.try_destination(&url, json!({}));
    created.expect(201);
    for answer in [created, api.get(&other.path("")), api.get(&pipe.path("/destinations"))] {
        assert!(!answer.text().contains("hush") && !answer.text().contains("whsec_"), "{answer:?}");
    }

    destination.update(configured(config));
    destination.update(configured(json!({"auth_header": "", "secret": ""})));
    pipe.send(json!({}));
    let hook = &receiver.await_hooks(1)[0];
    assert_eq!(hook.header("authorization"), Some("Bearer hush-1"));
    assert_eq!(hook.header("x-api-key"), Some("hush-2"));
    assert!(hook.is_signed_by(&secret));
}

fn credentials_do_not_follow_a_change_of_address(mode: Mode) {
    let api = workspace(mode);
    let (pipe, destination, _receiver) = wired(&api, with_credentials());
    let elsewhere = Receiver::start();
    for config in [
        json!({"url": elsewhere.url()}),
        json!({"url": elsewhere.url(), "auth_header": "[redacted]", "headers": {}}),
        json!({"url": elsewhere.url(), "auth_header": "new", "headers": {"X-API-Key": ""}}),
        json!({"allow_invalid_certs": true}),
    ] {
        api.patch(&destination.path(""), configured(config)).expect_error(400, "validation_error");
    }
    let given_again = json!({"url": elsewhere.url(), "auth_header": "Bearer new", "headers": {"X-API-Key": "new"}});
    destination.update(configured(given_again));
    pipe.send(json!({}));
    assert_eq!(elsewhere.await_hooks(1)[0].header("authorization"), Some("Bearer new"));
}

fn a_test_request_is_sent_at_once(mode: Mode) {
    let api = workspace(mode);
    let (_pipe, destination, receiver) = wired(&api, json!({}));
    receiver.answer(|_| Reply::status(201).body("thanks"));
    let sample = json!({"event_type": "order.paid", "payload": {"id": 7}});
    let result = api.post(&destination.path("/test"), sample).expect(200);
    let expected =
        json!({"success": true, "status_code": 201, "response": "thanks", "error": null});
    assert_fields(&result, expected);
    let hook = &receiver.hooks()[0];
    assert_eq!((hook.id(), hook.text()), (&*text(&result["event_id"]), r#"{"id":7}"#));
    assert!(hook.is_signed_by(&destination.secret()));

    receiver.answer(|_| Reply::status(500).body("broken"));
    let result = api.request(Method::POST, &destination.path("/test")).send().expect(200);
    assert_fields(&result, json!({"success": false, "status_code": 500, "response": "broken"}));
    assert_eq!(receiver.count(), 2);

    let kind = json!({"event_type_name": "order.paid", "event_type_example": {"id": 1}});
    api.post("/v1/event-types", kind).expect(201);
    let sent = |sample: Value| {
        api.post(&destination.path("/test"), sample).expect(200);
        receiver.hooks().last().unwrap().json()
    };
    assert_eq!(sent(json!({"event_type": "order.paid"})), json!({"id": 1}));
    assert_eq!(sent(json!({"event_type": "order.paid", "payload": {"id": 7}})), json!({"id": 7}));
    assert_fields(&sent(json!({"event_type": "other"})), json!({"type": "other", "test": true}));
}

/// The processor may learn of a destination before the delivery service does.
fn one_that_is_added_under_load_loses_nothing(mode: Mode) {
    let (pipe, receiver) = wired_pipe(&workspace(mode), json!({}));
    let load = Load::start(&pipe, |n| json!({"n": n}));
    for added in 0..10 {
        load.await_more(5);
        pipe.destination(&receiver.url_of(&format!("/{added}")), json!({}));
    }
    let sent = load.stop().len();
    let ledger =
        eventually("every delivery", || pipe.ledger(), |it| it.routed == sent && it.is_settled());
    assert_eq!((ledger.cancelled, ledger.dead, ledger.delivered), (0, 0, receiver.count()));
}

fn a_uid_is_unique_within_its_pipe(mode: Mode) {
    let (api, named) = (workspace(mode), json!({"destination_uid": "billing"}));
    let (pipe, first, receiver) = wired(&api, named.clone());
    let taken = |answer: Response| answer.expect_error(409, "duplicate_destination_uid");
    taken(pipe.try_destination(&receiver.url(), named.clone()));
    let second = pipe.destination(&receiver.url(), json!({"destination_uid": "bill%"}));
    taken(api.patch(&second.path(""), named.clone()));
    first.update(named.clone());
    wired(&api, named.clone());
    first.delete();
    assert_eq!(second.update(named)["destination_uid"], "billing");
}

fn the_pipes_rate_limit_is_the_default(mode: Mode) {
    let (pipe, following) =
        wired_pipe(&workspace(mode), json!({"pipe_destination_rate_limit": 0.001}));
    let overriding = Receiver::start();
    pipe.destination(&overriding.url(), json!({"destination_rate_limit": 1000}));
    pipe.send_all(numbered(3));
    pipe.await_ledger(Ledger { delivered: 4, pending: 2, ..Ledger::routed(3) });
    assert_eq!((following.count(), overriding.count()), (1, 3));
    pipe.update(json!({"pipe_destination_rate_limit": null}));
    pipe.await_ledger(Ledger { delivered: 6, ..Ledger::routed(3) });
}

/// The installation allows loopback to destinations, and nothing private to the portal.
fn a_portal_address_has_its_own_guard(mode: Mode) {
    let from_portal = json!({"destination_portal_address": true});
    let (pipe, destination, receiver) = wired(&workspace(mode), retrying(&[]));
    let refused = pipe.try_destination(&receiver.url(), from_portal.clone());
    assert_mentions(&refused.expect_invalid("destination_config.url"), "--allow-portal-cidr");

    // This leaves an open connection, which the portal's side must not be handed.
    pipe.send(json!({}));
    pipe.await_ledger(Ledger::delivered(1));
    destination.update(from_portal);
    pipe.send(json!({}));
    pipe.await_ledger(Ledger { delivered: 1, dead: 1, ..Ledger::routed(2) });
    assert_mentions(&text(&pipe.dead_letters()[0]["reason"]), "--allow-portal-cidr");
}
