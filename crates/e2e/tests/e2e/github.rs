//! Real GitHub payloads, checked by the official verifiers.

use std::collections::{BTreeMap, BTreeSet};

use crate::support::*;

tests! {
    both: [each_example_sent_twice_arrives_once_byte_for_byte],
}

/// A few examples repeat another one. A space tells their bodies apart.
fn distinct_bodies() -> Vec<(String, String)> {
    let mut seen = BTreeSet::new();
    let bodies = github_examples().unwrap().into_iter().map(|(event_type, payload)| {
        let mut body = format!("{payload:#}");
        while !seen.insert(body.clone()) {
            body.insert(1, ' ');
        }
        (event_type, body)
    });
    bodies.collect()
}

fn each_example_sent_twice_arrives_once_byte_for_byte(mode: Mode) {
    let examples = distinct_bodies();
    assert_eq!(examples.len(), 329);
    let rules =
        json!({"pipe_filter": "sender.login != 'intruder'", "pipe_dedup": {"window": "1h"}});
    let (pipe, receiver) = (workspace(mode).pipe(rules), Receiver::start());
    let secret = pipe.destination(&receiver.url(), json!({})).secret();
    let send = |(event_type, body): &(String, String)| {
        pipe.ingest().header("x-event-type", event_type).json(body).send().event_id()
    };
    let sent: BTreeMap<_, _> = examples.iter().map(|example| (send(example), &example.1)).collect();
    for example in &examples {
        send(example);
    }
    pipe.send(json!({"sender": {"login": "intruder"}}));
    pipe.await_ledger(Ledger { duplicate: 329, filtered: 1, ..Ledger::delivered(329) });

    let hooks = receiver.hooks();
    assert_eq!(sorted(&receiver.ids()), Vec::from_iter(sent.keys()));
    for hook in &hooks {
        assert_eq!(hook.text(), sent[hook.id()]);
    }
    assert_eq!(verify_officially(json!({"secret": secret}), &hooks).as_deref(), Ok("329\n"));
    let altered = Hook { body: "{}".into(), ..hooks[0].clone() };
    assert_mentions(
        &verify_officially(json!({"secret": secret}), &[altered]).unwrap_err(),
        "No matching signature",
    );
}
