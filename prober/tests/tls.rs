//! HTTPS against a server on loopback with a certificate of its own.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::Arc;
use std::time::Duration;

use cachecast_formats::trace::{Segment, Trace, TraceWriter};
use cachecast_formats::{Batch, Request};
use cachecast_prober::{Sampling, Settings, enrich, probe};
use rustls::pki_types::PrivateKeyDer;
use rustls::{ServerConfig, ServerConnection, StreamOwned};
use tempfile::TempDir;

const HANDSHAKE_DELAY: Duration = Duration::from_millis(100);

/// Starts a server certified for `name`; gives a trace that asks it as `localhost`, and settings that trust it.
fn site_certified_for(name: &str) -> (TempDir, Settings) {
    let certified = rcgen::generate_simple_self_signed([name.into()]).unwrap();
    let key = PrivateKeyDer::Pkcs8(certified.signing_key.serialize_der().into());
    #[allow(deprecated, reason = "ring is the one provider that the crate builds")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let config = ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions().unwrap();
    let config = config.with_no_client_auth();
    let config = Arc::new(config.with_single_cert(vec![certified.cert.der().clone()], key).unwrap());
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    std::thread::spawn(move || {
        for socket in listener.incoming().flatten() {
            std::thread::sleep(HANDSHAKE_DELAY);
            let mut stream = StreamOwned::new(ServerConnection::new(config.clone()).unwrap(), socket);
            if BufReader::new(&mut stream).lines().map_while(Result::ok).any(|line| line.is_empty()) {
                let _ = stream.write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\nConnection: close\r\n\r\n");
            }
        }
    });

    let (folder, mut batch) = (tempfile::tempdir().unwrap(), Batch::default());
    let url = format!("https://localhost:{}/a", address.port());
    batch.push(&Request { method: "GET", status: Some(200), url: &url, ..Request::default() });
    let mut writer = TraceWriter::create(folder.path()).unwrap();
    writer.stage(&Segment::encode(&[batch]).unwrap()).unwrap();
    writer.commit(&mut writer.ledger().unwrap()).unwrap();

    let ca_cert = folder.path().join("ca.pem");
    std::fs::write(&ca_cert, certified.cert.pem()).unwrap();
    let settings = Settings {
        rate: "1000".parse().unwrap(),
        connect_to: vec![format!("localhost={address}").parse().unwrap()],
        ca_cert: Some(ca_cert),
        ..Settings::default()
    };
    (folder, settings)
}

fn outcomes(folder: &TempDir, settings: &Settings) -> Vec<&'static str> {
    enrich(folder.path(), settings, Default::default(), |_, _| {}).unwrap().outcomes().keys().copied().collect()
}

#[test]
fn a_private_authority_is_trusted_only_when_named() {
    let (folder, settings) = site_certified_for("localhost");
    assert_eq!(outcomes(&folder, &Settings { ca_cert: None, ..settings.clone() }), ["tls_failure"]);
    assert_eq!(outcomes(&folder, &settings), ["no_stamp"]);
}

#[test]
fn the_certificate_must_name_the_site_and_not_the_address_it_is_routed_to() {
    let (folder, settings) = site_certified_for("127.0.0.1");
    assert_eq!(outcomes(&folder, &settings), ["tls_failure"]);
}

#[test]
fn the_handshake_counts_as_connecting() {
    let (folder, settings) = site_certified_for("localhost");
    probe(folder.path(), &settings, Sampling { rounds: 1, max_bytes: 1 << 20 }, |_, _| {}).unwrap();
    let sample = &Trace::open(folder.path()).unwrap().probe_samples().unwrap()[0];
    assert!(sample.connect_us >= Some(HANDSHAKE_DELAY.as_micros() as i64), "{sample:?}");
    assert!(sample.server.starts_with("https://localhost:"));
}
