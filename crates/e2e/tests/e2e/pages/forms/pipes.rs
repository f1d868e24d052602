//! The forms of a pipe.

use super::*;
use crate::pages::browse;

tests! {
    both: [
        every_setting_has_its_field,
        what_is_not_touched_stays_as_it_is,
        limits_and_origins_are_set_and_removed,
    ],
    embedded: [the_editors_simulate_as_one_types],
}

fn read(pipe: &Pipe) -> Value {
    pipe.api.get(&pipe.path("")).expect(200)["pipe"].take()
}

fn every_setting_has_its_field(mode: Mode) {
    let api = workspace(mode);
    let (visitor, left, right) =
        (Visitor::signed_in(&api), api.pipe(json!({})), api.pipe(json!({})));
    let schema = json!({"schema_name": "any", "schema_document": {"type": "object"}});
    let schema = api.post("/v1/schemas", schema).expect(201)["schema_id"].take();

    let sheet =
        Sheet::open(&visitor, "/dashboard/pipes/new").set("pipe_label", MARKUP).refused(400);
    assert_mentions(&sheet.error_of("pipe_name"), "required");
    let sheet = sheet.set("pipe_name", &text(&read(&left)["pipe_name"])).refused(409);
    assert_mentions(&sheet.error_of("pipe_name"), "is taken");
    let page = sheet.set("pipe_name", "orders").save();
    let pipe = Pipe { api: api.clone(), id: last_segment(&page) };
    assert_fields(
        &read(&pipe),
        json!({"pipe_label": MARKUP, "pipe_add_ingest_ts": true, "pipe_retention_days": 30}),
    );

    let side = |pipe: &Pipe| json!({"pipe_id": pipe.id, "key": "id", "window": "1h"});
    let settings = json!({
        "pipe_description": "All orders", "pipe_status": "paused", "pipe_add_ingest_ts": false,
        "pipe_add_ingest_ip": true, "pipe_ingest_ip_field": "ip",
        "pipe_event_type_field": "meta.kind",
        "pipe_retention_days": 0, "pipe_uid": "o-1", "pipe_metadata": {"team": "shop"},
        "pipe_destination_rate_limit": 0.5,
        "pipe_join": {"left": side(&left), "right": side(&right), "keep": "left"},
    });
    let rules = json!({
        "pipe_schema_id": schema, "pipe_filter": "n > 1", "pipe_schema_mode": "strict",
        "pipe_template": "transaction",
        "pipe_add_metadata": true, "pipe_dedup": {"fields": ["a", "b.c"], "window": "forever"},
        "pipe_ordering": {"scope": "field", "field": "a"},
        "pipe_transform": "const transform = p =>\n  p",
    });
    let senders = json!({"pipe_api_key_required": false, "pipe_allow_any_browser_origin": true});
    let tabs = [("settings", "", settings), ("rules", "", rules), ("access", "senders", senders)];
    let open = |tab: &str, name: &str| Sheet::open_named(&visitor, &format!("{page}/{tab}"), name);
    for (tab, name, body) in &tabs {
        let saved = open(tab, name).fill(body).save_and_follow();
        assert_eq!(saved.contains("start afresh:"), *tab == "rules");
        assert_inert(&saved);
        assert_fields(&read(&pipe), body.clone());
    }
    let sheets = tabs.map(|(tab, name, _)| open(tab, name));
    for name in settings_of(read(&pipe)).as_object().unwrap().keys() {
        assert!(sheets.iter().any(|sheet| sheet.covers(name)) || name == "workspace_id", "{name}");
    }

    let fields =
        json!({"pipe_fields": [{"source": "z", "name": "last", "type": "int64"}, {"source": "z"}]});
    let sheet = open("rules", "").fill(&fields).set("pipe_filter", "{broken").refused(400);
    assert_mentions(&sheet.error_of("pipe_fields"), "Row 2: an earlier row has the same name");
    assert_mentions(&sheet.error_of("pipe_filter"), "is not JSON");
    let cleared = json!({
        "pipe_filter": null, "pipe_dedup": null, "pipe_transform": null, "pipe_schema_id": null,
    });
    sheet
        .set_row("pipe_fields.source", 1, "a")
        .fill(&cleared)
        .set("pipe_ordering.scope", "")
        .save();
    open("settings", "").set("pipe_join", "").save();
    let view = read(&pipe);
    assert_fields(&view, cleared);
    assert_fields(
        &view,
        json!({"pipe_ordering": null, "pipe_join": null, "pipe_ingest_ts_field": "ingest_ts"}),
    );
    assert_eq!(
        view["pipe_fields"].to_string(),
        r#"{"z":{"name":"last","type":"int64"},"a":{"type":"string"}}"#
    );

    let entry = api.list("/v1/audit-log", "entries", &[("pipe_id", &pipe.id)]).remove(0);
    assert_fields(&entry, json!({"fields": ["pipe_join"], "path": format!("{page}/settings")}));
    delete_through(&visitor, &page, || api.get(&pipe.path("")).status == 200);
}

fn what_is_not_touched_stays_as_it_is(mode: Mode) {
    let api = workspace(mode);
    let filter: Value = r#"{"a": {"$gt": 1.10}, "n": 18446744073709551617}"#.parse().unwrap();
    let pipe = api.pipe(json!({
        "pipe_filter": filter,
        "pipe_transform": "\r\nconst transform = p => p;\r\n// old\r",
        "pipe_metadata": {"lines": "one\ntwo\u{0}", "plain": " padded "},
        "pipe_dedup": {},
    }));
    let (visitor, mut view) = (Visitor::signed_in(&api), read(&pipe));
    let open = |tab: &str| Sheet::open(&visitor, &page_of(&pipe.path(tab)));
    for tab in ["/settings", "/rules"] {
        assert_mentions(&open(tab).save_and_follow(), "Nothing was changed");
    }
    assert_eq!(read(&pipe).to_string(), view.to_string());

    // Someone else changes the pipe while the forms are open.
    let (rules, settings) = (open("/rules"), open("/settings"));
    pipe.update(json!({"pipe_dedup": null, "pipe_label": "theirs"}));
    let edited = rules.value("pipe_filter").replace("$gt", "$lt");
    rules.set("pipe_filter", &edited).save();
    settings.set_row("pipe_metadata.value", 1, "new").save();
    view["pipe_filter"] = r#"{"a": {"$lt": 1.10}, "n": 18446744073709551617}"#.parse().unwrap();
    (view["pipe_dedup"], view["pipe_label"]) = (Value::Null, "theirs".into());
    view["pipe_metadata"]["plain"] = "new".into();
    assert_eq!(settings_of(read(&pipe)).to_string(), settings_of(view).to_string());
}

fn limits_and_origins_are_set_and_removed(mode: Mode) {
    let api = workspace(mode);
    let (pipe, visitor) = (api.pipe(json!({})), Visitor::signed_in(&api));
    let open = |name: &str| Sheet::open_named(&visitor, &page_of(&pipe.path("/access")), name);
    let limits = || api.get(&pipe.path("/limits")).expect(200)["limits"].take();
    assert_mentions(&open("limits").save_and_follow(), "Nothing was changed");
    let per_request = "limits.pl_ingest_max_records_per_request";
    let sheet = open("limits").set("limits", "on").set(per_request, "0").refused(400);
    assert_mentions(&sheet.error_of(per_request), "from 1 to");
    let sheet = sheet.set(per_request, "").refused(400);
    assert_mentions(&sheet.error_of(per_request), "required");
    sheet.set(per_request, "2").save();
    assert_fields(
        &limits(),
        json!({"pl_ingest_max_records_per_request": 2, "pl_ingest_max_bytes_per_day": null}),
    );
    open("limits").set("limits", "").save();
    assert_eq!(limits(), Value::Null);

    let origins = || api.list(&pipe.path("/allowed-origins"), "allowed_origins", &[]);
    let sheet = open("origin").set("origin_domain", "example.com/app").refused(400);
    assert_mentions(&sheet.error_of("origin_domain"), "a scheme, a host");
    let sheet = sheet.set("origin_domain", "https://App.example.com");
    assert_mentions(&sheet.save_and_follow(), "https://app.example.com");
    assert_mentions(&sheet.refused(409).error_of("origin_domain"), "allowed already");
    let page =
        page_of(&pipe.path(&format!("/origins/{}", text(&origins()[0]["pipe_allowed_origin_id"]))));
    Sheet::open(&visitor, &page).set("origin_domain", "https://shop.example.com").save();
    assert_eq!(column(&origins(), "origin_domain"), json!(["https://shop.example.com"]));
    delete_through(&visitor, &page, || !origins().is_empty());
}

fn the_editors_simulate_as_one_types(mode: Mode) {
    let api = workspace(mode);
    let (pipe, destination, receiver) = wired(&api, json!({}));
    let untouched = "\r\nconst transform = p => p;\r\n";
    pipe.update(json!({"pipe_transform": untouched}));
    pipe.send_all(
        [50, 150, 250].map(|amount| json!({"type": "paid", "amount": amount, "note": MARKUP})),
    );
    pipe.await_ledger(Ledger::delivered(3));
    let pages = json!({
        "rules": page_of(&pipe.path("/rules")), "edit": page_of(&destination.path("/edit")),
    });
    browse("forms/editors.mjs", &api, pages);
    assert_fields(
        &read(&pipe),
        json!({"pipe_filter": "amount > 100", "pipe_transform": untouched}),
    );
    let saved = destination.read();
    assert_eq!(
        saved["destination_transform"],
        "function transform(p) {\n  return {cents: p.amount * 100};\n}"
    );
    assert_fields(
        &saved["destination_config"],
        json!({
            "headers": {"X-Kept": "[redacted]"}, "auth": {"type": "bearer", "token": "[redacted]"},
        }),
    );
    assert_eq!(receiver.count(), 3);
}
