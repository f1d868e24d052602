//! Resending one event, and replaying many.

use crate::support::*;

tests! {
    both: [
        a_replay_survives_a_crash,
        a_resend_is_a_further_delivery_under_the_same_id,
        replaying_dead_letters_empties_the_queue,
        a_replay_keeps_to_its_time_and_its_destination,
        a_replay_and_a_search_take_dates_for_whole_days,
        a_replay_to_a_url_leaves_the_destinations_alone,
        a_cancelled_replay_cancels_what_is_pending,
        a_resend_does_not_wait_its_turn,
        bad_requests_are_refused,
        a_rejected_event_gets_a_new_outcome_under_todays_rules,
    ],
}

fn a_resend_is_a_further_delivery_under_the_same_id(mode: Mode) {
    let api = workspace(mode);
    let (pipe, first) = wired_pipe(&api, json!({"pipe_dedup": {"window": "1h"}}));
    let second = Receiver::start();
    let chosen = pipe.destination(&second.url(), json!({}));
    let id = pipe.send(AWKWARD_PAYLOAD);
    pipe.await_ledger(Ledger { delivered: 2, ..Ledger::routed(1) });

    let path = format!("/v1/events/{id}/resend");
    assert_eq!(api.request(Method::POST, &path).send().expect(202)["deliveries"], 2);
    pipe.await_ledger(Ledger { delivered: 4, ..Ledger::routed(1) });
    let resent = api.post(&path, json!({"destination_id": chosen.id})).expect(202);
    assert_eq!(resent["deliveries"], 1);
    pipe.await_ledger(Ledger { delivered: 5, ..Ledger::routed(1) });
    assert_eq!(first.ids(), [&*id; 2]);
    assert_eq!(second.ids(), [&*id; 3]);
    assert_eq!(bodies(&second.hooks()), [AWKWARD_PAYLOAD; 3]);

    let timeline = api.timeline(&id);
    let deliveries = items(&timeline["deliveries"]);
    assert_eq!(deliveries.len(), 5);
    let last = deliveries.iter().find(|delivery| delivery["replay_id"] == resent["replay_id"]);
    assert_fields(last.unwrap(), json!({"destination_id": chosen.id, "status": "delivered"}));
}

fn replaying_dead_letters_empties_the_queue(mode: Mode) {
    let (pipe, _destination, receiver) = wired(&workspace(mode), retrying(&[]));
    let healthy = Receiver::start();
    pipe.destination(&healthy.url(), json!({}));
    receiver.answer(|hook| Reply::ok_if(hook.json()["n"].as_u64() >= Some(3)));
    let ids = pipe.send_all(numbered(5));
    pipe.await_ledger(Ledger { delivered: 7, dead: 3, ..Ledger::routed(5) });

    receiver.answer(|hook| Reply::ok_if(hook.json()["n"] != 0));
    let replay = pipe.await_replay(&pipe.replay(json!({"only": "dead"})));
    let expected =
        json!({"pipe_id": pipe.id, "queued": 3, "pending": 0, "delivered": 2, "dead": 1});
    assert_fields(&replay, expected);
    assert_eq!(replay["progress"].as_f64(), Some(1.0));
    assert!(replay["replay_created_ts"].is_string(), "{replay}");
    assert_eq!(sorted(&receiver.ids()[5..]), sorted(&ids[..3]));
    assert_eq!(column(&pipe.dead_letters(), "event_id"), json!([ids[0]]));

    receiver.answer(|_| Reply::ok());
    assert_eq!(pipe.await_replay(&pipe.replay(json!({"only": "dead"})))["queued"], 1);
    assert_eq!(pipe.api.get(&pipe.path("/dlq")).expect(200)["dlq_count"], 0);
    pipe.await_ledger(Ledger { delivered: 10, dead: 4, ..Ledger::routed(5) });
    assert_eq!(healthy.count(), 5);
}

fn a_replay_keeps_to_its_time_and_its_destination(mode: Mode) {
    let api = workspace(mode);
    let rules = json!({"pipe_filter": "n != 2", "pipe_dedup": {"fields": ["n"]}});
    let (pipe, original) = wired_pipe(&api, rules);
    pipe.send(json!({"n": 0}));
    let from = moment();
    let within = pipe.send_all([1, 2, 1, 3].map(|n| json!({"n": n})));
    let to = moment();
    pipe.send(json!({"n": 4}));
    let first_time = Ledger { filtered: 1, duplicate: 1, ..Ledger::delivered(4) };
    pipe.await_ledger(first_time);

    let newcomer = Receiver::start();
    let destination = pipe.destination(&newcomer.url(), json!({}));
    let request = json!({"only": "all", "from": from, "to": to, "destination_id": destination.id});
    assert_fields(&pipe.await_replay(&pipe.replay(request)), json!({"queued": 2, "delivered": 2}));
    assert_eq!(sorted(&newcomer.ids()), sorted([&within[0], &within[3]]));
    pipe.await_ledger(Ledger { delivered: 6, ..first_time });
    assert_eq!(original.count(), 4);
}

fn a_replay_to_a_url_leaves_the_destinations_alone(mode: Mode) {
    let api = workspace(mode);
    let (pipe, _destination, receiver) = wired(&api, retrying(&[]));
    receiver.answer(|_| Reply::status(500));
    let ids = pipe.send_all(numbered(3));
    pipe.await_ledger(Ledger { dead: 3, ..Ledger::routed(3) });

    let elsewhere = Receiver::start();
    let started = pipe.replay(json!({"only": "dead", "webhook_url": elsewhere.url()}));
    assert_eq!(pipe.await_replay(&started)["delivered"], 3);
    assert_eq!(sorted(elsewhere.ids()), sorted(ids));
    assert!(elsewhere.hooks().iter().all(|hook| hook.is_signed_by(&text(&started["secret"]))));
    assert_eq!(pipe.dead_letters().len(), 3);

    assert_eq!(api.list(&pipe.path("/destinations"), "destinations", &[]).len(), 1);
    pipe.send(json!({}));
    pipe.await_ledger(Ledger { dead: 4, delivered: 3, ..Ledger::routed(4) });
    assert_eq!((receiver.count(), elsewhere.count()), (4, 3));
}

fn a_cancelled_replay_cancels_what_is_pending(mode: Mode) {
    let api = workspace(mode);
    let (pipe, destination, receiver) = wired(&api, json!({}));
    pipe.send_all(numbered(20));
    pipe.await_ledger(Ledger::delivered(20));
    destination.set_status("blocked");
    let path = format!("/v1/replays/{}", text(&pipe.replay(json!({"only": "all"}))["replay_id"]));
    let read = || api.get(&path).expect(200);
    let running = eventually("it to be queued", read, |replay| replay["pending"] == 20);
    assert_fields(&running, json!({"status": "running", "scanned": 20, "queued": 20}));
    assert!(running["progress"].as_f64().unwrap() < 1.0, "{running}");
    let bystander = pipe.send(json!({}));

    assert_eq!(api.delete(&path).expect(200)["status"], "cancelled");
    let cancelled = eventually("it to be cancelled", read, |replay| replay["cancelled"] == 20);
    assert_fields(&cancelled, json!({"status": "cancelled", "pending": 0, "delivered": 0}));
    destination.set_status("active");
    pipe.await_ledger(Ledger { cancelled: 20, ..Ledger::delivered(21) });
    assert_eq!(receiver.ids()[20..], [bystander]);
}

fn a_resend_does_not_wait_its_turn(mode: Mode) {
    let api = workspace(mode);
    let pipe = api.pipe(json!({"pipe_ordering": {"scope": "pipe"}}));
    let receiver = Receiver::answering(|hook| Reply::ok_if(hook.json()["n"] != 1));
    pipe.destination(&receiver.url(), retrying(&[3600.0]));
    let ids = pipe.send_all(numbered(3));
    attempted(&api, &ids[1], 1);
    api.post(&format!("/v1/events/{}/resend", ids[0]), json!({})).expect(202);
    pipe.await_ledger(Ledger { delivered: 2, pending: 2, ..Ledger::routed(3) });
    assert_eq!(receiver.ids(), [&*ids[0], &ids[1], &ids[0]]);
}

fn a_replay_and_a_search_take_dates_for_whole_days(mode: Mode) {
    let (pipe, _destination, _receiver) = wired(&workspace(mode), json!({}));
    let id = pipe.send(json!({}));
    pipe.await_ledger(Ledger::delivered(1));
    let accepted = text(&pipe.api.timeline(&id)["received_at"]);
    for (day, queued) in [("2020-02-29", 0), (&accepted[..10], 1)] {
        let started = pipe.replay(json!({"from": day, "to": day}));
        assert_eq!(pipe.await_replay(&started)["queued"], queued, "on {day}");
        assert_eq!(pipe.search(&[("from", day), ("to", day)]).len(), queued, "on {day}");
    }
    pipe.api.post(&pipe.path("/replay"), json!({"to": "2021-02-29"})).expect_invalid("to");
}

fn bad_requests_are_refused(mode: Mode) {
    let api = workspace(mode);
    let (pipe, destination, receiver) = wired(&api, json!({}));
    let (_other_pipe, foreign, _receiver) = wired(&api, json!({}));
    let replay = |request| api.post(&pipe.path("/replay"), request);
    replay(json!({"only": "some"})).expect_invalid("only");
    replay(json!({"only": "all", "from": "yesterday"})).expect_invalid("from");
    replay(json!({"only": "all", "webhook": receiver.url()})).expect_invalid("webhook");
    let backwards =
        json!({"only": "all", "from": "2030-01-01T00:00:00Z", "to": "2020-01-01T00:00:00Z"});
    let both =
        json!({"only": "all", "destination_id": destination.id, "webhook_url": receiver.url()});
    for request in [backwards, both] {
        replay(request).expect_error(400, "validation_error");
    }
    let resend = format!("/v1/events/{}/resend", pipe.send(json!({})));
    for answer in [
        replay(json!({"only": "all", "destination_id": foreign.id})),
        api.post(&resend, json!({"destination_id": foreign.id})),
    ] {
        answer.expect_error(404, "destination_not_found");
    }
}

fn a_replay_survives_a_crash(mode: Mode) {
    const EVENTS: usize = 2000;
    let mut millrace = own(setup(mode));
    let (pipe, _destination, receiver) = wired(&millrace.api(), json!({}));
    let ids = pipe.send_all(numbered(EVENTS));
    pipe.await_ledger(Ledger::delivered(EVENTS));

    receiver.answer(|_| Reply::hang());
    let started = pipe.replay(json!({"only": "all"}));
    millrace.crash(Service::Management).unwrap();
    receiver.release();
    let replay = pipe.await_replay(&started);
    assert_fields(&replay, json!({"scanned": EVENTS, "queued": EVENTS, "delivered": EVENTS}));
    pipe.await_ledger(Ledger { delivered: 2 * EVENTS, ..Ledger::routed(EVENTS) });
    assert_eq!(distinct(&receiver.ids()[EVENTS..]), distinct(&ids));
}

fn a_rejected_event_gets_a_new_outcome_under_todays_rules(mode: Mode) {
    let api = workspace(mode);
    let (pipe, receiver) = wired_pipe(&api, json!({"pipe_dedup": {"fields": ["n"]}}));
    let surplus: Vec<_> = (0..16).map(|_| pipe.destination(&receiver.url(), json!({}))).collect();
    let payload = json!({"n": 1, "pad": "x".repeat(8_000_000)}).to_string();
    let id = pipe.send(&payload);
    let rejected = Ledger { rejected: 1, ..Ledger::default() };
    pipe.await_ledger(rejected);
    assert_mentions(&text(&api.timeline(&id)["reason"]), "17 destinations");
    assert_fields(&pipe.dead_letters()[0], json!({"event_id": id, "destination_id": null}));

    let first_death = pipe.dead_letters()[0]["dead_at"].take();
    pipe.await_replay(&pipe.replay(json!({"only": "rejected"})));
    let deaths = || column(&pipe.dead_letters(), "dead_at");
    eventually("a second rejection", deaths, |at| !at[0].is_null() && at[0] != first_death);
    assert_eq!(pipe.ledger(), rejected);

    surplus.iter().for_each(Destination::delete);
    assert_eq!(pipe.await_replay(&pipe.replay(json!({"only": "rejected"})))["queued"], 1);
    pipe.await_ledger(Ledger::delivered(1));
    assert_eq!((receiver.ids(), pipe.dead_letters().len()), (vec![id.clone()], 0));
    assert!(receiver.hooks()[0].text() == payload);
    assert_eq!(column(&pipe.search(&[]), "outcome"), json!(["routed"]));
}
