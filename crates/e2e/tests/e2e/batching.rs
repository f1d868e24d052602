//! Destinations that take many events in one request.

use std::collections::BTreeMap;

use crate::support::*;

tests! {
    both: [
        a_batch_is_retried_as_the_same_batch_after_a_crash,
        large_batches_are_deduplicated_and_counted_once_through_crashes,
        an_array_is_sealed_by_its_count,
        a_batch_goes_out_one_by_one_and_in_order_once_batching_is_off,
        a_batch_is_sealed_by_its_size_or_its_age,
        the_events_format_names_each_event,
        a_dead_batch_leaves_a_dead_letter_for_each_member,
        the_pipes_flush_limits_are_the_default,
        batches_keep_to_one_budget_and_hanging_ones_leave_room,
    ],
}

fn batched(format: &str, limits: Value, schedule: &[f64]) -> Value {
    let mut settings = retrying(schedule);
    settings["destination_config"] = json!({"body_format": format});
    settings["destination_batch"] = limits;
    settings
}

fn members(hook: &Hook) -> Vec<u64> {
    items(&hook.json()).iter().map(|event| event["n"].as_u64().unwrap()).collect()
}

/// So many that history waits for the batches' reports. Each crash comes while it does.
fn large_batches_are_deduplicated_and_counted_once_through_crashes(mode: Mode) {
    const ROUND: usize = 1500;
    let mut millrace = own(setup(mode));
    let pipes = [0, 30].map(|days| {
        let dedup = json!({"fields": ["n"], "window": "1h"});
        let pipe = millrace.api().pipe(json!({"pipe_retention_days": days, "pipe_dedup": dedup}));
        let (receiver, limits) =
            (Receiver::start(), json!({"max_records": 500, "max_seconds": 0.2}));
        pipe.destination(&receiver.url(), batched("array", limits, &[]));
        (pipe, receiver)
    });
    let mut sent = 0;
    for service in [Service::Management, Service::Processor, Service::Delivery] {
        for (pipe, _) in &pipes {
            pipe.send_all(numbered(sent + ROUND).skip(sent));
        }
        sent += ROUND;
        for (_, receiver) in &pipes {
            let arrived = || distinct(receiver.hooks().iter().flat_map(members)).len();
            eventually("the round to arrive", arrived, |count| *count == sent);
        }
        millrace.crash(service).unwrap();
    }
    for (pipe, _) in &pipes {
        pipe.send_all(numbered(sent));
        pipe.await_ledger(Ledger { duplicate: sent, ..Ledger::delivered(sent) });
    }
}

fn an_array_is_sealed_by_its_count(mode: Mode) {
    let settings = batched("array", json!({"max_records": 5, "max_seconds": 3600}), &[]);
    let (pipe, destination, receiver) = wired(&workspace(mode), settings);
    pipe.send_all(numbered(15));
    pipe.await_ledger(Ledger::delivered(15));
    let (hooks, secret) = (receiver.hooks(), destination.secret());
    assert_eq!(Vec::from_iter(hooks.iter().map(|hook| members(hook).len())), [5, 5, 5]);
    assert_eq!(sorted(hooks.iter().flat_map(members)), Vec::from_iter(0..15));
    assert_eq!(distinct(receiver.ids()).len(), 3);
    assert!(hooks.iter().all(|hook| hook.is_signed_by(&secret)));
}

fn a_batch_is_sealed_by_its_size_or_its_age(mode: Mode) {
    let settings = batched("array", json!({"max_bytes": 1000, "max_seconds": 0.3}), &[]);
    let (pipe, _destination, receiver) = wired(&workspace(mode), settings);
    pipe.send(AWKWARD_PAYLOAD);
    pipe.await_ledger(Ledger::delivered(1));
    assert_eq!(bodies(&receiver.hooks()), [format!("[{AWKWARD_PAYLOAD}]")]);

    pipe.send_all((0..10).map(|n| json!({"n": n, "pad": "x".repeat(280)})));
    pipe.await_ledger(Ledger::delivered(11));
    let hooks = &receiver.hooks()[1..];
    assert!(hooks.iter().all(|hook| hook.body.len() <= 1000), "{hooks:?}");
    assert_eq!(sorted(hooks.iter().flat_map(members)), Vec::from_iter(0..10));
}

fn the_events_format_names_each_event(mode: Mode) {
    let api = workspace(mode);
    let settings = batched("events", json!({"max_records": 2, "max_seconds": 3600}), &[]);
    let (pipe, _destination, receiver) = wired(&api, settings);
    let payloads = [json!({"type": "a", "n": 0}), json!({"type": "b", "n": 1})];
    let ids = pipe.send_all(payloads.clone());
    let body = receiver.await_hooks(1)[0].json();
    assert_eq!(items(&body["events"]).len(), 2);
    for (id, data) in ids.iter().zip(payloads) {
        let at = &api.timeline(id)["received_at"];
        let expected = json!({"id": id, "createdAt": at, "type": data["type"], "data": data});
        assert!(items(&body["events"]).contains(&expected), "no {expected} in {body}");
    }
}

fn a_dead_batch_leaves_a_dead_letter_for_each_member(mode: Mode) {
    let settings = batched("array", json!({"max_records": 3, "max_seconds": 3600}), &[0.05]);
    let (pipe, _destination, receiver) = wired(&workspace(mode), settings);
    receiver.answer(|hook| Reply::ok_if(hook.attempt > 2));
    let ids = pipe.send_all(numbered(3));
    pipe.await_ledger(Ledger { dead: 3, ..Ledger::routed(3) });
    assert_eq!(receiver.count(), 2);
    let letters = pipe.dead_letters();
    assert_eq!(sorted(letters.iter().map(|letter| text(&letter["event_id"]))), sorted(ids));
}

fn a_batch_is_retried_as_the_same_batch_after_a_crash(mode: Mode) {
    let mut millrace = own(setup(mode));
    let settings = batched("array", json!({"max_records": 100, "max_seconds": 0.3}), &[0.2; 10]);
    let (pipe, _destination, receiver) = wired(&millrace.api(), settings);
    receiver.answer(|_| Reply::hang());
    pipe.send_all(numbered(7));
    let interrupted = receiver.await_hooks(1).remove(0);
    // Batching afresh would put these in with the first seven.
    pipe.send_all(numbered(12).skip(7));
    let delivery = millrace.replica(Service::Delivery);
    millrace.kill(delivery).unwrap();
    receiver.answer(|_| Reply::ok());
    millrace.start(delivery).unwrap();
    pipe.await_ledger(Ledger::delivered(12));

    let hooks = receiver.hooks();
    assert!(hooks[1..].iter().any(|hook| hook.id() == interrupted.id()), "{hooks:?}");
    let batches: BTreeMap<_, _> = hooks.iter().map(|hook| (hook.id(), hook)).collect();
    assert!(hooks.iter().all(|hook| hook.body == batches[hook.id()].body), "{hooks:?}");
    assert_eq!(sorted(batches.into_values().flat_map(members)), Vec::from_iter(0..12), "{hooks:?}");
}

fn a_batch_goes_out_one_by_one_and_in_order_once_batching_is_off(mode: Mode) {
    let pipe = workspace(mode).pipe(json!({"pipe_ordering": {"scope": "pipe"}}));
    let receiver =
        Receiver::answering(|hook| Reply::ok_if(hook.json()["n"].as_u64().is_some_and(|n| n != 2)));
    let mut settings =
        batched("array", json!({"max_records": 4, "max_seconds": 3600}), &[0.05; 1000]);
    settings["destination_breaker"] = Value::Null;
    let destination = pipe.destination(&receiver.url(), settings);
    let ids = pipe.send_all(numbered(8));
    assert_eq!(members(&receiver.await_hooks(1)[0]), [0, 1, 2, 3]);

    destination.update(configured(json!({"body_format": "payload"})));
    pipe.await_ledger(Ledger { delivered: 2, pending: 6, ..Ledger::routed(8) });
    receiver.answer(|_| Reply::ok());
    pipe.await_ledger(Ledger::delivered(8));
    let hooks = receiver.hooks();
    assert_eq!(Vec::from_iter(hooks.iter().filter(|hook| hook.accepted()).map(Hook::id)), ids);
}

fn the_pipes_flush_limits_are_the_default(mode: Mode) {
    let api = workspace(mode);
    let (pipe, _destination, following) = wired(&api, batched("array", Value::Null, &[]));
    let overriding = Receiver::start();
    pipe.destination(&overriding.url(), batched("array", json!({"max_records": 6}), &[]));
    let limits = json!({
        "pl_ingest_max_records_per_request": 1000,
        "pl_ingest_max_records_per_second": 1000,
        "pl_ingest_max_records_per_day": 1000,
        "pl_delivery_max_records_per_flush": 4,
        "pl_delivery_max_bytes_per_flush": 1_u64 << 50,
        "pl_delivery_max_seconds_per_flush": 1_u64 << 50,
    });
    api.put(&pipe.path("/limits"), limits).expect(200);
    pipe.send_all(numbered(12));
    pipe.await_ledger(Ledger { delivered: 24, ..Ledger::routed(12) });
    let sizes = |at: &Receiver| Vec::from_iter(at.hooks().iter().map(|hook| members(hook).len()));
    assert_eq!((sizes(&following), sizes(&overriding)), (vec![4, 4, 4], vec![6, 6]));
}

/// Four times the budget is routed to destinations that never seal a batch by themselves.
fn batches_keep_to_one_budget_and_hanging_ones_leave_room(mode: Mode) {
    const BUDGET: usize = 8 << 20;
    const DESTINATIONS: usize = 20;
    const EVENTS: usize = 100;
    let millrace = own(setup(mode).flag("--batch-memory-bytes", BUDGET));
    let (api, hanging) = (millrace.api(), Receiver::answering(|_| Reply::hang()));
    let metrics = Api::at(millrace.address(millrace.replica(Service::Delivery)));
    let memory = || {
        let all = metrics.get("/metrics");
        let line = all.text().lines().find_map(|line| line.strip_prefix("millrace_batch_bytes "));
        let bytes: usize = line.unwrap().parse().unwrap();
        assert!(bytes <= BUDGET, "{bytes} bytes of batches");
        bytes
    };
    let pipe = api.pipe(json!({}));
    let add =
        |_| pipe.destination(&hanging.url(), batched("array", json!({"max_seconds": 3600}), &[]));
    let destinations = Vec::from_iter((0..DESTINATIONS).map(add));
    pipe.send_all((0..EVENTS).map(|n| json!({"n": n, "pad": "x".repeat(16_000)})));
    eventually(
        "batches in flight",
        || (memory(), hanging.count()),
        |it| it.0 > BUDGET / 4 && it.1 > 0,
    );

    let (healthy, ..) = &wired(&api, batched("array", json!({"max_seconds": 0.01}), &[]));
    healthy.send(json!({"n": 0}));
    healthy.await_ledger(Ledger::delivered(1));
    let received = || hanging.hooks().iter().map(|hook| members(hook).len()).sum::<usize>();
    assert!(received() * 16_000 < BUDGET / 2, "{} events are in flight", received());

    hanging.answer(|_| Reply::ok());
    hanging.release();
    for destination in destinations {
        destination.update(json!({"destination_batch": {"max_seconds": 0.01}}));
    }
    let all = Ledger { delivered: DESTINATIONS * EVENTS, ..Ledger::routed(EVENTS) };
    eventually("every delivery", || (memory(), pipe.ledger()), |it| it.0 == 0 && it.1 == all);
    assert_eq!(received(), DESTINATIONS * EVENTS);
}
