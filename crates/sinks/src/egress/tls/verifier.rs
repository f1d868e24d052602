//! Deciding whether a server's certificate is trusted.

use std::io;

use millrace_core::FieldErrors;
use rustls::{
    CertificateError::{self, UnknownIssuer},
    DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
    client::{
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
        verify_server_cert_signed_by_trust_anchor, verify_server_name,
    },
    crypto::{self, WebPkiSupportedAlgorithms},
    pki_types::{CertificateDer, ServerName, UnixTime},
    server::ParsedCertificate,
};
use tokio::{sync::OnceCell, task::spawn_blocking};

use super::{TlsSettings, certificates};

/// Loaded before the first handshake.
static PUBLIC_ROOTS: OnceCell<RootCertStore> = OnceCell::const_new();

pub(super) async fn ensure_public_roots() -> io::Result<()> {
    PUBLIC_ROOTS.get_or_try_init(|| spawn_blocking(load_public_roots)).await?;
    Ok(())
}

fn load_public_roots() -> RootCertStore {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    if roots.is_empty() {
        roots.extend(webpki_roots::TLS_SERVER_ROOTS.iter().cloned());
    }
    roots
}

/// Verifies as rustls does, but without a copy of the public roots for each destination.
#[derive(Debug)]
pub(super) struct Verifier {
    own_certificates: Vec<CertificateDer<'static>>,
    own_roots: RootCertStore,
    accept_any: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Verifier {
    pub(super) fn new(
        settings: &TlsSettings,
        algorithms: WebPkiSupportedAlgorithms,
    ) -> Result<Self, FieldErrors> {
        let own = settings.ca_pem.as_deref().map(|pem| certificates("ca_pem", pem));
        let own_certificates = own.transpose()?.unwrap_or_default();
        let mut own_roots = RootCertStore::empty();
        let (_, malformed) = own_roots.add_parsable_certificates(own_certificates.iter().cloned());
        if malformed > 0 {
            return Err(FieldErrors::single("ca_pem", "holds a malformed certificate"));
        }
        let accept_any = settings.allow_invalid_certs;
        Ok(Self { own_certificates, own_roots, accept_any, algorithms })
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        end_entity: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        if self.accept_any {
            return Ok(ServerCertVerified::assertion());
        }
        let parsed = ParsedCertificate::try_from(end_entity)?;
        let signed_by = |roots| {
            let algorithms = self.algorithms.all;
            verify_server_cert_signed_by_trust_anchor(
                &parsed,
                roots,
                intermediates,
                now,
                algorithms,
            )
        };
        let signed_publicly = || PUBLIC_ROOTS.get().map_or(Err(UnknownIssuer.into()), signed_by);
        if self.own_roots.is_empty() {
            signed_publicly()?;
        } else {
            match signed_by(&self.own_roots) {
                Ok(()) => {}
                // `openssl req -x509` marks a self-signed certificate as an authority, which may
                // not also be a server. It is enough that the user gave this very certificate.
                Err(Error::InvalidCertificate(CertificateError::Other(_)))
                    if self.own_certificates.contains(end_entity) => {}
                Err(error) => signed_publicly().map_err(|_| error)?,
            }
        }
        verify_server_name(&parsed, name)?;
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        if self.accept_any {
            return Ok(HandshakeSignatureValid::assertion());
        }
        crypto::verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        if self.accept_any {
            return Ok(HandshakeSignatureValid::assertion());
        }
        crypto::verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
