use millrace_core::{
    Timestamp,
    records::{Header, Origin},
};
use proptest::prelude::*;

use super::{
    model::{equal, payload},
    *,
};
use crate::event_argument;

/// Runs `body` as the body of `transform(payload, event)`, which starts on line 2.
fn run(body: &str, payload: &str) -> Result<String, ScriptError> {
    transformed(&script(&format!("function transform(payload, event) {{\n{body}\n}}")), payload)
}

#[track_caller]
fn assert_gives(body: &str, payload: &str, expected: &str) {
    assert_eq!(run(body, payload).as_deref(), Ok(expected), "{body}");
}

#[test]
fn a_script_reshapes_or_filters() {
    assert_gives(
        "return {n: payload.n + 1, id: event.id}",
        r#"{"n":1}"#,
        r#"{"n":2,"id":"msg_1"}"#,
    );
    assert_gives("console.log(payload); return null", "{}", "filtered");
    assert_gives("return [payload, new Date(0)]", "<a/>", r#"["<a/>","1970-01-01T00:00:00.000Z"]"#);
    assert_eq!(
        transformed(&script("const transform = p => p // same"), "\u{FEFF}[1] ").unwrap(),
        "[1]"
    );
}

#[test]
fn untouched_numbers_and_keys_stay_as_they_were() {
    for payload in [
        r#"{"z":1,"a":1.10,"n":9223372036854775808,"x":0.12379999458789825}"#,
        r#"{"a":[1.0,1,1.00,-0,1E2,1e999,0.0000001,0.1234567890123456789012],"o":{"x":1},"x":1.0}"#,
        r#"{"b":1,"10":{"2":1.50,"1":[{"9":1,"_":2.0}]},"__proto__":{"0":-9007199254740993}}"#,
        r#"{"s":"\ud83d \u0000 é","t":[]}"#,
        "1.10",
    ] {
        assert_gives("return payload", payload, payload);
        assert_gives("return {data: payload}", payload, &format!(r#"{{"data":{payload}}}"#));
    }
    let payload = r#"{"id":9007199254740993,"price":19.90,"qty":1.0}"#;
    assert_gives("return {...payload, n: 1}", payload, &payload.replace('}', r#","n":1}"#));
    assert_gives(
        "return [payload.id, `${payload.id}`, payload.id + 1n, payload.price, payload.price * 2]",
        payload,
        r#"[9007199254740993,"9007199254740993",9007199254740994,19.90,39.8]"#,
    );
    assert_gives(
        "payload.qty++; delete payload.id; return payload",
        payload,
        r#"{"price":19.90,"qty":2}"#,
    );
    assert_gives("return JSON.stringify([payload.id])", payload, r#""[9007199254740993]""#);
    assert_gives(
        "delete payload.c; payload[0] = 4; return payload",
        r#"{"b":1,"c":2,"1":3}"#,
        r#"{"b":1,"1":3,"0":4}"#,
    );
    assert!(run("return payload.id + 1", payload).unwrap_err().message.starts_with("TypeError"));
}

#[test]
fn errors_carry_the_message_and_the_line() {
    for (body, expected) in [
        ("\nthrow new Error('no total')", "Error: no total, at line 3"),
        ("return payload.a.b", "TypeError: cannot read property 'b' of undefined, at line 2"),
        ("\n\nreturn JSON.parse('{')", ", at line 4"),
        ("throw 'plain'", "plain"),
        ("throw {code: 7}", r#"{"code":7}"#),
        ("throw Symbol()", "the script threw an exception"),
        ("payload.a = 1", "`transform` returned nothing; return a value, or null"),
        ("return Promise.resolve(1)", "`transform` must not be async"),
        ("return payload.self = payload", "TypeError: circular reference"),
    ] {
        let error = run(body, "{}").unwrap_err().to_string();
        assert!(error.ends_with(expected), "{body}: {error}");
    }
    assert!(run("throw 'x'.repeat(1e6)", "{}").unwrap_err().message.len() < 1100);
}

#[test]
fn checking_finds_what_could_never_work() {
    assert_eq!(script("function transform(p) { return p.a.b }").check(), Ok(()));
    for (source, cause, line) in [
        ("function transform(p) {\n  return p +;\n}", "SyntaxError", Some(2)),
        ("function transform(p) {\n  return p", "SyntaxError", Some(2)),
        ("function handler() {}", "must define the function `transform`", None),
        ("\nmissing();\nfunction transform() {}", "ReferenceError", Some(2)),
    ] {
        let error = script(source).check().unwrap_err();
        assert!(error.message.contains(cause) && error.line == line, "{source}: {error}");
    }
    for opener in ["(", "[", "{", "a=>", "-", "`${"] {
        assert!(script(&opener.repeat(20_000)).check().is_err());
    }
    assert!(script("for (;;);").check().unwrap_err().timed_out);
    for source in [" ", "\0", &"/".repeat(70_000)] {
        assert!(Script::compile(source, "transform", &Limits::default()).is_err());
    }
}

#[test]
fn limits_stop_a_script_and_leave_it_usable() {
    let (time, memory) = ("time limit of 100 ms", "memory limit of 4194304 bytes");
    for (body, cause) in [
        ("for (;;) {}", time),
        ("for (;;) try { for (;;) {} } catch {} finally { continue }", time),
        ("/^(a+)+$/.test('a'.repeat(99) + '!')", time),
        ("return {toJSON() { for (;;) {} }}", time),
        ("throw {get stack() { for (;;) {} }}", time),
        ("const all = []; for (;;) all.push(new Uint8Array(1e5))", memory),
        ("return 'x'.repeat(1e8)", memory),
        ("const f = () => f() + 1; f()", "Maximum call stack size exceeded"),
        ("return JSON.parse('['.repeat(1e6))", "Error"),
        ("return 'x'.repeat(2000)", "larger than the limit of 1000 bytes"),
        ("let a = []; for (let n = 0; n < 200; n++) a = [a]; return a", "nested at most 128"),
    ] {
        let limits = Limits { script_bytes: 4 << 20, event_bytes: 1000, ..Limits::default() };
        let source = format!("function transform(bad) {{\nif (!bad) return 1;\n{body}\n}}");
        let script = Script::compile(&source, "transform", &limits).unwrap();
        let error = transformed(&script, "true").unwrap_err();
        assert!(error.message.contains(cause), "{body}: {error}");
        assert_eq!(error.timed_out, cause == time, "{body}");
        assert_eq!(transformed(&script, "false").as_deref(), Ok("1"), "{body}");
    }
    assert_eq!(run("\nwhile (true) { payload.n++ }", "{}").unwrap_err().line, Some(3));
}

/// QuickJS aborts the process if an engine that is dropped has leaked an object.
#[test]
fn memory_may_run_out_at_any_allocation() {
    let payload = r#"{"2":1.10,"1":[9007199254740993,{"a":"b"}]}"#;
    for step in [
        "({...payload, n})",
        "JSON.parse(JSON.stringify(payload))",
        "new Map([[n, new Set([n])]])",
        "new RegExp(`(?<a>a{${n % 9}})`, 'd').exec('aaaaaaaaa')",
        "class { static a = n; #b() {} }",
        "(function* () { yield n })()",
        "new Promise(done => done(n)).then(() => n)",
        "new Error(`${n}`.padStart(40).split(' ').sort())",
        "eval(`x => [x, ${n}n]`)",
    ] {
        let source = format!(
            "function transform(payload) {{ let all; for (let n = 0; ; n++) all = [all, {step}] }}"
        );
        for script_bytes in (0..40).map(|n| 50_000 + n * 9973) {
            let limits = Limits { script_bytes, ..Limits::default() };
            let script = Script::compile(&source, "transform", &limits).unwrap();
            assert!(transformed(&script, payload).is_err());
        }
    }
}

#[test]
fn there_is_no_way_out() {
    let names =
        "['fetch', 'require', 'process', 'std', 'os', 'setTimeout', 'XMLHttpRequest', 'print']";
    assert_gives(&format!("return {names}.filter(name => name in globalThis)"), "{}", "[]");
    assert_gives("import('os').then(() => { for (;;); }); return 1", "{}", "1");
}

#[test]
fn calls_and_scripts_share_nothing() {
    let source = "let calls = 0;
        function transform() {
          const seen = [calls++, globalThis.kept ?? 0, Math.kept ?? 0];
          kept = Math.kept = 1;
          return seen;
        }";
    let (first, second) = (script(source), script(source));
    assert_eq!(transformed(&first, "{}").unwrap(), "[0,0,0]");
    assert_eq!(transformed(&first, "{}").unwrap(), "[0,0,1]");
    assert_eq!(transformed(&second, "{}").unwrap(), "[0,0,0]");
    assert_eq!(first.call(WorkspaceId::generate(), &[]).unwrap().unwrap(), "[0,0,0]");
}

#[test]
fn the_event_argument_names_the_event_and_its_source() {
    let headers = vec![Header { name: "X-Hub".to_owned(), value: "a".into() }];
    let origin = Origin { headers, ..Origin::default() };
    assert_eq!(
        utf8(&event_argument("msg_1", "a.b", Timestamp::default(), Some(&origin))),
        r#"{"id":"msg_1","type":"a.b","received_at":"1970-01-01T00:00:00.000Z","source_id":null,"headers":{"x-hub":"a"},"channels":[]}"#
    );
}

#[test]
fn an_event_without_a_type_has_null_for_it() {
    let argument = event_argument("msg_1", "", Timestamp::default(), None);
    assert!(utf8(&argument).contains(r#""type":null"#));
}

#[test]
fn any_payload_survives_a_script_that_returns_it() {
    let same = script("transform = payload => payload");
    proptest!(seeded(500), |(payload in payload(), number in r"-?(0|[1-9][0-9]{0,20})(\.[0-9]{1,18})?([eE]-?[0-9]{1,3})?")| {
        prop_assert!(equal(&parsed(transformed(&same, &payload).unwrap()), &parsed(&payload)));
        prop_assert_eq!(transformed(&same, &number).unwrap(), number);
    });
}
