//! The routes that manage sources.

use std::fs;

use memchr::memmem;

use super::handle::*;
use crate::support::*;

tests! {
    both: [
        sources_are_listed_read_changed_and_deleted,
        a_wrong_configuration_is_refused_by_its_field,
        only_an_admin_of_the_workspace_sees_the_url,
        neither_secret_nor_token_is_stored_or_logged_in_the_clear,
    ],
}

fn stripe() -> Value {
    json!({"provider": "stripe", "secret": SECRET})
}

fn sources_are_listed_read_changed_and_deleted(mode: Mode) {
    let pipe = workspace(mode).pipe(json!({}));
    let created = Source::try_create(&pipe, "webhook", stripe()).expect(201);
    let expected =
        json!({"pipe_id": pipe.id, "source_type": "source_webhook", "source_status": "active"});
    assert_fields(&created, expected);
    assert_fields(&created["source_config"], json!({"secret": "[redacted]", "tolerance": "5m"}));
    let source = Source::from_view(&pipe, &created);
    assert_eq!(pipe.api.get(&source.path("")).expect(200)["source"], created);

    let others = [(); 2].map(|()| Source::create(&pipe, "webhook", stripe()).id);
    let pages = pipe.api.pages(&pipe.path("/sources"), "sources", &[("limit", "2")]);
    let ids: Vec<_> = pages.iter().map(|page| column(page, "source_id")).collect();
    assert_eq!(ids, [json!([source.id, others[0]]), json!([others[1]])]);

    let echoed = json!({"source_name": "Payments", "source_config": created["source_config"]});
    let same =
        json!({"source_config": created["source_config"], "source_url": created["source_url"]});
    assert_fields(&source.update(echoed), plus(same, json!({"source_name": "Payments"})));
    source.try_configure(json!({"provider": "github"})).expect_invalid("source_config.secret");
    assert!(
        source.configure(json!({"provider": "github", "secret": "s"})).get("tolerance").is_none()
    );
    for (field, value) in [
        ("source_type", "source_kafka"),
        ("source_status", "off"),
        ("source_schema_id", UNKNOWN_UUID),
        ("source_nmae", "x"),
    ] {
        pipe.api.patch(&source.path(""), json!({field: value})).expect_invalid(field);
    }
    pipe.api.post(&source.path("/url/rotate"), json!({"grace": "31d"})).expect_invalid("grace");
    source.delete();
    pipe.api.get(&source.path("")).expect_error(404, "source_not_found");
}

fn a_wrong_configuration_is_refused_by_its_field(mode: Mode) {
    let pipe = workspace(mode).pipe(json!({}));
    let unused = Receiver::start();
    let kafka = json!({"brokers": [unused.address()], "topics": ["a"]});
    let chainhook = json!({"preset": "chainhook", "api_key": "key", "base_url": unused.url()});
    let kerberos = json!({"mechanism": "gssapi", "principal": "a@B", "kdcs": [unused.address()]});
    for (kind, valid, change, field) in [
        ("webhook", &stripe(), json!({"provider": "paypal"}), "provider"),
        ("webhook", &stripe(), json!({"secret": null}), "secret"),
        ("webhook", &stripe(), json!({"secret": "pasted\n"}), "secret"),
        ("webhook", &stripe(), json!({"provider": "svix", "secret": "whsec_!"}), "secret"),
        ("webhook", &stripe(), json!({"provider": "none"}), "secret"),
        ("webhook", &stripe(), json!({"provider": "basic"}), "username"),
        ("webhook", &stripe(), json!({"provider": "hmac", "algorithm": "md5"}), "algorithm"),
        ("webhook", &stripe(), json!({"provider": "hmac", "header": "a b"}), "header"),
        ("webhook", &stripe(), json!({"tolerance": "0s"}), "tolerance"),
        ("webhook", &stripe(), json!({"allowed_cidrs": ["::1", "x/8"]}), "allowed_cidrs.1"),
        ("webhook", &stripe(), json!({"delivery_id_field": "a["}), "delivery_id_field"),
        ("kafka", &kafka, json!({"topics": []}), "topics"),
        ("kafka", &kafka, json!({"topics": ["^all.*"]}), "topics.0"),
        ("kafka", &kafka, json!({"start_offset": "newest"}), "start_offset"),
        ("kafka", &kafka, json!({"ssl.ca.location": "ca.pem"}), "ssl.ca.location"),
        ("kafka", &kafka, json!({"sasl": kerberos}), "sasl.keytab"),
        ("upstream", &chainhook, json!({"api_key": null}), "api_key"),
        ("upstream", &chainhook, json!({"preset": null}), "create"),
        ("upstream", &chainhook, json!({"check_every": "10ms"}), "check_every"),
        ("upstream", &chainhook, json!({"status": {"path": "/{{id}}"}}), "status.path"),
        ("upstream", &chainhook, json!({"delete": {"path": "@elsewhere/"}}), "delete.path"),
    ] {
        let refused = Source::try_create(&pipe, kind, plus(valid.clone(), change));
        refused.expect_invalid(&format!("source_config.{field}"));
    }
    Source::try_create(&pipe, "ftp", json!({})).expect_invalid("source_type");
    pipe.api.post(&pipe.path("/sources"), json!({})).expect_invalid("source_config");
    assert_eq!(unused.connections(), 0);
}

fn only_an_admin_of_the_workspace_sees_the_url(mode: Mode) {
    let api = workspace(mode);
    let source = Source::create(&api.pipe(json!({})), "webhook", stripe());
    let (_, reader) = api.new_key(json!({"api_key_name": "reader", "api_key_scope": "read"}));
    assert_eq!(reader.get(&source.path("")).expect(200)["source"]["source_url"], "[redacted]");
    let listed = reader.list(&source.pipe.path("/sources"), "sources", &[]);
    assert_eq!(column(&listed, "source_url"), json!(["[redacted]"]));
    reader.post(&source.path("/url/rotate"), json!({})).expect_error(403, "forbidden");

    let stranger = workspace(mode);
    stranger.get(&source.path("")).expect_error(404, "pipe_not_found");
    let through_own_pipe = Source { pipe: stranger.pipe(json!({})), ..source };
    stranger.get(&through_own_pipe.path("")).expect_error(404, "source_not_found");
}

fn neither_secret_nor_token_is_stored_or_logged_in_the_clear(mode: Mode) {
    const WITNESS: &str = "a-label-that-is-no-secret";
    let (millrace, secret) = (common(mode), "hush-source-secret");
    let config = json!({"provider": "bearer", "secret": secret});
    let (source, _receiver) = Source::wired(&workspace(mode), config);
    source.update(json!({"source_name": WITNESS}));
    let send =
        |token: &str| source.post(&json!({"authorization": format!("Bearer {token}")})).json("{}");
    send("wrong").send().expect(401);
    send(secret).send().expect(200);
    source.pipe.await_ledger(Ledger::delivered(1));

    let mut kept = millrace.logs().into_bytes();
    if mode == Mode::Cluster {
        kept.extend(Postgres::common().unwrap().dump(millrace.name()).unwrap().bytes());
    } else {
        let folder = millrace.data_folder(millrace.replica(Service::Management));
        // The log first, since a checkpoint moves what it holds into the database.
        for file in ["millrace.db-wal", "millrace.db"] {
            kept.extend(fs::read(folder.join(file)).unwrap());
        }
    }
    let is_kept = |text: &str| {
        [text, &hex::encode(text)].iter().any(|form| memmem::find(&kept, form.as_bytes()).is_some())
    };
    assert_eq!([WITNESS, secret, &source.inbound[4..]].map(is_kept), [true, false, false]);
}
