//! A webhook's method, headers, credentials and envelope.

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::support::*;

tests! {
    both: [
        the_method_and_headers_are_as_configured,
        each_kind_of_credential_is_sent,
        an_oauth2_token_is_reused_until_it_is_refused,
        an_oauth2_token_is_replaced_when_it_expires,
        an_envelope_wraps_the_untouched_payload,
    ],
}

fn the_method_and_headers_are_as_configured(mode: Mode) {
    let (pipe, destination, receiver) = wired(&workspace(mode), json!({}));
    pipe.send(json!({}));
    let plain = &receiver.await_hooks(1)[0];
    assert_eq!(
        (plain.method.as_str(), plain.header("content-type")),
        ("POST", Some("application/json"))
    );

    let url = receiver.url_of("/a%20b?x=1&y=%2F");
    destination
        .update(configured(json!({"url": url, "method": "PUT", "headers": {"X-API-Key": "k 1"}})));
    pipe.send(json!({}));
    let hook = &receiver.await_hooks(2)[1];
    assert_eq!((hook.method.as_str(), hook.target.as_str()), ("PUT", "/a%20b?x=1&y=%2F"));
    let in_its_own_case = ("X-API-Key".to_owned(), "k 1".to_owned());
    assert!(hook.headers.contains(&in_its_own_case), "{:?}", hook.headers);
}

fn each_kind_of_credential_is_sent(mode: Mode) {
    let (pipe, receiver) = (workspace(mode).pipe(json!({})), Receiver::start());
    let basic = format!("Basic {}", BASE64_STANDARD.encode("ann:p@ss"));
    let auth = |auth: Value| json!({"auth": auth});
    let cases = [
        (json!({"auth_header": "Token abc"}), "authorization", "Token abc"),
        (
            auth(json!({"type": "basic", "username": "ann", "password": "p@ss"})),
            "authorization",
            &basic,
        ),
        (auth(json!({"type": "bearer", "token": "t"})), "authorization", "Bearer t"),
        (auth(json!({"type": "api_key", "header": "X-Key", "key": "k"})), "x-key", "k"),
        (
            json!({"url": format!("http://ann:p%40ss@{}/4", receiver.address())}),
            "authorization",
            &basic,
        ),
    ];
    for (n, (config, ..)) in cases.iter().enumerate() {
        pipe.destination(&receiver.url_of(&format!("/{n}")), configured(config.clone()));
    }
    pipe.send(json!({}));
    let mut hooks = receiver.await_hooks(cases.len());
    hooks.sort_by_key(|hook| hook.target.clone());
    for (hook, (config, header, value)) in hooks.iter().zip(cases) {
        assert_eq!(hook.header(header), Some(value), "{config}");
    }
}

/// Hands out `token-1`, `token-2` and so on. Returns it, and the settings that use it.
fn token_server(expires_in: u32) -> (Receiver, Value) {
    let mut issued = 0;
    let server = Receiver::answering(move |_| {
        issued += 1;
        let token = format!("token-{issued}");
        let body = json!({"access_token": token, "token_type": "Bearer", "expires_in": expires_in});
        Reply::ok().header("Content-Type", "application/json").body(body.to_string())
    });
    let auth = json!({
        "type": "oauth2",
        "token_url": server.url_of("/token"),
        "client_id": "shop",
        "client_secret": "hush",
        "scope": "hooks",
    });
    (server, configured(json!({"auth": auth})))
}

fn tokens(receiver: &Receiver) -> Vec<String> {
    let token = |hook: &Hook| hook.header("authorization").unwrap().replace("Bearer ", "");
    receiver.hooks().iter().map(token).collect()
}

fn an_oauth2_token_is_reused_until_it_is_refused(mode: Mode) {
    let (server, settings) = token_server(3600);
    let (pipe, _destination, receiver) = wired(&workspace(mode), settings);
    pipe.send_all(numbered(10));
    pipe.await_ledger(Ledger::delivered(10));
    assert_eq!(tokens(&receiver), ["token-1"; 10]);
    let asked = &server.hooks()[0];
    let form = distinct(asked.text().split('&'));
    assert!(
        form.is_superset(&distinct(["grant_type=client_credentials", "scope=hooks"])),
        "{form:?}"
    );
    let client = format!("Basic {}", BASE64_STANDARD.encode("shop:hush"));
    assert_eq!(asked.header("authorization"), Some(&*client));

    receiver.answer(|hook| match hook.header("authorization") {
        Some("Bearer token-1") => Reply::status(401),
        _ => Reply::ok(),
    });
    pipe.send(json!({}));
    pipe.await_ledger(Ledger::delivered(11));
    assert_eq!(tokens(&receiver)[10..], ["token-1", "token-2"]);
    assert_eq!(server.count(), 2);
}

fn an_oauth2_token_is_replaced_when_it_expires(mode: Mode) {
    let (_server, settings) = token_server(1);
    let (pipe, _destination, receiver) = wired(&workspace(mode), settings);
    pipe.send(json!({}));
    receiver.await_hooks(1);
    let_pass(1.1);
    pipe.send(json!({}));
    pipe.await_ledger(Ledger::delivered(2));
    assert_eq!(tokens(&receiver), ["token-1", "token-2"]);
}

fn an_envelope_wraps_the_untouched_payload(mode: Mode) {
    let api = workspace(mode);
    let (pipe, destination, receiver) = wired(&api, configured(json!({"body_format": "envelope"})));
    let request = pipe.ingest().header("x-event-type", "order.paid");
    let id = request.json(AWKWARD_PAYLOAD).send().event_id();
    let hook = &receiver.await_hooks(1)[0];
    let at = &api.timeline(&id)["received_at"];
    let expected = format!(r#"{{"type":"order.paid","timestamp":{at},"data":{AWKWARD_PAYLOAD}}}"#);
    assert_eq!((hook.id(), hook.text()), (&*id, &*expected));
    assert!(hook.is_signed_by(&destination.secret()));
}
