//! Submitting runs, reading them, and the routes that describe the service.

use std::io::{BufRead, BufReader};

use serde_json::{Value, json};

use super::site::{Site, WAITER, text};

const DOUBLE: &str = "step = [{ map = 'n * 2' }]";

#[test]
fn a_run_gives_its_output_or_its_error() {
    let site = Site::new(&[("double", DOUBLE)]);
    let server = site.serve("");
    let accepted = server.post("/flows/double/runs", json!({"input": {"n": 21}}));
    let id = text(&accepted.json(202)["id"]).to_owned();
    assert!(accepted.head.contains(&format!("location: /runs/{id}")));
    let run = server.ends(&id, "done");
    assert_eq!(
        [&run["input"], &run["output"], &run["error"]],
        [&json!({"n": 21}), &json!([42]), &Value::Null]
    );
    assert_eq!(run["version"], server.get("/flows/double")["version"]);
    assert!(["created_at", "started_at", "finished_at"].map(|it| text(&run[it])).is_sorted());

    let failed = server.run("double", json!({"input": {"m": 1}}));
    assert_eq!(failed["status"], "failed");
    assert!(text(&failed["error"]).contains("there is no field `n`"), "{failed}");
    let step = &server.get(&format!("/runs/{}/steps", text(&failed["id"])))["steps"][0];
    assert_eq!(
        [&step["path"], &step["status"], &step["input"]],
        [&json!("map"), &json!("failed"), &json!({"m": 1})]
    );
}

#[test]
fn a_flow_that_reads_gets_the_input_as_its_standard_input() {
    let flow = "option.times = { default = 2 }
        step = [{ read = 'json' }, { log = 'saw {{ this }}' }, { map = 'this * option.times' }]";
    let site = Site::new(&[("scale", flow), ("echo", "step = [{ map = 'this' }]")]);
    let server = site.serve("");
    let run = server.run("scale", json!({"input": "1\n2\n", "options": {"times": 10}}));
    assert_eq!([&run["output"], &run["options"]], [&json!([10, 20]), &json!({"times": 10})]);
    assert_eq!(run["log"], "saw 1\nsaw 2\n");
    assert_eq!(server.run("scale", json!({"input": [3, 4]}))["output"], json!([6, 8]));
    assert_eq!(
        server.send("POST /flows/scale/runs?wait=5min", "", "").json(200)["output"],
        json!([])
    );

    let exact = r#"{"z":123456789012345678901234567890,"a":1.0,"authorization":"é\n"}"#;
    let answer =
        server.send("POST /flows/echo/runs?wait=5min", "", &format!(r#"{{"input":{exact}}}"#));
    assert!(answer.text.contains(&format!(r#""output":[{exact}]"#)), "{}", answer.text);
}

#[test]
fn what_is_not_understood_is_refused_and_starts_nothing() {
    let site =
        Site::new(&[("a", "option.n = { type = 'integer' }\nstep = [{ map = 'option.n' }]")]);
    let server = site.serve("");
    let deep = format!(r#"{{"input":{}{}}}"#, "[".repeat(100_000), "]".repeat(100_000));
    for (body, status, name, words) in [
        ("{", 400, "bad-request", "not JSON"),
        (&deep, 400, "bad-request", "not JSON"),
        ("[1]", 400, "bad-request", "must be an object"),
        (r#"{"inputs":1}"#, 400, "bad-request", r#"no field "inputs""#),
        ("{}", 422, "invalid", "`n` is required"),
        (r#"{"options":{"n":"x"}}"#, 422, "invalid", "takes a whole number"),
        (r#"{"options":{"m":1}}"#, 422, "invalid", r#"no option "m""#),
        (r#"{"options":[]}"#, 422, "invalid", "must be an object"),
        (r#"{"group":""}"#, 422, "invalid", "`group` must be"),
        (r#"{"callback":"http://127.0.0.1:1/"}"#, 422, "invalid", "--allow-net 127.0.0.1"),
        (r#"{"callback":"file:///a"}"#, 422, "invalid", "http or https"),
    ] {
        server.send("POST /flows/a/runs", "", body).is_problem(status, name, words);
    }
    for (line, status, name, words) in [
        ("POST /flows/b/runs", 404, "no-such-flow", r#""b""#),
        ("POST /flows/..%2Fflows%2Fa/runs", 404, "no-such-flow", "../flows/a"),
        ("POST /flows/a/runs?wait=soon", 400, "bad-request", "a duration"),
        ("POST /flows/a/runs?wiat=1s", 400, "bad-request", "wait, until"),
        ("GET /runs?status=lost", 400, "bad-request", "one of queued"),
        ("GET /runs?limit=0", 400, "bad-request", "from 1 to 1000"),
        ("GET /runs?since=today", 400, "bad-request", "a time"),
        ("GET /runs/%ff", 400, "bad-request", "UTF-8"),
        ("GET /runs/1", 404, "no-such-run", r#""1""#),
        ("GET /runs/1/steps", 404, "no-such-run", ""),
        ("GET /runs/1/events", 404, "no-such-run", ""),
        ("POST /runs/1/cancel", 404, "no-such-run", ""),
        ("POST /runs/1/signals/go", 404, "no-such-run", ""),
        ("GET /nothing", 404, "not-found", "openapi"),
        ("GET /flows/a/runs", 405, "method-not-allowed", "Allow"),
    ] {
        server.send(line, "", "").is_problem(status, name, words);
    }
    assert!(server.send("PUT /flows/a/runs", "", "").head.contains("allow: post"));
    assert_eq!(server.ids(""), [""; 0]);
}

#[test]
fn an_idempotency_key_gives_the_first_run_back() {
    let site = Site::new(&[("a", WAITER), ("b", WAITER)]);
    let server = site.serve("");
    let submit =
        |key: &str| server.send("POST /flows/a/runs", &format!("idempotency-key: {key}\n"), "{}");
    let answers = std::thread::scope(|scope| {
        let threads =
            Vec::from_iter((0..16).map(|n| scope.spawn(move || submit(["k", "\"k\""][n % 2]))));
        Vec::from_iter(threads.into_iter().map(|thread| thread.join().unwrap()))
    });
    let [id] = &server.ids("")[..] else { panic!("there is not one run") };
    assert!(answers.iter().all(|answer| answer.json(202)["id"] == **id));
    assert_eq!(
        answers.iter().filter(|it| it.head.contains("idempotent-replayed: true")).count(),
        15
    );
    let key = "idempotency-key: k\n";
    server.send("POST /flows/a/runs", key, r#"{"input":1}"#).is_problem(
        422,
        "key-reused",
        "another body",
    );
    submit(&"k".repeat(256)).is_problem(400, "bad-request", "255");
    assert_ne!(server.send("POST /flows/b/runs", key, "{}").json(202)["id"], **id);

    let signal = format!("POST /runs/{id}/signals/go?wait=5min");
    assert_eq!(server.send(&signal, key, "7").json(200)["output"], json!([7]));
    assert_eq!(server.send(&signal, key, "7").json(200)["output"], json!([7]));
    server.send(&signal, "", "7").is_problem(409, "conflict", "`done`");

    drop(server);
    std::fs::remove_dir_all(site.folder.path("flows/a")).unwrap();
    let server = site.serve("");
    assert_eq!(server.send("POST /flows/a/runs", key, "{}").json(202)["id"], **id);
    site.store()
        .execute("UPDATE idempotency_keys SET expires_at = expires_at - 86400000000", [])
        .unwrap();
    server.send("POST /flows/a/runs", key, "{}").is_problem(404, "no-such-flow", "");
}

#[test]
fn runs_are_listed_in_pages_by_flow_status_group_and_time() {
    let site = Site::new(&[("double", DOUBLE), ("waiter", WAITER)]);
    let server = site.serve("");
    let runs = Vec::from_iter((0..5).map(|n| server.run("double", json!({"input": {"n": n}}))));
    let done = Vec::from_iter(runs.iter().map(|run| text(&run["id"])));
    let waiting = server.start("waiter", json!({"group": "g 1"}));
    server.waiting(&waiting);
    assert_eq!(server.ids("limit=2&flow=double"), done);
    assert_eq!(server.ids("limit=5&flow=double&status=done"), done);
    assert_eq!(server.ids("status=waiting"), [&*waiting]);
    assert_eq!(server.ids("group=g+1"), [&*waiting]);
    assert_eq!(server.ids("flow=double&status=waiting"), [""; 0]);
    let [since, before] = [1, 3].map(|n| text(&runs[n]["created_at"]));
    assert_eq!(server.ids(&format!("since={since}&before={before}")), done[1..3]);
    assert_eq!(server.get(&format!("/runs/{waiting}?wait=10ms"))["status"], "waiting");
    assert_eq!(server.post("/flows/waiter/runs?wait=10ms", json!({})).status, 202);
}

#[test]
fn events_follow_a_run_and_go_on_from_the_last_that_was_seen() {
    let flow = "step = [{ flatten = '[1, 2]' }, { wait = 'go', max_parallel = 1 }]";
    let site = Site::new(&[("twice", flow)]);
    let server = site.serve("");
    let id = server.start("twice", json!({}));
    server.signal(&id, "go", json!("a\nb"));
    server.waiting(&id);
    let line = format!("GET /runs/{id}/events");
    let stream = BufReader::new(server.begin(&line, "", "").unwrap());
    let mut lines = stream.lines().map(Result::unwrap);
    let first = Vec::from_iter(lines.by_ref().take_while(|line| line != "event: run")).join("\n");
    assert!(
        first.contains("text/event-stream")
            && first.contains(r#""path":"wait","status":"waiting""#),
        "{first}"
    );
    assert!(first.contains("event: output\ndata: {\"index\":0,\"values\":[\"a\\nb\"]}"), "{first}");
    let seen = lines.next().unwrap().replace("id:", "last-event-id:") + "\n";

    server.signal(&id, "go", json!("c"));
    let live = Vec::from_iter(lines).join("\n");
    for rest in [&live, &server.send(&line, &seen, "").text] {
        assert!(
            rest.contains(r#"{"index":1,"values":["c"]}"#) && !rest.contains(r#""index":0"#),
            "{rest}"
        );
        assert!(rest.trim_end().lines().last().unwrap().contains(r#""status":"done""#), "{rest}");
    }
    let last = live.lines().rfind(|line| line.starts_with("id:")).unwrap();
    assert_eq!(server.send(&line, &format!("last-event-{last}\n"), "").status, 204);
}

#[test]
fn flows_are_described_and_a_change_needs_no_restart() {
    let declared =
        "description = 'Counts'\nmax_runs = 2\nschedule = { cron = '0 0 29 2 *', zone = 'UTC' }
        option.n = { default = 1, help = 'How many' }\nstep = [{ map = 'option.n' }]";
    let site = Site::new(&[("a", declared), ("b", WAITER)]);
    let server = site.serve("");
    let page = server.get("/flows?limit=1");
    let flow = &page["flows"][0];
    assert_eq!(
        [&flow["description"], &flow["max_runs"], &page["next"]],
        [&json!("Counts"), &json!(2), &json!("a")]
    );
    let option = json!({"name": "n", "type": "number", "required": false, "default": 1, "help": "How many", "env": null, "secret": false});
    assert_eq!(flow["options"], json!([option]));
    assert!(text(&flow["schedule"]["next"]).ends_with("-02-29T00:00:00.000000Z"), "{flow}");
    assert_eq!(server.get("/flows?cursor=a")["flows"][0]["name"], "b");

    let old = server.waiting(&server.start("b", json!({})));
    site.deploy("b", "step = [{ map = '2' }]");
    site.deploy("c", "step = [{ map = '3' }]");
    assert_eq!(
        [&server.run("b", json!({}))["output"], &server.run("c", json!({}))["output"]],
        [&json!([2]), &json!([3])]
    );
    let path = format!("/flows/b/manifest?version={}", text(&old["version"]));
    assert_eq!(server.get(&path)["functions"][0]["path"], "wait");
    assert_eq!(server.get("/flows/b/manifest")["functions"][0]["path"], "map");
    server.send("GET /flows/b/manifest?version=../b", "", "").is_problem(404, "no-such-flow", "");

    site.write("flows/b/manifest.json", "{");
    server.post("/flows/b/runs", json!({})).is_problem(
        503,
        "flow-unloadable",
        "flows/b/manifest.json",
    );
    assert!(server.get("/flows/b")["error"].is_string());
    server.signal(text(&old["id"]), "go", json!(1));
    assert_eq!(server.output(text(&old["id"])), json!([1]));
}

#[test]
fn metrics_count_what_is_on_disk() {
    let site = Site::new(&[("a\"b", DOUBLE), ("waiter", WAITER)]);
    let server = site.serve("");
    server.waiting(&server.start("waiter", json!({})));
    for input in [json!({"n": 1}), json!({"n": 2}), json!({})] {
        server.run("a%22b", json!({"input": input}));
    }
    let metrics = server.send("GET /metrics", "", "").text;
    for line in [
        r#"flow_runs{status="waiting"} 1"#,
        r#"flow_runs{status="running"} 0"#,
        r#"flow_runs_finished_total{flow="a\"b",status="done"} 2"#,
        r#"flow_runs_finished_total{flow="a\"b",status="failed"} 1"#,
        r#"flow_run_duration_seconds_bucket{flow="a\"b",le="+Inf"} 3"#,
        "flow_commit_failures_total 0",
    ] {
        assert!(metrics.lines().any(|it| it == line), "no {line} in: {metrics}");
    }
    assert_eq!(server.get("/healthz"), json!({"status": "ok"}));
}

#[test]
fn the_openapi_description_has_real_routes_and_the_fields_that_are_given() {
    let site = Site::new(&[("double", DOUBLE)]);
    let server = site.serve("");
    let (api, run) =
        (server.get("/openapi.json"), server.run("double", json!({"input": {"n": 1}})));
    for (path, operations) in api["paths"].as_object().unwrap() {
        let (method, operation) = operations.as_object().unwrap().iter().next().unwrap();
        let path = path
            .replace("{id}", text(&run["id"]))
            .replace("{name}", "double")
            .replace("{signal}", "go");
        let answer = server.send(&format!("{} {path}", method.to_uppercase()), "", "");
        let is_listed = operation["responses"].get(answer.status.to_string()).is_some();
        let is_refused = answer.status == 409 || answer.text.contains("with a `hook`");
        assert!(is_listed || is_refused, "{path}: {answer:?}");
    }
    let names = |object: &Value| Vec::from_iter(object.as_object().unwrap().keys().cloned());
    let schemas = &api["components"]["schemas"];
    let mut of_a_run = [&schemas["RunSummary"], &schemas["Run"]["allOf"][1]]
        .map(|it| names(&it["properties"]))
        .concat();
    let mut given = names(&run);
    of_a_run.sort();
    given.sort();
    assert_eq!(of_a_run, given);
    let steps = server.get(&format!("/runs/{}/steps", text(&run["id"])));
    assert_eq!(names(&schemas["Step"]["properties"]), names(&steps["steps"][0]));
    assert_eq!(names(&schemas["Flow"]["properties"]), names(&server.get("/flows/double")));
}
