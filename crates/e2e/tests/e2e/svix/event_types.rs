//! The catalogue under `/v1/event-types`, which is also Svix's.

use super::{Application, complaint};
use crate::support::*;

tests! {
    both: [versions_stand_side_by_side, a_types_schema_is_enforced_on_every_way_in],
}

const CATALOGUE: &str = "/v1/event-types";

fn versions_stand_side_by_side(mode: Mode) {
    let api = workspace(mode);
    for body in [
        json!({
            "event_type_name": "invoice.paid",
            "event_type_group": "invoice",
            "event_type_deprecated": true,
        }),
        json!({
            "event_type_name": "v2.invoice.paid",
            "event_type_group": "invoice",
            "event_type_feature_flags": ["beta"],
        }),
        json!({"event_type_name": "orders/create", "event_type_example": {"id": 1}}),
        json!({"event_type_name": "Zebra", "event_type_archived": true}),
    ] {
        assert_fields(&api.post(CATALOGUE, body.clone()).expect(201), body);
    }
    let listed =
        |query: &[(&str, &str)], field| column(&api.list(CATALOGUE, "event_types", query), field);
    let names = |query: &[(&str, &str)]| listed(query, "event_type_name");
    assert_eq!(
        names(&[("limit", "1"), ("include_archived", "true")]),
        json!(["Zebra", "invoice.paid", "orders/create", "v2.invoice.paid"])
    );
    assert_eq!(listed(&[("family", "invoice.paid")], "event_type_version"), json!([1, 2]));
    assert_eq!(names(&[("group", "invoice"), ("feature_flags", "other")]), json!(["invoice.paid"]));
    assert_eq!(
        names(&[("group", "invoice"), ("feature_flags", "a,beta")]),
        json!(["invoice.paid", "v2.invoice.paid"])
    );

    let in_svix =
        api.patch("/api/v1/event-type/v2.invoice.paid", json!({"featureFlag": "new"})).expect(200);
    assert_fields(&in_svix, json!({"groupName": "invoice", "featureFlags": ["new"]}));
    let second = api.get(&format!("{CATALOGUE}/v2.invoice.paid")).expect(200);
    assert_eq!(second["event_type_feature_flags"], json!(["new"]));

    let orders = format!("{CATALOGUE}/orders%2Fcreate");
    api.post(CATALOGUE, json!({"event_type_name": "orders/create"}))
        .expect_error(409, "duplicate_event_type_name");
    api.post(CATALOGUE, json!({"event_type_name": ".."})).expect_invalid("event_type_name");
    api.patch(&orders, json!({"event_type_name": "renamed"})).expect_invalid("event_type_name");
    api.patch(&orders, json!({"event_type_example": [1]})).expect_invalid("event_type_example");
    workspace(mode).get(&orders).expect_error(404, "event_type_not_found");
    api.delete(&orders).expect(204);
    api.get(&orders).expect_error(404, "event_type_not_found");
}

fn a_types_schema_is_enforced_on_every_way_in(mode: Mode) {
    let api = workspace(mode);
    let app = Application::new(&api, json!({"name": "a"}));
    let document = json!({"properties": {"total": {"type": "number"}}});
    let schema = json!({"schema_name": "invoice", "schema_document": document});
    let schema = api.post("/v1/schemas", schema).expect(201)["schema_id"].take();
    let wrong = json!({"type": "invoice.paid", "total": "five"});
    let send = |kind| api.post(&app.path("/msg"), json!({"eventType": kind, "payload": wrong}));
    send("invoice.paid").expect(202);

    let enforced = json!({"event_type_name": "invoice.paid", "event_type_schema_id": schema});
    workspace(mode).post(CATALOGUE, enforced.clone()).expect_invalid("event_type_schema_id");
    api.post(CATALOGUE, enforced).expect(201);
    // Svix's PUT replaces only the fields that Svix has.
    api.put("/api/v1/event-type/invoice.paid", json!({"description": "Paid"})).expect(200);
    complaint(&send("invoice.paid"), &["body", "payload", "total"]);
    app.pipe().ingest().json(&wrong).send().expect_error(400, "schema_violation");
    send("v2.invoice.paid").expect(202);
    api.delete(&format!("/v1/schemas/{}", text(&schema))).expect(409);

    api.patch(&format!("{CATALOGUE}/invoice.paid"), json!({"event_type_schema_id": null}))
        .expect(200);
    send("invoice.paid").expect(202);
}
