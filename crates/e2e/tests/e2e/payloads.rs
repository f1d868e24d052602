//! A payload's bytes are kept.

use crate::support::*;

tests! {
    both: [
        bytes_are_kept_on_a_first_attempt_a_retry_and_a_replay,
        the_ingest_timestamp_is_spliced_in,
        the_added_fields_can_be_named,
        an_event_that_the_added_field_swells_is_rejected_and_stops_nothing,
    ],
}

fn bytes_are_kept_on_a_first_attempt_a_retry_and_a_replay(mode: Mode) {
    let api = workspace(mode);
    let escapes = "{\n\t\"z\" : 1E+2, \"z\":2, \"s\":\"a\\u0000b\\/\\ud83d é😀\", \"t\":-0.0\r\n}";
    let rules = json!({"pipe_filter": "z > 0", "pipe_dedup": {"fields": ["z"]}});
    for (settings, payload) in [
        (json!({}), AWKWARD_PAYLOAD),
        (rules.clone(), AWKWARD_PAYLOAD),
        (json!({}), escapes),
        (rules, escapes),
    ] {
        let (pipe, receiver) = wired_pipe(&api, settings);
        receiver.answer(|hook| Reply::ok_if(hook.attempt > 1));
        let id = pipe.send(payload);
        pipe.await_ledger(Ledger::delivered(1));
        pipe.await_replay(&pipe.replay(json!({"only": "all"})));
        assert_eq!(bodies(&receiver.hooks()), [payload; 3]);
        assert_eq!(receiver.ids(), [&*id; 3]);
        assert_eq!(api.get(&format!("/v1/events/{id}/payload")).text(), payload);
    }
}

fn the_ingest_timestamp_is_spliced_in(mode: Mode) {
    let api = workspace(mode);
    let (pipe, receiver) = wired_pipe(&api, json!({"pipe_add_ingest_ts": true}));
    receiver.answer(|hook| Reply::ok_if(hook.attempt > 1));
    let before = now();
    let id = pipe.send(AWKWARD_PAYLOAD);
    let after = now();
    pipe.await_ledger(Ledger::delivered(1));
    pipe.await_replay(&pipe.replay(json!({"only": "all"})));

    let hooks = receiver.hooks();
    let stamp = &hooks[0].json()["ingest_ts"];
    assert!((before..=after).contains(&time(stamp)), "{stamp}");
    assert_eq!(api.timeline(&id)["received_at"], *stamp);
    let field = format!(r#""ingest_ts":{stamp}"#);
    let rest = hooks[0].text().replace(&format!(",{field}"), "").replace(&format!("{field},"), "");
    assert_eq!(rest, AWKWARD_PAYLOAD);
    assert_eq!(bodies(&hooks), [hooks[0].text(); 3]);
}

fn the_added_fields_can_be_named(mode: Mode) {
    let api = workspace(mode);
    let settings = json!({
        "pipe_add_ingest_ts": true,
        "pipe_ingest_ts_field": "seen",
        "pipe_add_ingest_ip": true,
        "pipe_ingest_ip_field": "from",
    });
    let (pipe, receiver) = wired_pipe(&api, settings);
    // No proxy is trusted, so the header is not believed.
    let request = pipe.ingest().header("x-forwarded-for", "127.0.0.9");
    let id = request.json("{ }").send().event_id();
    let expected = json!({"seen": api.timeline(&id)["received_at"], "from": "127.0.0.1"});
    assert_eq!(receiver.await_hooks(1)[0].json(), expected);
}

fn an_event_that_the_added_field_swells_is_rejected_and_stops_nothing(mode: Mode) {
    let api = workspace(mode);
    let (pipe, receiver) = wired_pipe(&api, json!({"pipe_add_ingest_ts": true}));
    let swollen = pipe.send(format!(r#"{{{}"n":0}}"#, r#""ingest_ts":0,"#.repeat(250_000)));
    let next = pipe.send(json!({"n": 1}));
    pipe.await_ledger(Ledger { rejected: 1, ..Ledger::delivered(1) });
    assert_mentions(&text(&api.timeline(&swollen)["reason"]), "added fields");
    assert_eq!(receiver.ids(), [next]);
}
