//! What a request says about its body.

#[derive(Clone, Copy, Debug, Default)]
pub struct BodyHeaders<'a> {
    pub content_type: Option<&'a str>,
    pub content_encoding: Option<&'a str>,
}

const JSON_LINES_SUBTYPES: [&str; 4] = ["ndjson", "jsonl", "jsonlines", "json-lines"];

impl<'a> BodyHeaders<'a> {
    pub(super) fn charset(&self) -> Option<&'a str> {
        let parameters = self.content_type?.split(';').skip(1);
        parameters
            .filter_map(|parameter| parameter.split_once('='))
            .find(|(name, _)| name.trim().eq_ignore_ascii_case("charset"))
            .map(|(_, value)| value.trim().trim_matches(['"', '\'']))
            .filter(|charset| !charset.is_empty())
    }

    pub(super) fn says_json_lines(&self) -> bool {
        let essence = self.content_type.and_then(|value| value.split(';').next());
        let Some((_, subtype)) = essence.and_then(|essence| essence.trim().split_once('/')) else {
            return false;
        };
        let subtype = subtype
            .strip_prefix(['x', 'X'])
            .and_then(|rest| rest.strip_prefix('-'))
            .unwrap_or(subtype);
        JSON_LINES_SUBTYPES.iter().any(|name| name.eq_ignore_ascii_case(subtype))
    }
}
