//! The token, the checks against other sites, the limits, and secrets.

use std::io::Write;
use std::net::TcpStream;

use serde_json::json;

use super::site::{Answer, Site, WAITER, eventually, text};

const TOKEN: &str = "0123456789abcdef0123";

#[test]
fn only_loopback_is_served_without_a_token() {
    let site = Site::new(&[]);
    site.refused("--listen 0.0.0.0:0").failed("", &["0.0.0.0:0", "needs a token", "FLOW_TOKEN"]);
    site.refused("--listen 7070").failed("", &["give a host and a port"]);
    site.write("short", "abc\n");
    site.refused("--token-file short").failed("", &["at least 16"]);
    assert_eq!(site.refused("--resend").status, Some(2));
    site.refused("--token-file missing").failed("", &["cannot read missing"]);
    assert!(!site.folder.path("data").exists());
    site.with_variable("FLOW_TOKEN", "").refused("").failed("", &["at least 16"]);
}

#[test]
fn with_a_token_every_route_that_shows_or_changes_anything_needs_it() {
    let site = Site::new(&[("a", WAITER)]).with_variable("FLOW_TOKEN", TOKEN);
    let server = site.serve("");
    let mut public = Vec::new();
    for (path, operations) in server.get("/openapi.json")["paths"].as_object().unwrap() {
        let method = operations.as_object().unwrap().keys().next().unwrap().to_uppercase();
        let answer = server.send(&format!("{method} {}", path.replace(['{', '}'], "")), "", "");
        if answer.status == 401 {
            answer.is_problem(401, "unauthorized", "Bearer");
            assert!(answer.head.contains("www-authenticate: bearer"));
        } else {
            public.push(path.clone());
        }
    }
    public.sort();
    assert_eq!(public, ["/healthz", "/hooks/{name}", "/openapi.json"]);
    for wrong in [&TOKEN[1..], &format!("{TOKEN}4"), &TOKEN.to_uppercase()] {
        let header = format!("authorization: Bearer {wrong}\n");
        server.send("GET /runs", &header, "").is_problem(401, "unauthorized", "wrong");
    }
    let right = format!("authorization: bearer {TOKEN}\nhost: flows.example\n");
    server.send("POST /flows/a/runs", &right, "").json(202);
}

#[test]
fn a_page_of_another_site_can_neither_start_a_run_nor_read_one() {
    let site = Site::new(&[("a", WAITER)]);
    let server = site.serve("");
    for headers in [
        "origin: https://other.example\n",
        "origin: http://127.0.0.1:1\n",
        "origin: null\n",
        "sec-fetch-site: cross-site\n",
        "sec-fetch-site: same-site\nsec-fetch-dest: document\n",
        // A name that has been made to lead to loopback.
        "host: other.example\norigin: http://other.example\nsec-fetch-site: same-origin\n",
        "host: 127.0.0.1.other.example\n",
        "host: localhost.other.example:7070\n",
    ] {
        for line in ["POST /flows/a/runs", "GET /runs", "OPTIONS /runs"] {
            let answer = server.send(line, headers, "");
            answer.is_problem(403, "forbidden", "");
            assert!(!answer.head.contains("access-control"));
        }
    }
    assert_eq!(server.ids(""), [""; 0]);
    let own = format!("origin: http://{}\n", server.address);
    for headers in [&own, "sec-fetch-site: same-origin\n", "host: localhost:1\n", "host: [::1]:1\n"]
    {
        let answer = server.send("POST /flows/a/runs", headers, "");
        assert!(answer.status == 202 && answer.head.contains("x-content-type-options: nosniff"));
    }
}

#[test]
fn a_large_body_is_refused_before_it_has_come() {
    let site = Site::new(&[("a", WAITER)]);
    let server = site.serve("--max-body 1KiB");
    let chunk = format!("401\r\n{}\r\n", " ".repeat(0x401));
    for rest in [
        "content-length: 1025\r\n\r\n".to_owned(),
        format!("transfer-encoding: chunked\r\n\r\n{chunk}"),
    ] {
        let mut stream = TcpStream::connect(&server.address).unwrap();
        write!(
            stream,
            "POST /flows/a/runs HTTP/1.1\r\nhost: localhost\r\nconnection: close\r\n{rest}"
        )
        .unwrap();
        Answer::read(stream).unwrap().is_problem(413, "too-large", "1KiB");
    }
    server.send("POST /flows/a/runs", "", &" ".repeat(4 << 20)).is_problem(
        413,
        "too-large",
        "--max-body",
    );
    server.send("POST /flows/a/runs", "", &format!("{{}}{}", " ".repeat(1022))).json(202);
}

#[test]
fn connections_queued_runs_and_unread_signals_have_limits() {
    let site = Site::new(&[("a", &format!("max_runs = 1\n{WAITER}"))]);
    let server = site.serve("--max-queued 2 --max-body 6MiB");
    let first = server.start("a", json!({}));
    server.waiting(&first);
    let queued = [(); 2].map(|()| server.start("a", json!({})));
    let answer = server.post("/flows/a/runs", json!({}));
    answer.is_problem(429, "too-many", "--max-queued");
    assert!(answer.head.contains("retry-after"));
    server.act(&queued[0], "cancel").json(200);
    server.start("a", json!({}));

    let (line, large) =
        (format!("POST /runs/{first}/signals/other"), format!("\"{}\"", "x".repeat(5 << 20)));
    assert_eq!([(); 4].map(|()| server.send(&line, "", &large).status), [202, 202, 202, 429]);
    let more = "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 996)
        INSERT INTO signals (run, name, body) SELECT 1, 'other', '1' FROM n";
    site.store().execute(more, []).unwrap();
    server.send(&line, "", "1").json(202);
    server.send(&line, "", "1").is_problem(429, "too-many", "1000 unread signals");
    // The signal that the run waits for is never unread, so it always gets through.
    server.signal(&first, "go", json!(1));
    assert_eq!(server.output(&first), json!([1]));

    drop(server);
    let server = site.serve("--max-connections 2");
    let open = [(); 2].map(|()| TcpStream::connect(&server.address).unwrap());
    server.send("GET /healthz", "", "").is_problem(503, "unavailable", "--max-connections");
    drop(open);
    eventually(|| server.send("GET /healthz", "", "").status == 200);
}

#[test]
fn a_secret_option_is_never_shown() {
    let parent = "option.key = { secret = true, env = 'KEY' }
        option.pin = { secret = true, default = 'usual-pin' }
        step = [
          { log = 'using {{ option.key }}' },
          { start = 'child', input = { given = 'option.key' }, into = 'back' },
          { set = { pin = 'option.pin', same = 'back == option.key' } },
          { wait = 'go', into = 'fails' },
          { fail = 'no luck with {{ option.key }}', when = 'fails' },
        ]";
    let site = Site::new(&[("parent", parent), ("child", "step = [{ map = 'given' }]")]);
    let site = site.with_variable("KEY", "hunter-two");
    let server = site.serve("--allow-env KEY");
    let ids = [false, true].map(|fails| {
        let id = server.start(
            "parent",
            json!({"input": {"note": "my own-pin"}, "options": {"pin": "own-pin"}}),
        );
        server.signal(&id, "go", json!(fails));
        id
    });
    let masked = json!({"note": "my ***parent.pin***", "back": "***parent.key***", "pin": "***parent.pin***", "same": true, "fails": false});
    assert_eq!(server.output(&ids[0]), json!([masked]));
    assert!(text(&server.ends(&ids[1], "failed")["error"]).contains("no luck with ***"));

    let mut paths =
        Vec::from(["/runs", "/flows", "/flows/parent/manifest", "/metrics"].map(String::from));
    paths.extend(
        server
            .ids("")
            .iter()
            .flat_map(|id| ["", "/steps", "/events"].map(|it| format!("/runs/{id}{it}"))),
    );
    assert_eq!(paths.len(), 16);
    for path in paths {
        let shown = server.send(&format!("GET {path}"), "", "");
        assert!(
            shown.status == 200
                && ["hunter-two", "own-pin", "usual-pin"].iter().all(|it| !shown.text.contains(it)),
            "{path}: {}",
            shown.text
        );
    }
}
