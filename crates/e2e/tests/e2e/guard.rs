//! The private-address guard. Every address here is a spelling of the test's own listener.

use std::net::SocketAddr;

use crate::support::*;

tests! {
    both: [a_private_address_is_refused_however_it_is_spelt],
}

const FLAG: &str = "--allow-destination-cidr";
const LITERALS: [&str; 6] =
    ["127.0.0.1", "[::ffff:127.0.0.1]", "2130706433", "0x7f000001", "0177.0.0.1", "127.1"];

fn a_private_address_is_refused_however_it_is_spelt(mode: Mode) {
    let forbidden = Receiver::start();
    let second_loopback = SocketAddr::from(([127, 0, 0, 2], free_address().unwrap().port()));
    let allowed = Receiver::start_at(second_loopback, None).unwrap();
    let spelt = |host: &str| format!("http://{host}:{}/hook", forbidden.address().port());

    // These are saved while all of loopback is allowed, so only a check on connecting stops them.
    let mut millrace = own(setup(mode));
    let api = millrace.api();
    let pipe = api.pipe(json!({}));
    let hosts = LITERALS.iter().chain(&["localhost"]);
    let mut saved: Vec<_> =
        hosts.map(|host| pipe.destination(&spelt(host), retrying(&[]))).collect();
    let oauth = json!({
        "type": "oauth2",
        "token_url": spelt("localhost"),
        "client_id": "id",
        "client_secret": "secret",
    });
    saved.push(pipe.destination(&allowed.url_of("/oauth"), configured(json!({"auth": oauth}))));
    pipe.destination(&allowed.url(), json!({}));
    millrace.terminate_all().unwrap();
    millrace.reconfigure(|setup| setup.flag(FLAG, "127.0.0.2/32"));
    millrace.start_all().unwrap();

    pipe.send(json!({}));
    pipe.await_ledger(Ledger { dead: saved.len(), ..Ledger::delivered(1) });
    for destination in &saved {
        assert_mentions(&text(&destination.attempts(&[])[0]["error"]), FLAG);
        let tried = api.post(&destination.path("/test"), json!({})).expect(200);
        assert_mentions(&text(&tried["error"]), FLAG);
    }
    for host in LITERALS {
        let answer = pipe.try_destination(&spelt(host), json!({}));
        assert_mentions(&answer.expect_invalid("destination_config.url"), FLAG);
    }
    let replay = json!({"only": "all", "webhook_url": forbidden.url()});
    assert_mentions(&api.post(&pipe.path("/replay"), replay).expect_invalid("webhook_url"), FLAG);
    assert_eq!((forbidden.connections(), allowed.count()), (0, 1));
}
