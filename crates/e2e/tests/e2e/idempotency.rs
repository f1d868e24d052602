//! A repeated idempotency key gets the first answer's ids, and delivers nothing more.

use std::{sync::Barrier, thread};

use crate::support::*;

tests! {
    both: [
        a_repeat_gets_the_same_ids_and_delivers_nothing,
        a_key_belongs_to_its_pipe,
        racing_repeats_deliver_once,
        a_repeat_is_no_duplicate_on_a_dedup_pipe,
        a_repeat_on_another_partition_is_known_after_a_crash,
        each_typed_event_may_have_its_own_key,
    ],
}

#[track_caller]
pub fn send_with_key(pipe: &Pipe, key: &str, body: Value) -> Vec<String> {
    pipe.ingest().header("idempotency-key", key).json(body).send().event_ids()
}

#[track_caller]
fn assert_finally(pipe: &Pipe, expected: Ledger) {
    catch_up(&pipe.api);
    pipe.await_ledger(expected);
}

fn a_repeat_gets_the_same_ids_and_delivers_nothing(mode: Mode) {
    let (pipe, receiver) = wired_pipe(&workspace(mode), json!({}));
    let ids = send_with_key(&pipe, "k", numbered(3).collect());
    pipe.await_ledger(Ledger::delivered(3));
    assert_eq!(send_with_key(&pipe, "k", numbered(3).collect()), ids);
    assert_eq!(send_with_key(&pipe, "k", json!([{"x": 1}, {"x": 2}, {"x": 3}])), ids);
    let others = send_with_key(&pipe, "other", numbered(3).collect());
    assert_finally(&pipe, Ledger::delivered(6));
    assert_eq!(sorted(receiver.ids()), sorted([ids.clone(), others].concat()));
    assert_eq!(pipe.api.get(&format!("/v1/events/{}/payload", ids[0])).text(), r#"{"n":0}"#);
}

fn a_key_belongs_to_its_pipe(mode: Mode) {
    let api = workspace(mode);
    let pipes = [wired_pipe(&api, json!({})), wired_pipe(&api, json!({}))];
    let ids = pipes.each_ref().map(|(pipe, _)| send_with_key(pipe, "k", json!({})));
    assert_ne!(ids[0], ids[1]);
    for (pipe, _) in &pipes {
        pipe.await_ledger(Ledger::delivered(1));
    }
}

fn racing_repeats_deliver_once(mode: Mode) {
    const RACERS: usize = 6;
    const KEYS: usize = 10;
    let api = workspace(mode);
    for settings in [json!({}), json!({"pipe_dedup": {"fields": ["key", "n"]}})] {
        let (pipe, receiver) = wired_pipe(&api, settings);
        let mut ids = Vec::new();
        for key in 0..KEYS {
            let start = Barrier::new(RACERS);
            let race = || {
                start.wait();
                let body = json!([{"key": key, "n": 1}, {"key": key, "n": 2}]);
                send_with_key(&pipe, &key.to_string(), body)
            };
            let answers = thread::scope(|scope| {
                [(); RACERS].map(|()| scope.spawn(race)).map(|racer| racer.join().unwrap())
            });
            assert_eq!(distinct(&answers).len(), 1, "{answers:?}");
            ids.extend(answers[0].clone());
        }
        assert_finally(&pipe, Ledger::delivered(2 * KEYS));
        assert_eq!(sorted(receiver.ids()), sorted(ids));
    }
}

fn a_repeat_is_no_duplicate_on_a_dedup_pipe(mode: Mode) {
    let api = workspace(mode);
    let (pipe, receiver) = wired_pipe(&api, json!({"pipe_dedup": {"fields": ["order"]}}));
    let first = send_with_key(&pipe, "k", json!({"order": 1}));
    pipe.await_ledger(Ledger::delivered(1));
    // Whichever partition its dedup key would lead to, a repeat is recognised.
    for order in 1..=16 {
        assert_eq!(send_with_key(&pipe, "k", json!({"order": order})), first);
    }
    let duplicate = send_with_key(&pipe, "other", json!({"order": 1}));
    assert_eq!(send_with_key(&pipe, "other", json!({"order": 1})), duplicate);
    assert_finally(&pipe, Ledger { duplicate: 1, ..Ledger::delivered(1) });
    assert_eq!(receiver.ids(), first);
    assert_eq!(api.timeline(&first[0])["outcome"], "routed");
    assert_eq!(api.timeline(&duplicate[0])["duplicate_of"], first[0]);
}

fn a_repeat_on_another_partition_is_known_after_a_crash(mode: Mode) {
    let mut millrace = own(setup(mode));
    let (pipe, _receiver) = wired_pipe(&millrace.api(), json!({"pipe_dedup": {"fields": ["n"]}}));
    send_with_key(&pipe, "k", numbered(32).collect());
    pipe.await_ledger(Ledger::delivered(32));
    millrace.crash(Service::Processor).unwrap();
    send_with_key(&pipe, "k", numbered(64).skip(32).collect());
    assert_finally(&pipe, Ledger::delivered(32));
}

fn each_typed_event_may_have_its_own_key(mode: Mode) {
    let api = workspace(mode);
    let (pipe, receiver) = wired_pipe(&api, json!({}));
    let send = |keys: [&str; 3]| {
        let event =
            |key| json!({"event_type": "a", "payload": {"key": key}, "idempotency_key": key});
        api.post(&pipe.path("/events"), json!({"events": keys.map(event)})).event_ids()
    };
    let (first, second) = (send(["a", "b", "a"]), send(["c", "a", "b"]));
    assert_eq!(first[0], first[2]);
    assert_eq!(first[..2], second[1..]);
    assert_finally(&pipe, Ledger::delivered(3));
    assert_eq!(sorted(receiver.ids()), Vec::from_iter(distinct([first, second].concat())));
}
