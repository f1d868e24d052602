use crate::{Document, Path};

fn get<'a>(payload: &'a str, path: &str) -> Option<&'a str> {
    let found = Document::new(payload.as_bytes()).get(&path.parse().unwrap())?;
    Some(str::from_utf8(found).unwrap())
}

#[test]
fn paths_find_the_exact_bytes() {
    let payload = r#"{"a": {"b": [ {"c": 1.10} , "]" ]}, "x.y z": 2, "$ref": 3, "x-id": 4, "": 5}"#;
    for (path, found) in [
        ("a.b[0].c", Some("1.10")),
        ("$.a.b[1]", Some("\"]\"")),
        ("$['a'][\"b\"][ 0 ]", Some("{\"c\": 1.10}")),
        ("[\"x.y z\"]", Some("2")),
        ("$ref", Some("3")),
        ("x-id", Some("4")),
        ("['']", Some("5")),
        ("$", Some(payload)),
        ("a.b[2]", None),
        ("a.b.c", None),
        ("a[0]", None),
        ("c", None),
        ("A", None),
    ] {
        assert_eq!(get(payload, path), found, "{path}");
    }
    assert_eq!(get("\u{FEFF} [1, [2]]\r\n", "[1][0]"), Some("2"));
}

#[test]
fn the_last_of_a_repeated_key_wins_however_it_is_spelt() {
    assert_eq!(get(r#"{"a":1,"\u0061":2}"#, "a"), Some("2"));
    assert_eq!(get(r#"{"a":{"b":1},"a":{"c":1,"\u0063":2}}"#, "a.c"), Some("2"));
    assert_eq!(get(r#"{"a":{"b":1},"a":{}}"#, "a.b"), None);
    assert_eq!(get(r#"{"\ud83d\ude00\/":1}"#, "😀/"), Some("1"));
    assert_eq!(get(r#"{"\n":1}"#, r"['\\n']"), None);
    let wide = format!(r#"{{"a":1,{}"a":2}}"#, r#""b":0,"#.repeat(10_000));
    assert_eq!(get(&wide, "a"), Some("2"));
}

#[test]
fn what_is_not_json_has_no_fields() {
    for payload in
        ["", "a=1", r#"{"a":1"#, r#"{"a":1,}"#, r#"{"a":1}}"#, r#"{"a":1,"b":[}]}"#, "[1"]
    {
        assert_eq!(["a", "$", "[0]"].map(|path| get(payload, path)), [None; 3], "{payload}");
    }
    assert_eq!(Document::new(b"{\"a\":1,\"b\":\"\xFF\"}").get(&"a".parse().unwrap()), None);
}

#[test]
fn bad_paths_give_their_position() {
    for (path, position) in [
        ("", 1),
        (".a", 1),
        ("é..b", 3),
        ("a.", 3),
        ("a[", 3),
        ("a[-1]", 3),
        ("a[*]", 3),
        ("a[1", 4),
        ("a[0]b", 5),
        ("a['b]", 3),
        ("a, b", 2),
        ("a[99999999999999999999999]", 3),
        (&"a.".repeat(5000), 1),
    ] {
        assert_eq!(path.parse::<Path>().unwrap_err().position, position, "{path}");
    }
}
