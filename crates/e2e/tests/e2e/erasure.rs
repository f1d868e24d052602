//! Erasing an event's payload.

use crate::support::*;

tests! {
    both: [
        an_erased_payload_is_gone_from_every_answer,
        erasure_cancels_what_is_pending,
        an_erased_event_is_not_replayed,
    ],
}

const PERSONAL: &str = "ann@example.com";

fn an_erased_payload_is_gone_from_every_answer(mode: Mode) {
    let api = workspace(mode);
    let (pipe, destination, receiver) = wired(&api, retrying(&[]));
    // A receiver's complaint may quote the payload.
    receiver.answer(|hook| Reply::status(400).body(hook.text()));
    let id = pipe.send(json!({"email": PERSONAL}));
    pipe.await_ledger(Ledger { dead: 1, ..Ledger::routed(1) });
    let event = format!("/v1/events/{id}");
    let paths = [
        event.clone(),
        format!("{event}/payload"),
        pipe.path("/events?include_payload=true"),
        pipe.path("/dlq"),
        destination.path("/attempts"),
    ];
    let telling = || paths.each_ref().map(|path| api.get(path).text().contains(PERSONAL));
    assert_eq!(telling(), [true; 5]);

    for _ in 0..2 {
        api.delete(&format!("{event}/payload")).expect(204);
    }
    assert_eq!(telling(), [false; 5], "{paths:?}");
    assert_fields(&api.timeline(&id), json!({"payload_erased": true, "outcome": "routed"}));
    api.get(&format!("{event}/payload")).expect_error(410, "payload_erased");
    api.post(&format!("{event}/resend"), json!({})).expect_error(410, "payload_erased");
    assert!(pipe.search(&[("filter", &format!("email == '{PERSONAL}'"))]).is_empty());
    assert_eq!(pipe.ledger(), Ledger { dead: 1, ..Ledger::routed(1) });
}

fn erasure_cancels_what_is_pending(mode: Mode) {
    let api = workspace(mode);
    let pipe = api.pipe(json!({"pipe_ordering": {"scope": "pipe"}}));
    let failing = Receiver::answering(|hook| Reply::ok_if(hook.json()["email"] != PERSONAL));
    pipe.destination(&failing.url(), retrying(&[3600.0]));
    let idle = Receiver::start();
    let blocked = pipe.destination(&idle.url(), json!({}));
    blocked.set_status("blocked");
    let ids = pipe.send_all([json!({"email": PERSONAL}), json!({"n": 1})]);
    failing.await_hooks(1);

    api.delete(&format!("/v1/events/{}/payload", ids[0])).expect(204);
    blocked.set_status("active");
    pipe.await_ledger(Ledger { cancelled: 2, ..Ledger::delivered(2) });
    assert_eq!(failing.ids(), ids);
    assert_eq!(idle.ids(), ids[1..]);
}

fn an_erased_event_is_not_replayed(mode: Mode) {
    let api = workspace(mode);
    let (pipe, _destination, receiver) = wired(&api, json!({}));
    let ids = pipe.send_all(numbered(2));
    pipe.await_ledger(Ledger::delivered(2));
    api.delete(&format!("/v1/events/{}/payload", ids[0])).expect(204);
    assert_eq!(pipe.await_replay(&pipe.replay(json!({"only": "all"})))["queued"], 1);
    assert_eq!(receiver.ids()[2..], ids[1..]);
}
