//! Blocked, disabled and deleted destinations, and their health.

use std::time::Duration;

use crate::support::*;

tests! {
    both: [
        a_destination_that_keeps_failing_is_disabled,
        a_blocked_destination_keeps_its_deliveries_past_their_deadline,
        a_410_disables_and_its_dead_letters_can_be_replayed,
        deleting_a_destination_cancels_what_is_pending,
        health_follows_the_attempts,
    ],
}

fn a_blocked_destination_keeps_its_deliveries_past_their_deadline(mode: Mode) {
    let settings = json!({"destination_max_retry_seconds": 4, "destination_breaker": null});
    let (pipe, destination, receiver) = wired(&workspace(mode), settings);
    // Had the deadline run on, this first attempt would be the last.
    receiver.answer(|hook| Reply::ok_if(hook.attempt > 1));
    destination.set_status("blocked");
    let ids = pipe.send_all(numbered(3));
    pipe.await_ledger(Ledger { pending: 3, ..Ledger::routed(3) });
    assert_eq!(destination.health()["state"], "blocked");
    let_pass(4.5);
    assert_eq!(receiver.count(), 0);

    destination.set_status("active");
    pipe.await_ledger(Ledger::delivered(3));
    assert_eq!(sorted(receiver.ids()), sorted([ids.clone(), ids].concat()));
}

fn a_410_disables_and_its_dead_letters_can_be_replayed(mode: Mode) {
    let (pipe, destination, receiver) = wired(&workspace(mode), json!({}));
    receiver.answer(|_| Reply::status(410));
    let mut ids = vec![pipe.send(json!({}))];
    destination.await_state("disabled");
    assert_eq!(destination.read()["destination_status"], "disabled");
    ids.extend(pipe.send_all(numbered(3)));
    pipe.await_ledger(Ledger { dead: 4, ..Ledger::routed(4) });
    assert_eq!(receiver.count(), 1);
    assert_mentions(&text(&pipe.api.timeline(&ids[1])["deliveries"][0]["reason"]), "disabled");

    receiver.answer(|_| Reply::ok());
    destination.set_status("active");
    pipe.await_replay(&pipe.replay(json!({"only": "dead"})));
    pipe.await_ledger(Ledger { dead: 4, ..Ledger::delivered(4) });
    assert_eq!(sorted(&receiver.ids()[1..]), sorted(&ids));
    assert_eq!(destination.read()["destination_status"], "active");
}

fn a_destination_that_keeps_failing_is_disabled(mode: Mode) {
    let millrace = own(setup(mode).flag("--disable-after", "2s"));
    let api = millrace.api();
    let (recovered_pipe, recovered, recovering) = wired(&api, json!({}));
    recovering.answer(|hook| Reply::ok_if(hook.attempt > 1));
    recovered_pipe.send(json!({}));
    recovered_pipe.await_ledger(Ledger::delivered(1));

    let (pipe, destination, receiver) = wired(&api, retrying(&[0.2; 1000]));
    receiver.answer(|_| Reply::status(500));
    pipe.send_all(numbered(2));
    destination.await_state("disabled");
    assert!(receiver.hooks()[0].at.elapsed() >= Duration::from_millis(1900));
    pipe.await_ledger(Ledger { dead: 2, ..Ledger::routed(2) });

    // Its earlier failure is as old, but a success came between.
    recovered_pipe.send(json!({}));
    recovered_pipe.await_ledger(Ledger::delivered(2));
    assert_eq!(recovered.read()["destination_status"], "active");
}

fn deleting_a_destination_cancels_what_is_pending(mode: Mode) {
    let api = workspace(mode);
    let (pipe, destination, receiver) = wired(&api, retrying(&[3600.0]));
    receiver.answer(|_| Reply::status(500));
    let blocked = pipe.destination(&receiver.url_of("/blocked"), json!({}));
    blocked.set_status("blocked");
    let ids = pipe.send_all(numbered(20));
    receiver.await_hooks(20);
    pipe.await_ledger(Ledger { pending: 40, ..Ledger::routed(20) });

    destination.delete();
    pipe.await_ledger(Ledger { pending: 20, cancelled: 20, ..Ledger::routed(20) });
    blocked.delete();
    pipe.await_ledger(Ledger { cancelled: 40, ..Ledger::routed(20) });
    let timeline = api.timeline(&ids[0]);
    assert_eq!(column(items(&timeline["deliveries"]), "status"), json!(["cancelled", "cancelled"]));
    assert_eq!((receiver.count(), pipe.dead_letters().len()), (20, 0));
}

fn health_follows_the_attempts(mode: Mode) {
    let (pipe, destination, receiver) = wired(&workspace(mode), retrying(&[]));
    let idle =
        json!({"state": "idle", "attempts": 0, "success_rate": null, "last_delivery_at": null});
    assert_fields(&destination.health(), idle);
    receiver
        .answer(|hook| Reply::ok_if(hook.json()["fail"] != true).after(Duration::from_millis(50)));

    let before = now();
    pipe.send_all(numbered(3));
    pipe.await_ledger(Ledger::delivered(3));
    let healthy = destination.await_state("healthy");
    assert_fields(&healthy, json!({"attempts": 3, "failing_since": null, "last_error": null}));
    assert_eq!(healthy["success_rate"].as_f64(), Some(1.0));
    assert!(healthy["mean_latency_ms"].as_f64() >= Some(50.0), "{healthy}");
    assert!((before..=now()).contains(&time(&healthy["last_delivery_at"])));

    pipe.send(json!({"fail": true}));
    let failing = destination.await_state("failing");
    assert_fields(
        &failing,
        json!({"attempts": 4, "last_delivery_at": healthy["last_delivery_at"]}),
    );
    assert_eq!(failing["success_rate"].as_f64(), Some(0.75));
    assert_eq!(failing["failing_since"], failing["last_attempt_at"]);
    assert_mentions(&text(&failing["last_error"]), "500");

    pipe.send(json!({}));
    assert_eq!(destination.await_state("healthy")["failing_since"], Value::Null);
}
