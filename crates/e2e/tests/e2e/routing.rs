//! Filters, event types, and which destinations get an event.

use crate::support::*;

tests! {
    both: [
        an_expression_keeps_what_is_true,
        a_match_object_keeps_what_matches,
        the_type_is_the_header_or_else_a_field,
        types_and_filters_choose_the_destinations,
        an_event_is_handled_under_the_latest_configuration,
    ],
}

#[track_caller]
fn assert_filters(api: &Api, filter: Value, kept: &[Value], dropped: &[Value]) {
    let (pipe, receiver) = wired_pipe(api, json!({"pipe_filter": filter}));
    let (kept_ids, dropped_ids) = (pipe.send_all(kept.to_vec()), pipe.send_all(dropped.to_vec()));
    let total = kept.len() + dropped.len();
    let done = |ledger: &Ledger| ledger.is_settled() && ledger.accepted() == total;
    let ledger = eventually("every verdict", || pipe.ledger(), done);
    assert_eq!(sorted(receiver.ids()), sorted(kept_ids), "{filter} let {:?} by", receiver.hooks());
    assert_eq!(ledger, Ledger { filtered: dropped.len(), ..Ledger::delivered(kept.len()) });
    assert_fields(&api.timeline(&dropped_ids[0]), json!({"outcome": "filtered", "deliveries": []}));
}

fn an_expression_keeps_what_is_true(mode: Mode) {
    let api = workspace(mode);
    assert_filters(
        &api,
        json!("age > 18 and status == 'active'"),
        &[json!({"age": 19, "status": "active"})],
        &[
            json!({"age": 18, "status": "active"}),
            json!({"age": 40, "status": "closed"}),
            json!({"status": "active"}),
        ],
    );
    assert_filters(
        &api,
        json!(
            "user.plan in ['pro', 'team'] or items[0].sku startsWith 'A-' or to matches '^\\\\d+$'"
        ),
        &[
            json!({"user": {"plan": "team"}}),
            json!({"items": [{"sku": "A-1"}]}),
            json!({"to": "42"}),
        ],
        &[json!({"user": {"plan": "free"}}), json!({"items": []}), json!({"to": "4x2"})],
    );
    assert_filters(
        &api,
        json!("region != 'eu' and deleted == nil"),
        &[json!({}), json!({"region": "us", "deleted": null})],
        &[json!({"region": "eu"}), json!({"deleted": true})],
    );
}

fn a_match_object_keeps_what_matches(mode: Mode) {
    assert_filters(
        &workspace(mode),
        json!({"type": "order.*", "data.amount": {"$gt": 100}}),
        &[json!({"type": "order.paid", "data": {"amount": 100.01}})],
        &[
            json!({"type": "order.paid", "data": {"amount": 100}}),
            json!({"type": "refund.paid", "data": {"amount": 500}}),
            json!({"type": "order.paid"}),
        ],
    );
}

fn the_type_is_the_header_or_else_a_field(mode: Mode) {
    let api = workspace(mode);
    let (plain, nested) =
        (api.pipe(json!({})), api.pipe(json!({"pipe_event_type_field": "meta.kind"})));
    let payload = json!({"type": "from.type", "meta": {"kind": "from.kind"}});
    let with_header = plain.ingest().header("x-event-type", "from.header").json(&payload);
    for (id, expected) in [
        (plain.send(&payload), "from.type"),
        (nested.send(&payload), "from.kind"),
        (with_header.send().event_id(), "from.header"),
    ] {
        assert_fields(
            &processed(&api, &id),
            json!({"event_type": expected, "outcome": "unrouted"}),
        );
    }
}

fn types_and_filters_choose_the_destinations(mode: Mode) {
    let (api, receiver) = (workspace(mode), Receiver::start());
    let pipe = api.pipe(json!({}));
    let events = [
        json!({"n": 0, "type": "order.paid", "total": 500}),
        json!({"n": 1, "type": "order.paid", "total": 5}),
        json!({"n": 2, "type": "order.test", "total": 500}),
        json!({"n": 3, "type": "orders", "total": 5}),
        json!({"n": 4, "type": "user.created"}),
        json!({"n": 5, "type": "debug.ping"}),
        json!({"n": 6}),
    ];
    let but_tests = json!({"destination_event_types": ["order.*"], "destination_exclude_event_types": ["*.test"]});
    let destinations: [(&str, Value, &[u64]); _] = [
        ("/exact", json!({"destination_event_types": ["order.paid", "user.created"]}), &[0, 1, 4]),
        ("/wildcard", json!({"destination_event_types": ["order.*"]}), &[0, 1, 2]),
        ("/but-tests", but_tests, &[0, 1]),
        (
            "/but-debug",
            json!({"destination_exclude_event_types": ["debug.*"]}),
            &[0, 1, 2, 3, 4, 6],
        ),
        ("/expression", json!({"destination_filter": "total > 100"}), &[0, 2]),
        ("/match", json!({"destination_filter": {"total": {"$lt": 10}}}), &[1, 3]),
    ];
    for (path, settings, _) in &destinations {
        pipe.destination(&receiver.url_of(path), settings.clone());
    }
    let ids = pipe.send_all(events);
    pipe.await_ledger(Ledger { unrouted: 1, delivered: 18, ..Ledger::routed(6) });
    for (path, _, expected) in destinations {
        let hooks = receiver.hooks().into_iter().filter(|hook| hook.target == path);
        assert_eq!(
            sorted(hooks.map(|hook| hook.json()["n"].as_u64().unwrap())),
            expected,
            "{path}"
        );
    }
    assert_fields(&api.timeline(&ids[5]), json!({"outcome": "unrouted", "deliveries": []}));
}

fn an_event_is_handled_under_the_latest_configuration(mode: Mode) {
    const ROUNDS: usize = 8;
    let (pipe, destination, receiver) = wired(&workspace(mode), json!({}));
    for round in 0..ROUNDS {
        let path = format!("/{round}");
        destination.update(configured(json!({"url": receiver.url_of(&path)})));
        pipe.update(json!({"pipe_filter": format!("round == {round}")}));
        let id = pipe.send(json!({"round": round}));
        let hook = &receiver.await_hooks(round + 1)[round];
        assert_eq!((hook.id(), &hook.target), (&*id, &path));
    }
    pipe.await_ledger(Ledger::delivered(ROUNDS));
}
