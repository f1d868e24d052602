//! No destination hurts another. With one partition, they all share it.

use std::time::Duration;

use crate::support::*;

tests! {
    both: [thousands_waiting_on_a_hanging_endpoint_delay_no_other],
    cluster: [an_endpoint_slower_than_the_poll_interval_repeats_nothing_elsewhere],
}

fn thousands_waiting_on_a_hanging_endpoint_delay_no_other(mode: Mode) {
    const STUCK: usize = 5000;
    const CONCURRENCY: usize = 4;
    let one_partition = setup(mode).flag("--partitions", 1);
    let millrace = own(one_partition.flag("--destination-concurrency", CONCURRENCY));
    let api = millrace.api();
    let (stuck, _destination, hanging) = wired(&api, configured(json!({"timeout_ms": 120_000})));
    let (pipe, _destination, healthy) = wired(&api, json!({}));
    hanging.answer(|_| Reply::hang());
    for _ in 0..10 {
        stuck.send_all(numbered(STUCK / 10));
    }
    let ids = pipe.send_all(numbered(10));
    pipe.await_ledger(Ledger::delivered(10));
    assert_eq!(sorted(healthy.ids()), sorted(ids));
    // Not one of the hanging requests has ended, so the healthy ones waited for none.
    assert_eq!(hanging.await_hooks(CONCURRENCY).len(), CONCURRENCY);
    stuck.await_ledger(Ledger { pending: STUCK, ..Ledger::routed(STUCK) });
    if mode == Mode::Cluster {
        let resident = millrace.resident_bytes(millrace.replica(Service::Delivery)).unwrap();
        assert!(resident < 150_000_000, "the delivery service holds {resident} bytes");
    }

    hanging.release();
    stuck.await_ledger(Ledger::delivered(STUCK));
    assert_eq!((hanging.count(), distinct(hanging.ids()).len()), (STUCK, STUCK));
    assert_eq!(hanging.most_open_requests(), CONCURRENCY);
}

fn an_endpoint_slower_than_the_poll_interval_repeats_nothing_elsewhere(mode: Mode) {
    let impatient = setup(mode)
        .flag("--partitions", 1)
        .repeat_flag("--kafka-option", "session.timeout.ms=6000")
        .repeat_flag("--kafka-option", "max.poll.interval.ms=6000");
    let millrace = own(impatient);
    let (pipe, _destination, fast) = wired(&millrace.api(), json!({}));
    let slow = Receiver::answering(|_| Reply::ok().after(Duration::from_secs(8)));
    pipe.destination(&slow.url(), json!({}));
    let mut ids = pipe.send_all(numbered(10));
    pipe.await_ledger(Ledger { delivered: 20, ..Ledger::routed(10) });

    slow.answer(|_| Reply::ok());
    ids.push(pipe.send(json!({})));
    pipe.await_ledger(Ledger { delivered: 22, ..Ledger::routed(11) });
    assert_eq!(sorted(fast.ids()), sorted(ids.clone()));
    assert_eq!(sorted(slow.ids()), sorted(ids));
}
