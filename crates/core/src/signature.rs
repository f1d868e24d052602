//! Standard Webhooks secrets and signatures: HMAC-SHA256 (`v1`) and ed25519 (`v1a` and `v2a`).

use std::{fmt, str::FromStr, sync::Arc, time::Duration};

use base64::{Engine, engine::general_purpose::STANDARD_PAD_INDIFFERENT as BASE64};
use ring::{
    digest, hmac,
    signature::{ED25519, Ed25519KeyPair, KeyPair, UnparsedPublicKey},
};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::Timestamp;

/// How far a signature's timestamp may be from the clock, in the standard's own libraries.
pub const DEFAULT_TOLERANCE: Duration = Duration::from_secs(300);

/// Each ed25519 candidate costs a pass over the body.
const MAX_CANDIDATES: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scheme {
    Hmac,
    Ed25519,
}

impl Scheme {
    fn label(self) -> &'static str {
        match self {
            Self::Hmac => "v1,",
            Self::Ed25519 => "v1a,",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum InvalidKey {
    #[error("must be `whsec_` or `whsk_` followed by base64")]
    Encoding,
    #[error("must hold 24 to 75 bytes")]
    SecretLength,
    #[error("must hold a 32-byte ed25519 seed, alone or followed by its public key")]
    KeyPair,
    #[error("must hold a 32-byte ed25519 public key")]
    PublicKey,
    #[error("is a public key, which cannot sign")]
    CannotSign,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum VerifyError {
    #[error("the timestamp is not a whole number of seconds")]
    MalformedTimestamp,
    #[error("the timestamp is too far from the present")]
    OutsideTolerance,
    #[error("no signature matches")]
    Mismatch,
}

/// What a signature covers.
#[derive(Clone, Copy)]
pub struct Message<'a> {
    pub id: &'a str,
    /// The `webhook-timestamp` header: Unix seconds, in decimal.
    pub timestamp: &'a str,
    pub body: &'a [u8],
}

impl Message<'_> {
    fn parts(&self) -> [&[u8]; 5] {
        [self.id.as_bytes(), b".", self.timestamp.as_bytes(), b".", self.body]
    }

    fn hmac(&self, key: &hmac::Key) -> hmac::Tag {
        let mut context = hmac::Context::with_key(key);
        self.parts().into_iter().for_each(|part| context.update(part));
        context.sign()
    }
}

/// A secret that is ready to sign. It serializes as its text, and `Debug` hides it.
#[derive(Clone)]
pub struct SigningKey {
    text: Arc<str>,
    signer: Arc<Signer>,
}

enum Signer {
    Hmac(hmac::Key),
    Ed25519(Ed25519KeyPair),
}

impl SigningKey {
    pub fn generate(scheme: Scheme) -> Self {
        let seed: [u8; 32] = rand::random();
        let (text, signer) = match scheme {
            Scheme::Hmac => {
                (format!("whsec_{}", BASE64.encode(seed)), Signer::Hmac(hmac_key(&seed)))
            }
            Scheme::Ed25519 => {
                let pair = Ed25519KeyPair::from_seed_unchecked(&seed).expect("a seed is 32 bytes");
                let both = [&seed, pair.public_key().as_ref()].concat();
                (format!("whsk_{}", BASE64.encode(both)), Signer::Ed25519(pair))
            }
        };
        Self { text: text.into(), signer: Arc::new(signer) }
    }

    pub fn scheme(&self) -> Scheme {
        match *self.signer {
            Signer::Hmac(_) => Scheme::Hmac,
            Signer::Ed25519(_) => Scheme::Ed25519,
        }
    }

    /// The secret itself, with its prefix.
    pub fn expose(&self) -> &str {
        &self.text
    }

    /// The `whpk_` key that verifies an ed25519 key's signatures.
    pub fn public_key(&self) -> Option<String> {
        match &*self.signer {
            Signer::Hmac(_) => None,
            Signer::Ed25519(pair) => Some(format!("whpk_{}", BASE64.encode(pair.public_key()))),
        }
    }

    /// Adds a signature to `header`, the space-separated value of `webhook-signature`.
    pub fn sign_into(&self, message: Message<'_>, header: &mut String) {
        if !header.is_empty() {
            header.push(' ');
        }
        header.push_str(self.scheme().label());
        match &*self.signer {
            Signer::Hmac(key) => BASE64.encode_string(message.hmac(key), header),
            Signer::Ed25519(pair) => {
                BASE64.encode_string(pair.sign(&message.parts().concat()), header);
            }
        }
    }

    /// Adds an ed25519 key's `v2a` signature, which also covers the endpoint's id. The standard's
    /// current libraries check only this form, and older receivers only `v1a`.
    pub fn sign_for_endpoint(
        &self,
        endpoint: impl fmt::Display,
        message: Message<'_>,
        header: &mut String,
    ) {
        let Signer::Ed25519(pair) = &*self.signer else { return };
        let mut hash = digest::Context::new(&digest::SHA256);
        hash.update(format!("{endpoint}.").as_bytes());
        message.parts().into_iter().for_each(|part| hash.update(part));
        header.push_str(if header.is_empty() { "v2a," } else { " v2a," });
        BASE64.encode_string(pair.sign(hash.finish().as_ref()), header);
    }

    pub fn sign(&self, message: Message<'_>) -> String {
        let mut header = String::new();
        self.sign_into(message, &mut header);
        header
    }
}

impl FromStr for SigningKey {
    type Err = InvalidKey;

    /// As in Svix, the `whsec_` prefix is optional, and a secret may pass the standard's 64 bytes.
    fn from_str(text: &str) -> Result<Self, InvalidKey> {
        if text.starts_with("whpk_") {
            return Err(InvalidKey::CannotSign);
        }
        if let Some(encoded) = text.strip_prefix("whsk_") {
            let signer = Signer::Ed25519(key_pair(&decode(encoded)?)?);
            return Ok(Self { text: text.into(), signer: Arc::new(signer) });
        }
        let encoded = text.strip_prefix("whsec_").unwrap_or(text);
        let bytes = decode(encoded)?;
        if !(24..=75).contains(&bytes.len()) {
            return Err(InvalidKey::SecretLength);
        }
        let signer = Signer::Hmac(hmac_key(&bytes));
        Ok(Self { text: format!("whsec_{encoded}").into(), signer: Arc::new(signer) })
    }
}

impl fmt::Debug for SigningKey {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "SigningKey({:?})", self.scheme())
    }
}

impl Serialize for SigningKey {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.text)
    }
}

impl<'de> Deserialize<'de> for SigningKey {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}

/// Checks signatures. Read from a `whsec_` secret of any length, or a `whpk_` or `whsk_` key.
#[derive(Clone)]
pub struct VerifyingKey(Verifier);

#[derive(Clone)]
enum Verifier {
    Hmac(hmac::Key),
    Ed25519(UnparsedPublicKey<Vec<u8>>),
}

impl VerifyingKey {
    /// Succeeds if one signature in `header` is right and the timestamp is near `now`.
    pub fn verify(
        &self,
        message: Message<'_>,
        header: &str,
        now: Timestamp,
        tolerance: Duration,
    ) -> Result<(), VerifyError> {
        let sent: i64 = message.timestamp.parse().map_err(|_| VerifyError::MalformedTimestamp)?;
        if sent.abs_diff(now.seconds()) > tolerance.as_secs() {
            return Err(VerifyError::OutsideTolerance);
        }
        let matched = match &self.0 {
            Verifier::Hmac(key) => {
                // Comparing the tags' own tags takes constant time, and reads the body only once.
                let expected = hmac::sign(key, message.hmac(key).as_ref());
                candidates(header, Scheme::Hmac)
                    .any(|tag| hmac::verify(key, &tag, expected.as_ref()).is_ok())
            }
            Verifier::Ed25519(key) => {
                let content = message.parts().concat();
                candidates(header, Scheme::Ed25519)
                    .any(|signature| key.verify(&content, &signature).is_ok())
            }
        };
        if matched { Ok(()) } else { Err(VerifyError::Mismatch) }
    }
}

impl FromStr for VerifyingKey {
    type Err = InvalidKey;

    fn from_str(text: &str) -> Result<Self, InvalidKey> {
        let public_key = if let Some(encoded) = text.strip_prefix("whpk_") {
            Some(decode(encoded)?).filter(|key| key.len() == 32).ok_or(InvalidKey::PublicKey)?
        } else if let Some(encoded) = text.strip_prefix("whsk_") {
            key_pair(&decode(encoded)?)?.public_key().as_ref().to_vec()
        } else {
            let secret = decode(text.strip_prefix("whsec_").unwrap_or(text))?;
            return Ok(Self(Verifier::Hmac(hmac_key(&secret))));
        };
        Ok(Self(Verifier::Ed25519(UnparsedPublicKey::new(&ED25519, public_key))))
    }
}

impl fmt::Debug for VerifyingKey {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("VerifyingKey")
    }
}

fn candidates(header: &str, scheme: Scheme) -> impl Iterator<Item = Vec<u8>> {
    header
        .split_ascii_whitespace()
        .filter_map(move |entry| decode(entry.strip_prefix(scheme.label())?).ok())
        .take(MAX_CANDIDATES)
}

fn decode(encoded: &str) -> Result<Vec<u8>, InvalidKey> {
    BASE64.decode(encoded).ok().filter(|bytes| !bytes.is_empty()).ok_or(InvalidKey::Encoding)
}

fn hmac_key(secret: &[u8]) -> hmac::Key {
    hmac::Key::new(hmac::HMAC_SHA256, secret)
}

fn key_pair(bytes: &[u8]) -> Result<Ed25519KeyPair, InvalidKey> {
    match bytes.split_at_checked(32).ok_or(InvalidKey::KeyPair)? {
        (seed, []) => Ed25519KeyPair::from_seed_unchecked(seed),
        (seed, public_key) => Ed25519KeyPair::from_seed_and_public_key(seed, public_key),
    }
    .map_err(|_| InvalidKey::KeyPair)
}

#[cfg(test)]
mod tests {
    use super::*;

    // The published test vectors of Svix, which the standard's libraries share.
    const MESSAGE: Message<'_> = Message {
        id: "msg_p5jXN8AQM9LWM0D4loKWxJek",
        timestamp: "1614265330",
        body: br#"{"test": 2432232314}"#,
    };
    const SENT: Timestamp = Timestamp::from_millis(1_614_265_330_000);
    const SECRET: &str = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw";
    const V1: &str = "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE=";
    const SEED: &str = "whsk_6Xb/dCcHpPea21PS1N9VY/NZW723CEc77N4rJCubMbc=";
    const PAIR: &str = "whsk_6Xb/dCcHpPea21PS1N9VY/NZW723CEc77N4rJCubMbfVKIDij2HKpMKkioLlX0dRqSKJp4AJ6p9lMicMFs6Kvg==";
    const PUBLIC: &str = "whpk_1SiA4o9hyqTCpIqC5V9HUakiiaeACeqfZTInDBbOir4=";
    const V1A: &str = "v1a,hnO3f9T8Ytu9HwrXslvumlUpqtNVqkhqw/enGzPCXe5BdqzCInXqYXFymVJaA7AZdpXwVLPo3mNl8EM+m7TBAg==";

    fn verify(key: &str, message: Message<'_>, header: &str) -> Result<(), VerifyError> {
        key.parse::<VerifyingKey>().unwrap().verify(message, header, SENT, DEFAULT_TOLERANCE)
    }

    #[test]
    fn signatures_match_the_published_vectors() {
        for (text, signature) in [(SECRET, V1), (&SECRET[6..], V1), (SEED, V1A), (PAIR, V1A)] {
            let key: SigningKey = text.parse().unwrap();
            assert_eq!(key.sign(MESSAGE), signature);
            assert_eq!(key.public_key().as_deref(), (signature == V1A).then_some(PUBLIC));
        }
    }

    #[test]
    fn one_right_signature_among_others_is_enough_until_anything_changes() {
        let header = format!("v2,abcd v1,!! v1,AAAA junk {V1A} {V1}");
        for key in [SECRET, PUBLIC, SEED] {
            assert_eq!(verify(key, MESSAGE, &header), Ok(()));
            assert_eq!(verify(key, MESSAGE, "v1, v1a,"), Err(VerifyError::Mismatch));
            for changed in [
                Message { id: "msg_other", ..MESSAGE },
                Message { timestamp: "1614265331", ..MESSAGE },
                Message { body: b"{}", ..MESSAGE },
            ] {
                assert_eq!(verify(key, changed, &header), Err(VerifyError::Mismatch));
            }
        }
    }

    #[test]
    fn the_timestamp_must_be_near_on_both_sides() {
        let key: SigningKey = SECRET.parse().unwrap();
        for (timestamp, expected) in [
            ("1614265030", Ok(())),
            ("1614265630", Ok(())),
            ("1614265029", Err(VerifyError::OutsideTolerance)),
            ("1614265631", Err(VerifyError::OutsideTolerance)),
            ("-9223372036854775808", Err(VerifyError::OutsideTolerance)),
            ("1614265330.5", Err(VerifyError::MalformedTimestamp)),
        ] {
            let message = Message { timestamp, ..MESSAGE };
            assert_eq!(verify(SECRET, message, &key.sign(message)), expected, "{timestamp}");
        }
    }

    #[test]
    fn generated_keys_differ_read_back_and_stay_out_of_debug() {
        for scheme in [Scheme::Hmac, Scheme::Ed25519] {
            let key = SigningKey::generate(scheme);
            assert_ne!(key.expose(), SigningKey::generate(scheme).expose());
            assert_eq!(key.expose().parse::<SigningKey>().unwrap().scheme(), scheme);
            assert_eq!(verify(key.expose(), MESSAGE, &key.sign(MESSAGE)), Ok(()));
            assert_eq!(format!("{key:?}"), format!("SigningKey({scheme:?})"));
        }
    }

    #[test]
    fn unfit_keys_are_refused() {
        for (text, expected) in [
            ("", InvalidKey::Encoding),
            ("whsec_not base64", InvalidKey::Encoding),
            ("whsec_c2hvcnQ=", InvalidKey::SecretLength),
            ("whsk_c2hvcnQ=", InvalidKey::KeyPair),
            (&PAIR.replace("Fs6K", "Fs7K"), InvalidKey::KeyPair),
            (PUBLIC, InvalidKey::CannotSign),
        ] {
            assert_eq!(text.parse::<SigningKey>().unwrap_err(), expected, "{text}");
        }
    }
}
