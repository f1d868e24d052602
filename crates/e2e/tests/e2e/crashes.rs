//! Nothing that was accepted is lost when a service stops.

use std::{collections::BTreeMap, time::Duration};

use crate::support::*;

tests! {
    both: [killing_each_service_under_load_loses_nothing, sigterm_drains_and_repeats_nothing],
}

/// A receiver at which some requests are always in flight, and some deliveries await a retry.
fn busy_pipe(api: &Api) -> (Pipe, Receiver) {
    let (pipe, _destination, receiver) = wired(api, retrying(&[0.3; 10]));
    receiver.answer(|hook| {
        let unlucky = hook.json()["n"].as_u64().is_some_and(|n| n % 10 == 0);
        Reply::ok_if(hook.attempt > 1 || !unlucky).after(Duration::from_millis(50))
    });
    (pipe, receiver)
}

/// Asserts that all arrived intact and that the ledger agrees. Returns the successful requests.
#[track_caller]
fn assert_complete(pipe: &Pipe, receiver: &Receiver, accepted: &[(String, Value)]) -> Vec<Hook> {
    catch_up(&pipe.api);
    let ledger = eventually("the ledger to settle", || pipe.ledger(), Ledger::is_settled);
    let hooks: Vec<_> = receiver.hooks().into_iter().filter(Hook::accepted).collect();
    let arrived: BTreeMap<_, _> = hooks.iter().map(|hook| (hook.id(), hook.json())).collect();
    for (id, payload) in accepted {
        assert_eq!(arrived.get(id.as_str()), Some(payload), "{id} of {ledger:?}");
    }
    assert_eq!(distinct(bodies(&hooks)).len(), arrived.len(), "an event came under two ids");
    assert_eq!(ledger, Ledger::delivered(arrived.len()));
    assert_eq!(
        pipe.search(&[("delivery_status", "delivered"), ("limit", "100")]).len(),
        arrived.len()
    );
    hooks
}

/// Interrupts each service in turn under load, and checks that everything accepted arrives.
fn interrupt_each_service(mode: Mode, interrupt: impl Fn(&mut Millrace, Service)) -> Vec<Hook> {
    let mut millrace = own(setup(mode));
    let (pipe, receiver) = busy_pipe(&millrace.api());
    let load = Load::start(&pipe, |n| json!({"n": n}));
    for service in Service::ALL {
        load.await_more(40);
        receiver.await_hooks(receiver.count() + 40);
        interrupt(&mut millrace, service);
    }
    load.await_more(40);
    assert_complete(&pipe, &receiver, &load.stop())
}

fn killing_each_service_under_load_loses_nothing(mode: Mode) {
    interrupt_each_service(mode, |millrace, service| millrace.crash(service).unwrap());
}

fn sigterm_drains_and_repeats_nothing(mode: Mode) {
    let hooks =
        interrupt_each_service(mode, |millrace, service| millrace.restart(service).unwrap());
    assert_eq!(hooks.len(), distinct(hooks.iter().map(Hook::id)).len(), "an event came twice");
}
