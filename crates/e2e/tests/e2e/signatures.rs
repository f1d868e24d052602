//! Signatures, and the rotation of their secrets.

use std::time::{Duration, SystemTime};

use base64::prelude::{BASE64_STANDARD, Engine};
use ring::hmac;

use crate::support::*;

tests! {
    both: [
        each_destination_signs_with_its_own_secret,
        each_attempt_is_signed_at_its_own_time,
        an_ed25519_key_signs_for_its_public_key,
        an_extra_signature_covers_the_body_alone,
        the_old_secret_signs_too_until_its_grace_ends,
    ],
}

const KEY: &[u8] = b"a signing key of thirty-two byte";

fn given_secret() -> String {
    format!("whsec_{}", BASE64_STANDARD.encode(KEY))
}

fn each_destination_signs_with_its_own_secret(mode: Mode) {
    let (pipe, generated, first) = wired(&workspace(mode), json!({}));
    let second = Receiver::start();
    let given = pipe.destination(&second.url(), configured(json!({"secret": given_secret()})));
    assert_eq!(given.secret(), given_secret());
    let id = pipe.send(AWKWARD_PAYLOAD);
    let secrets = [generated.secret(), given_secret()];
    for (receiver, expected) in [(first, [true, false]), (second, [false, true])] {
        let hook = &receiver.await_hooks(1)[0];
        assert_eq!((hook.id(), hook.header("svix-id")), (&*id, Some(&*id)));
        assert_eq!(secrets.each_ref().map(|secret| hook.is_signed_by(secret)), expected);
    }
}

fn each_attempt_is_signed_at_its_own_time(mode: Mode) {
    let (pipe, _destination, receiver) = wired(&workspace(mode), retrying(&[1.1]));
    receiver.answer(|hook| Reply::ok_if(hook.attempt > 1));
    let before = now() - Duration::from_secs(1);
    pipe.send(json!({}));
    let signed_at = |hook: &Hook| {
        let seconds = hook.header("webhook-timestamp").unwrap().parse().unwrap();
        SystemTime::UNIX_EPOCH + Duration::from_secs(seconds)
    };
    let times: Vec<_> = receiver.await_hooks(2).iter().map(signed_at).collect();
    assert!(before < times[0] && times[0] < times[1] && times[1] <= now(), "{times:?}");
}

fn an_ed25519_key_signs_for_its_public_key(mode: Mode) {
    // The first test vector of RFC 8032.
    let [secret, public_key] = [
        ("whsk", "9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60"),
        ("whpk", "d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a"),
    ]
    .map(|(kind, key)| format!("{kind}_{}", BASE64_STANDARD.encode(hex::decode(key).unwrap())));
    let api = workspace(mode);
    let (pipe, destination, receiver) = wired(&api, configured(json!({"secret": secret})));
    assert_eq!(api.get(&destination.path("/secret")).expect(200)["public_key"], public_key);
    pipe.send(AWKWARD_PAYLOAD);
    assert!(receiver.await_hooks(1)[0].is_signed_by(&public_key));
    let officially = |endpoint_id: &str| {
        verify_officially(
            json!({"public_key": public_key, "endpoint_id": endpoint_id}),
            &receiver.hooks(),
        )
    };
    assert_eq!(officially(&destination.id).as_deref(), Ok("1\n"));
    assert_mentions(&officially(UNKNOWN_UUID).unwrap_err(), "No matching signature");

    let rotated = api.post(&destination.path("/secret/rotate"), json!({"grace": "0s"})).expect(200);
    pipe.send(AWKWARD_PAYLOAD);
    let hook = &receiver.await_hooks(2)[1];
    assert!(hook.is_signed_by(&text(&rotated["public_key"])) && !hook.is_signed_by(&public_key));
}

fn an_extra_signature_covers_the_body_alone(mode: Mode) {
    let api = workspace(mode);
    // Receivers of such signatures take the secret's text as the key.
    let key = hmac::Key::new(hmac::HMAC_SHA256, given_secret().as_bytes());
    let tag = hmac::sign(&key, AWKWARD_PAYLOAD.as_bytes());
    for (encoding, expected) in [("hex", hex::encode(tag)), ("base64", BASE64_STANDARD.encode(tag))]
    {
        let extra = json!({"header": "X-Signature", "encoding": encoding});
        let config = json!({"secret": given_secret(), "extra_signature": extra});
        let (pipe, _destination, receiver) = wired(&api, configured(config));
        pipe.send(AWKWARD_PAYLOAD);
        let hook = &receiver.await_hooks(1)[0];
        assert_eq!(hook.header("x-signature"), Some(&*expected));
        assert!(hook.is_signed_by(&given_secret()));
    }
}

fn the_old_secret_signs_too_until_its_grace_ends(mode: Mode) {
    let api = workspace(mode);
    let (pipe, destination, receiver) = wired(&api, json!({}));
    let rotate = |request| {
        text(&api.post(&destination.path("/secret/rotate"), request).expect(200)["secret"])
    };
    let signers = |secrets: [&str; 2]| {
        let seen = receiver.count();
        pipe.send(json!({}));
        let hook = &receiver.await_hooks(seen + 1)[seen];
        secrets.map(|secret| hook.is_signed_by(secret))
    };
    let first = destination.secret();
    let second = rotate(json!({"grace": "500ms"}));
    assert_eq!(destination.secret(), second);
    let_pass(0.6);
    assert_eq!(signers([&first, &second]), [false, true]);

    assert_eq!(rotate(json!({"grace": "1h", "secret": given_secret()})), given_secret());
    assert_eq!(signers([&second, &given_secret()]), [true, true]);
    api.post(&destination.path("/secret/rotate"), json!({"grace": "soon"})).expect_invalid("grace");
}
