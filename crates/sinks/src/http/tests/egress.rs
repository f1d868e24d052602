//! The operator's rules: the address guard, `--https-only` and the proxy.

use serde_json::json;

use super::{
    server::{Act, Server, respond},
    *,
};

const FLAG: &str = "--allow-destination-cidr";

fn strict() -> Arc<Egress> {
    Egress::new(EgressSettings::default()).unwrap()
}

pub fn behind(proxy: &Server, settings: EgressSettings) -> Arc<Egress> {
    let proxy = Some(format!("http://ada:p%40ss@127.0.0.1:{}", proxy.port));
    Egress::new(EgressSettings { proxy, ..settings }).unwrap()
}

#[tokio::test]
async fn loopback_is_refused_however_it_is_spelt() {
    let server = Server::ok().await;
    for host in
        ["127.0.0.1", "[::ffff:127.0.0.1]", "2130706433", "0x7f.1", "0177.0.0.1", "localhost"]
    {
        let input = json!({"url": format!("http://{host}:{}", server.port)});
        let at_save = match create_with(input.clone(), &strict()) {
            Ok(config) if host == "localhost" => config.check_addresses(&strict()).await,
            other => other.map(drop),
        };
        assert!(at_save.unwrap_err().get("url").unwrap().contains(FLAG), "{host}");
        // As if it was saved while loopback was allowed.
        assert_unavailable(&send(&sink_of(&create(input).unwrap(), &strict())).await, FLAG);
    }
    assert_eq!(server.connections(), 0);
}

#[tokio::test]
async fn an_allowed_range_is_reached_by_any_spelling() {
    let server = Server::ok().await;
    for host in ["[::ffff:127.0.0.1]", "2130706433", "localhost"] {
        let config = create(json!({"url": format!("http://{host}:{}", server.port)})).unwrap();
        config.check_addresses(&loopback()).await.unwrap();
        assert_delivered(&send(&sink_of(&config, &loopback())).await);
    }
}

#[tokio::test]
async fn the_token_url_is_guarded_too() {
    let server = Server::ok().await;
    let token_url = format!("http://localhost:{}", server.port);
    let auth =
        json!({"type": "oauth2", "token_url": token_url, "client_id": "a", "client_secret": "b"});
    let config = create(json!({"url": server.url(), "auth": auth})).unwrap();
    let errors = config.check_addresses(&strict()).await.unwrap_err();
    assert_eq!(paths(&errors), ["auth.token_url", "url"]);
    let reply = send(&sink_of(&config, &strict())).await;
    assert_unavailable(&reply, "token request failed: the address is in the loopback range");
    assert_eq!(server.connections(), 0);
}

#[tokio::test]
async fn https_only_holds_at_save_and_at_send() {
    let server = Server::ok().await;
    let egress = Egress::new(EgressSettings { https_only: true, ..loopback_settings() }).unwrap();
    let input = json!({"url": server.url()});
    let errors = create_with(input.clone(), &egress).unwrap_err();
    assert!(errors.get("url").unwrap().contains("--https-only"));
    assert_unavailable(&send(&sink_of(&create(input).unwrap(), &egress)).await, "--https-only");
    assert_eq!(server.connections(), 0);
    assert!(create_with(json!({"url": "https://localhost"}), &egress).is_ok());
}

#[tokio::test]
async fn the_proxy_is_asked_for_the_checked_address() {
    let server = Server::ok().await;
    let port = server.port;
    let proxy = Server::start(move |_| Act::Tunnel(port)).await;
    let config = create(json!({"url": format!("http://localhost:{port}")})).unwrap();

    let refusing = sink_of(&config, &behind(&proxy, EgressSettings::default()));
    assert_unavailable(&send(&refusing).await, FLAG);
    assert_eq!(proxy.connections(), 0);

    assert_delivered(&send(&sink_of(&config, &behind(&proxy, loopback_settings()))).await);
    assert!(proxy.last().head.starts_with(&format!("CONNECT 127.0.0.1:{port} HTTP/1.1\r\n")));
    assert_eq!(proxy.last().header("proxy-authorization"), Some("Basic YWRhOnBAc3M="));
    assert_eq!(server.last().header("host"), Some(&*format!("localhost:{port}")));
    assert_eq!(server.last().header("proxy-authorization"), None);
}

#[tokio::test]
async fn the_proxy_is_not_guarded_and_its_refusal_is_reported() {
    let proxy = Server::start(|_| respond(407, "", "")).await;
    // The proxy, on 127.0.0.1, is outside this range. It opens no tunnel.
    let allowed = vec!["127.0.0.2/32".parse().unwrap()];
    let egress = behind(&proxy, EgressSettings { allowed, ..EgressSettings::default() });
    let config = create(json!({"url": format!("http://127.0.0.2:{}", proxy.port)})).unwrap();
    let reply = send(&sink_of(&config, &egress)).await;
    assert_unavailable(&reply, "the outbound proxy did not open a tunnel: HTTP 407");
}

#[test]
fn a_bad_proxy_url_is_refused_without_being_quoted() {
    let proxy = Some("socks5://ada:hunter2@localhost".to_owned());
    let error = Egress::new(EgressSettings { proxy, ..EgressSettings::default() }).err().unwrap();
    assert!(error.starts_with("--outbound-proxy must be") && !error.contains("hunter2"));
}
