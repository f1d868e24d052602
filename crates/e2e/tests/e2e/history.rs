//! Timelines, search, the tail, attempts and dead letters.

use std::time::Duration;

use crate::support::*;

tests! {
    both: [
        a_timeline_has_every_attempt,
        a_timeline_says_why_an_event_went_nowhere,
        search_narrows_by_each_criterion,
        cursors_are_stable_while_events_arrive,
        the_tail_streams_new_events,
        a_workspace_has_only_its_share_of_tails,
        attempts_are_listed_newest_first,
        a_dead_letter_keeps_its_payload,
    ],
}

fn a_timeline_has_every_attempt(mode: Mode) {
    let api = workspace(mode);
    let (pipe, destination, receiver) = wired(&api, json!({}));
    receiver.answer(|hook| match hook.attempt {
        1 => Reply::status(503).body(b"busy\0\xff").after(Duration::from_millis(100)),
        _ => Reply::status(201).body("thanks"),
    });
    let before = now();
    let id = pipe.send(json!({"type": "order.paid"}));
    pipe.await_ledger(Ledger::delivered(1));

    let event = api.timeline(&id);
    let expected = json!({
        "event_id": id,
        "pipe_id": pipe.id,
        "event_type": "order.paid",
        "outcome": "routed",
        "duplicate_of": null,
        "payload_erased": false,
    });
    assert_fields(&event, expected);
    let [delivery] = items(&event["deliveries"]) else { panic!("{event}") };
    let expected = json!({"status": "delivered", "replay_id": null, "next_attempt_at": null});
    assert_fields(delivery, expected);
    assert_eq!(delivery["destination_id"], destination.id);
    let [first, second] = items(&delivery["attempts"]) else { panic!("{delivery}") };
    assert_fields(first, json!({"attempt_number": 1, "success": false, "status_code": 503}));
    assert!(text(&first["response"]).starts_with("busy"), "{first}");
    assert!(first["duration_ms"].as_u64() >= Some(100), "{first}");
    let expected = json!({"attempt_number": 2, "success": true, "status_code": 201, "error": null});
    assert_fields(second, expected);
    assert_eq!(second["response"], "thanks");
    let times = [&event["received_at"], &first["attempted_at"], &second["attempted_at"]].map(time);
    assert!(before <= times[0] && times.is_sorted() && times[2] <= now(), "{event}");
}

fn a_timeline_says_why_an_event_went_nowhere(mode: Mode) {
    let api = workspace(mode);
    let pipe = api.pipe(json!({"pipe_filter": "age > 18 and status == 'active'"}));
    let filtered = processed(&api, &pipe.send(json!({"age": 30, "status": "closed"})));
    assert_eq!(filtered["outcome"], "filtered");
    assert_mentions(&text(&filtered["reason"]), "status == 'active'");
    let unrouted = processed(&api, &pipe.send(json!({"age": 30, "status": "active"})));
    assert_eq!(unrouted["outcome"], "unrouted");
    assert_mentions(&text(&unrouted["reason"]), "destination");
}

fn search_narrows_by_each_criterion(mode: Mode) {
    let api = workspace(mode);
    let pipe = api.pipe(json!({"pipe_filter": "n != 1", "pipe_dedup": {"fields": ["n"]}}));
    let receiver = Receiver::answering(|hook| Reply::ok_if(hook.json()["n"] != 2));
    pipe.destination(&receiver.url(), json!({"destination_event_types": ["order.*"]}));
    let events = [
        (0, "order.paid"),
        (1, "order.paid"),
        (2, "order.sent"),
        (3, "user.new"),
        (0, "order.paid"),
    ];
    let mut before = Vec::new();
    let ids = events.map(|(n, event_type)| {
        before.push(moment());
        pipe.send(json!({"n": n, "type": event_type}))
    });
    let dropped = Ledger { filtered: 1, duplicate: 1, unrouted: 1, ..Ledger::routed(2) };
    pipe.await_ledger(Ledger { delivered: 1, dead: 1, ..dropped });

    let cases: [(&[_], &[usize]); _] = [
        (&[], &[4, 3, 2, 1, 0]),
        (&[("event_type", "order.paid")], &[4, 1, 0]),
        (&[("event_type", "*.pai*"), ("limit", "2")], &[4, 1, 0]),
        (&[("outcome", "routed")], &[2, 0]),
        (&[("outcome", "duplicate")], &[4]),
        (&[("delivery_status", "dead")], &[2]),
        (&[("delivery_status", "pending")], &[]),
        (&[("filter", "n >= 2")], &[3, 2]),
        (&[("from", &before[1]), ("to", &before[3])], &[2, 1]),
        (&[("event_type", "order.paid"), ("outcome", "filtered"), ("limit", "1")], &[1]),
    ];
    for (query, expected) in cases {
        let expected = Value::from_iter(expected.iter().map(|index| ids[*index].as_str()));
        assert_eq!(column(&pipe.search(query), "event_id"), expected, "{query:?}");
    }
    let found = &pipe.search(&[("delivery_status", "dead"), ("include_payload", "true")])[0];
    assert_eq!(found["payload"], json!({"n": 2, "type": "order.sent"}));
    assert_eq!(column(items(&found["deliveries"]), "status"), json!(["dead"]));
    for (query, field) in
        [("outcome=lost", "outcome"), ("from=today", "from"), ("filter=n%3E", "filter")]
    {
        api.get(&pipe.path(&format!("/events?{query}"))).expect_invalid(field);
    }
}

fn cursors_are_stable_while_events_arrive(mode: Mode) {
    let api = workspace(mode);
    let pipe = api.pipe(json!({}));
    // They share a millisecond, so the time alone cannot be the cursor.
    let ids = pipe.send_all(numbered(25));
    pipe.await_ledger(Ledger { unrouted: 25, ..Ledger::default() });
    let first = api.get(&pipe.path("/events?limit=10")).expect(200);
    let mut found = items(&first["events"]).to_vec();
    assert_eq!(found.len(), 10);

    pipe.send_all(numbered(5));
    pipe.await_ledger(Ledger { unrouted: 30, ..Ledger::default() });
    let mut cursor = first["next_cursor"].clone();
    while let Some(next) = cursor.as_str() {
        let page = api.get(&pipe.path(&format!("/events?limit=10&cursor={next}"))).expect(200);
        found.extend_from_slice(items(&page["events"]));
        cursor = page["next_cursor"].clone();
    }
    assert_eq!(column(&found, "event_id"), Value::from_iter(ids.into_iter().rev()));
}

fn the_tail_streams_new_events(mode: Mode) {
    let api = workspace(mode);
    let (pipe, _receiver) = wired_pipe(&api, json!({"pipe_filter": "n > 0"}));
    processed(&api, &pipe.send(json!({"n": 9, "type": "earlier"})));
    let queries: [&[_]; _] = [
        &[],
        &[("outcome", "routed")],
        &[("event_type", "b")],
        &[("event_type", "c*")],
        &[("filter", "n == 2")],
    ];
    let [mut all, mut routed, mut typed, mut starred, mut matching] =
        queries.map(|query| pipe.tail(query).unwrap());
    processed(&api, &api.pipe(json!({})).send(json!({"n": 2, "type": "b"})));

    let events = [("a", "filtered"), ("b", "routed"), ("c", "routed")].into_iter().enumerate();
    let mut ids = Vec::new();
    for (n, (event_type, outcome)) in events {
        // A line break in a payload must not end the server-sent event.
        let payload = json!({"n": n, "type": event_type});
        ids.push(pipe.send(format!("{payload:#}")));
        let expected = json!({"event_id": ids[n], "event_type": event_type, "outcome": outcome, "payload": payload});
        assert_fields(&all.next_event().unwrap(), expected);
    }
    assert_eq!(routed.next_event().unwrap()["event_id"], ids[1]);
    assert_eq!(typed.next_event().unwrap()["event_id"], ids[1]);
    assert_eq!(starred.next_event().unwrap()["event_id"], ids[2]);
    assert_eq!(matching.next_event().unwrap()["event_id"], ids[2]);
}

fn attempts_are_listed_newest_first(mode: Mode) {
    let (pipe, destination, receiver) = wired(&workspace(mode), json!({}));
    pipe.destination(&receiver.url_of("/other"), json!({}));
    receiver.answer(|hook| Reply::ok_if(hook.attempt > 1));
    let [first, second] = [1, 2].map(|sent| {
        let id = pipe.send(json!({}));
        pipe.await_ledger(Ledger { delivered: 2 * sent, ..Ledger::routed(sent) });
        id
    });
    let attempts = destination.attempts(&[("limit", "3")]);
    assert_eq!(column(&attempts, "event_id"), json!([second, second, first, first]));
    assert_eq!(column(&attempts, "attempt_number"), json!([2, 1, 2, 1]));
    assert!(attempts.iter().all(|attempt| attempt["destination_id"] == destination.id));
    let statuses = |success| column(&destination.attempts(&[("success", success)]), "status_code");
    assert_eq!((statuses("true"), statuses("false")), (json!([200, 200]), json!([500, 500])));
}

fn a_dead_letter_keeps_its_payload(mode: Mode) {
    let api = workspace(mode);
    let (pipe, destination, receiver) = wired(&api, retrying(&[]));
    receiver.answer(|_| Reply::status(422));
    let before = now();
    let id = pipe.send(AWKWARD_PAYLOAD);
    pipe.await_ledger(Ledger { dead: 1, ..Ledger::routed(1) });
    let letter = &pipe.dead_letters()[0];
    assert_fields(letter, json!({"event_id": id, "destination_id": destination.id, "field": null}));
    assert_eq!(letter["original"].to_string(), AWKWARD_PAYLOAD.replace(' ', ""));
    assert_mentions(&text(&letter["reason"]), "422");
    assert!((before..=now()).contains(&time(&letter["dead_at"])));

    pipe.send_all(numbered(4));
    pipe.await_ledger(Ledger { dead: 5, ..Ledger::routed(5) });
    assert_eq!(api.get(&pipe.path("/dlq?limit=2")).expect(200)["dlq_count"], 5);
    let letters = api.list(&pipe.path("/dlq"), "events", &[("limit", "2")]);
    assert_eq!(
        sorted(letters.iter().map(|letter| text(&letter["event_id"]))),
        sorted(receiver.ids())
    );
}

fn a_workspace_has_only_its_share_of_tails(mode: Mode) {
    let pipe = workspace(mode).pipe(json!({}));
    let _open: Vec<_> = (0..32).map(|_| pipe.tail(&[]).unwrap()).collect();
    let refused = pipe.api.get(&pipe.path("/tail"));
    refused.expect_error(429, "too_many_tails");
    assert!(refused.header("retry-after").is_some());
    workspace(mode).pipe(json!({})).tail(&[]).unwrap();
}
