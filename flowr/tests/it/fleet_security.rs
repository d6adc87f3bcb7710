//! Credentials and TLS for the NATS server.

use std::process::Command;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use nkeys::KeyPair;
use serde_json::{Value, json};

use crate::fleet::spinning;
use crate::nats::{Nats, ready_worker, worker_command};
use crate::support::{Flow, finish};

/// Runs a job with these options on both sides, and checks that `secret` shows nowhere.
fn assert_works(options: &str, variables: &[(&str, &str)], secret: &str) {
    let flow = spinning("");
    let verbose = variables
        .iter()
        .copied()
        .chain([("RUST_LOG", "trace,cranelift=off,wasmtime=off,regalloc2=off")]);
    let worker = ready_worker(worker_command(&format!("--worker {options}")).envs(verbose.clone()));
    let child = flow
        .command(&format!("--trace trace --report report --remote {options}"))
        .envs(verbose)
        .spawn();
    let outcome = finish(child.unwrap(), b"7\n");
    assert_eq!((outcome.status, &*outcome.stdout), (Some(0), "7\n"), "{}", outcome.stderr);
    for text in [outcome.stderr, worker.log(), flow.read("trace"), flow.read("report")] {
        assert!(!text.contains(secret), "{text}");
    }
}

#[test]
fn a_password_works_and_a_wrong_one_fails_at_once() {
    let nats =
        Nats::configured(Flow::empty(), r#"authorization { user: me, password: "open@sesame" }"#);
    assert_works(&format!("nats://me:open%40sesame@127.0.0.1:{}", nats.port), &[], "sesame");
    assert_works(&nats.url(), &[("NATS_USER", "me"), ("NATS_PASSWORD", "open@sesame")], "sesame");

    let wrong =
        spinning("").run(&format!("--remote nats://me:barley@127.0.0.1:{}", nats.port), "7\n");
    wrong.failed("", &["authorization violation"]);
    let garbled = spinning("").run("--remote nats://me:bar/ley@127.0.0.1", "");
    assert_eq!(garbled.status, Some(2));
    assert!(
        !wrong.stderr.contains("ley")
            && !wrong.stderr.contains("waiting")
            && !garbled.stderr.contains("ley")
    );
}

#[test]
fn a_token_works() {
    let nats = Nats::configured(Flow::empty(), "authorization { token: sesame }");
    assert_works(&format!("nats://sesame@127.0.0.1:{}", nats.port), &[], "sesame");
    assert_works(&nats.url(), &[("NATS_TOKEN", "sesame")], "sesame");
}

fn jwt(issuer: &KeyPair, subject: &KeyPair, nats: Value) -> String {
    let encode = |part: Value| URL_SAFE_NO_PAD.encode(part.to_string());
    let claims = json!({"jti": "1", "iat": 1, "name": "test", "iss": issuer.public_key(), "sub": subject.public_key(), "nats": nats});
    let signed =
        format!("{}.{}", encode(json!({"typ": "JWT", "alg": "ed25519-nkey"})), encode(claims));
    format!("{signed}.{}", URL_SAFE_NO_PAD.encode(issuer.sign(signed.as_bytes()).unwrap()))
}

#[test]
fn a_creds_file_works() {
    let (operator, system, account, user) = (
        KeyPair::new_operator(),
        KeyPair::new_account(),
        KeyPair::new_account(),
        KeyPair::new_user(),
    );
    let limits = json!({"subs": -1, "data": -1, "payload": -1, "conn": -1, "disk_storage": -1, "streams": -1, "consumer": -1});
    let settings = format!(
        "operator: {:?}\nsystem_account: {}\nresolver: MEMORY\nresolver_preload {{ {}: {:?}, {}: {:?} }}",
        jwt(&operator, &operator, json!({"type": "operator", "version": 2})),
        system.public_key(),
        system.public_key(),
        jwt(&operator, &system, json!({"type": "account", "version": 2})),
        account.public_key(),
        jwt(&operator, &account, json!({"type": "account", "version": 2, "limits": limits})),
    );
    let token = jwt(
        &account,
        &user,
        json!({"type": "user", "version": 2, "subs": -1, "data": -1, "payload": -1}),
    );
    let seed = user.seed().unwrap();
    let block = |name, text| format!("-----BEGIN {name}-----\n{text}\n------END {name}------\n");
    let folder = Flow::empty()
        .file("creds", block("NATS USER JWT", &token) + &block("USER NKEY SEED", &seed));
    let nats = Nats::configured(folder, &settings);
    assert_works(
        &format!("{} --nats-creds {}", nats.url(), nats.folder.path("creds").display()),
        &[],
        &seed,
    );
    spinning("")
        .run(&format!("{} --nats-creds root.toml", nats.remote()), "")
        .failed("", &["not a NATS creds file"]);
}

#[test]
fn tls_works_with_a_client_certificate_and_an_unknown_server_is_refused() {
    let folder = Flow::empty();
    let new_key = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
    let leaf = "-CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE";
    for (name, more) in [("ca", ""), ("leaf", leaf)] {
        let words = format!("{new_key} -subj /CN={name} -keyout {name}.key -out {name}.pem {more}");
        let made = Command::new("openssl")
            .args(words.split_whitespace())
            .current_dir(folder.path(""))
            .output();
        assert!(made.expect("`make setup` installs openssl").status.success());
    }
    let nats = Nats::configured(
        folder,
        "tls { cert_file: leaf.pem, key_file: leaf.key, ca_file: ca.pem, verify: true }",
    );
    let [ca, certificate, key] =
        ["ca.pem", "leaf.pem", "leaf.key"].map(|name| nats.folder.path(name).display().to_string());
    let options =
        format!("tls://127.0.0.1:{} --nats-cert {certificate} --nats-key {key}", nats.port);
    assert_works(&format!("{options} --nats-ca {ca}"), &[], "PRIVATE KEY");
    spinning("").run(&format!("--remote {options}"), "").failed("", &["certificate"]);
}
