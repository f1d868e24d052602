//! Blanks the credentials that a destination echoes, before its response is stored.

use bytes::Bytes;
use memchr::memmem;
use millrace_core::REDACTED;

/// Anything shorter would match ordinary words all over a response.
const MIN_SECRET_BYTES: usize = 4;

/// Secrets, each in the spellings that an echo is likely to have.
#[derive(Default)]
pub struct Secrets(Vec<Box<str>>);

impl Secrets {
    pub fn add(&mut self, secret: &str) {
        let secret = secret.trim();
        if secret.len() < MIN_SECRET_BYTES {
            return;
        }
        let quoted = serde_json::Value::from(secret).to_string();
        let json = &quoted[1..quoted.len() - 1];
        let form: String = url::form_urlencoded::byte_serialize(secret.as_bytes()).collect();
        for spelling in [secret, json, &json.replace('/', "\\/"), &form] {
            if !self.0.iter().any(|known| **known == *spelling) {
                self.0.push(spelling.into());
            }
        }
    }

    /// Adds a header's value, and what follows a scheme such as `Bearer`.
    pub fn add_header_value(&mut self, value: &str) {
        self.add(value);
        if let Some((_, credential)) = value.split_once(' ') {
            self.add(credential);
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|secret| &**secret)
    }
}

/// Replaces each secret in `body`, and the start of one at the end of a body that was cut short.
pub fn scrub<'a>(body: Bytes, cut_short: bool, secrets: impl Iterator<Item = &'a str>) -> Bytes {
    if body.len() < MIN_SECRET_BYTES {
        return body;
    }
    let mut found = Vec::new();
    for secret in secrets.map(str::as_bytes) {
        if secret.len() <= body.len() {
            found.extend(memmem::find_iter(&body, secret).map(|at| (at, at + secret.len())));
        }
        if cut_short {
            let mut lengths = (MIN_SECRET_BYTES..secret.len()).rev();
            let length = lengths.find(|length| body.ends_with(&secret[..*length]));
            found.extend(length.map(|length| (body.len() - length, body.len())));
        }
    }
    if found.is_empty() {
        return body;
    }
    found.sort_unstable();
    let mut scrubbed = Vec::with_capacity(body.len());
    let mut done = 0;
    for (start, end) in found {
        if start >= done {
            scrubbed.extend_from_slice(&body[done..start]);
            scrubbed.extend_from_slice(REDACTED.as_bytes());
        }
        done = done.max(end);
    }
    scrubbed.extend_from_slice(&body[done..]);
    scrubbed.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_overlap_and_cut_off_start_is_blanked() {
        let mut secrets = Secrets::default();
        secrets.add_header_value("Bearer ab/cd\"ef");
        secrets.add("ok");
        for (body, cut_short, expected) in [
            ("ok then", false, "ok then"),
            ("<Bearer ab/cd\"ef> ab/cd\"ef", false, "<[redacted]> [redacted]"),
            (r#"ab/cd\"ef ab\/cd\"ef ab%2Fcd%22ef"#, false, "[redacted] [redacted] [redacted]"),
            ("got ab/cd", true, "got [redacted]"),
            ("got ab/cd", false, "got ab/cd"),
        ] {
            assert_eq!(scrub(body.into(), cut_short, secrets.iter()), expected);
        }
    }
}
