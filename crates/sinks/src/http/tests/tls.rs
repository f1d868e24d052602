//! Private authorities, client certificates, and switching verification off.

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::{
    RootCertStore, ServerConfig,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    server::WebPkiClientVerifier,
};
use serde_json::json;

use super::{
    server::{Act, Server},
    *,
};
use crate::egress::tls::crypto_provider;

pub struct Authority(CertifiedIssuer<'static, KeyPair>);

pub struct Identity {
    pub certificate: String,
    pub key: String,
}

fn parameters(name: &str) -> CertificateParams {
    CertificateParams::new([name.to_owned()]).unwrap()
}

impl Authority {
    pub fn new(name: &str) -> Self {
        let mut parameters = parameters("localhost");
        parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        parameters.distinguished_name.push(DnType::CommonName, name);
        Self(CertifiedIssuer::self_signed(parameters, KeyPair::generate().unwrap()).unwrap())
    }

    pub fn pem(&self) -> String {
        self.0.pem()
    }

    pub fn issue(&self, name: &str) -> Identity {
        self.sign(&parameters(name))
    }

    fn sign(&self, parameters: &CertificateParams) -> Identity {
        let key = KeyPair::generate().unwrap();
        let certificate = parameters.signed_by(&key, &self.0).unwrap().pem();
        Identity { certificate, key: key.serialize_pem() }
    }
}

async fn serve(identity: &Identity, clients: Option<&Authority>) -> Arc<Server> {
    let builder = ServerConfig::builder_with_provider(crypto_provider());
    let builder = builder.with_safe_default_protocol_versions().unwrap();
    let builder = match clients {
        None => builder.with_no_client_auth(),
        Some(authority) => {
            let mut roots = RootCertStore::empty();
            roots.add(authority.0.der().clone()).unwrap();
            let verifier =
                WebPkiClientVerifier::builder_with_provider(roots.into(), crypto_provider());
            builder.with_client_cert_verifier(verifier.build().unwrap())
        }
    };
    let chain = vec![CertificateDer::from_pem_slice(identity.certificate.as_bytes()).unwrap()];
    let key = PrivateKeyDer::from_pem_slice(identity.key.as_bytes()).unwrap();
    Server::with_tls(Arc::new(builder.with_single_cert(chain, key).unwrap()).into()).await
}

async fn attempt(server: &Server, egress: &Arc<Egress>, mut input: Value) -> Reply {
    input["url"] = format!("https://localhost:{}", server.port).into();
    send(&sink_of(&create(input).unwrap(), egress)).await
}

#[tokio::test]
async fn a_private_authority_is_trusted_only_by_the_destination_that_names_it() {
    let (authority, egress) = (Authority::new("ours"), loopback());
    let server = serve(&authority.issue("localhost"), None).await;
    for _ in 0..2 {
        assert_delivered(&attempt(&server, &egress, json!({"ca_pem": authority.pem()})).await);
    }
    assert_eq!(server.connections(), 1);
    for input in [json!({}), json!({"ca_pem": Authority::new("theirs").pem()})] {
        assert_unavailable(&attempt(&server, &egress, input).await, "issuer is not trusted");
    }
    assert_eq!(server.seen().len(), 2);
}

#[tokio::test]
async fn a_wrong_name_or_an_old_certificate_passes_only_if_verification_is_off() {
    let (authority, egress) = (Authority::new("ours"), loopback());
    let mut expired = parameters("localhost");
    expired.not_after = rcgen::date_time_ymd(2001, 1, 1);
    for (parameters, cause) in [(parameters("other"), "not valid for name"), (expired, "expired")] {
        let server = serve(&authority.sign(&parameters), None).await;
        assert_delivered(&attempt(&server, &egress, json!({"allow_invalid_certs": true})).await);
        let reply = attempt(&server, &egress, json!({"ca_pem": authority.pem()})).await;
        assert_unavailable(&reply, cause);
    }
}

#[tokio::test]
async fn a_self_signed_certificate_can_be_its_own_authority() {
    let own = Authority::new("self-signed");
    let identity = Identity { certificate: own.pem(), key: own.0.key().serialize_pem() };
    let server = serve(&identity, None).await;
    assert_delivered(&attempt(&server, &loopback(), json!({"ca_pem": own.pem()})).await);
    for input in [json!({}), json!({"ca_pem": Authority::new("self-signed").pem()})] {
        assert_unavailable(&attempt(&server, &loopback(), input).await, "self-signed");
    }
    let by_address = json!({"url": server.url().replace("http", "https"), "ca_pem": own.pem()});
    assert_unavailable(&send(&sink(by_address)).await, "not valid for name");
}

#[tokio::test]
async fn a_client_certificate_is_presented_and_never_lent() {
    let (authority, egress) = (Authority::new("ours"), loopback());
    let server = serve(&authority.issue("localhost"), Some(&authority)).await;
    let Identity { certificate, key } = authority.issue("client");
    let ca_pem = authority.pem();
    let mutual = json!({"ca_pem": ca_pem, "client_cert_pem": certificate, "client_key_pem": key});
    assert_delivered(&attempt(&server, &egress, mutual).await);
    let reply = attempt(&server, &egress, json!({"ca_pem": ca_pem})).await;
    assert_unavailable(&reply, "requires a client certificate");
}

#[tokio::test]
async fn tls_runs_end_to_end_through_the_proxy() {
    let authority = Authority::new("ours");
    let server = serve(&authority.issue("localhost"), None).await;
    let port = server.port;
    let proxy = Server::start(move |_| Act::Tunnel(port)).await;
    let egress = super::egress::behind(&proxy, loopback_settings());
    assert_delivered(&attempt(&server, &egress, json!({"ca_pem": authority.pem()})).await);
    assert_eq!(proxy.seen().len(), 1);
}

#[test]
fn pem_is_checked_at_save() {
    let authority = Authority::new("ours");
    let (Identity { certificate, key }, other) = (authority.issue("a"), authority.issue("b"));
    let hollow = "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----";
    for (mut input, path) in [
        (json!({"ca_pem": "junk"}), "ca_pem"),
        (json!({"ca_pem": hollow}), "ca_pem"),
        (json!({"client_cert_pem": certificate}), "client_key_pem"),
        (json!({"client_key_pem": key}), "client_cert_pem"),
        (json!({"client_cert_pem": hollow, "client_key_pem": key}), "client_cert_pem"),
        (json!({"client_cert_pem": certificate, "client_key_pem": "junk"}), "client_key_pem"),
        (json!({"client_cert_pem": certificate, "client_key_pem": other.key}), "client_key_pem"),
        (
            json!({"client_cert_pem": certificate.clone() + &key, "client_key_pem": key}),
            "client_cert_pem",
        ),
    ] {
        input["url"] = "https://localhost".into();
        assert_eq!(paths(&create(input.clone()).unwrap_err()), [path], "{input}");
    }
}
