//! TLS towards destinations: whom to trust, and which certificate to present.

mod verifier;

use std::{io, sync::Arc};

use millrace_core::{FieldErrors, REDACTED};
use ring::digest;
use rustls::{
    ClientConfig, Error,
    client::Resumption,
    crypto,
    pki_types::{CertificateDer, PrivateKeyDer, ServerName, pem::PemObject},
};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use tokio::net::TcpStream;
use tokio_rustls::{TlsConnector, client::TlsStream};
use url::Host;

use self::verifier::Verifier;
use super::ConnectError;
use crate::fields::object;

const SHARED_SESSIONS: usize = 4096;
const OWN_SESSIONS: usize = 32;

#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct TlsSettings {
    /// Trusted beside the public authorities.
    pub ca_pem: Option<String>,
    pub client_cert_pem: Option<String>,
    pub client_key_pem: Option<String>,
    pub allow_invalid_certs: bool,
}

impl TlsSettings {
    pub fn verifies_like(&self, other: &Self) -> bool {
        self.ca_pem == other.ca_pem && self.allow_invalid_certs == other.allow_invalid_certs
    }

    pub fn redacted(&self) -> Map<String, Value> {
        object([
            ("ca_pem", json!(self.ca_pem)),
            ("client_cert_pem", json!(self.client_cert_pem)),
            ("client_key_pem", json!(self.client_key_pem.as_ref().map(|_| REDACTED))),
            ("allow_invalid_certs", json!(self.allow_invalid_certs)),
        ])
    }

    fn fingerprint(&self) -> Fingerprint {
        let mut context = digest::Context::new(&digest::SHA256);
        for pem in [&self.ca_pem, &self.client_cert_pem, &self.client_key_pem] {
            let pem = pem.as_deref().unwrap_or_default();
            context.update(&pem.len().to_le_bytes());
            context.update(pem.as_bytes());
        }
        context.update(&[u8::from(self.allow_invalid_certs)]);
        Fingerprint(context.finish().as_ref().into())
    }
}

/// Equal only for equal settings, which may then share connections.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Fingerprint(Arc<[u8]>);

#[derive(Clone)]
pub struct Tls {
    config: Arc<ClientConfig>,
    pub fingerprint: Fingerprint,
}

impl Tls {
    /// For every destination that has no settings of its own.
    pub(super) fn shared() -> Result<Self, String> {
        Self::build(&TlsSettings::default(), SHARED_SESSIONS).map_err(|errors| errors.to_string())
    }

    /// Gives `self`, the shared configuration, if the settings are the default ones.
    pub fn with_settings(&self, settings: &TlsSettings) -> Result<Self, FieldErrors> {
        if *settings == TlsSettings::default() {
            return Ok(self.clone());
        }
        Self::build(settings, OWN_SESSIONS)
    }

    fn build(settings: &TlsSettings, sessions: usize) -> Result<Self, FieldErrors> {
        let provider = crypto_provider();
        let verifier = Verifier::new(settings, provider.signature_verification_algorithms)?;
        let builder = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .map_err(|error| FieldErrors::single("", error))?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier));
        let key_error = |message| FieldErrors::single("client_key_pem", message);
        let mut config = match (&settings.client_cert_pem, &settings.client_key_pem) {
            (None, None) => builder.with_no_client_auth(),
            (Some(_), None) => return Err(key_error("is required with client_cert_pem")),
            (None, Some(_)) => {
                let message = "is required with client_key_pem";
                return Err(FieldErrors::single("client_cert_pem", message));
            }
            (Some(chain), Some(key)) => {
                let chain = certificates("client_cert_pem", chain)?;
                let key = PrivateKeyDer::from_pem_slice(key.as_bytes())
                    .map_err(|_| key_error("must be an unencrypted private key in PEM"))?;
                builder.with_client_auth_cert(chain, key).map_err(|error| match error {
                    Error::InconsistentKeys(_) => key_error("does not belong to client_cert_pem"),
                    Error::InvalidCertificate(_) => {
                        FieldErrors::single("client_cert_pem", "must be an X.509 v3 certificate")
                    }
                    _ => key_error("must be an RSA (2048 bits or more), ECDSA or ed25519 key"),
                })?
            }
        };
        config.resumption = Resumption::in_memory_sessions(sessions);
        Ok(Self { config: Arc::new(config), fingerprint: settings.fingerprint() })
    }

    /// Starts TLS on a connection to `host`.
    pub async fn connect(
        &self,
        host: &Host,
        stream: TcpStream,
    ) -> Result<TlsStream<TcpStream>, ConnectError> {
        let name = match host {
            Host::Domain(name) => ServerName::try_from(name.clone())
                .map_err(|_| ConnectError::Lookup("it is not a valid name".into()))?,
            Host::Ipv4(address) => ServerName::from(*address),
            Host::Ipv6(address) => ServerName::from(*address),
        };
        let connector = TlsConnector::from(self.client_config().await.map_err(ConnectError::Io)?);
        connector.connect(name, stream).await.map_err(ConnectError::Io)
    }

    /// For a library that makes the handshake itself.
    pub async fn client_config(&self) -> io::Result<Arc<ClientConfig>> {
        verifier::ensure_public_roots().await?;
        Ok(self.config.clone())
    }
}

#[allow(deprecated, reason = "the workspace builds on ring, which has no post-quantum exchange")]
pub fn crypto_provider() -> Arc<crypto::CryptoProvider> {
    Arc::new(crypto::ring::default_provider())
}

fn certificates(field: &str, pem: &str) -> Result<Vec<CertificateDer<'static>>, FieldErrors> {
    // These fields are shown back as they are.
    if pem.contains("PRIVATE KEY-----") {
        return Err(FieldErrors::single(field, "must not hold a private key"));
    }
    CertificateDer::pem_slice_iter(pem.as_bytes())
        .collect::<Result<Vec<_>, _>>()
        .ok()
        .filter(|certificates| !certificates.is_empty())
        .ok_or_else(|| FieldErrors::single(field, "must be one or more certificates in PEM"))
}
