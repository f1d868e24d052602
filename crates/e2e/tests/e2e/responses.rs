//! What Millrace makes of a receiver's answer.

use crate::support::*;

tests! {
    both: [
        only_a_2xx_is_success,
        a_redirect_is_a_failure_and_is_not_followed,
        a_huge_or_endless_body_is_cut_short,
        a_silent_endpoint_times_out,
        a_connection_closed_as_it_is_reused_is_replaced_at_once,
    ],
}

fn only_a_2xx_is_success(mode: Mode) {
    let api = workspace(mode);
    let (pipe, _destination, receiver) = wired(&api, retrying(&[]));
    receiver.answer(|hook| Reply::status(hook.json()["status"].as_u64().unwrap() as u16));
    let statuses = [200, 202, 204, 299, 304, 400, 404, 500];
    let ids = pipe.send_all(statuses.map(|status| json!({"status": status})));
    pipe.await_ledger(Ledger { delivered: 4, dead: 4, ..Ledger::routed(8) });
    for (id, status) in ids.iter().zip(statuses) {
        let expected = json!({"status_code": status, "success": status < 300});
        assert_fields(&attempted(&api, id, 1)["attempts"][0], expected);
    }
}

fn a_redirect_is_a_failure_and_is_not_followed(mode: Mode) {
    let api = workspace(mode);
    let (pipe, _destination, receiver) = wired(&api, retrying(&[]));
    let page = receiver.url_of("/page");
    receiver.answer(move |hook| match hook.target.as_str() {
        "/page" => Reply::ok(),
        _ => Reply::status(302).header("Location", &page),
    });
    let id = pipe.send(json!({}));
    pipe.await_ledger(Ledger { dead: 1, ..Ledger::routed(1) });
    assert_eq!(attempted(&api, &id, 1)["attempts"][0]["status_code"], 302);
    assert_eq!(receiver.count(), 1);
}

fn a_huge_or_endless_body_is_cut_short(mode: Mode) {
    let api = workspace(mode);
    let replies: [fn(&Hook) -> Reply; _] =
        [|_| Reply::endless(), |_| Reply::ok().body(vec![b'x'; 50_000_000])];
    for reply in replies {
        // An endless body that was read to the timeout would outlast the test.
        let (pipe, _destination, receiver) =
            wired(&api, configured(json!({"timeout_ms": 120_000})));
        receiver.answer(reply);
        let id = pipe.send(json!({}));
        pipe.await_ledger(Ledger::delivered(1));
        let response = text(&attempted(&api, &id, 1)["attempts"][0]["response"]);
        assert_eq!((response.len(), response.trim_matches('x')), (16 << 10, ""));
        assert_eq!(receiver.count(), 1);
    }
}

fn a_silent_endpoint_times_out(mode: Mode) {
    let api = workspace(mode);
    let mut settings = retrying(&[]);
    settings["destination_config"] = json!({"timeout_ms": 300});
    let (pipe, _destination, receiver) = wired(&api, settings);
    receiver.answer(|_| Reply::hang());
    let id = pipe.send(json!({}));
    pipe.await_ledger(Ledger { dead: 1, ..Ledger::routed(1) });
    let attempt = &attempted(&api, &id, 1)["attempts"][0];
    assert_fields(attempt, json!({"success": false, "status_code": null}));
    assert_mentions(&text(&attempt["error"]), "timed out");
    assert!(attempt["duration_ms"].as_u64() >= Some(300), "{attempt}");
}

fn a_connection_closed_as_it_is_reused_is_replaced_at_once(mode: Mode) {
    let api = workspace(mode);
    let (pipe, _destination, receiver) = wired(&api, retrying(&[3600.0]));
    receiver.answer(|hook| if hook.reused_connection { Reply::hang_up() } else { Reply::ok() });
    let mut ids = Vec::new();
    while receiver.hooks().iter().all(Hook::accepted) {
        assert!(ids.len() < 10, "no connection is ever reused");
        ids.push(pipe.send(json!({})));
        pipe.await_ledger(Ledger::delivered(ids.len()));
    }
    let last = ids.last().unwrap().clone();
    assert_eq!(items(&attempted(&api, &last, 1)["attempts"]).len(), 1);
    assert_eq!(receiver.ids(), [ids, vec![last]].concat());
}
