//! The temporal join.

use std::collections::BTreeMap;

use crate::support::*;

tests! {
    both: [
        no_match_is_lost_or_doubled_by_crashes_and_rebalances,
        the_kept_side_goes_out_alone_when_its_window_ends,
        each_left_is_joined_with_the_latest_right,
        a_result_goes_through_its_pipes_rules_and_can_be_joined_again,
        an_erased_event_is_not_joined,
        a_result_that_is_too_large_is_rejected_and_stops_nothing,
        a_bad_join_is_refused,
    ],
    cluster: [an_outage_longer_than_the_window_loses_no_match],
}

pub(super) fn join_of(left: &Pipe, right: &Pipe, window: &str, keep: Option<&str>) -> Value {
    let side = |pipe: &Pipe| json!({"pipe_id": pipe.id, "key": "k", "window": window});
    json!({"pipe_join": {"left": side(left), "right": side(right), "keep": keep}})
}

fn two_pipes(api: &Api) -> [Pipe; 2] {
    [(); 2].map(|()| api.pipe(json!({})))
}

/// The field `n` of each result's two sides, sorted.
pub(super) fn rows(receiver: &Receiver) -> Vec<(Option<u64>, Option<u64>)> {
    let by_id: BTreeMap<_, _> =
        receiver.hooks().iter().map(|hook| (hook.id().to_owned(), hook.json())).collect();
    sorted(
        by_id.values().map(|result| (result["left"]["n"].as_u64(), result["right"]["n"].as_u64())),
    )
}

fn each_left_is_joined_with_the_latest_right(mode: Mode) {
    let api = workspace(mode);
    let left = api.pipe(json!({"pipe_filter": "n != 9", "pipe_dedup": {"fields": ["n"]}}));
    let (right, rights_own) = wired_pipe(&api, json!({}));
    let (joined, receiver) = wired_pipe(&api, join_of(&left, &right, "1h", None));

    left.send_all([1, 2, 2, 9].map(|n| json!({"k": 7, "n": n})));
    left.send_all([json!({"k": "7", "n": 3}), json!({"n": 4})]);
    left.await_ledger(Ledger { filtered: 1, duplicate: 1, unrouted: 1, ..Ledger::routed(3) });
    let sent = r#"{"k": 7.0, "n":10, "x":1.10,"big":9223372036854775808,"y":0.12379999458789825}"#;
    right.send(sent);
    joined.await_ledger(Ledger::delivered(2));
    let expected = &*format!(r#"{{"left":{{"k":7,"n":1}},"right":{sent}}}"#);
    assert!(bodies(&receiver.hooks()).contains(&expected), "{:?}", receiver.hooks());

    right.send(json!({"k": 7, "n": 11}));
    right.await_ledger(Ledger::delivered(2));
    left.send(json!({"k": 7, "n": 5}));
    joined.await_ledger(Ledger::delivered(3));
    assert_eq!(rows(&receiver), [(1, 10), (2, 10), (5, 11)].map(|(l, r)| (Some(l), Some(r))));
    assert_eq!(rights_own.count(), 2);
    assert_fields(
        &api.timeline(&receiver.ids()[0]),
        json!({"pipe_id": joined.id, "outcome": "routed"}),
    );
}

fn the_kept_side_goes_out_alone_when_its_window_ends(mode: Mode) {
    let api = workspace(mode);
    let [left, right] = two_pipes(&api);
    let joins = [None, Some("left"), Some("right")].map(|keep| {
        let mut settings = join_of(&left, &right, "1ms", keep);
        settings["pipe_join"]["left"]["window"] = "5s".into();
        wired_pipe(&api, settings)
    });
    right.send_all([json!({"k": "too early", "n": 10}), json!({"n": 11})]);
    let_pass(0.005);
    left.send_all([
        json!({"k": "too early", "n": 1}),
        json!({"k": "met", "n": 2}),
        json!({"n": 3}),
    ]);
    right.send(json!({"k": "met", "n": 12}));

    let met = (Some(2), Some(12));
    let [inner, kept_left, kept_right] = &joins;
    kept_left.0.await_ledger(Ledger::delivered(3));
    assert_eq!(rows(&kept_left.1), [(Some(1), None), met, (Some(3), None)]);
    assert!(bodies(&kept_left.1.hooks()).contains(&r#"{"left":{"n":3},"right":null}"#));
    kept_right.0.await_ledger(Ledger::delivered(3));
    assert_eq!(rows(&kept_right.1), [(None, Some(10)), (None, Some(11)), met]);
    inner.0.await_ledger(Ledger::delivered(1));
    assert_eq!(rows(&inner.1), [met]);
}

fn a_result_goes_through_its_pipes_rules_and_can_be_joined_again(mode: Mode) {
    let api = workspace(mode);
    let ([orders, users], regions) = (two_pipes(&api), api.pipe(json!({})));
    let first = api.pipe(join_of(&orders, &users, "1h", None));
    first.update(json!({
        "pipe_filter": "left.n > 0",
        "pipe_dedup": {"fields": ["left.n"]},
        "pipe_transform": "function transform(p) { return {n: p.left.n, k: p.right.region} }",
    }));
    let mut settings = join_of(&first, &regions, "1h", None);
    settings["pipe_event_type_field"] = "right.k".into();
    let (second, receiver) = wired_pipe(&api, settings);

    regions.send(json!({"k": "north", "n": 20}));
    users.send_all((0..4).map(|k| json!({"k": k, "region": "north"})));
    orders.send_all([(0, 0), (1, 1), (2, 1), (3, 2)].map(|(k, n)| json!({"k": k, "n": n})));
    first.await_ledger(Ledger { filtered: 1, duplicate: 1, ..Ledger::routed(2) });
    second.await_ledger(Ledger::delivered(2));
    assert_eq!(rows(&receiver), [(Some(1), Some(20)), (Some(2), Some(20))]);
    assert_eq!(api.timeline(&receiver.ids()[0])["event_type"], "north");

    second.update(json!({"pipe_join": null}));
    regions.send(json!({"k": "north"}));
    regions.await_ledger(Ledger { unrouted: 1, ..Ledger::routed(1) });
}

fn an_erased_event_is_not_joined(mode: Mode) {
    let api = workspace(mode);
    let [left, right] = two_pipes(&api);
    let (joined, receiver) = wired_pipe(&api, join_of(&left, &right, "1h", None));
    let ids = left.send_all([1, 2].map(|n| json!({"k": 1, "n": n})));
    left.await_ledger(Ledger::routed(2));
    api.delete(&format!("/v1/events/{}/payload", ids[0])).expect(204);
    right.send(json!({"k": 1, "n": 10}));
    joined.await_ledger(Ledger::delivered(1));
    assert_eq!(rows(&receiver), [(Some(2), Some(10))]);
}

fn a_result_that_is_too_large_is_rejected_and_stops_nothing(mode: Mode) {
    let api = workspace(mode);
    let [left, right] = two_pipes(&api);
    let (joined, receiver) = wired_pipe(&api, join_of(&left, &right, "1h", None));
    // The renaming gives history an original too, which does not fit beside the payload.
    left.update(json!({"pipe_fields": {"k": {}, "n": {"type": "int64"}, "t": {"name": "text"}}}));
    let large = json!({"k": "a", "n": 1, "t": "x".repeat(5 << 20)});
    let ids = [&left, &right].map(|pipe| pipe.send(&large));
    left.send(json!({"k": "a", "n": 2}));
    joined.await_ledger(Ledger { rejected: 1, ..Ledger::delivered(1) });
    assert_eq!(rows(&receiver), [(Some(2), Some(1))]);
    let letter = &joined.dead_letters()[0];
    assert_mentions(&text(&letter["reason"]), "over the limit");
    assert_eq!(letter["original"], json!({"left": ids[0], "right": ids[1]}));
    left.await_ledger(Ledger::routed(2));
}

fn a_bad_join_is_refused(mode: Mode) {
    let api = workspace(mode);
    let [left, right] = two_pipes(&api);
    let joined = api.pipe(join_of(&left, &right, "1h", None));
    let refusal = |pipe: &Pipe, join, field| api.patch(&pipe.path(""), join).expect_invalid(field);

    assert_mentions(
        &refusal(&left, join_of(&joined, &right, "1h", None), "pipe_join.left.pipe_id"),
        "cycle",
    );
    assert_mentions(
        &refusal(&joined, join_of(&left, &joined, "1h", None), "pipe_join.right.pipe_id"),
        "cycle",
    );
    let foreign = workspace(mode).pipe(json!({}));
    let complaint =
        refusal(&joined, join_of(&foreign, &right, "1h", None), "pipe_join.left.pipe_id");
    assert_mentions(&complaint, "not a pipe of this workspace");
    for window in ["0s", "8d"] {
        refusal(&joined, join_of(&left, &right, window, None), "pipe_join.left.window");
    }
    refusal(&joined, join_of(&left, &right, "1h", Some("both")), "pipe_join.keep");
    let mut rekeyed = join_of(&left, &right, "1h", None);
    rekeyed["pipe_join"]["right"]["key"] = "a..b".into();
    refusal(&joined, rekeyed.clone(), "pipe_join.right.key");
    rekeyed["pipe_join"]["right"]["key"] = "a.b".into();
    assert_mentions(&text(&joined.update(rekeyed)["warnings"][0]), "afresh");

    let mut last = joined.clone();
    for _ in 1..4 {
        last = api.pipe(join_of(&last, &right, "1h", None));
    }
    let [earlier, later] = two_pipes(&api);
    assert_mentions(
        &refusal(&later, join_of(&last, &right, "1h", None), "pipe_join.left.pipe_id"),
        "chain",
    );
    assert_mentions(
        &refusal(&left, join_of(&earlier, &earlier, "1h", None), "pipe_join.left.pipe_id"),
        "chain",
    );

    let (_, limited) =
        api.new_key(json!({"api_key_name": "limited", "api_key_pipe_ids": [later.id, left.id]}));
    limited
        .patch(&later.path(""), join_of(&left, &right, "1h", None))
        .expect_error(403, "forbidden");
    limited.patch(&later.path(""), join_of(&left, &left, "1h", None)).expect(200);

    later.update(join_of(&earlier, &right, "1h", None));
    assert_mentions(&api.delete(&earlier.path("")).expect_error(409, "pipe_in_use"), &later.id);
    api.delete(&later.path("")).expect(204);
    api.delete(&earlier.path("")).expect(204);
}

fn no_match_is_lost_or_doubled_by_crashes_and_rebalances(mode: Mode) {
    let mut millrace = own(setup(mode));
    let (api, first) = (millrace.api(), millrace.replica(Service::Processor));
    let [left, right] = two_pipes(&api);
    let (joined, receiver) = wired_pipe(&api, join_of(&left, &right, "1h", None));
    // Two lefts share a key. The rights come in another order, so that both sides get to wait.
    let lefts = Load::start(&left, |n| json!({"k": n / 2, "n": n}));
    let rights =
        Load::start(&right, |n| json!({"k": if n % 2 == 0 { n } else { n / 8 * 2 + 1 }, "n": n}));
    let keep_joining = || {
        let goal = joined.ledger().routed + 20;
        eventually("more results", || joined.ledger(), |ledger| ledger.routed >= goal);
    };
    keep_joining();
    millrace.crash(Service::Processor).unwrap();
    keep_joining();
    if mode == Mode::Cluster {
        let second = millrace.add_replica(Service::Processor).unwrap();
        keep_joining();
        millrace.kill(second).unwrap();
        keep_joining();
    }
    millrace.kill(first).unwrap();
    millrace.wipe_state(first).unwrap();
    millrace.start(first).unwrap();
    keep_joining();
    drop((lefts.stop(), rights.stop()));

    // A request that a crash cut off may have been kept, so history says what went in.
    catch_up(&api);
    let [lefts, rights] = [&left, &right].map(|pipe| {
        let ledger = eventually("its inputs", || pipe.ledger(), Ledger::is_settled);
        let events = pipe.search(&[("include_payload", "true"), ("limit", "100")]);
        assert_eq!(ledger, Ledger::routed(events.len()));
        let number = |event: &Value, name| event["payload"][name].as_u64().unwrap();
        events.iter().map(|it| (number(it, "n"), number(it, "k"))).collect::<BTreeMap<_, _>>()
    });
    let keys = distinct(rights.values());
    let matched: Vec<_> =
        lefts.iter().filter(|(_, key)| keys.contains(key)).map(|(n, _)| *n).collect();
    joined.await_ledger(Ledger::delivered(matched.len()));
    let results: Vec<_> = rows(&receiver).iter().map(|(l, r)| (l.unwrap(), r.unwrap())).collect();
    assert_eq!(results.iter().map(|(left, _)| *left).collect::<Vec<_>>(), matched);
    assert!(results.iter().all(|(left, right)| lefts[left] == rights[right]));
}

fn an_outage_longer_than_the_window_loses_no_match(mode: Mode) {
    let mut millrace = own(setup(mode));
    let (api, processor) = (millrace.api(), millrace.replica(Service::Processor));
    let [left, right] = two_pipes(&api);
    let (joined, receiver) = wired_pipe(&api, join_of(&left, &right, "8s", Some("left")));
    left.send_all((0..20).map(|n| json!({"k": n, "n": n})));
    left.await_ledger(Ledger::routed(20));
    millrace.terminate(processor).unwrap();
    right.send_all((0..10).map(|n| json!({"k": n, "n": n})));
    // The window, and the ten seconds that are allowed for late events.
    let_pass(18.0);
    right.send_all((10..20).map(|n| json!({"k": n, "n": n})));
    millrace.start(processor).unwrap();
    joined.await_ledger(Ledger::delivered(20));
    let expected: Vec<_> = (0..20).map(|n| (Some(n), Some(n).filter(|n| *n < 10))).collect();
    assert_eq!(rows(&receiver), expected);
}
