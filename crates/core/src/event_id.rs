//! Event and delivery ids. How they are derived is a stored format.

use std::{
    fmt,
    str::FromStr,
    sync::atomic::{AtomicU32, Ordering},
};

use bytes::Bytes;
use serde::{Serialize, Serializer};

use crate::{
    DestinationId, InvalidId, PipeId, ReplayId, Timestamp,
    partition::{Key, hash_parts},
};

const PREFIX: &str = "msg_";
const DIGITS: usize = 27;
const ALPHABET: &[u8; 62] = b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
/// First byte of a derived id. No generated id has it, since theirs is the top of a timestamp.
const DERIVED: u8 = 0xFF;

/// `msg_` and 27 letters and digits.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct EventId([u8; EventId::LEN]);

impl EventId {
    pub const LEN: usize = 20;

    /// Time, then a counter, then randomness: ids sort as accepted, so indexes grow at one end.
    pub fn generate(now: Timestamp) -> Self {
        static SEQUENCE: AtomicU32 = AtomicU32::new(0);
        let mut id = [0; Self::LEN];
        id[..6].copy_from_slice(&now.millis().to_be_bytes()[2..]);
        id[6..10].copy_from_slice(&SEQUENCE.fetch_add(1, Ordering::Relaxed).to_be_bytes());
        id[10..].copy_from_slice(&rand::random::<[u8; 10]>());
        Self(id)
    }

    /// The id of the event at `position` in a request with an idempotency key.
    pub fn derive(pipe: PipeId, key: &[u8], position: u32) -> Self {
        let mut id = [DERIVED; Self::LEN];
        id[1..16].copy_from_slice(&hash_parts(&[pipe.as_bytes(), key])[..15]);
        id[16..].copy_from_slice(&position.to_be_bytes());
        Self(id)
    }

    /// The same for all the derived ids of one request, which keeps them together and in order.
    pub fn request_key(&self) -> Key {
        Key::of(&[&self.0[..16]])
    }

    /// Rises along the events of one request.
    pub fn position(&self) -> u32 {
        let start = if self.0[0] == DERIVED { 16 } else { 6 };
        u32::from_be_bytes(std::array::from_fn(|index| self.0[start + index]))
    }

    /// When a generated id was made. A derived one does not say.
    pub fn generated_at(&self) -> Option<Timestamp> {
        let mut millis = [0; 8];
        millis[2..].copy_from_slice(&self.0[..6]);
        (self.0[0] != DERIVED).then(|| Timestamp::from_millis(i64::from_be_bytes(millis)))
    }

    /// Bytes of another length give the nil id, which names nothing.
    pub fn from_wire(bytes: &[u8]) -> Self {
        Self(bytes.try_into().unwrap_or_default())
    }

    pub fn to_wire(self) -> Bytes {
        Bytes::copy_from_slice(&self.0)
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Display for EventId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut limbs = [0_u32; 5];
        for (limb, bytes) in limbs.iter_mut().zip(self.0.as_chunks().0) {
            *limb = u32::from_be_bytes(*bytes);
        }
        let mut text = [0; DIGITS];
        // Five digits for each long division.
        for digits in text.rchunks_mut(5) {
            let mut remainder = 0;
            for limb in &mut limbs {
                let value = remainder << 32 | u64::from(*limb);
                (*limb, remainder) = ((value / 62_u64.pow(5)) as u32, value % 62_u64.pow(5));
            }
            for digit in digits.iter_mut().rev() {
                *digit = ALPHABET[(remainder % 62) as usize];
                remainder /= 62;
            }
        }
        formatter.write_str(PREFIX)?;
        formatter.write_str(str::from_utf8(&text).map_err(|_| fmt::Error)?)
    }
}

impl fmt::Debug for EventId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

impl FromStr for EventId {
    type Err = InvalidId;

    fn from_str(text: &str) -> Result<Self, InvalidId> {
        let invalid = || InvalidId("event id (`msg_` and 27 letters and digits)");
        let digits = text.strip_prefix(PREFIX).filter(|rest| rest.len() == DIGITS);
        let mut id = [0; Self::LEN];
        for digit in digits.ok_or_else(invalid)?.bytes() {
            let mut carry =
                ALPHABET.iter().position(|known| *known == digit).ok_or_else(invalid)?;
            for byte in id.iter_mut().rev() {
                let value = usize::from(*byte) * 62 + carry;
                (*byte, carry) = (value as u8, value >> 8);
            }
            if carry > 0 {
                return Err(invalid());
            }
        }
        Ok(Self(id))
    }
}

impl Serialize for EventId {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// One event for one destination. Derived, so that a repeat is recognised and counted once.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DeliveryId([u8; 32]);

impl DeliveryId {
    /// `received_at` tells apart two events that share an id because a key was reused days later.
    pub fn derive(
        event: EventId,
        received_at: Timestamp,
        destination: DestinationId,
        replay: Option<ReplayId>,
    ) -> Self {
        let replay = replay.unwrap_or_default();
        let time = received_at.millis().to_be_bytes();
        let hash = hash_parts(&[destination.as_bytes(), replay.as_bytes(), &time]);
        let mut id = Self::range_of(event).0;
        id.0[EventId::LEN..].copy_from_slice(&hash[..12]);
        id
    }

    /// The lowest and highest ids that a delivery of `event` can have.
    pub fn range_of(event: EventId) -> (Self, Self) {
        let padded = |fill: u8| {
            let mut id = [fill; 32];
            id[..EventId::LEN].copy_from_slice(&event.0);
            Self(id)
        };
        (padded(0), padded(0xFF))
    }

    pub fn event_id(&self) -> EventId {
        EventId::from_wire(&self.0[..EventId::LEN])
    }

    /// Bytes of another length give the nil id, which names nothing.
    pub fn from_wire(bytes: &[u8]) -> Self {
        Self(bytes.try_into().unwrap_or_default())
    }

    pub fn to_wire(self) -> Bytes {
        Bytes::copy_from_slice(&self.0)
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_round_trips_and_sorts_like_the_bytes() {
        let now = Timestamp::from_millis(1_800_000_000_000);
        let ids =
            [EventId([0; 20]), EventId::generate(now), EventId::generate(now), EventId([255; 20])];
        let texts = ids.map(|id| id.to_string());
        assert!(ids.is_sorted() && texts.is_sorted());
        for (id, text) in ids.iter().zip(&texts) {
            assert_eq!(text.len(), 31);
            assert_eq!(text.parse::<EventId>().unwrap(), *id);
        }
        assert_eq!(texts[3], "msg_aWgEPTl1tmebfsQzFP4bxwgy80V");
        assert_eq!(ids[1].generated_at(), Some(now));
    }

    #[test]
    fn malformed_text_is_refused() {
        let overflowing = format!("msg_{}", "z".repeat(27));
        let accented = format!("msg_{}é", "0".repeat(25));
        for text in ["", "msg_", "msg_123", &overflowing, &accented] {
            assert!(text.parse::<EventId>().is_err(), "{text}");
        }
    }

    #[test]
    fn a_derived_id_depends_on_pipe_key_and_position() {
        let (pipe, other) = (PipeId::generate(), PipeId::generate());
        let id = EventId::derive(pipe, b"key", 0);
        assert_eq!(id, EventId::derive(pipe, b"key", 0));
        assert_ne!(id, EventId::derive(other, b"key", 0));
        assert_ne!(id, EventId::derive(pipe, b"kez", 0));
        assert_ne!(id, EventId::derive(pipe, b"key", 1));
        assert_eq!(id.generated_at(), None);
    }

    #[test]
    fn a_delivery_id_lies_in_its_events_range() {
        let (now, destination) = (Timestamp::now(), DestinationId::generate());
        let event = EventId::generate(now);
        let first = DeliveryId::derive(event, now, destination, None);
        let replayed = DeliveryId::derive(event, now, destination, Some(ReplayId::generate()));
        let (low, high) = DeliveryId::range_of(event);
        assert_ne!(first, replayed);
        assert!((low..=high).contains(&first) && (low..=high).contains(&replayed));
        assert_eq!(replayed.event_id(), event);
    }
}
