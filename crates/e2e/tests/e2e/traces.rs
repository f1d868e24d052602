//! One trace per event, across the four services.

use crate::support::*;

tests! {
    both: [spans_are_exported_over_http, spans_are_exported_over_grpc, a_dead_collector_stops_nothing],
}

const CALLER_SPAN: &str = "00f067aa0ba902b7";

fn spans_are_exported_over_http(mode: Mode) {
    check_traces(mode, Protocol::Http);
}

fn spans_are_exported_over_grpc(mode: Mode) {
    check_traces(mode, Protocol::Grpc);
}

fn check_traces(mode: Mode, protocol: Protocol) {
    let collector = Collector::start().unwrap();
    let millrace = own(setup(mode).variables(collector.variables(protocol)));
    let api = millrace.api();
    an_event_that_failed_once_has_one_trace(&api, &collector);
    events_of_one_request_have_their_own_traces(&api, &collector);
    a_filtered_event_starts_a_trace_that_says_so(&api, &collector);
}

fn named<'a>(spans: &'a [Span], name: &str) -> Vec<&'a Span> {
    spans.iter().filter(|span| span.name == name).collect()
}

#[track_caller]
fn await_trace(collector: &Collector, trace_id: &str, attempts: usize) -> Vec<Span> {
    let least = [
        ("ingest", 1),
        ("process", 1),
        ("history.record", 1),
        ("message.attempt", attempts),
        ("http.attempt", attempts),
    ];
    let whole = |spans: &Vec<Span>| least.iter().all(|(name, n)| named(spans, name).len() >= *n);
    eventually("the whole trace", || collector.trace(trace_id), whole)
}

fn an_event_that_failed_once_has_one_trace(api: &Api, collector: &Collector) {
    const TRACE: &str = "4bf92f3577b34da6a3ce929d0e0e4736";
    let (pipe, destination, receiver) = wired(api, json!({}));
    receiver.answer(|hook| Reply::ok_if(hook.attempt > 1));
    let request = pipe.ingest().header("traceparent", &format!("00-{TRACE}-{CALLER_SPAN}-01"));
    let id = request.json(json!({"type": "order.paid"})).send().event_id();
    pipe.await_ledger(Ledger::delivered(1));
    let spans = await_trace(collector, TRACE, 2);

    for (name, service, count) in [
        ("ingest", Service::Ingestor, Some(1)),
        ("process", Service::Processor, Some(1)),
        ("message.attempt", Service::Delivery, Some(2)),
        ("history.record", Service::Management, None),
    ] {
        let found = named(&spans, name);
        assert!(count.is_none_or(|count| count == found.len()), "{found:?}");
        for span in found {
            assert_eq!(span.service, service.binary());
            assert_eq!(span.attribute("millrace.event.id"), Some(&*id), "{span:?}");
            assert_eq!(span.attribute("millrace.pipe.id"), Some(&*pipe.id), "{span:?}");
            assert!(span.attribute("millrace.workspace.id").is_some(), "{span:?}");
        }
    }
    let known = distinct(spans.iter().map(|span| span.span_id.as_str()));
    let roots = spans.iter().filter(|span| !known.contains(span.parent_id.as_str()));
    assert_eq!(Vec::from_iter(roots.map(|span| &span.parent_id)), [CALLER_SPAN], "{spans:#?}");
    let process = named(&spans, "process")[0];
    assert_eq!(process.attribute("millrace.outcome"), Some("routed"));
    assert_eq!(process.attribute("millrace.event.type"), Some("order.paid"));

    let timeline = api.timeline(&id);
    assert_eq!(timeline["trace_id"], TRACE);
    let attempts = items(&timeline["deliveries"][0]["attempts"]);
    for ((attempt, hook), number) in attempts.iter().zip(receiver.hooks()).zip(["1", "2"]) {
        assert_eq!(attempt["trace_id"], TRACE);
        let span = spans.iter().find(|span| attempt["span_id"] == span.span_id).unwrap();
        assert_eq!((span.name.as_str(), span.failed), ("message.attempt", !hook.accepted()));
        assert_eq!(span.attribute("millrace.attempt.number"), Some(number));
        assert_eq!(span.attribute("millrace.destination.id"), Some(&*destination.id));
        let requests = named(&spans, "http.attempt");
        let request = requests.iter().find(|child| child.parent_id == span.span_id).unwrap();
        let status = hook.status.unwrap().to_string();
        assert_eq!(request.attribute("http.response.status_code"), Some(&*status));
        assert_eq!(
            hook.header("traceparent"),
            Some(&*format!("00-{TRACE}-{}-01", request.span_id))
        );
    }
}

fn events_of_one_request_have_their_own_traces(api: &Api, collector: &Collector) {
    const TRACE: &str = "0af7651916cd43dd8448eb211c80319c";
    let (pipe, _destination, _receiver) = wired(api, json!({}));
    let request = pipe.ingest().header("traceparent", &format!("00-{TRACE}-{CALLER_SPAN}-01"));
    let ids = request.json(Value::from_iter(numbered(3))).send().event_ids();
    let of_request = eventually("its span", || collector.trace(TRACE), |spans| !spans.is_empty());
    assert_eq!(of_request[0].parent_id, CALLER_SPAN);

    let traces = distinct(ids.iter().map(|id| text(&api.timeline(id)["trace_id"])));
    assert!(traces.len() == 3 && !traces.contains(TRACE), "{traces:?}");
    for trace in traces {
        let spans = await_trace(collector, &trace, 1);
        let link = (TRACE.to_owned(), of_request[0].span_id.clone());
        assert_eq!(named(&spans, "ingest")[0].links, [link]);
    }
}

fn a_filtered_event_starts_a_trace_that_says_so(api: &Api, collector: &Collector) {
    let pipe = api.pipe(json!({"pipe_filter": "keep == true"}));
    let id = pipe.ingest().header("traceparent", "junk").json(json!({})).send().event_id();
    let spans = await_trace(collector, &text(&api.timeline(&id)["trace_id"]), 0);
    assert_eq!(named(&spans, "process")[0].attribute("millrace.outcome"), Some("filtered"));
}

fn a_dead_collector_stops_nothing(mode: Mode) {
    const EVENTS: usize = 1000;
    let collector = Receiver::answering(|_| Reply::hang());
    // An export would outlast the test, and the queue overflows at once.
    let variables = [
        ("OTEL_EXPORTER_OTLP_ENDPOINT", &*collector.url_of("")),
        ("OTEL_EXPORTER_OTLP_PROTOCOL", "http/protobuf"),
        ("OTEL_EXPORTER_OTLP_TIMEOUT", "3600000"),
        ("OTEL_BSP_SCHEDULE_DELAY", "50"),
        ("OTEL_BSP_MAX_QUEUE_SIZE", "64"),
    ];
    let mut millrace = own(setup(mode).variables(variables));
    let (pipe, _destination, _receiver) = wired(&millrace.api(), json!({}));
    pipe.send(json!({}));
    collector.await_hooks(1);
    pipe.send_all(numbered(EVENTS));
    pipe.await_ledger(Ledger::delivered(EVENTS + 1));
    let delivery = millrace.replica(Service::Delivery);
    millrace.terminate(delivery).unwrap();
}
