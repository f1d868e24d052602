//! Who gets into the dashboard, for how long, and what each key may do there.

use super::Visitor;
use crate::support::*;

tests! {
    both: [
        a_session_lasts_until_signing_out_or_revocation,
        a_change_needs_the_token_of_a_form_of_this_site,
        a_key_sees_and_does_only_what_the_api_lets_it,
        a_session_holds_on_any_replica_and_follows_the_settings,
    ],
}

const SIGN_IN: &str = "/dashboard/sign-in";

#[track_caller]
fn assert_leads(answer: &Response, to: &str) {
    answer.expect(303);
    assert_eq!(answer.header("location"), Some(to));
}

fn a_session_lasts_until_signing_out_or_revocation(mode: Mode) {
    let api = workspace(mode);
    let ((id, holder), pipe) = (api.new_key(json!({})), api.pipe(json!({})));
    let (key, visitor) = (holder.key.clone().unwrap(), Visitor::new(&api));
    assert_leads(&visitor.get("/"), "/dashboard");
    assert_leads(&api.get("/dashboard"), SIGN_IN);
    let asked = format!("{SIGN_IN}?next=%2Fdashboard%2Fhealth%3Fall%3Dtrue");
    assert_leads(&visitor.get("/dashboard/health?all=true"), &asked);

    let sender = api.new_key(json!({"api_key_scope": "ingest"})).1.key.unwrap();
    for (refused, why) in [("mr_v1_unknown", "not known"), (&*sender, "only send events")] {
        let answer = visitor.post(SIGN_IN, &[("api_key", refused)]);
        answer.expect(403);
        assert_mentions(answer.text(), why);
        assert!(!answer.text().contains(refused) && visitor.cookies.borrow().is_empty());
    }
    for elsewhere in ["https://other.example/dashboard/", "//other.example", "/dashboard/\r\nx: y"]
    {
        assert_leads(
            &visitor.post(SIGN_IN, &[("api_key", &key), ("next", elsewhere)]),
            "/dashboard",
        );
    }
    let answer = visitor.post(SIGN_IN, &[("api_key", &key), ("next", "/dashboard/health")]);
    assert_leads(&answer, "/dashboard/health");
    let cookie = answer.header("set-cookie").unwrap();
    assert!(
        cookie.ends_with("; Path=/dashboard; Max-Age=43200; HttpOnly; SameSite=Lax"),
        "{cookie}"
    );
    assert!(!cookie.contains(&key[6..]));
    visitor.request(Method::GET, "/v1/pipes").send().expect_error(401, "unauthorized");

    let page = visitor.get("/dashboard/");
    page.expect(200);
    let policy = page.header("content-security-policy").unwrap();
    for rule in ["default-src 'none'", "script-src 'self';", "frame-ancestors 'none'"] {
        assert_mentions(policy, rule);
    }
    assert_eq!(page.header("cache-control"), Some("no-store"));
    let styles = page.text().split('"').find(|part| part.starts_with("/assets/kit.css?")).unwrap();
    assert_mentions(visitor.get(styles).header("cache-control").unwrap(), "immutable");
    assert_eq!(visitor.get("/assets/kit.css?older").header("cache-control"), Some("no-store"));
    visitor.get("/dashboard/nowhere").expect(404);

    // A copy of the cookie is of no use once its owner has signed out.
    let (copy, other) = (visitor.cookies.borrow().clone(), Visitor::signed_in(&holder));
    assert_leads(&visitor.post("/dashboard/sign-out", &[]), SIGN_IN);
    assert!(visitor.cookies.replace(copy).is_empty());
    assert_leads(&visitor.get("/dashboard"), SIGN_IN);

    let stream = format!("/dashboard/pipes/{}/tail/events", pipe.id);
    let mut tail = Tail::open(other.request(Method::GET, &stream)).unwrap();
    api.delete(&format!("/v1/api-keys/{id}"));
    assert_leads(&other.get("/dashboard"), SIGN_IN);
    assert_mentions(&tail.next_event().unwrap_err().to_string(), "ended");
}

fn a_change_needs_the_token_of_a_form_of_this_site(mode: Mode) {
    let api = workspace(mode);
    let (pipe, _, receiver) = wired(&api, json!({}));
    let event = pipe.send(json!({"n": 1}));
    pipe.await_ledger(Ledger::delivered(1));
    let (visitor, path) = (Visitor::signed_in(&api), format!("/dashboard/events/{event}/resend"));

    let own = visitor.csrf.take();
    for wrong in [String::new(), Visitor::signed_in(&api).csrf.take()] {
        for path in [&*path, "/dashboard/sign-out"] {
            visitor.csrf.replace(wrong.clone());
            visitor.post(path, &[]).expect(403);
        }
    }
    visitor.csrf.replace(own);
    let elsewhere = [
        ("sec-fetch-site", "cross-site"),
        ("sec-fetch-site", "same-site"),
        ("origin", "https://other.example"),
        ("origin", "null"),
    ];
    for (name, value) in elsewhere {
        visitor.form(&path, &[]).header(name, value).send().expect(403);
        let sign_in = visitor.form(SIGN_IN, &[("api_key", api.key.as_ref().unwrap())]);
        sign_in.header(name, value).send().expect(403);
    }
    assert!(visitor.get(&path).status >= 400);
    visitor.post(&path, &[("a", ""); 10_001]).expect(400);
    assert_eq!(pipe.ledger(), Ledger::delivered(1));

    let origin = format!("http://{}", api.management);
    visitor.form(&path, &[]).header("origin", &origin).send().expect(303);
    assert_mentions(&visitor.submit(&path, &[]), "One new delivery");
    assert!(!visitor.page("/dashboard").contains("One new delivery"));
    receiver.await_hooks(3);
    let logged = &api.list("/v1/audit-log", "entries", &[])[0];
    let route = "/dashboard/events/{event_id}/resend";
    assert_fields(logged, json!({"actor": "api_key", "route": route, "pipe_id": pipe.id}));
}

fn a_key_sees_and_does_only_what_the_api_lets_it(mode: Mode) {
    let api = workspace(mode);
    let (pipe, destination, _receiver) = wired(&api, json!({"destination_name": "the-ledger"}));
    pipe.update(json!({"pipe_name": "the-orders"}));
    let event = pipe.send(json!({"n": 1}));
    pipe.await_ledger(Ledger::delivered(1));
    let replay = pipe.await_replay(&pipe.replay(json!({})));
    let of_pipe = |rest: &str| format!("/dashboard/pipes/{}{rest}", pipe.id);
    let (event, replay) = (
        format!("/dashboard/events/{event}"),
        format!("/dashboard/replays/{}", text(&replay["replay_id"])),
    );
    let tabs = ["", "/events", "/tail", "/dlq", "/replay", "/schema-changes", "/destinations"];
    let mut pages = tabs.map(of_pipe).to_vec();
    pages.push(of_pipe(&format!("/destinations/{}", destination.id)));
    pages.extend([event.clone(), format!("{event}/payload"), replay.clone()]);
    let changes = [
        format!("{event}/resend"),
        format!("{event}/erase"),
        of_pipe("/replay"),
        format!("{replay}/cancel"),
    ];
    let of_workspace = ["/dashboard/usage", "/dashboard/errors", "/dashboard/audit"];

    let reader = Visitor::signed_in(&api.new_key(json!({"api_key_scope": "read"})).1);
    for page in pages.iter().map(String::as_str).chain(of_workspace) {
        let page = reader.page(page);
        assert!(["Resend", "Erase", ">Block<"].iter().all(|button| !page.contains(button)));
    }
    changes.iter().for_each(|change| drop(reader.post(change, &[]).expect(403)));

    let own = api.pipe(json!({"pipe_name": "the-refunds"}));
    let limited = Visitor::signed_in(&api.new_key(json!({"api_key_pipe_ids": [own.id]})).1);
    assert_leads(&limited.get("/dashboard"), "/dashboard/pipes");
    assert_mentions(&limited.page("/dashboard/pipes?q=the-"), "the-refunds");
    for page in of_workspace {
        limited.get(page).expect(403);
        assert!(!limited.page("/dashboard/pipes").contains(page));
    }
    for (outsider, status) in [(limited, 403), (Visitor::signed_in(&workspace(mode)), 404)] {
        for page in pages.iter().chain([&of_pipe("/tail/events")]) {
            outsider.get(page).expect(status);
        }
        changes.iter().for_each(|change| drop(outsider.post(change, &[]).expect(status)));
        for list in ["/dashboard/pipes", "/dashboard/pipes?q=the-", "/dashboard/health?all=true"] {
            let list = outsider.page(list);
            assert!(!list.contains("the-orders") && !list.contains("the-ledger"));
        }
    }
    assert_eq!(pipe.ledger(), Ledger { delivered: 2, ..Ledger::routed(1) });
}

fn a_session_holds_on_any_replica_and_follows_the_settings(mode: Mode) {
    let settings = (setup(mode).flag("--public-url", "https://events.example"))
        .flag("--trace-url", "https://traces.example/{trace_id}?span={span_id}&a=b");
    let mut millrace = own(settings);
    let api = millrace.api();
    let first = Visitor::new(&api);
    let answer = first.post(SIGN_IN, &[("api_key", api.key.as_ref().unwrap())]);
    assert!(answer.header("set-cookie").unwrap().ends_with("; Secure"));
    assert_mentions(&first.page("/dashboard"), "curl https://events.example/v1/pipes");
    let (pipe, _, _receiver) = wired(&api, json!({}));
    let event = pipe.send(json!({"n": 1}));
    let attempt = attempted(&api, &event, 1);
    let trace = text(&api.timeline(&event)["trace_id"]);

    let management = match mode {
        Mode::Cluster => millrace.add_replica(Service::Management).unwrap(),
        Mode::Embedded => {
            millrace.restart(Service::Management).unwrap();
            millrace.replica(Service::Management)
        }
    };
    let second = Visitor::new(&Api::at(millrace.address(management)));
    second.cookies.replace(first.cookies.take());
    let span = text(&attempt["attempts"][0]["span_id"]);
    let link = format!(r#"href="https://traces.example/{trace}?span={span}&amp;a=b""#);
    assert_mentions(&second.page(&format!("/dashboard/events/{event}")), &link);
    second.csrf.replace(first.csrf.take());
    assert_leads(&second.post("/dashboard/sign-out", &[]), SIGN_IN);
}
