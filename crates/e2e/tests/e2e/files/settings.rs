//! Saving a file destination, and who may read which of its credentials.

use super::buckets::*;
use crate::support::*;

tests! {
    both: [
        connect_gives_only_read_only_credentials_and_only_to_an_admin,
        a_secret_is_kept_unless_the_store_moves,
    ],
    embedded: [bad_settings_are_refused_by_name, the_guard_applies_to_the_endpoint],
}

fn connect_gives_only_read_only_credentials_and_only_to_an_admin(mode: Mode) {
    let (pipe, store) = (workspace(mode).pipe(json!({})), Receiver::start());
    let destination = files(&pipe, stand_in(&store));
    let without = connect(&destination);
    assert_fields(&without, json!({"access_key_id": null, "secret_access_key": null}));
    assert_mentions(&text(&without["sql"]["duckdb"]), "<secret key>");

    let keys =
        json!({"read_access_key": "the-readers-id", "read_secret_key": "the-readers-secret"});
    let shown = destination.update(configured(keys))["destination_config"].take();
    assert_fields(&shown, json!({"secret_key": "[redacted]", "read_secret_key": "[redacted]"}));
    let answer = pipe.api.get(&destination.path("/connect"));
    assert_eq!(answer.header("cache-control"), Some("no-store"));
    assert_eq!(answer.expect(200)["secret_access_key"], "the-readers-secret");
    for engine in ["duckdb", "clickhouse", "snowflake"] {
        assert_mentions(&text(&answer.json()["sql"][engine]), "'the-readers-secret'");
    }
    assert!(!answer.text().contains("the-writers"), "{answer:?}");

    let (_, reader) = pipe.api.new_key(json!({"api_key_scope": "read"}));
    assert_eq!(reader.get(&destination.path("/connect")).expect(200), without);
    workspace(mode).get(&destination.path("/connect")).expect(404);
    let webhook = pipe.destination(&store.url(), json!({}));
    pipe.api.get(&webhook.path("/connect")).expect_error(404, "not_found");
}

fn a_secret_is_kept_unless_the_store_moves(mode: Mode) {
    let (pipe, store) = (workspace(mode).pipe(json!({})), Receiver::start());
    let destination = files(&pipe, stand_in(&store));
    let mut config = destination.read()["destination_config"].take();
    assert_eq!(destination.update(configured(config.clone()))["destination_config"], config);
    config["format"] = json!("parquet");
    let changed = destination.update(configured(json!({"format": "parquet", "secret_key": ""})));
    assert_eq!(changed["destination_config"], config);

    let elsewhere = stand_in(&Receiver::start());
    for change in [json!({"endpoint": elsewhere["endpoint"]}), json!({"allow_invalid_certs": true})]
    {
        let answer = pipe.api.patch(&destination.path(""), configured(change));
        assert_mentions(&answer.expect_invalid("destination_config.secret_key"), "given again");
    }
    destination.update(configured(elsewhere));
}

fn bad_settings_are_refused_by_name(mode: Mode) {
    let (pipe, store) = (workspace(mode).pipe(json!({})), Receiver::start());
    let s3 = |change| with(stand_in(&store), change);
    let keyless = |change| with(s3(json!({"access_key": null, "secret_key": null})), change);
    let azure =
        |change| with(keyless(json!({"provider": "azure", "account_name": "acme"})), change);
    let mapping = |entry| {
        let valid = json!({"source": "$.payload.a", "target": "a", "type": "number"});
        local(
            json!({"field_mapping": [valid, with(with(valid.clone(), json!({"target": "b"})), entry)]}),
        )
    };
    for (config, field, message) in [
        (local(json!({"bucket": ".."})), "bucket", "letters and digits"),
        (local(json!({"bucket": "a/b"})), "bucket", "letters and digits"),
        (local(json!({"bucket": null})), "bucket", "required"),
        (local(json!({"prefix": "a/../../b"})), "prefix", "dot"),
        (local(json!({"prefix": "a\\b*"})), "prefix", "only letters"),
        (local(json!({"secret_key": "x"})), "secret_key", "does not apply"),
        (local(json!({"format": "csv"})), "format", "parquet"),
        (local(json!({"compression": "snappy"})), "compression", "only for parquet"),
        (local(json!({"partitionBy": "date"})), "partitionBy", "not a known field"),
        (keyless(json!({})), "access_key", "never used"),
        (s3(json!({"secret_key": null})), "secret_key", "required"),
        (s3(json!({"access_key": "a\r\nb"})), "access_key", "ASCII"),
        (s3(json!({"region": "a.example/"})), "region", "letters and digits"),
        (s3(json!({"endpoint": store.url_of("/?a=b")})), "endpoint", "plain URL"),
        (s3(json!({"endpoint": store.url_of("/lake")})), "endpoint", "bucket's name"),
        (
            s3(json!({"read_access_key": "r", "read_secret_key": "the-writers-secret"})),
            "read_secret_key",
            "must differ",
        ),
        (keyless(json!({"provider": "gcs"})), "service_account_key", "never used"),
        (
            keyless(
                json!({"provider": "gcs", "service_account_key": {"type": "external_account"}}),
            ),
            "service_account_key",
            "private_key",
        ),
        (azure(json!({})), "account_key", "never used"),
        (azure(json!({"account_key": "not-base64!"})), "account_key", "base64"),
        (
            azure(json!({"account_key": "YQ==", "read_sas_token": "sp=rwl&sig=x"})),
            "read_sas_token",
            "only reading",
        ),
        (mapping(json!({"source": "$.payload..a"})), "field_mapping.1.source", "position"),
        (mapping(json!({"target": "A"})), "field_mapping.1.target", "already"),
        (mapping(json!({"target": "_event_id"})), "field_mapping.1.target", "already"),
        (mapping(json!({"type": "money"})), "field_mapping.1.type", "timestamp"),
        (mapping(json!({"default": "x"})), "field_mapping.1.default", "number"),
    ] {
        let answer = try_files(&pipe, config, json!({}));
        assert_mentions(&answer.expect_invalid(&format!("destination_config.{field}")), message);
    }
    assert_eq!(store.connections(), 0);
}

fn the_guard_applies_to_the_endpoint(mode: Mode) {
    let (mut millrace, store) = (own(setup(mode)), Receiver::answering(|_| stored()));
    let pipe = millrace.api().pipe(json!({}));
    let destination = files(&pipe, stand_in(&store));
    millrace.reconfigure(|setup| setup.without("--allow-destination-cidr"));
    millrace.restart(Service::Management).unwrap();

    let tested = pipe.api.post(&destination.path("/test"), json!({})).expect(200);
    assert_mentions(&text(&tested["error"]), "--allow-destination-cidr");
    for host in ["127.0.0.1", "localhost"] {
        let endpoint = json!({"endpoint": format!("http://{host}:{}", store.address().port())});
        let answer = try_files(&pipe, with(stand_in(&store), endpoint), json!({}));
        let refusal = answer.expect_invalid("destination_config.endpoint");
        assert_mentions(&refusal, "--allow-destination-cidr");
    }
    assert_eq!(store.connections(), 0);
}
