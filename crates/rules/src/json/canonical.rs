//! One spelling for each value. Dedup and ordering keys hash it, so it is a stored format.
//!
//! | Value | Bytes |
//! |---|---|
//! | null, true, false | `z`, `t`, `f` |
//! | number | `n`, sign and significant digits, `e`, the exponent of `0.<digits>`, 0xFF |
//! | string | `s`, the unescaped text, 0xFF |
//! | array | `[`, the elements, `]` |
//! | object | `{`, key and value in the order of the encoded keys, the last of each key, `}` |
//!
//! No text holds 0xFF, so encodings can follow each other without running together.

use memchr::memchr;

use super::{Kind, Node, decimal::Decimal, value_end};

const END: u8 = 0xFF;

impl Node<'_> {
    pub fn encoded(self) -> Vec<u8> {
        let mut out = Vec::with_capacity(self.0.len() + 8);
        self.encode(&mut out);
        out
    }

    /// Appends the encoding, in one pass and without recursion.
    pub fn encode(self, out: &mut Vec<u8>) {
        // For each open bracket, where in `out` its members start. An array has none.
        let mut open: Vec<Vec<usize>> = Vec::new();
        let mut at = 0;
        while let Some(&byte) = self.0.get(at) {
            let mut next = at + 1;
            match byte {
                b'{' => {
                    out.push(byte);
                    open.push(vec![out.len()]);
                }
                b'[' => {
                    out.push(byte);
                    open.push(Vec::new());
                }
                b',' => {
                    if let Some(starts) = open.last_mut().filter(|starts| !starts.is_empty()) {
                        starts.push(out.len());
                    }
                }
                b'}' | b']' => {
                    sort_members(out, open.pop().unwrap_or_default());
                    out.push(byte);
                }
                b':' | b' ' | b'\t' | b'\n' | b'\r' => {}
                _ => {
                    let Ok(end) = value_end(self.0, at, 0) else { return };
                    Node(&self.0[at..end]).encode_scalar(out);
                    next = end;
                }
            }
            at = next;
        }
    }

    fn encode_scalar(self, out: &mut Vec<u8>) {
        match self.kind() {
            Kind::String => {
                out.push(b's');
                out.extend_from_slice(&self.text().unwrap_or_default());
                out.push(END);
            }
            Kind::Number => {
                out.push(b'n');
                Decimal::new(self.0).encode(out);
                out.push(END);
            }
            Kind::Bool => out.push(if self.is_true() { b't' } else { b'f' }),
            _ => out.push(b'z'),
        }
    }
}

/// Rewrites the members at the end of `out`, which begin at `starts`.
fn sort_members(out: &mut Vec<u8>, mut starts: Vec<usize>) {
    let [first, _, ..] = starts[..] else { return };
    starts.push(out.len());
    let written = out.split_off(first);
    // Last first, so that a stable sort and `dedup` keep the last of a repeated key.
    let mut members: Vec<_> = starts
        .windows(2)
        .rev()
        .map(|bounds| &written[bounds[0] - first..bounds[1] - first])
        .map(|member| (&member[..memchr(END, member).unwrap_or_default()], member))
        .collect();
    members.sort_by_key(|(key, _)| *key);
    members.dedup_by_key(|(key, _)| *key);
    for (_, member) in members {
        out.extend_from_slice(member);
    }
}
