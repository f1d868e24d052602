//! The fields of a pipe: its settings, its rules, and who may send to it.

use serde_json::{Value, json};

use crate::pages::dashboard::forms::form::{Column, Field, Form, Options, Section, Shape};

const DEDUP: &str = "pipe_dedup";
const JOIN: &str = "pipe_join";
const ORDER: &str = "pipe_ordering.scope";
const LIMITS: &str = "limits";
const FIELD_TYPES: &[(&str, &str)] = &[
    ("string", "string"),
    ("int32", "int32"),
    ("int64", "int64"),
    ("float32", "float32"),
    ("float64", "float64"),
    ("boolean", "boolean"),
    ("json", "json"),
];

fn names() -> [Field; 3] {
    [
        Field::text("pipe_name", "Name")
            .required()
            .narrow()
            .or_empty(json!(""))
            .example("orders")
            .help("Letters, digits, hyphens and underscores."),
        Field::text("pipe_label", "Label").narrow().help("Any text, such as a customer's name."),
        Field::text("pipe_description", "Description"),
    ]
}

fn retention() -> Field {
    Field::number("pipe_retention_days", "Keep events for (days)")
        .help("With 0, only counts, pending deliveries and dead letters are kept.")
}

fn stamps() -> [Field; 4] {
    let named = |path, label, switch| {
        Field::text(path, label).narrow().or_empty(json!("")).shown_with(switch)
    };
    [
        Field::flag("pipe_add_ingest_ts", "Add the time of arrival to each payload"),
        named("pipe_ingest_ts_field", "Field for the time", "pipe_add_ingest_ts"),
        Field::flag("pipe_add_ingest_ip", "Add the sender's address to each payload"),
        named("pipe_ingest_ip_field", "Field for the address", "pipe_add_ingest_ip"),
    ]
}

fn events() -> Section {
    let kind = Field::text("pipe_event_type_field", "Event type field")
        .narrow()
        .or_empty(json!(""))
        .help("Read when a request has no X-Event-Type.");
    let help = "With nothing added, a payload arrives byte for byte.";
    Section::new("Events", help, [kind, retention()].into_iter().chain(stamps()))
}

pub(super) fn new(defaults: Value) -> Form {
    let help = "A stream of events. One for each customer is normal.";
    Form::new(defaults, [Section::new("General", help, names()), events()])
}

pub(super) fn settings(view: Value, pipes: Option<&Options>) -> Form {
    let status =
        Field::choice("pipe_status", "Status", &[("active", "Active"), ("paused", "Paused")])
            .help("A paused pipe takes no new events.");
    let rate = Field::number("pipe_destination_rate_limit", "Attempts a second")
        .example("No limit")
        .help("For each destination without a limit of its own.");
    let own = [
        Field::text("pipe_uid", "Your own id").narrow().help("Unique in the workspace."),
        Field::pairs("pipe_metadata", "Metadata"),
    ];
    let sections = [
        Section::new("General", "", names().into_iter().chain([status, rate])),
        events(),
        join(pipes),
        Section::new("Metadata", "For your own systems.", own).folded(),
    ];
    Form::new(view, sections)
}

fn join(pipes: Option<&Options>) -> Section {
    let side = |side: &str, [pipe, key, window]: [&'static str; 3]| {
        [
            Field::reference(&format!("{JOIN}.{side}.pipe_id"), pipe, pipes),
            Field::text(&format!("{JOIN}.{side}.key"), key).example("order_id"),
            Field::text(&format!("{JOIN}.{side}.window"), window).initially("1h"),
        ]
    };
    let left = side("left", ["Left pipe", "Left key", "Left events wait for"]);
    let right = side("right", ["Right pipe", "Right key", "Right events wait for"]);
    let kept = [("", "Expire"), ("left", "Keep the left ones"), ("right", "Keep the right ones")];
    let keep = Field::choice("pipe_join.keep", "Unmatched events", &kept);
    let sides = left.into_iter().zip(right).flat_map(<[Field; 2]>::from).map(Field::required);
    let switch = Field::switch(JOIN, "Join two pipes into this one")
        .help(r#"It receives {"left": …, "right": …} for events that share a key."#);
    let fields = sides.chain([keep]).map(|field| field.narrow().when_on(JOIN));
    Section::new(
        "Join",
        "A change of pipes or keys starts afresh.",
        [switch].into_iter().chain(fields),
    )
}

pub(super) fn rules(view: Value, schemas: Option<&Options>) -> Form {
    let admission = vec![
        Field::reference("pipe_schema_id", "JSON Schema", schemas)
            .help("An event that breaks it gets a 400."),
        Field::filter("pipe_filter", "Filter")
            .example("amount > 100 and status == 'paid'")
            .help("An expression or a match object. True keeps the event."),
    ];
    let script = Field::code("pipe_transform", "Script", 8)
        .example("function transform(payload, event) {\n  return payload;\n}")
        .help("JavaScript. The result is the new payload, and null filters the event.");
    let section = |title, help, fields: Vec<Field>| Section::new(title, help, fields).simulated();
    let sections = [
        section("Filter", "Which events are kept.", admission),
        section("Fields", "Shapes each event to a list of typed fields.", shaping()).folded(),
        section("Duplicates and order", "A change of keys starts both afresh.", keys()),
        section("Transform", "Runs last, before routing.", vec![script]),
    ];
    Form::new(view, sections)
}

fn shaping() -> Vec<Field> {
    let cells = vec![
        Column::text("source", "Field as sent"),
        Column::text("name", "Renamed to"),
        Column::choice("type", "Type", FIELD_TYPES),
    ];
    let modes = [
        ("flex", "Make it fit"),
        ("evolve", "Make it fit, and learn new fields"),
        ("strict", "Reject it"),
    ];
    let templates = [("", "None"), ("clickstream", "Clickstream"), ("transaction", "Transaction")];
    vec![
        Field::rows("pipe_fields", "Fields", Shape::Keyed, cells),
        Field::choice("pipe_schema_mode", "If an event differs", &modes),
        Field::choice("pipe_template", "Enrichment", &templates),
        Field::flag("pipe_add_metadata", "Add the _ metadata fields"),
    ]
}

fn keys() -> Vec<Field> {
    let scopes = [("", "None"), ("pipe", "The whole pipe"), ("field", "For each value of a field")];
    vec![
        Field::switch(DEDUP, "Drop duplicates"),
        Field::lines("pipe_dedup.fields", "Key fields")
            .narrow()
            .example("order_id")
            .help("One a line. Empty compares whole bodies.")
            .when_on(DEDUP),
        Field::text("pipe_dedup.window", "Window")
            .narrow()
            .example("1h")
            .help("From the first sighting, or forever.")
            .when_on(DEDUP),
        Field::choice(ORDER, "Deliver in order", &scopes),
        Field::text("pipe_ordering.field", "Ordering field")
            .required()
            .narrow()
            .example("customer_id")
            .when(ORDER, &["field"]),
    ]
}

pub(super) fn senders(view: Value) -> Form {
    let fields = [
        Field::flag("pipe_api_key_required", "Require an API key")
            .help("Without this, a page from an allowed origin can send with no key."),
        Field::flag("pipe_allow_any_browser_origin", "Allow any origin"),
    ];
    Form::new(view, [Section::new("Senders", "Who may use the ingest route.", fields)])
}

pub(super) fn limits(view: Value) -> Form {
    let limit = |name: &str, label, initial: &'static str| {
        let field = Field::number(&format!("{LIMITS}.pl_{name}"), label).when_on(LIMITS);
        if initial.is_empty() {
            field.example("No limit")
        } else {
            field.initially(initial).required()
        }
    };
    let fields = [
        Field::switch(LIMITS, "Limit this pipe"),
        limit("ingest_max_records_per_request", "Events a request", "1000"),
        limit("ingest_max_records_per_second", "Events a second", "1000"),
        limit("ingest_max_records_per_day", "Events a day", "10000000"),
        limit("ingest_max_bytes_per_day", "Bytes a day", ""),
        limit("delivery_max_records_per_flush", "Events a batch", "10000"),
        limit("delivery_max_bytes_per_flush", "Bytes a batch", "16777216"),
        limit("delivery_max_seconds_per_flush", "Seconds a batch", "1"),
    ];
    let help = "Days are in UTC. The batch limits apply to destinations without their own.";
    Form::new(view, [Section::new("Limits", help, fields)])
}

pub(super) fn origin(view: Value, title: &'static str) -> Form {
    let field = Field::text("origin_domain", "Origin")
        .required()
        .or_empty(json!(""))
        .example("https://app.example.com")
        .help("A scheme, a host and optionally a port.");
    Form::new(view, [Section::new(title, "Its pages may send to this pipe.", [field])])
}
