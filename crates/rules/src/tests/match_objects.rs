use serde_json::json;

use super::*;
use crate::FilterError;

const ORDER: &str = r#"{"type": "order.created", "note": null, "$id": 1, "none": {},
    "data": {"amount": 150.0, "id": 9007199254740993, "tags": ["a", "b"]}}"#;

#[test]
fn values_and_nested_objects() {
    let kept = [
        "{}",
        r#" {"type": "order.*", "data.amount": 150}"#,
        r#"{"data": {"id": 9007199254740993, "tags[1]": "b", "tags": {"[0]": "a"}}}"#,
        r#"{"data.tags": ["a", "b"], "none": {}}"#,
        r#"{"note": null, "absent": null, "$.$id": 1}"#,
    ];
    let dropped = [
        r#"{"type": "order"}"#,
        r#"{"type": "order.*", "data": {"amount": 1}}"#,
        r#"{"data.id": 9007199254740992}"#,
        r#"{"data.amount": "*"}"#,
        r#"{"absent": "*"}"#,
        r#"{"data": {}}"#,
    ];
    assert_verdicts(ORDER, &kept, &dropped);
}

#[test]
fn operators() {
    let kept = [
        r#"{"data.amount": {"$gt": 100, "$gte": 150, "$lt": 151, "$lte": 150, "$eq": 1.5e2, "$ne": 1}}"#,
        r#"{"type": {"$in": ["order.created"], "$nin": ["x"], "$regex": "^o.*d$"}}"#,
        r#"{"type": {"$contains": "r.c", "$startsWith": "or", "$endsWith": "ed"}}"#,
        r#"{"data.tags": {"$contains": "b"}, "note": {"$exists": true}}"#,
        r#"{"absent": {"$exists": false, "$ne": 1, "$nin": [1], "$not": {"$gt": 1}}}"#,
        r#"{"$or": [{"type": "x"}, {"$and": [{"note": null}, {"$not": {"type": "x"}}]}]}"#,
        r#"{"type": {"$or": ["user.*", "*.created"], "$not": "user.*"}}"#,
    ];
    let dropped = [
        r#"{"data.amount": {"$gt": 150}}"#,
        r#"{"data.amount": {"$lt": 150}}"#,
        r#"{"type": {"$eq": "order.*"}}"#,
        r#"{"absent": {"$lte": 1}}"#,
        r#"{"absent": {"$exists": true}}"#,
        r#"{"$not": {"type": "order.*"}}"#,
        r#"{"$or": [{"type": "x"}, {"note": 1}]}"#,
    ];
    assert_verdicts(ORDER, &kept, &dropped);
}

#[test]
fn mistakes_are_refused_with_their_key() {
    for (filter, cause, key) in [
        (r#"{"a": {"$gtt": 1}}"#, "unknown operator", "a.$gtt"),
        (r#"{"$or": [{}, {"$where": 1}]}"#, "unknown operator", "$or.1.$where"),
        (r#"{"$gt": 1}"#, "belongs under a field", "$gt"),
        (r#"{"$or": []}"#, "not empty", "$or"),
        (r#"{"$and": [1]}"#, "expected a match object", "$and.0"),
        (r#"{"a": {"$in": 1}}"#, "needs a list", "a.$in"),
        (r#"{"a": {"$gt": true}}"#, "have an order", "a.$gt"),
        (r#"{"a": {"$exists": 1}}"#, "true or false", "a.$exists"),
        (r#"{"a": {"$regex": "["}}"#, "bad regular expression", "a.$regex"),
        (r#"{"a..b": 1}"#, "position 3", "a..b"),
    ] {
        assert_refused(filter, cause, &format!("at `{key}`"));
    }
    assert_refused(r#"{"a": }"#, "not valid JSON", "line 1 column 7");
    assert_eq!(Filter::compile(&json!([])).unwrap_err(), FilterError::WrongType);
}

#[test]
fn length_and_depth_are_bounded() {
    let nested = |depth| (0..depth).fold(json!(1), |inner, _| json!({"a": inner}));
    assert!(holds(&nested(32).to_string(), &nested(32).to_string()));
    assert_eq!(Filter::compile(&nested(33)).unwrap_err(), FilterError::TooDeep);
    assert_refused(&r#"{"a":"#.repeat(10_000), "not valid JSON", "");
    assert_eq!(
        Filter::compile(&json!({"a": "x".repeat(70_000)})).unwrap_err(),
        FilterError::TooLong
    );
}

#[test]
fn explanations_name_the_clause() {
    let filter = r#"{"type": "order.*", "data": {"amount": {"$gt": 1, "$lt": 100}}}"#;
    assert_eq!(explain(filter, ORDER), r#"`{"data.amount": {"$lt": 100}}` is false"#);
    assert_eq!(explain(filter, "{}"), r#"`{"type": "order.*"}` is false: `type` is missing"#);
}
