//! Destinations that take many events in one request.

use std::collections::BTreeMap;

use crate::support::*;

tests! {
    both: [
        a_batch_is_retried_as_the_same_batch_after_a_crash,
        an_array_is_sealed_by_its_count,
        a_batch_goes_out_one_by_one_and_in_order_once_batching_is_off,
        a_batch_is_sealed_by_its_size_or_its_age,
        the_events_format_names_each_event,
        a_dead_batch_leaves_a_dead_letter_for_each_member,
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
