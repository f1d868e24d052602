//! TLS and proxies.

use crate::support::*;

tests! {
    both: [
        requests_go_through_the_outbound_proxy,
        https_only_refuses_plain_http,
        a_certificate_must_be_trusted,
        a_client_certificate_is_presented,
    ],
}

fn tls_receiver(authority: &Authority, clients: Option<&Authority>) -> Receiver {
    Receiver::start_tls(authority.server(clients).unwrap()).unwrap()
}

/// Sends an event to a new destination. Returns its only attempt.
#[track_caller]
fn attempt_with(api: &Api, url: &str, config: Value) -> Value {
    let (pipe, mut settings) = (api.pipe(json!({})), retrying(&[]));
    settings["destination_config"] = config;
    pipe.destination(url, settings);
    attempted(api, &pipe.send(json!({})), 1)["attempts"][0].take()
}

fn a_certificate_must_be_trusted(mode: Mode) {
    let (api, authority) = (workspace(mode), Authority::new().unwrap());
    let receiver = tls_receiver(&authority, None);
    let (url, trusting) = (receiver.url(), json!({"ca_pem": authority.pem()}));
    assert_eq!(attempt_with(&api, &url, trusting.clone())["success"], true);
    assert_eq!(attempt_with(&api, &url, json!({"allow_invalid_certs": true}))["success"], true);
    // These come after the successes, so that a borrowed connection would show.
    for (url, config) in [
        (&url, json!({})),
        (&url, json!({"ca_pem": Authority::new().unwrap().pem()})),
        (&url.replace("127.0.0.1", "localhost"), trusting),
    ] {
        assert_mentions(&text(&attempt_with(&api, url, config)["error"]), "certificate");
    }
    assert_eq!(receiver.count(), 2);
}

fn a_client_certificate_is_presented(mode: Mode) {
    let api = workspace(mode);
    let (servers, clients) = (Authority::new().unwrap(), Authority::new().unwrap());
    let (receiver, client) =
        (tls_receiver(&servers, Some(&clients)), clients.issue("millrace").unwrap());
    let config = json!({
        "ca_pem": servers.pem(),
        "client_cert_pem": client.certificate.pem(),
        "client_key_pem": client.key.serialize_pem(),
    });
    let created = api.pipe(json!({})).try_destination(&receiver.url(), configured(config.clone()));
    assert_eq!(created.expect(201)["destination_config"]["client_key_pem"], "[redacted]");
    assert_eq!(attempt_with(&api, &receiver.url(), config)["success"], true);
    assert_eq!(receiver.hooks()[0].client_certificate, Some(client.certificate.der().to_vec()));
    let anonymous = attempt_with(&api, &receiver.url(), json!({"ca_pem": servers.pem()}));
    assert_eq!((&anonymous["success"], receiver.count()), (&json!(false), 1));
}

fn requests_go_through_the_outbound_proxy(mode: Mode) {
    let authority = Authority::new().unwrap();
    let (plain, secure) = (Receiver::start(), tls_receiver(&authority, None));
    let proxy = HttpProxy::start(&[plain.address(), secure.address()]).unwrap();
    let mut millrace = own(setup(mode).flag("--outbound-proxy", proxy.url()));
    let api = millrace.api();
    assert_eq!(attempt_with(&api, &plain.url(), json!({}))["success"], true);
    assert_eq!(
        attempt_with(&api, &secure.url(), json!({"ca_pem": authority.pem()}))["success"],
        true
    );
    assert_eq!(proxy.reached(), [plain.address(), secure.address()]);

    // The guard judges the destination, not the proxy.
    let pipe = api.pipe(json!({}));
    pipe.destination(&plain.url().replace("127.0.0.1", "localhost"), retrying(&[]));
    millrace.reconfigure(|setup| setup.without("--allow-destination-cidr"));
    millrace.restart(Service::Delivery).unwrap();
    let refused = attempted(&api, &pipe.send(json!({})), 1);
    assert_mentions(&text(&refused["attempts"][0]["error"]), "--allow-destination-cidr");
    assert_eq!((proxy.reached().len(), plain.connections(), secure.connections()), (2, 1, 1));
}

fn https_only_refuses_plain_http(mode: Mode) {
    let millrace = own(setup(mode).switch("--https-only"));
    let (api, authority) = (millrace.api(), Authority::new().unwrap());
    let (plain, secure) = (Receiver::start(), tls_receiver(&authority, None));
    let pipe = api.pipe(json!({}));
    let destination =
        pipe.destination(&secure.url(), configured(json!({"ca_pem": authority.pem()})));
    for answer in [
        pipe.try_destination(&plain.url(), json!({})),
        api.patch(&destination.path(""), configured(json!({"url": plain.url()}))),
    ] {
        assert_mentions(&answer.expect_invalid("destination_config.url"), "--https-only");
    }
    pipe.send(json!({}));
    pipe.await_ledger(Ledger::delivered(1));
    assert_eq!((plain.connections(), secure.count()), (0, 1));
}
