//! Ordered pipes.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use crate::{idempotency::send_with_key, support::*};

tests! {
    both: [
        order_holds_through_crashes_and_rebalances,
        a_pipe_is_delivered_in_order_through_retries,
        a_failing_key_holds_back_only_itself,
        a_dead_letter_releases_the_events_behind_it,
        keys_and_dedup_do_not_change_the_order,
    ],
}

fn by_pipe() -> Value {
    json!({"pipe_ordering": {"scope": "pipe"}})
}

fn by_customer() -> Value {
    json!({"pipe_ordering": {"scope": "field", "field": "customer"}})
}

fn number(hook: &Hook) -> u64 {
    hook.json()["n"].as_u64().unwrap()
}

fn numbers(receiver: &Receiver) -> Vec<u64> {
    receiver.hooks().iter().map(number).collect()
}

fn a_pipe_is_delivered_in_order_through_retries(mode: Mode) {
    let (pipe, receiver) = wired_pipe(&workspace(mode), by_pipe());
    let fails_once = |n: u64| n % 7 == 3;
    receiver.answer(move |hook| {
        Reply::ok_if(hook.attempt > 1 || !fails_once(number(hook))).after(Duration::from_millis(5))
    });
    pipe.send_all(numbered(20));
    for event in numbered(40).skip(20) {
        pipe.send(event);
    }
    pipe.await_ledger(Ledger::delivered(40));
    let expected = (0..40).flat_map(|n| vec![n; 1 + usize::from(fails_once(n))]);
    assert_eq!(numbers(&receiver), Vec::from_iter(expected));
    assert_eq!(receiver.most_open_requests(), 1);
}

fn a_failing_key_holds_back_only_itself(mode: Mode) {
    let (pipe, receiver) = (workspace(mode).pipe(by_customer()), Receiver::start());
    pipe.destination(&receiver.url(), retrying(&[0.2; 1000]));
    receiver.answer(|hook| Reply::ok_if(number(hook) > 1));
    // Events without the field share one key.
    pipe.send_all((0..12).map(|n| match n % 3 {
        0 => json!({"n": n, "customer": "stuck"}),
        1 => json!({"n": n}),
        _ => json!({"n": n, "customer": "free"}),
    }));
    pipe.await_ledger(Ledger { pending: 8, delivered: 4, ..Ledger::routed(12) });
    assert_eq!(distinct(numbers(&receiver)), distinct([0, 1, 2, 5, 8, 11]));

    receiver.answer(|_| Reply::ok());
    pipe.await_ledger(Ledger::delivered(12));
    let arrived: Vec<_> = receiver.hooks().iter().filter(|h| h.accepted()).map(number).collect();
    for key in 0..3 {
        let of_key = arrived.iter().copied().filter(|n| n % 3 == key);
        assert_eq!(Vec::from_iter(of_key), [key, key + 3, key + 6, key + 9]);
    }
}

fn a_dead_letter_releases_the_events_behind_it(mode: Mode) {
    let (pipe, receiver) = wired_pipe(&workspace(mode), by_pipe());
    receiver.answer(|hook| Reply::ok_if(number(hook) != 1));
    pipe.send_all(numbered(4));
    pipe.await_ledger(Ledger { dead: 1, delivered: 3, ..Ledger::routed(4) });
    assert_eq!(numbers(&receiver), [0, 1, 1, 1, 1, 2, 3]);
}

fn keys_and_dedup_do_not_change_the_order(mode: Mode) {
    let mut settings = by_pipe();
    settings["pipe_dedup"] = json!({"fields": ["n"]});
    let (pipe, receiver) = wired_pipe(&workspace(mode), settings);
    for n in (0..30).step_by(3) {
        for _ in 0..2 {
            send_with_key(&pipe, &n.to_string(), json!([{"n": n}, {"n": n + 1}]));
        }
        pipe.send_all([json!({"n": n + 2}), json!({"n": n})]);
    }
    pipe.await_ledger(Ledger { duplicate: 10, ..Ledger::delivered(30) });
    assert_eq!(numbers(&receiver), Vec::from_iter(0..30));
}

fn order_holds_through_crashes_and_rebalances(mode: Mode) {
    // Several, so that some move to the replica that joins.
    const DESTINATIONS: usize = 4;
    let mut millrace = own(setup(mode));
    let (api, receiver) = (millrace.api(), Receiver::start());
    receiver.answer(|hook| Reply::ok_if(hook.attempt > 1 || !number(hook).is_multiple_of(23)));
    let pipes = [api.pipe(by_pipe()), api.pipe(by_customer())];
    for (pipe, scope) in pipes.iter().zip(["pipe", "field"]) {
        for n in 0..DESTINATIONS {
            pipe.destination(&receiver.url_of(&format!("/{scope}/{n}")), retrying(&[0.1; 20]));
        }
    }
    let mut sent = 0;
    // Leaves a backlog, part of it delivered, in front of the next upheaval.
    let mut send_more = || {
        let seen = receiver.count();
        for pipe in &pipes {
            pipe.send_all((sent..sent + 50).map(|n| json!({"n": n, "customer": n % 5})));
        }
        sent += 50;
        receiver.await_hooks(seen + 30);
    };
    send_more();
    millrace.crash(Service::Delivery).unwrap();
    send_more();
    if mode == Mode::Cluster {
        let second = millrace.add_replica(Service::Delivery).unwrap();
        send_more();
        millrace.terminate(second).unwrap();
    } else {
        millrace.restart(Service::Delivery).unwrap();
    }
    send_more();
    for pipe in &pipes {
        pipe.await_ledger(Ledger { delivered: sent * DESTINATIONS, ..Ledger::routed(sent) });
    }

    // A crash may repeat an event, but none is tried before the one in front of it has arrived.
    let mut arrived: BTreeMap<String, BTreeSet<u64>> = BTreeMap::new();
    for hook in receiver.hooks() {
        let step = if hook.target.starts_with("/pipe") { 1 } else { 5 };
        let (n, arrived) = (number(&hook), arrived.entry(hook.target.clone()).or_default());
        assert!(n < step || arrived.contains(&(n - step)), "{hook:?} overtook {}", n - step);
        arrived.extend(hook.accepted().then_some(n));
    }
    assert_eq!(Vec::from_iter(arrived.values().map(BTreeSet::len)), [sent; 2 * DESTINATIONS]);
}
