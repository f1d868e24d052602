//! Millrace's own events, on the pipe `_system`.

use crate::support::*;

tests! {
    both: [a_destinations_life_is_told, failures_of_the_system_pipe_raise_no_events],
}

fn system_pipe(api: &Api) -> Pipe {
    let found = api.list("/v1/pipes", "pipes", &[("pipe_name", "_system")]);
    Pipe { api: api.clone(), id: text(&found[0]["pipe_id"]) }
}

fn a_destinations_life_is_told(mode: Mode) {
    let (api, alerts) = (workspace(mode), Receiver::start());
    let secret = system_pipe(&api).destination(&alerts.url(), json!({})).secret();
    let (pipe, destination, receiver) = wired(&api, retrying(&[0.05; 4]));
    let told = || -> Vec<Value> {
        let events = alerts.hooks().into_iter().map(|hook| hook.json());
        events.filter(|event| event["destination_id"] == destination.id).collect()
    };
    let mut expected = Vec::new();
    let mut await_told = |types: &[&'static str]| {
        expected.extend_from_slice(types);
        let read = || sorted(told().iter().map(|event| text(&event["type"])));
        eventually(&format!("{expected:?}"), read, |types| *types == sorted(expected.clone()));
    };
    await_told(&["destination.created"]);
    destination.update(json!({"destination_name": "renamed"}));
    await_told(&["destination.updated"]);
    receiver.answer(|hook| Reply::status(hook.json()["status"].as_u64().unwrap() as u16));
    let doomed = pipe.send(json!({"status": 500}));
    await_told(&["destination.failing", "delivery.dead"]);
    pipe.send(json!({"status": 200}));
    await_told(&["destination.recovered"]);
    pipe.send(json!({"status": 410}));
    await_told(&["destination.disabled", "delivery.dead"]);

    let events = told();
    let dead = events.iter().find(|event| event["type"] == "delivery.dead").unwrap();
    assert_fields(dead, json!({"event_id": doomed, "pipe_id": pipe.id}));
    assert_mentions(&text(&dead["reason"]), "500");
    assert!(time(&dead["timestamp"]) <= now());
    for hook in alerts.hooks() {
        assert!(hook.is_signed_by(&secret));
        assert_eq!(api.timeline(hook.id())["event_type"], hook.json()["type"]);
    }
}

fn failures_of_the_system_pipe_raise_no_events(mode: Mode) {
    let (api, alerts) = (workspace(mode), Receiver::answering(|_| Reply::status(500)));
    let system = system_pipe(&api);
    let mut settings = retrying(&[0.05; 6]);
    settings["destination_event_types"] = json!(["destination.updated"]);
    system.destination(&alerts.url(), settings);
    let (_pipe, destination, _receiver) = wired(&api, json!({}));
    destination.update(json!({"destination_name": "renamed"}));
    eventually("the alert to die", || system.ledger(), |ledger| ledger.dead == 1);
    catch_up(&api);
    let types = distinct(system.search(&[]).iter().map(|event| text(&event["event_type"])));
    assert_eq!(Vec::from_iter(types), ["destination.created", "destination.updated"]);
    assert_eq!(alerts.count(), 7);
}
