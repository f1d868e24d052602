//! No secret or key is kept, logged or traced in the clear.

use std::{fs, path::Path};

use base64::prelude::{BASE64_STANDARD, Engine};
use memchr::memmem;

use crate::support::*;

tests! {
    both: [no_secret_is_in_the_database_the_folders_the_logs_or_the_spans],
}

const SIGNING_KEY: &str = "hush-the-raw-signing-key";
const CREDENTIALS: [&str; 5] =
    ["hush-auth-header", "hush-header-value", "hush-url-password", "hush-client", "hush-token"];
/// Stored in the clear, to show that the search would find a secret.
const WITNESS: &str = "a-label-that-is-no-secret";

fn no_secret_is_in_the_database_the_folders_the_logs_or_the_spans(mode: Mode) {
    let collector = Collector::start().unwrap();
    let talkative = setup(mode).variables([("RUST_LOG", "info,millrace=trace")]);
    let mut millrace = own(talkative.variables(collector.variables(Protocol::Http)));
    let mut secrets = use_secrets(&millrace.api());
    secrets.extend([Setup::BOOTSTRAP_KEY, Setup::SECRET_KEY, SIGNING_KEY].map(str::to_owned));
    secrets.extend(CREDENTIALS.map(str::to_owned));
    millrace.terminate_all().unwrap();

    assert!(collector.spans().iter().any(|span| span.name == "http.attempt"));
    let mut places = vec![
        ("the logs".to_owned(), millrace.logs().into_bytes()),
        ("the spans".to_owned(), format!("{:?}", collector.spans()).into_bytes()),
    ];
    for replica in millrace.replicas() {
        read_files(millrace.data_folder(replica), &mut places);
    }
    if mode == Mode::Cluster {
        let dump = Postgres::common().unwrap().dump(millrace.name()).unwrap();
        places.push(("the database".to_owned(), dump.into_bytes()));
        for folder in Kafka::common().unwrap().partition_folders(millrace.name()).unwrap() {
            read_files(&folder, &mut places);
        }
    }
    let holders = |secret: &str| -> Vec<&String> {
        let spellings = [secret.to_owned(), hex::encode(secret), BASE64_STANDARD.encode(secret)];
        let holds = |bytes| spellings.iter().any(|s| memmem::find(bytes, s.as_bytes()).is_some());
        places.iter().filter(|(_, bytes)| holds(bytes)).map(|(name, _)| name).collect()
    };
    assert!(!holders(WITNESS).is_empty());
    for secret in secrets {
        assert!(holders(&secret).is_empty(), "{secret} is in {:?}", holders(&secret));
    }
}

/// Puts each kind of secret through successes and failures. Returns those that Millrace made.
fn use_secrets(operator: &Api) -> Vec<String> {
    let [auth_header, header_value, url_password, client_secret, token] = CREDENTIALS;
    let api = operator.workspace();
    let key = api.post("/v1/api-keys", json!({"api_key_name": "second"})).expect(201);
    let (pipe, receiver) = (api.pipe(json!({"pipe_description": WITNESS})), Receiver::start());
    receiver.answer(move |hook| match hook.target.as_str() {
        "/token" => Reply::ok().body(json!({"access_token": token, "expires_in": 60}).to_string()),
        _ => Reply::ok_if(hook.attempt > 1),
    });
    let signing_secret = format!("whsec_{}", BASE64_STANDARD.encode(SIGNING_KEY));
    let config = json!({
        "secret": signing_secret,
        "auth_header": auth_header,
        "headers": {"X-Key": header_value},
    });
    let rotated = pipe.destination(&receiver.url(), configured(config));
    let oauth = json!({
        "type": "oauth2",
        "token_url": receiver.url_of("/token"),
        "client_id": "id",
        "client_secret": client_secret,
    });
    pipe.destination(&receiver.url_of("/oauth"), configured(json!({"auth": oauth})));
    let closed = format!("http://ann:{url_password}@{}/", free_address().unwrap());
    pipe.destination(&closed, json!({}));
    api.post(&rotated.path("/secret/rotate"), json!({"grace": "1h"})).expect(200);
    let mistyped = configured(json!({"auth": {"type": "bearer", "token": [token]}}));
    let refusal = api.patch(&rotated.path(""), mistyped).expect(400);

    let id = pipe.through(&api.with_key(&text(&key["api_key"]))).send(json!({}));
    pipe.await_ledger(Ledger { delivered: 2, dead: 1, ..Ledger::routed(1) });
    let told = json!([refusal, api.timeline(&id), pipe.dead_letters()]).to_string();
    assert!(!told.contains("hush"), "{told}");
    let generated = rotated.secret().split_off("whsec_".len());
    vec![api.key.unwrap(), text(&key["api_key"]), signing_secret, generated]
}

fn read_files(folder: &Path, files: &mut Vec<(String, Vec<u8>)>) {
    for entry in folder.read_dir().into_iter().flatten() {
        let path = entry.unwrap().path();
        // Kafka's indexes are large, sparse and hold only numbers.
        let index = path.extension().is_some_and(|kind| kind == "index" || kind == "timeindex");
        if path.is_dir() {
            read_files(&path, files);
        } else if !index {
            files.push((path.display().to_string(), fs::read(&path).unwrap()));
        }
    }
}
