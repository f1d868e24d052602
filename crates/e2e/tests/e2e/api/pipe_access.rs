//! Managing a pipe's limits and allowed origins, and what BatchPipe's clients read of a pipe.

use super::{allow_origin, limits};
use crate::support::*;

tests! {
    both: [limits_are_put_whole, origins_are_a_collection, a_pipe_is_read_with_all_that_it_has],
}

fn limits_are_put_whole(mode: Mode) {
    let api = workspace(mode);
    let path = api.pipe(json!({})).path("/limits");
    assert_eq!(api.get(&path).expect(200), json!({"limits": null}));
    let with_bytes = limits(json!({"pl_ingest_max_bytes_per_day": 5000}));
    assert_eq!(api.put(&path, with_bytes.clone()).expect(200)["limits"], with_bytes);

    for field in with_bytes.as_object().unwrap().keys() {
        for wrong in [json!(0), json!(-1), json!(1.5), json!("9"), json!(u64::MAX)] {
            api.put(&path, limits(json!({field: wrong}))).expect_invalid(field);
        }
        let mut without = with_bytes.clone();
        without.as_object_mut().unwrap().remove(field);
        if field == "pl_ingest_max_bytes_per_day" {
            api.put(&path, without).expect(200);
        } else {
            assert_eq!(api.put(&path, without).expect_invalid(field), "is required");
        }
    }
    let all_missing = api.put(&path, json!({})).expect(400);
    assert_eq!(all_missing["errors"].as_object().unwrap().len(), 6, "{all_missing}");
    assert_eq!(api.get(&path).expect(200)["limits"], limits(json!({})));
}

fn origins_are_a_collection(mode: Mode) {
    let api = workspace(mode);
    let pipe = api.pipe(json!({}));
    let (all, domain) = (pipe.path("/allowed-origins"), |text| json!({"origin_domain": text}));
    let first = format!("{all}/{}", allow_origin(&pipe, "https://App.example:443"));
    allow_origin(&pipe, "http://app.example:3000");
    api.post(&all, domain("https://app.example")).expect_error(409, "duplicate_origin");
    api.patch(&first, domain("http://app.example:3000")).expect_error(409, "duplicate_origin");
    for wrong in
        ["app.example", "https://app.example/", "https://*.example", "ftp://a", "http://a:70000"]
    {
        api.post(&all, domain(wrong)).expect_invalid("origin_domain");
    }
    let listed = api.list(&all, "allowed_origins", &[("limit", "1")]);
    let domains = json!(["https://app.example", "http://app.example:3000"]);
    assert_eq!(column(&listed, "origin_domain"), domains);

    api.patch(&first, domain("https://new.example")).expect(200);
    assert_fields(&api.get(&first).expect(200), domain("https://new.example"));
    api.delete(&first).expect(204);
    api.delete(&first).expect_error(404, "origin_not_found");
}

fn a_pipe_is_read_with_all_that_it_has(mode: Mode) {
    let api = workspace(mode);
    let (pipe, other) = (api.pipe(json!({})), api.pipe(json!({})));
    api.put(&pipe.path("/limits"), limits(json!({}))).expect(200);
    allow_origin(&pipe, "https://app.example");
    let (_, own) = api.new_key(json!({"api_key_name": "own", "api_key_pipe_ids": [pipe.id]}));
    api.new_key(json!({"api_key_name": "other", "api_key_pipe_ids": [other.id]}));
    let again = api.post("/v1/api-keys", json!({"api_key_name": "own"}));
    again.expect_error(409, "duplicate_api_key_name");
    pipe.update(json!({"pipe_description": "Its limits and origins stay"}));

    let read = api.get(&pipe.path("")).expect(200);
    let defaults = json!({"pipe_api_key_required": true, "pipe_allow_any_browser_origin": false});
    assert_fields(&read["pipe"], defaults);
    assert_eq!(read["limits"], limits(json!({})));
    assert_eq!(read["allowed_origins"][0]["origin_domain"], "https://app.example");
    assert_eq!(column(items(&read["api_keys"]), "api_key_name"), json!(["first key", "own"]));
    assert_eq!(own.get(&pipe.path("")).expect(200)["api_keys"], json!([]));

    pipe.send_all(numbered(3));
    let counted = |list: &Value| list["usage_by_pipe"][&pipe.id]["event_count"] == 3;
    let list = eventually("usage", || api.get("/v1/pipes").expect(200), counted);
    assert_eq!(list["usage_by_pipe"][&other.id]["event_count"], 0);
    assert_eq!(list["usage_stats_window_hours"], 24);
}
