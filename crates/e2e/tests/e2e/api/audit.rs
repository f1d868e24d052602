//! The audit log.

use crate::support::*;

tests! {
    both: [each_change_is_logged_with_its_author_and_without_its_values, old_entries_expire, the_address_is_believed_only_from_a_trusted_proxy],
}

fn entries(api: &Api, query: &[(&str, &str)]) -> Vec<Value> {
    api.list("/v1/audit-log", "entries", query)
}

fn each_change_is_logged_with_its_author_and_without_its_values(mode: Mode) {
    let api = workspace(mode);
    let (_, deploys) = api.new_key(json!({"api_key_name": "deploys"}));
    let secret = json!({"headers": {"x-token": "hunter2"}});
    let (pipe, destination, _receiver) = wired(&deploys, configured(secret));
    let before_the_change = moment();
    let change = api.patch(&pipe.path(""), json!({"pipe_status": "paused"}));
    change.expect(200);
    // None of these changes anything.
    api.patch(&pipe.path(""), json!({"pipe_status": "hunter2"})).expect(400);
    api.get(&pipe.path("")).expect(200);
    workspace(mode).delete(&pipe.path("")).expect(404);

    let log = entries(&api, &[("limit", "3")]);
    let routes =
        ["/v1/pipes/{pipe_id}", "/v1/pipes/{pipe_id}/destinations", "/v1/pipes", "/v1/api-keys"];
    assert_eq!(column(&log, "route"), json!(routes));
    assert_eq!(
        column(&log, "api_key_name"),
        json!(["first key", "deploys", "deploys", "first key"])
    );
    let deploys_id = text(&log[1]["api_key_id"]);
    assert_eq!(column(&log, "created_id"), json!([null, destination.id, pipe.id, deploys_id]));
    let latest = json!({
        "request_id": change.header("x-request-id"),
        "actor": "api_key",
        "method": "PATCH",
        "path": pipe.path(""),
        "fields": ["pipe_status"],
        "client_ip": "127.0.0.1",
    });
    assert_fields(&log[0], latest);
    let whole = Value::from(log.clone()).to_string();
    assert!(!whole.contains("hunter2") && !whole.contains(deploys.key.as_ref().unwrap()));

    assert_eq!(entries(&api, &[("api_key_id", &deploys_id)]), log[1..3]);
    assert_eq!(entries(&api, &[("pipe_id", &pipe.id)]), log[..3]);
    assert_eq!(entries(&api, &[("from", &before_the_change)]), log[..1]);
    assert_eq!(entries(&workspace(mode), &[("pipe_id", &pipe.id)]), [] as [Value; 0]);
}

fn the_address_is_believed_only_from_a_trusted_proxy(mode: Mode) {
    let proxied = own(setup(mode).in_one_process().flag("--trusted-proxy-cidr", "127.0.0.1"));
    for (api, address) in [(workspace(mode), "127.0.0.1"), (proxied.api(), "192.0.2.7")] {
        let (pipe, receiver) = wired_pipe(&api, json!({}));
        let forwarded =
            |request: Request| request.header("x-forwarded-for", "192.0.2.1, 192.0.2.7");
        let change = forwarded(api.request(Method::PATCH, &pipe.path("")));
        change.json(json!({"pipe_add_ingest_ip": true})).send().expect(200);
        assert_eq!(entries(&api, &[])[0]["client_ip"], address);
        forwarded(pipe.ingest()).json("{}").send().expect(202);
        assert_eq!(receiver.await_hooks(1)[0].json(), json!({"ingest_ip": address}));
    }
}

fn old_entries_expire(mode: Mode) {
    let quick = setup(mode).in_one_process().flag("--retention-day", "10ms");
    let millrace = own(quick.flag("--retention-sweep", "200ms"));
    let api = millrace.api();
    let change_and_read = || {
        api.pipe(json!({}));
        entries(&api, &[])
    };
    eventually("an entry", change_and_read, |log| !log.is_empty());
    eventually("the entries to expire", || entries(&api, &[]), Vec::is_empty);
}
