//! Retry policies, deadlines, `Retry-After`, circuit breakers and rate limits.

use std::time::{Duration, Instant, SystemTime};

use crate::support::*;

tests! {
    both: [
        a_rate_limit_holds_across_replicas,
        a_schedule_is_followed_to_a_dead_letter,
        backoff_grows_to_its_ceiling,
        the_flag_gives_the_default_schedule,
        one_last_attempt_comes_at_the_deadline,
        two_endpoints_that_each_fail_once_are_both_retried,
        retry_after_is_honoured_as_seconds_or_a_date,
        retry_after_is_ignored_as_junk_and_capped_as_years,
        refused_connections_open_the_breaker,
        waiting_for_the_breaker_uses_no_attempts,
        client_errors_do_not_open_the_breaker,
    ],
}

/// Sends an event that always fails, and asserts the least waits between its attempts.
#[track_caller]
fn assert_retried_after(mode: Mode, settings: Value, waits: &[f64]) -> Value {
    let api = workspace(mode);
    let (pipe, destination, receiver) = wired(&api, settings);
    receiver.answer(|_| Reply::status(500));
    let id = pipe.send(json!({}));
    pipe.await_ledger(Ledger { dead: 1, ..Ledger::routed(1) });
    let (hooks, secret) = (receiver.hooks(), destination.secret());
    assert_eq!(receiver.ids(), vec![id.clone(); waits.len() + 1]);
    assert!(hooks.iter().all(|hook| hook.is_signed_by(&secret)));
    for (pair, wait) in hooks.windows(2).zip(waits) {
        assert_waited(&pair[0], &pair[1], *wait);
    }
    api.timeline(&id)["deliveries"][0].take()
}

fn a_schedule_is_followed_to_a_dead_letter(mode: Mode) {
    let delivery = assert_retried_after(mode, retrying(&[0.8, 0.1]), &[0.8, 0.1]);
    assert_fields(&delivery, json!({"status": "dead", "next_attempt_at": null}));
    assert_eq!(column(items(&delivery["attempts"]), "attempt_number"), json!([1, 2, 3]));
}

fn backoff_grows_to_its_ceiling(mode: Mode) {
    // Without the ceiling, the last wait would outlast the test.
    let policy =
        json!({"max_retries": 4, "initial_delay_ms": 20, "max_delay_ms": 600, "multiplier": 20});
    assert_retried_after(mode, json!({"destination_retry": policy}), &[0.02, 0.4, 0.6, 0.6]);
}

fn the_flag_gives_the_default_schedule(mode: Mode) {
    assert_retried_after(mode, json!({}), &[0.1, 0.2, 0.3]);
}

fn one_last_attempt_comes_at_the_deadline(mode: Mode) {
    let mut settings = retrying(&[3600.0; 3]);
    settings["destination_max_retry_seconds"] = json!(6);
    let (pipe, _destination, receiver) = wired(&workspace(mode), settings);
    receiver.answer(|_| Reply::status(500));
    let sent = Instant::now();
    pipe.send(json!({}));
    pipe.await_ledger(Ledger { dead: 1, ..Ledger::routed(1) });
    let hooks = receiver.hooks();
    assert_eq!(hooks.len(), 2);
    assert!(hooks[1].at - sent >= Duration::from_millis(5990));
}

fn two_endpoints_that_each_fail_once_are_both_retried(mode: Mode) {
    let (pipe, _destination, first) = wired(&workspace(mode), json!({}));
    let second = Receiver::start();
    pipe.destination(&second.url(), json!({}));
    for receiver in [&first, &second] {
        receiver.answer(|hook| Reply::ok_if(hook.attempt > 1));
    }
    let id = pipe.send(json!({}));
    pipe.await_ledger(Ledger { delivered: 2, ..Ledger::routed(1) });
    assert_eq!([first.ids(), second.ids()], [[&*id; 2]; 2]);
}

/// Sends an event whose first attempt is answered with 429 and `Retry-After`.
fn throttled(
    api: &Api,
    usual_delay: f64,
    retry_after: impl Fn() -> String + Send + 'static,
) -> (String, Receiver) {
    let mut settings = retrying(&[usual_delay]);
    settings["destination_max_retry_seconds"] = json!(30 * 86_400);
    let (pipe, _destination, receiver) = wired(api, settings);
    receiver.answer(move |hook| match hook.attempt {
        1 => Reply::status(429).header("Retry-After", &retry_after()),
        _ => Reply::ok(),
    });
    (pipe.send(json!({})), receiver)
}

fn retry_after_is_honoured_as_seconds_or_a_date(mode: Mode) {
    let api = workspace(mode);
    // A date has whole seconds, so this one is two to three seconds away.
    let date = || httpdate::fmt_http_date(SystemTime::now() + Duration::from_secs(3));
    for (_, receiver) in [throttled(&api, 0.05, || "2".to_owned()), throttled(&api, 0.05, date)] {
        let hooks = receiver.await_hooks(2);
        assert_waited(&hooks[0], &hooks[1], 2.0);
    }
}

fn retry_after_is_ignored_as_junk_and_capped_as_years(mode: Mode) {
    const DAY: u64 = 86_400;
    let api = workspace(mode);
    for (header, least, most) in [("soon", 1000, 1300), ("315360000", DAY, DAY + 100)] {
        let (id, _receiver) = throttled(&api, 1000.0, move || header.to_owned());
        let delivery = attempted(&api, &id, 1);
        assert_eq!(delivery["status"], "pending");
        let attempted_at = time(&delivery["attempts"][0]["attempted_at"]);
        let wait = time(&delivery["next_attempt_at"]).duration_since(attempted_at).unwrap();
        assert!((least..=most).contains(&wait.as_secs()), "{header} gave {wait:?}");
    }
}

fn with_breaker(failures: u32, cooldown: &str, schedule: &[f64]) -> Value {
    let mut settings = retrying(schedule);
    settings["destination_breaker"] = json!({"failures": failures, "cooldown": cooldown});
    settings
}

fn refused_connections_open_the_breaker(mode: Mode) {
    let (pipe, address) = (workspace(mode).pipe(json!({})), free_address().unwrap());
    let settings = with_breaker(5, "1s", &[0.05; 100]);
    let destination = pipe.destination(&format!("http://{address}/hook"), settings);
    let ids = pipe.send_all(numbered(200));
    let health = destination.await_state("breaker_open");
    assert_mentions(&text(&health["last_error"]), "refused");
    assert!(time(&health["breaker_open_until"]) > time(&health["failing_since"]), "{health}");
    pipe.await_ledger(Ledger { pending: 200, ..Ledger::routed(200) });

    let receiver = Receiver::start_at(address, None).unwrap();
    pipe.await_ledger(Ledger::delivered(200));
    assert_eq!(sorted(receiver.ids()), sorted(ids));
    assert_eq!(destination.await_state("healthy")["breaker_open_until"], Value::Null);
}

fn waiting_for_the_breaker_uses_no_attempts(mode: Mode) {
    let api = workspace(mode);
    let (pipe, _destination, receiver) = wired(&api, with_breaker(3, "2s", &[0.05; 4]));
    // Three failures open it, and the first probe fails too.
    let mut requests = 0;
    receiver.answer(move |_| {
        requests += 1;
        Reply::status(if requests <= 4 { 503 } else { 200 })
    });
    attempted(&api, &pipe.send(json!({})), 3);
    pipe.send_all(numbered(10));
    pipe.await_ledger(Ledger::delivered(11));
    let hooks = receiver.hooks();
    assert_eq!(hooks.len(), 4 + 11);
    assert_waited(&hooks[2], &hooks[3], 2.0);
    assert_waited(&hooks[3], &hooks[4], 2.0);
}

fn client_errors_do_not_open_the_breaker(mode: Mode) {
    let (pipe, _destination, receiver) = wired(&workspace(mode), with_breaker(2, "1h", &[0.05; 3]));
    receiver.answer(|_| Reply::status(400));
    pipe.send_all(numbered(3));
    pipe.await_ledger(Ledger { dead: 3, ..Ledger::routed(3) });
    assert_eq!(receiver.count(), 3 * 4);
}

fn a_rate_limit_holds_across_replicas(mode: Mode) {
    const RATE: usize = 20;
    const EVENTS: usize = 100;
    let mut millrace = own(setup(mode));
    if mode == Mode::Cluster {
        millrace.add_replica(Service::Delivery).unwrap();
    }
    let (pipe, _destination, receiver) =
        wired(&millrace.api(), json!({"destination_rate_limit": RATE}));
    let sent = Instant::now();
    let ids = pipe.send_all(numbered(EVENTS));
    pipe.await_ledger(Ledger::delivered(EVENTS));
    assert_eq!(sorted(receiver.ids()), sorted(ids));
    for (earlier, hook) in receiver.hooks().iter().enumerate() {
        // One second's worth may go at once.
        let allowed = (1.0 + (hook.at - sent).as_secs_f64()) * RATE as f64;
        assert!(earlier as f64 <= allowed, "request {earlier} came after {:?}", hook.at - sent);
    }
}
