//! Deduplication, and its state through restarts and rebalances.

use std::collections::BTreeMap;

use crate::{idempotency::send_with_key, support::*};

tests! {
    both: [
        state_survives_a_restart_a_crash_and_a_lost_disk,
        a_duplicate_names_the_first_sighting,
        keys_that_only_look_alike_differ,
        without_fields_the_body_as_sent_is_the_key,
        an_event_without_the_key_passes_and_is_counted,
        the_window_runs_from_the_first_sighting,
        a_filtered_event_is_no_sighting,
        an_ordering_field_divides_the_keys,
        changing_the_fields_starts_afresh,
    ],
    cluster: [a_key_passes_once_while_processors_join_and_leave],
}

fn by(fields: &[&str], window: &str) -> Value {
    json!({"pipe_dedup": {"fields": fields, "window": window}})
}

fn a_duplicate_names_the_first_sighting(mode: Mode) {
    let api = workspace(mode);
    let (pipe, receiver) = wired_pipe(&api, by(&["order.id"], "forever"));
    let order = |id: u32, note: &str| json!({"order": {"id": id}, "note": note});
    let ids = pipe.send_all([order(1, "first"), order(1, "same request"), order(2, "other")]);
    let later = pipe.send(order(1, "later request"));
    pipe.await_ledger(Ledger { duplicate: 2, ..Ledger::delivered(2) });
    assert_eq!(sorted(receiver.ids()), sorted([ids[0].clone(), ids[2].clone()]));
    for duplicate in [&ids[1], &later] {
        let expected = json!({"outcome": "duplicate", "duplicate_of": ids[0], "deliveries": []});
        assert_fields(&api.timeline(duplicate), expected);
    }

    let (other_pipe, _receiver) = wired_pipe(&api, by(&["order.id"], "forever"));
    other_pipe.send(order(1, "another pipe"));
    other_pipe.await_ledger(Ledger::delivered(1));
}

fn keys_that_only_look_alike_differ(mode: Mode) {
    let (pipe, _receiver) = wired_pipe(&workspace(mode), by(&["a", "b"], "1h"));
    let events = [
        r#"{"a":"ab","b":"c"}"#,
        r#"{"a":"a","b":"bc"}"#,
        r#"{"a":9007199254740992,"b":0}"#,
        r#"{"a":9007199254740993,"b":0}"#,
        r#"{"a":18446744073709551616,"b":0}"#,
        r#"{"a":18446744073709551617,"b":0}"#,
    ];
    pipe.ingest().json(events.join("\n")).send().expect(202);
    pipe.await_ledger(Ledger::delivered(6));
    pipe.send(r#"{"b": "c", "a": "\u0061b"}"#);
    pipe.await_ledger(Ledger { duplicate: 1, ..Ledger::delivered(6) });
}

fn without_fields_the_body_as_sent_is_the_key(mode: Mode) {
    let settings = json!({"pipe_dedup": {"window": "1h"}, "pipe_add_ingest_ts": true});
    let (pipe, _receiver) = wired_pipe(&workspace(mode), settings);
    pipe.send(r#"{"a":1}"#);
    pipe.await_ledger(Ledger::delivered(1));
    pipe.send(r#"{"a":1}"#);
    pipe.send(r#"{"a": 1}"#);
    pipe.await_ledger(Ledger { duplicate: 1, ..Ledger::delivered(2) });
}

fn an_event_without_the_key_passes_and_is_counted(mode: Mode) {
    let (pipe, _receiver) = wired_pipe(&workspace(mode), by(&["a", "b"], "1h"));
    pipe.send_all([json!({"a": 1}), json!({"a": 1}), json!({}), json!({"a": 1, "b": 1})]);
    pipe.await_ledger(Ledger { lacked_dedup_key: 3, ..Ledger::delivered(4) });
}

fn the_window_runs_from_the_first_sighting(mode: Mode) {
    let api = workspace(mode);
    let (pipe, _receiver) = wired_pipe(&api, by(&["id"], "1s"));
    let mut ids = Vec::new();
    for _ in 0..12 {
        ids.push(pipe.send(json!({"id": 1})));
        let_pass(0.22);
    }
    // The times that Millrace recorded decide each outcome, however slow the machine is.
    let mut sighting: Option<(&str, _)> = None;
    for id in &ids {
        let event = processed(&api, id);
        let at = time(&event["received_at"]);
        match sighting.filter(|(_, first)| at.duration_since(*first).unwrap().as_millis() < 1000) {
            Some((first, _)) => assert_eq!(event["duplicate_of"], first, "{event}"),
            None => {
                assert_eq!(event["outcome"], "routed", "{event}");
                sighting = Some((id, at));
            }
        }
    }
}

fn a_filtered_event_is_no_sighting(mode: Mode) {
    let settings = json!({"pipe_dedup": {"fields": ["id"]}, "pipe_filter": "paid == true"});
    let (pipe, receiver) = wired_pipe(&workspace(mode), settings);
    let ids = pipe.send_all([false, true, false, true].map(|paid| json!({"id": 1, "paid": paid})));
    pipe.await_ledger(Ledger { filtered: 2, duplicate: 1, ..Ledger::delivered(1) });
    assert_eq!(receiver.ids(), ids[1..2]);
}

fn an_ordering_field_divides_the_keys(mode: Mode) {
    let ordering = json!({"scope": "field", "field": "customer"});
    let settings = json!({"pipe_dedup": {"fields": ["id"]}, "pipe_ordering": ordering});
    let (pipe, _receiver) = wired_pipe(&workspace(mode), settings);
    pipe.send_all((0..40).map(|n| json!({"id": 1, "customer": n % 20})));
    pipe.await_ledger(Ledger { duplicate: 20, ..Ledger::delivered(20) });
}

fn changing_the_fields_starts_afresh(mode: Mode) {
    let (pipe, _receiver) = wired_pipe(&workspace(mode), by(&["a"], "1h"));
    let event = json!({"a": 1, "b": 1});
    pipe.send(&event);
    pipe.await_ledger(Ledger::delivered(1));
    pipe.update(by(&["a"], "2h"));
    pipe.send(&event);
    pipe.await_ledger(Ledger { duplicate: 1, ..Ledger::delivered(1) });
    pipe.update(by(&["b"], "2h"));
    pipe.send(&event);
    pipe.await_ledger(Ledger { duplicate: 1, ..Ledger::delivered(2) });
}

fn state_survives_a_restart_a_crash_and_a_lost_disk(mode: Mode) {
    const STEP: usize = 30;
    let mut millrace = own(setup(mode));
    let (api, processor) = (millrace.api(), millrace.replica(Service::Processor));
    let (pipe, receiver) = wired_pipe(&api, by(&["n"], "1h"));
    let (keyed, _keyed_receiver) = wired_pipe(&api, json!({}));
    let (mut firsts, mut duplicate) = (Vec::new(), 0);
    // Each round repeats all earlier keys, and adds new ones.
    let mut round = || {
        let ids = pipe.send_all(numbered(firsts.len() + STEP));
        duplicate += firsts.len();
        firsts.extend_from_slice(&ids[firsts.len()..]);
        send_with_key(&keyed, "k", numbered(STEP).collect());
        catch_up(&api);
        pipe.await_ledger(Ledger { duplicate, ..Ledger::delivered(firsts.len()) });
        keyed.await_ledger(Ledger::delivered(STEP));
        assert_eq!(distinct(&receiver.ids()), distinct(&firsts));
        assert!(duplicate == 0 || api.timeline(&ids[0])["duplicate_of"] == firsts[0]);
    };
    round();
    millrace.restart(Service::Processor).unwrap();
    round();
    millrace.crash(Service::Processor).unwrap();
    round();
    millrace.terminate(processor).unwrap();
    millrace.wipe_state(processor).unwrap();
    millrace.start(processor).unwrap();
    round();
}

fn a_key_passes_once_while_processors_join_and_leave(mode: Mode) {
    let mut millrace = own(setup(mode));
    let (pipe, receiver) = wired_pipe(&millrace.api(), by(&["key"], "1h"));
    // Every key comes twice in a row, and again much later.
    let load = Load::start(&pipe, |n| json!({"key": if n % 3 == 2 { n / 12 } else { n / 3 }}));
    let keep_processing = || {
        let goal = pipe.ledger().routed + 40;
        eventually("more events to pass", || pipe.ledger(), |ledger| ledger.routed >= goal);
    };
    keep_processing();
    let second = millrace.add_replica(Service::Processor).unwrap();
    keep_processing();
    millrace.terminate(second).unwrap();
    keep_processing();
    // It comes back with state that is out of date.
    millrace.start(second).unwrap();
    keep_processing();
    let first = millrace.replica(Service::Processor);
    millrace.kill(first).unwrap();
    keep_processing();

    let accepted = load.stop();
    let mut firsts = BTreeMap::new();
    for (id, payload) in &accepted {
        firsts.entry(payload["key"].as_u64()).or_insert(id);
    }
    let duplicate = accepted.len() - firsts.len();
    pipe.await_ledger(Ledger { duplicate, ..Ledger::delivered(firsts.len()) });
    assert_eq!(sorted(&receiver.ids()), sorted(firsts.into_values()));
}
