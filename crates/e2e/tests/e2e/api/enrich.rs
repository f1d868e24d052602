//! Enrich's `POST /ingest`.

use super::logged;
use crate::support::*;

tests! {
    both: [events_go_to_the_pipe_of_that_name, refusals_have_enrichs_words_and_are_logged],
}

fn events_go_to_the_pipe_of_that_name(mode: Mode) {
    let api = workspace(mode);
    let (pipe, receiver) = wired_pipe(&api, json!({"pipe_name": "clicks"}));
    let send = |name: &str| {
        let body =
            format!(r#"{{"data": [{AWKWARD_PAYLOAD}, {{"type":"b"}}], "stream_id": "{name}"}}"#);
        api.request(Method::POST, "/ingest").header("idempotency-key", "1").json(body).send()
    };
    let answer = send("clicks").expect(200);
    assert_fields(&answer, json!({"accepted": 2, "buffered": 2, "pipe_id": pipe.id}));
    assert_eq!(api.timeline(&text(&answer["event_ids"][1]))["event_type"], "b");
    assert_eq!(sorted(bodies(&receiver.await_hooks(2))), [r#"{"type":"b"}"#, AWKWARD_PAYLOAD]);

    pipe.update(json!({"pipe_name": "taps"}));
    send("clicks").expect_error(404, "pipe_not_found");
    assert_eq!(send("taps").expect(200)["event_ids"], answer["event_ids"]);
    catch_up(&api);
    pipe.await_ledger(Ledger::delivered(2));
}

fn refusals_have_enrichs_words_and_are_logged(mode: Mode) {
    let api = workspace(mode);
    let (pipe, other) = (api.pipe(json!({"pipe_name": "clicks"})), api.pipe(json!({})));
    for (body, status, words) in [
        (json!({"data": [{}]}), 400, "stream_id is required"),
        (json!({"stream_id": "clicks", "dat": [{}]}), 400, "data must be an array"),
        (json!({"stream_id": "clicks", "data": {}}), 400, "data must be an array"),
        (json!({"stream_id": "clicks", "data": []}), 400, "data array is empty"),
        (
            json!({"stream_id": "clicks", "data": [{}, 5]}),
            400,
            "not an object, at line 1, column 34",
        ),
        (json!(["clicks", [{}]]), 400, "expected an object"),
        (json!({"stream_id": "x", "data": [{}]}), 404, "Stream 'x' not found"),
        (json!({"stream_id": "_system", "data": [{}]}), 403, "_system"),
    ] {
        assert_mentions(&text(&api.post("/ingest", body).expect(status)["message"]), words);
    }

    let good = json!({"stream_id": "clicks", "data": [{}]});
    let (_, limited) = api.new_key(json!({"api_key_name": "one", "api_key_pipe_ids": [other.id]}));
    let refused = limited.post("/ingest", good.clone());
    refused.expect_error(403, "forbidden");
    workspace(mode).post("/ingest", good).expect_error(404, "pipe_not_found");
    let counted = json!({"validation": 6, "not_found": 1, "unauthorized": 2});
    assert_fields(&logged(&api, &refused), json!({"endpoint": "/ingest", "pipe_id": pipe.id}));
    eventually("counts", || api.get("/v1/errors").expect(200), |log| log["by_type"] == counted);
    assert_eq!(pipe.ledger(), Ledger::default());
}
