use super::*;

const USER: &str = r#"{"age": 30, "limit": 30.0, "status": "act\u0069ve", "premium": true, "trial": false,
    "note": null, "quote": "it's \"x\"\n😀", "tags": ["a", 1.0, [2]], "user": {"first name": "Zoë", "n": 1},
    "same": {"n": 1e0, "first name": "Zo\u00eb"}, "index": 1, "not": {"in": 2}, "odd key": 3}"#;

#[test]
fn comparisons() {
    let kept = [
        "age > 18 and status == 'active'",
        "age>=30&&age<=30&&age!=31",
        "18 < age <= 30",
        "age == limit && user == same",
        "status < \"b\" and status > 'Z'",
        "premium and !trial and premium == true and trial == false",
        "note == nil and null == note and age != nil",
        r#"quote == 'it\'s "x"\n\ud83d\ude00' and quote == "it's \"x\"\n😀""#,
        "user['first name'] == 'Zoë' and user?.n == 1 and tags[2][0] == 2",
        "['odd key'] == 3 and $['odd key'] == 3 and $.age == 30",
        "index == 1 and not.in == 2",
        "tags == ['a', 1, [2]]",
        "age != '30'",
        "true",
    ];
    let dropped = [
        "age == '30'",
        "age > '1'",
        "age <= '1'",
        "age",
        "status",
        "1 < age < 30",
        "note < 1",
        "false",
    ];
    assert_verdicts(USER, &kept, &dropped);
}

#[test]
fn word_operators() {
    let kept = [
        "status in ['active', 'new',] and age in[3e1] and note in [nil]",
        "status not in ['new'] and age not in []",
        "'a' in tags and index in tags and 'n' in user",
        "tags contains 1 and tags contains [2] and status contains 'cti'",
        "status startsWith 'ac' and status endsWith 've' and status not contains 'z'",
        r"status matches '^\\w{3,200}$' and status matches `(?i)\bACT[\w-]\D\S`",
    ];
    let dropped = [
        "age in ['30']",
        "'b' in tags",
        "'a' in status",
        "age contains '3'",
        "age matches '3'",
        "status startsWith 've'",
    ];
    assert_verdicts(USER, &kept, &dropped);
}

#[test]
fn precedence_is_that_of_expr_lang() {
    let kept = [
        "premium or trial and trial",
        "not premium or premium",
        "not trial == true",
        "not not premium",
        "(age > 1) == premium",
    ];
    let dropped = [
        "(premium or trial) and trial",
        "not trial and trial",
        "not (age > 18)",
        "not age == note",
    ];
    assert_verdicts(USER, &kept, &dropped);
}

#[test]
fn a_missing_field_equals_only_nil() {
    let kept = [
        "x != 1",
        "x == nil",
        "x.y[0] == nil",
        "x != y",
        "x not in [1]",
        "x in [nil]",
        "not x",
        "not (x > 1)",
    ];
    let dropped = [
        "x == 1",
        "x != nil",
        "x < 1",
        "x >= 1",
        "x == y",
        "x == note",
        "x in [1]",
        "1 in x",
        "x",
        "x == false",
        "x contains ''",
        "x startsWith ''",
        "x endsWith ''",
        "x matches ''",
    ];
    assert_verdicts(USER, &kept, &dropped);
    assert_verdicts("not json", &kept, &dropped);
}

#[test]
fn numbers_are_exact() {
    // Ascending; the numbers of one group are equal.
    let groups: &[&[&str]] = &[
        &["-1e999999999"],
        &["-100", "-1E+2"],
        &["-0.5"],
        &["0", "-0", "0.000", "0e99999999999999999999"],
        &["1e-1000000000000000001", "0.01e-999999999999999999", "1000e-1000000000000000004"],
        &["1e-999999999999999999", "100e-1000000000000000001"],
        &["0.01", "1e-2", "10e-3"],
        &["0.1", "1e-1", "0.01e1"],
        &["0.12379999458789825"],
        &["0.123799994587898251"],
        &["1.1", "1.10", "11e-1"],
        &["100", "1e2", "100.0", "0.001e005"],
        &["9007199254740992"],
        &["9007199254740993"],
        &["1e999999999"],
        &["1e999999999999999997", "0.001e1000000000000000000"],
        &["1e99999999999999999999", "0.1e100000000000000000000", "10e99999999999999999998"],
        &["1e100000000000000000000"],
    ];
    let ranked = || {
        groups
            .iter()
            .enumerate()
            .flat_map(|(rank, group)| group.iter().map(move |text| (rank, text)))
    };
    for (left_rank, left) in ranked() {
        for (right_rank, right) in ranked() {
            let payload = format!("{{\"n\":{left}}}");
            let found =
                [format!("n < {right}"), format!("n == {right}"), format!("n in [{right}]")]
                    .map(|filter| holds(&filter, &payload));
            let equal = left_rank == right_rank;
            assert_eq!(found, [left_rank < right_rank, equal, equal], "{left} against {right}");
        }
    }
    assert!(holds("n == 1_000 and n > .5 and n > -.5 and n == +1e3", r#"{"n":1000}"#));
}

#[test]
fn mistakes_are_refused_with_their_position() {
    for (filter, cause, position) in [
        ("", "expected a field or a value but found the end", 1),
        ("age >", "expected a field or a value", 6),
        ("é = 1", "expected an operator", 3),
        ("a AND b", "expected an operator", 3),
        ("a and or b", "expected a field or a value", 7),
        ("(a or b", "`)`", 8),
        ("a == 'b", "never closed", 6),
        (r"a == '\d'", "unknown escape", 7),
        ("a == 1.2.3", "expected a number", 6),
        ("a == -true", "expected a number", 6),
        ("a == True", "write `true`", 6),
        ("a == 1 == 1", "join comparisons", 8),
        ("not a > 1", "`not` binds tightly", 7),
        ("not a == 'x'", "`not` binds tightly", 7),
        ("a not b", "expected `in`", 7),
        ("a == 1 or 'b'", "expected a condition", 11),
        ("a > nil", "have an order", 3),
        ("a in 'abc'", "needs a list", 3),
        ("a in [b]", "expected a quoted string", 7),
        ("a in [1 2]", "expected `,` or `]`", 9),
        ("a startsWith 1", "needs a string", 3),
        ("a matches b", "written out", 3),
        ("a matches '('", "unclosed group", 3),
        ("a matches '(a{1000}){1000}'", "too large", 3),
    ] {
        assert_refused(filter, cause, &format!("at position {position}"));
    }
}

#[test]
fn length_and_depth_are_bounded() {
    for opener in ["(", "!", "not "] {
        assert_refused(&opener.repeat(10_000), "nested at most 32 deep", "");
    }
    assert_refused(&format!("a in {}", "[".repeat(10_000)), "nested at most 32 deep", "");
    assert!(holds(&format!("{}a{}", "(".repeat(32), ")".repeat(32)), r#"{"a":true}"#));
    let chain = |links: usize, link: &str| vec![link; links].join(" and ");
    assert!(holds(&chain(1000, "a == 1"), r#"{"a":1}"#));
    assert_refused(&chain(1001, "a"), "at most 1000 conditions", "");
    assert_refused(&"1<".repeat(10_000), "at most 1000 conditions", "");
    assert_refused(&chain(17, "a matches 'b'"), "at most 16 regular expressions", "");
    assert_refused(&chain(100_000, "a"), "at most 65536 bytes", "");
}

#[test]
fn explanations_name_the_clause_and_no_value() {
    for (filter, reason) in [
        ("premium and (age > 40 and trial)", "`age > 40` is false"),
        ("premium and (trial or\nstatus == 'new')", "`trial or status == 'new'` is false"),
        ("not (age > 1)", "`not (age > 1)` is false"),
        ("1 < age < 9", "`age < 9` is false"),
        ("user.age > 18", "`user.age > 18` is false: `user.age` is missing"),
        ("premium", "the filter matches"),
    ] {
        assert_eq!(explain(filter, USER), reason);
    }
    let reason = explain(&format!("{} == '\0{}'", "é".repeat(500), "x".repeat(9000)), USER);
    assert!(reason.chars().count() < 400 && !reason.contains('\0'), "{reason}");
}
