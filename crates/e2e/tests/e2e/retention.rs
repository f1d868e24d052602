//! How long history is kept.

use crate::support::*;

tests! {
    both: [
        expired_history_leaves_the_disk,
        history_expires_but_a_pending_delivery_never_does,
        zero_days_keeps_only_counts_pending_deliveries_and_dead_letters,
    ],
}

#[track_caller]
fn await_forgotten(api: &Api, event_id: &str) {
    let read = || api.get(&format!("/v1/events/{event_id}"));
    eventually("expiry", read, |answer| answer.status != 200).expect_error(404, "event_not_found");
}

fn zero_days_keeps_only_counts_pending_deliveries_and_dead_letters(mode: Mode) {
    let api = workspace(mode);
    let pipe = api.pipe(json!({"pipe_retention_days": 0, "pipe_filter": "n != 0"}));
    let receiver = Receiver::answering(|hook| match hook.json()["n"].as_u64() {
        Some(1) => Reply::ok(),
        Some(2) => Reply::status(500),
        _ => Reply::hang(),
    });
    pipe.destination(&receiver.url(), retrying(&[]));
    let ids = pipe.send_all(numbered(4));
    let counts = Ledger { filtered: 1, dead: 1, ..Ledger::routed(3) };
    pipe.await_ledger(Ledger { delivered: 1, pending: 1, ..counts });
    await_forgotten(&api, &ids[0]);
    await_forgotten(&api, &ids[1]);
    let letters = pipe.dead_letters();
    assert_eq!(column(&letters, "event_id"), json!([ids[2]]));
    assert_eq!(letters[0]["original"], json!({"n": 2}));

    receiver.answer(|_| Reply::ok());
    receiver.release();
    pipe.await_replay(&pipe.replay(json!({"only": "dead"})));
    pipe.await_ledger(Ledger { delivered: 3, ..counts });
    assert_eq!(receiver.hooks().last().unwrap().text(), r#"{"n":2}"#);
}

fn history_expires_but_a_pending_delivery_never_does(mode: Mode) {
    let millrace =
        own(setup(mode).flag("--retention-day", "2s").flag("--retention-sweep", "200ms"));
    let api = millrace.api();
    let (lasting, _receiver) = wired_pipe(&api, json!({"pipe_retention_days": 1000}));
    let (waiting, waiting_receiver) =
        (api.pipe(json!({"pipe_retention_days": 1})), Receiver::start());
    let blocked = waiting.destination(&waiting_receiver.url(), json!({}));
    blocked.set_status("blocked");
    let (brief, receiver) = (api.pipe(json!({"pipe_retention_days": 2})), Receiver::start());
    let destination = brief.destination(&receiver.url(), json!({}));

    let [kept, pending, expiring] =
        [&lasting, &waiting, &brief].map(|pipe| pipe.send(AWKWARD_PAYLOAD));
    let received = time(&api.timeline(&expiring)["received_at"]);
    brief.await_ledger(Ledger::delivered(1));
    await_forgotten(&api, &expiring);
    assert!(received.elapsed().unwrap().as_secs() >= 4);
    assert!(brief.search(&[]).is_empty());
    eventually("its attempts to expire", || destination.attempts(&[]), Vec::is_empty);
    assert_eq!(brief.ledger(), Ledger::delivered(1));
    assert_eq!(api.get(&format!("/v1/events/{kept}/payload")).text(), AWKWARD_PAYLOAD);

    assert_eq!(waiting.ledger(), Ledger { pending: 1, ..Ledger::routed(1) });
    blocked.set_status("active");
    waiting.await_ledger(Ledger::delivered(1));
    let hook = &waiting_receiver.hooks()[0];
    assert_eq!((hook.id(), hook.text()), (&*pending, AWKWARD_PAYLOAD));
}

fn expired_history_leaves_the_disk(mode: Mode) {
    const MEGABYTE: u64 = 1_000_000;
    let millrace =
        own(setup(mode).flag("--retention-day", "2s").flag("--retention-sweep", "200ms"));
    let stored_bytes = || match mode {
        Mode::Embedded => {
            let folder = millrace.data_folder(millrace.replica(Service::Management));
            let size = |file| std::fs::metadata(folder.join(file)).map_or(0, |file| file.len());
            size("millrace.db") + size("millrace.db-wal")
        }
        Mode::Cluster => {
            let query =
                "SELECT coalesce(sum(pg_total_relation_size(inhrelid)), 0) FROM pg_inherits";
            Postgres::common()
                .unwrap()
                .query(millrace.name(), query)
                .unwrap()
                .trim()
                .parse()
                .unwrap()
        }
    };
    let pipe = millrace.api().pipe(json!({"pipe_retention_days": 1000}));
    pipe.send_all((0..10_000).map(|n| json!({"n": n, "pad": "x".repeat(1000)})));
    pipe.await_ledger(Ledger { unrouted: 10_000, ..Ledger::default() });
    assert!(stored_bytes() > 10 * MEGABYTE);

    pipe.update(json!({"pipe_retention_days": 1}));
    eventually("the space to be freed", stored_bytes, |bytes| *bytes < 2 * MEGABYTE);
    assert!(pipe.search(&[]).is_empty());
}
