//! Hooks that come in, and callbacks that go out.

use std::time::{SystemTime, UNIX_EPOCH};

use base64::prelude::{BASE64_STANDARD, Engine};
use ring::hmac;
use serde_json::{Value, json};

use super::site::{Site, WAITER, eventually, text};
use crate::server::{read_request, response, serve_connections};
use crate::support::PATIENCE;

const SECRET: &str = "whsec_c2VjcmV0LWtleS1vZi1hLXRlc3Q=";

fn hmac_of(key: &[u8], text: &str) -> hmac::Tag {
    hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), text.as_bytes())
}

fn signature(secret: &str, id: &str, timestamp: &str, body: &str) -> String {
    let key = BASE64_STANDARD.decode(&secret.trim()["whsec_".len()..]).unwrap();
    format!("v1,{}", BASE64_STANDARD.encode(hmac_of(&key, &format!("{id}.{timestamp}.{body}"))))
}

fn hooked(signature: &str) -> String {
    format!(
        "hook = {{ signature = '{signature}', secret = 'key' }}
         option.key = {{ secret = true, env = 'KEY' }}\nstep = [{{ map = 'this' }}]"
    )
}

#[test]
fn a_standard_webhook_starts_one_run_if_it_is_signed_and_fresh() {
    let site =
        Site::new(&[("paid", &hooked("standard")), ("plain", WAITER)]).with_variable("KEY", SECRET);
    let server = site.serve("--allow-env KEY");
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs();
    let signed = |id: &str, time: u64, body: &str| {
        let signature = signature(SECRET, id, &time.to_string(), body);
        format!(
            "host: tunnel.example\nwebhook-id: {id}\nwebhook-timestamp: {time}\nwebhook-signature: v1,b2xk {signature}\n"
        )
    };
    let body = r#"{ "amount": 5 }"#;
    for (headers, words) in [
        (String::new(), "is missing"),
        (signed("a", now, r#"{"amount":5}"#), "is wrong"),
        (signed("a", now, body).replace("id: a", "id: b"), "is wrong"),
        (signed("a", now - 1000, body), "5 minutes"),
        (signed("a", now + 1000, body), "5 minutes"),
    ] {
        server.send("POST /hooks/paid", &headers, body).is_problem(401, "bad-signature", words);
    }
    server.send("POST /hooks/plain", &signed("a", now, body), body).is_problem(
        404,
        "no-such-flow",
        "hook",
    );
    assert_eq!(server.ids(""), [""; 0]);

    let first = server.send("POST /hooks/paid", &signed("a", now, body), body).json(202);
    assert_eq!(server.send("POST /hooks/paid", &signed("a", now + 1, body), body).json(202), first);
    assert_eq!(first, json!({"id": server.ids("")[0]}));
    let run = server.ends(text(&first["id"]), "done");
    assert_eq!([&run["output"], &run["trigger"]], [&json!([{"amount": 5}]), &json!("hook")]);
}

#[test]
fn a_hook_may_be_signed_as_github_does_and_one_with_no_key_takes_nothing() {
    let site = Site::new(&[("push", &hooked("github"))]);
    let signed = |key: &str, body| {
        let hex = String::from_iter(
            hmac_of(key.as_bytes(), body).as_ref().iter().map(|it| format!("{it:02x}")),
        );
        format!("x-hub-signature-256: sha256={hex}\n")
    };
    let server = site.serve("--allow-env KEY");
    server.send("POST /hooks/push", &signed("", "a=1"), "a=1").is_problem(
        503,
        "flow-unloadable",
        "log",
    );
    drop(server);

    let site = site.with_variable("KEY", "open sesame");
    let server = site.serve("--allow-env KEY");
    server.send("POST /hooks/push", &signed("other", "a=1"), "a=1").is_problem(
        401,
        "bad-signature",
        "wrong",
    );
    let headers = signed("open sesame", "a=1");
    let accepted = server.send("POST /hooks/push", &headers, "a=1").json(202);
    assert_eq!(server.output(text(&accepted["id"])), json!(["a=1"]));
    let as_json = headers + "content-type: application/json\n";
    server.send("POST /hooks/push", &as_json, "a=1").is_problem(400, "bad-request", "not JSON");
}

#[test]
fn a_callback_is_signed_and_tried_again_also_after_a_crash() {
    let (sender, deliveries) = crossbeam_channel::unbounded();
    let address = serve_connections(move |stream| {
        // The signature's case matters, so the head is looked at before it is read.
        let mut start = [0; 4096];
        let mut head = String::new();
        while !head.contains("\r\n\r\n") {
            let length = stream.peek(&mut start).unwrap();
            head = String::from_utf8_lossy(&start[..length]).into();
        }
        sender.send((head, read_request(&stream).unwrap().body, stream)).ok();
    });
    let site = Site::new(&[("a", "step = [{ map = '7' }]")]);
    let mut server = site.serve("--allow-net 127.0.0.1");
    let id = server.start("a", json!({"callback": format!("http://me:hunter-two@{address}/done")}));
    let (secret, mut seen) = (site.folder.read("data/callback-secret"), Vec::new());
    let mut answer = |status| {
        let (head, body, mut stream) = deliveries.recv_timeout(PATIENCE).unwrap();
        let header = |name: &str| {
            head.lines().find_map(|it| it.strip_prefix(&format!("webhook-{name}: "))).unwrap()
        };
        assert_eq!(
            header("signature"),
            signature(&secret, header("id"), header("timestamp"), &body)
        );
        seen.push((header("id").to_owned(), body));
        std::io::Write::write_all(&mut stream, response(status, "", "").as_bytes()).unwrap();
    };
    answer(500);
    let callback = |server: &super::site::Server, id: &str| {
        server.get(&format!("/runs/{id}"))["callback"].take()
    };
    eventually(|| callback(&server, &id)["attempts"] == 1);
    drop(server);
    server = site.serve("--allow-net 127.0.0.1");
    answer(204);
    eventually(|| callback(&server, &id)["status"] == "delivered");
    assert!(!callback(&server, &id).to_string().contains("hunter-two"));

    let gone = server.start("a", json!({"callback": format!("http://{address}/gone")}));
    answer(410);
    eventually(|| callback(&server, &gone)["status"] == "failed");
    assert!(text(&callback(&server, &gone)["error"]).contains("410"));
    assert!(seen[0] == seen[1] && seen[0].0 != seen[2].0);
    let sent: Value = serde_json::from_str(&seen[0].1).unwrap();
    assert_eq!(
        [&sent["id"], &sent["status"], &sent["output"]],
        [&json!(id), &json!("done"), &json!([7])]
    );
}
