//! Hashing of keys, and the partition that a key belongs to. Both are stored formats.

use ring::digest;

use crate::DestinationId;

/// SHA-256 over length-prefixed parts, so that `("ab", "c")` and `("a", "bc")` differ.
pub fn hash_parts(parts: &[&[u8]]) -> [u8; 32] {
    let mut context = digest::Context::new(&digest::SHA256);
    for part in parts {
        context.update(&(part.len() as u64).to_be_bytes());
        context.update(part);
    }
    let mut hash = [0; 32];
    hash.copy_from_slice(context.finish().as_ref());
    hash
}

/// A 128-bit digest of a dedup, ordering or idempotency key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key(pub [u8; 16]);

impl Key {
    pub fn of(parts: &[&[u8]]) -> Self {
        Self(prefix(&hash_parts(parts)))
    }

    pub fn from_wire(bytes: &[u8]) -> Option<Self> {
        bytes.try_into().ok().map(Self)
    }

    pub fn partition(&self, partitions: u32) -> u32 {
        (u128::from_be_bytes(self.0) % u128::from(partitions.max(1))) as u32
    }
}

/// All of a destination's deliveries share a partition, so one replica at a time serves it.
pub fn of_destination(destination: DestinationId, partitions: u32) -> u32 {
    Key::of(&[destination.as_bytes()]).partition(partitions)
}

pub(crate) fn prefix(hash: &[u8; 32]) -> [u8; 16] {
    std::array::from_fn(|index| hash[index])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_do_not_run_together() {
        assert_ne!(Key::of(&[b"ab", b"c"]), Key::of(&[b"a", b"bc"]));
    }

    #[test]
    fn the_hash_and_the_partition_are_fixed() {
        let key = Key::of(&[b"ab", b"c"]);
        assert_eq!(hex::encode(key.0), "601d5476e2ccfe2c87a2bba7a3226597");
        assert_eq!(key.partition(12), 7);
    }
}
