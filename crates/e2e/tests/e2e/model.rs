//! A seeded mix of filters, duplicates, failures, replays and crashes, beside a model of what
//! must come of it. `MILLRACE_TEST_SEED` picks another mix.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{Arc, mpsc},
    thread,
    time::Duration,
};

use parking_lot::Mutex;
use rand::{
    RngExt, SeedableRng,
    rngs::StdRng,
    seq::{IndexedRandom, SliceRandom},
};

use crate::support::*;

tests! {
    both: [the_ledger_always_adds_up_and_ends_as_the_model_does],
}

const REQUESTS_PER_ROUND: usize = 24;
/// Takes orders and users, and fails some once.
const STEADY: &str = "/steady";
/// Takes orders, and refuses some until they are healed.
const FRAGILE: &str = "/fragile";

/// All of an event follows from its key, so it does not matter which copy is seen first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Key(u64);

impl Key {
    fn of(hook: &Hook) -> Self {
        Self(hook.json()["key"].as_u64().unwrap())
    }

    fn event_type(self) -> &'static str {
        ["order", "order", "user", "order", "audit"][self.0 as usize % 5]
    }

    fn is_filtered(self) -> bool {
        self.0.is_multiple_of(7)
    }

    fn fails_once(self) -> bool {
        self.0 % 4 == 1
    }

    fn starts_broken(self) -> bool {
        self.0.is_multiple_of(3)
    }

    fn targets(self) -> &'static [&'static str] {
        match self.event_type() {
            "order" => &[STEADY, FRAGILE],
            "user" => &[STEADY],
            _ => &[],
        }
    }

    fn payload(self) -> Value {
        json!({"key": self.0, "type": self.event_type(), "keep": !self.is_filtered()})
    }
}

#[derive(Default)]
struct Model {
    ledger: Ledger,
    seen: BTreeSet<Key>,
    dead_letters: BTreeSet<Key>,
    successes: BTreeMap<(&'static str, Key), usize>,
    healed: Arc<Mutex<BTreeSet<Key>>>,
}

impl Model {
    fn accept(&mut self, key: Key) {
        if key.is_filtered() {
            self.ledger.filtered += 1;
        } else if !self.seen.insert(key) {
            self.ledger.duplicate += 1;
        } else if key.targets().is_empty() {
            self.ledger.unrouted += 1;
        } else {
            self.ledger.routed += 1;
            key.targets().iter().for_each(|target| self.deliver(target, key));
        }
    }

    fn deliver(&mut self, target: &'static str, key: Key) {
        if target == FRAGILE && key.starts_broken() && !self.healed.lock().contains(&key) {
            self.ledger.dead += 1;
            self.dead_letters.insert(key);
        } else {
            self.ledger.delivered += 1;
            *self.successes.entry((target, key)).or_default() += 1;
        }
    }

    fn routed(&self) -> Vec<Key> {
        self.seen.iter().copied().filter(|key| !key.targets().is_empty()).collect()
    }
}

struct Run {
    random: StdRng,
    model: Model,
    pipe: Pipe,
    steady: Destination,
    receiver: Receiver,
    requests: Vec<(String, Value)>,
}

impl Run {
    fn new(api: &Api, seed: u64) -> Self {
        let model = Model::default();
        let healed = model.healed.clone();
        let receiver = Receiver::answering(move |hook| {
            let key = Key::of(hook);
            let broken =
                hook.target == FRAGILE && key.starts_broken() && !healed.lock().contains(&key);
            let stumbles = key.fails_once() && hook.attempt == 1;
            Reply::ok_if(!broken && !stumbles).after(Duration::from_millis(key.0 % 40))
        });
        let rules = json!({"pipe_filter": "keep == true", "pipe_dedup": {"fields": ["key"]}});
        let pipe = api.pipe(rules);
        let [steady, _] = [(STEADY, json!(["order", "user"])), (FRAGILE, json!(["order"]))].map(
            |(path, types)| {
                let mut settings = retrying(&[0.1, 0.2]);
                settings["destination_event_types"] = types;
                pipe.destination(&receiver.url_of(path), settings)
            },
        );
        let random = StdRng::seed_from_u64(seed);
        Self { random, model, pipe, steady, receiver, requests: Vec::new() }
    }

    /// Sends a new request or repeats an earlier one, as a sender would: until it is accepted.
    fn send(&mut self) {
        let repeat = self.requests.choose(&mut self.random).cloned();
        let repeat = repeat.filter(|_| self.random.random_bool(0.2));
        let (idempotency_key, body) = repeat.unwrap_or_else(|| self.new_request());
        let request = || self.pipe.ingest().header("idempotency-key", &idempotency_key);
        let answered = |answer: &Option<Response>| answer.as_ref().is_some_and(|a| a.status != 503);
        eventually("an answer", || request().json(&body).try_send().ok(), answered)
            .unwrap()
            .expect(202);
    }

    fn new_request(&mut self) -> (String, Value) {
        let known = 20 + 3 * self.requests.len() as u64;
        let count = self.random.random_range(1..=6);
        let keys: Vec<_> = (0..count).map(|_| Key(self.random.random_range(0..known))).collect();
        keys.iter().for_each(|key| self.model.accept(*key));
        let request =
            (self.requests.len().to_string(), keys.into_iter().map(Key::payload).collect());
        self.requests.push(request.clone());
        request
    }

    /// Starts from a settled ledger, since what is replayed depends on what has happened so far.
    /// The replay is then left to run into the next crash.
    fn replay(&mut self) {
        self.pipe.await_ledger(self.model.ledger);
        let letters = std::mem::take(&mut self.model.dead_letters);
        let healed = letters.iter().filter(|_| self.random.random_bool(0.6));
        self.model.healed.lock().extend(healed);
        letters.into_iter().for_each(|key| self.model.deliver(FRAGILE, key));
        self.pipe.replay(json!({"only": "dead", "to": moment()}));

        let key = *self.model.routed().choose(&mut self.random).unwrap();
        let hooks = self.receiver.hooks();
        let id = hooks.iter().find(|hook| Key::of(hook) == key).unwrap().id();
        let to_steady = json!({"destination_id": self.steady.id});
        self.pipe.api.post(&format!("/v1/events/{id}/resend"), to_steady).expect(202);
        self.model.deliver(STEADY, key);
    }

    fn assert_agreement(&self) {
        catch_up(&self.pipe.api);
        self.pipe.await_ledger(self.model.ledger);
        let hooks = self.receiver.hooks();
        let events = distinct(hooks.iter().map(|hook| (Key::of(hook), hook.id())));
        assert_eq!(Vec::from_iter(events.iter().map(|(key, _)| *key)), self.model.routed());

        let mut successes = BTreeMap::new();
        for hook in hooks.iter().filter(|hook| hook.accepted()) {
            assert_eq!(hook.json(), Key::of(hook).payload());
            *successes.entry((hook.target.as_str(), Key::of(hook))).or_insert(0) += 1;
        }
        assert_eq!(distinct(successes.keys()), distinct(self.model.successes.keys()));
        for (delivery, least) in &self.model.successes {
            assert!(successes[delivery] >= *least, "{delivery:?} came fewer than {least} times");
        }
        let letters = self.pipe.dead_letters();
        let keys = letters.iter().map(|letter| Key(letter["original"]["key"].as_u64().unwrap()));
        assert_eq!(sorted(keys), sorted(self.model.dead_letters.iter().copied()));
        let stored = self.pipe.search(&[("limit", "100")]);
        assert_eq!(stored.len(), self.model.ledger.accepted());
    }
}

/// Reads the ledger until `stop` closes. Each reading adds up, and no final count ever falls.
fn audit(pipe: &Pipe, stop: &mpsc::Receiver<()>) -> usize {
    let finals =
        |of: Ledger| [of.filtered, of.duplicate, of.unrouted, of.routed, of.delivered, of.dead];
    let (mut last, mut readings) = (Ledger::default(), 0);
    while stop.recv_timeout(Duration::from_millis(40)) == Err(mpsc::RecvTimeoutError::Timeout) {
        let answer = pipe.api.request(Method::GET, &pipe.path("/ledger")).try_send();
        if let Some(answer) = answer.ok().filter(|answer| answer.status != 503) {
            let ledger = Ledger::parse(&answer.expect(200)).unwrap();
            let grew = finals(last).into_iter().zip(finals(ledger)).all(|(old, new)| old <= new);
            assert!(grew, "{last:?} became {ledger:?}");
            (last, readings) = (ledger, readings + 1);
        }
    }
    readings
}

fn the_ledger_always_adds_up_and_ends_as_the_model_does(mode: Mode) {
    let seed = std::env::var("MILLRACE_TEST_SEED").map_or(1, |seed| seed.parse().unwrap());
    let mut millrace = own(setup(mode));
    let mut run = Run::new(&millrace.api(), seed);
    let ((auditing, stop), audited) = (mpsc::channel(), run.pipe.clone());
    let auditor = thread::spawn(move || audit(&audited, &stop));

    let mut victims = Service::ALL;
    victims.shuffle(&mut run.random);
    for victim in victims {
        let before_crash = run.random.random_range(1..REQUESTS_PER_ROUND);
        (0..before_crash).for_each(|_| run.send());
        thread::scope(|scope| {
            scope.spawn(|| millrace.crash(victim).unwrap());
            (before_crash..REQUESTS_PER_ROUND).for_each(|_| run.send());
        });
        run.replay();
    }
    run.assert_agreement();
    drop(auditing);
    assert!(auditor.join().expect("every reading should be sound") > 0);
}
