//! What has gone wrong in other durable engines.

use serde_json::json;

use super::schedules::{serve_after_a_stop_at, times_of};
use super::site::{Gate, Site, WAITER, eventually, text};
use crate::support::Flow;

#[test]
fn two_processes_never_share_one_store() {
    let site = Site::new(&[("a", WAITER)]);
    let server = site.serve("");
    site.refused("").failed("", &["data folder data", "another server is using it"]);
    server.waiting(&server.start("a", json!({})));
}

#[test]
fn a_passing_lock_on_the_store_is_not_a_runs_error() {
    let gate = Gate::new();
    let site = Site::new(&[("order", &gate.order())]);
    let server = site.serve("--allow-net 127.0.0.1");
    let id = server.start("order", json!({}));
    gate.expect("POST /charge");
    let other = site.store();
    other.execute_batch("BEGIN IMMEDIATE").unwrap();
    gate.answer(200);
    eventually(|| server.send("GET /healthz", "", "").text.contains("locked"));
    other.execute_batch("ROLLBACK").unwrap();
    gate.expect("POST /ship");
    gate.answer(200);
    assert_eq!(server.output(&id), json!(["ok"]));
}

#[test]
fn a_polling_loop_has_no_growing_history() {
    let flow = "step = [{ repeat = [{ add = 'polls' }, { wait = 'go', when = 'this % 150 == 0' }], while = 'true' }]";
    let site = Site::new(&[("poll", flow)]);
    let server = site.serve("");
    let id = server.start("poll", json!({}));
    let size = || {
        server.waiting(&id);
        let rows = ["parts", "requests", "signals", "steps", "output", "notes"];
        let rows = rows.map(|table| site.number(&format!("SELECT count(*) FROM {table}")));
        (rows, site.number("SELECT length(bytes) FROM snapshots"))
    };
    let (rows, bytes) = size();
    server.signal(&id, "go", json!(1));
    let later = size();
    assert_eq!(site.number("SELECT CAST(value AS INTEGER) FROM entries"), 300);
    assert!(later.0 == rows && later.1 < bytes + 50, "{later:?} after {rows:?} and {bytes}");
}

#[test]
fn a_run_that_is_too_large_fails_with_the_reason_and_a_large_one_can_be_cancelled() {
    let copies = |count| format!("{{ flatten = '{:?}', into = 'n' }}", vec![0; count]);
    let flood = format!("step = [{}, {{ map = 'text' }}]", copies(18));
    let hoard = format!("step = [{}, {{ wait = 'go' }}]", copies(8));
    let site = Site::new(&[("flood", &flood), ("hoard", &hoard)]);
    let server = site.serve("");
    let body = json!({"input": {"text": "x".repeat(1_000_000)}});
    let run = server.run("flood", body.clone());
    assert!(text(&run["error"]).contains("output is over the limit of 16MiB"), "{}", run["error"]);
    let id = server.start("hoard", body);
    server.waiting(&id);
    assert_eq!(server.act(&id, "cancel").json(200)["status"], "cancelled");
}

/// The fixture is a data folder of version 1. Never make it again.
#[test]
fn runs_that_an_earlier_release_stored_go_on() {
    let mut site = Site::new(&[]);
    site.folder = Flow::copy_of("tests/fixtures/service-1".as_ref()).file("flows/.keep", "");
    site.store().execute_batch(&site.folder.read("store.sql")).unwrap();
    let server = site.serve("--keep 1000000h");
    let [done, waiting, child] = &server.ids("")[..] else { panic!("there are not three runs") };
    assert_eq!(server.output(done), json!([{"n": 0, "count": 1}]));
    server.signal(child, "go", json!("second"));
    let expected = json!({"n": 1, "count": 2, "child": "second", "note": "first", "total": 12});
    assert_eq!(server.output(waiting), json!([expected]));
}

#[test]
fn a_run_that_cannot_go_on_says_why() {
    let site = Site::new(&[("a", WAITER), ("b", "step = [{ wait = 'go' }, { map = '1' }]")]);
    let mut server = site.serve("");
    let [damaged, orphan] = ["a", "b"].map(|flow| server.waiting(&server.start(flow, json!({}))));
    drop(server);
    site.store()
        .execute("UPDATE snapshots SET bytes = substr(bytes, 1, 40) WHERE run = 1", [])
        .unwrap();
    for folder in ["flows/b".into(), format!("data/versions/{}", text(&orphan["version"]))] {
        std::fs::remove_dir_all(site.folder.path(&folder)).unwrap();
    }
    server = site.serve("");
    for (run, words) in [(damaged, "cannot go on from the run's snapshot"), (orphan, "cannot load")]
    {
        server.signal(text(&run["id"]), "go", json!(1));
        let error = server.ends(text(&run["id"]), "failed")["error"].take();
        assert!(text(&error).contains(words), "{error}");
    }
}

#[test]
fn a_signal_that_comes_before_its_wait_is_seen() {
    let site =
        Site::new(&[("a", "step = [{ wait = 'first' }, { wait = 'second', timeout = '1us' }]")]);
    let server = site.serve("");
    let id = server.start("a", json!({}));
    server.signal(&id, "second", json!("early"));
    server.signal(&id, "first", json!(1));
    assert_eq!(server.output(&id), json!(["early"]));
}

#[test]
fn what_a_groups_run_has_not_read_goes_to_its_next_run() {
    let flow = "group_signal = 'say'\noption.n = { default = 0 }
        step = [{ wait = 'go', into = 'go' }, { wait = 'say', into = 'next', when = 'go' }, { set = { n = 'option.n' } }]";
    let site = Site::new(&[("chat", flow)]);
    let server = site.serve("");
    for word in ["a", "b", "c", "d"] {
        server.start("chat", json!({"group": "g", "input": {"word": word}, "options": {"n": 5}}));
    }
    let latest = || server.ids("group=g").pop().unwrap();
    let first = latest();
    server.signal(&first, "go", json!(false));
    assert_eq!(server.output(&first), json!([{"word": "a", "go": false, "n": 5}]));
    let second = server.act(&latest(), "cancel?wait=5min").json(200);
    assert_eq!([&second["input"]["word"], &second["trigger"]], ["b", "group"]);
    let third = latest();
    server.signal(&third, "go", json!(true));
    assert_eq!(
        server.output(&third),
        json!([{"word": "c", "go": true, "next": {"word": "d"}, "n": 5}])
    );
    assert_eq!(server.ids("").len(), 3);

    // This run fails after a submission has woken it, but before it has read that.
    let say = |word| server.start("chat", json!({"group": "g", "input": {"word": word}}));
    let fourth = say("e");
    server.signal(&fourth, "go", json!(true));
    server.waiting(&fourth);
    site.store().execute("UPDATE snapshots SET bytes = x'00'", []).unwrap();
    say("f");
    server.ends(&fourth, "failed");
    assert_eq!(server.waiting(&latest())["input"], json!({"word": "f"}));
    server.act(&fourth, "retry").is_problem(409, "conflict", "the active one of its group");
}

#[test]
fn on_the_days_when_clocks_change_a_time_fires_once_and_a_short_period_keeps_firing() {
    let flow = |cron| {
        format!(
            "schedule = {{ cron = '{cron}', zone = 'Europe/Oslo', catch_up = 'all' }}\n{WAITER}"
        )
    };
    let site = Site::new(&[
        ("spring", &flow("30 2 30 3 *")),
        ("autumn", &flow("30 2 26 10 *")),
        ("often", &flow("*/15 0 * 26 10 *")),
    ]);
    let server = serve_after_a_stop_at(&site, "unixepoch('2025-01-01') * 1000000");
    eventually(|| server.ids("flow=often&limit=1000").len() >= 100);
    let count =
        |flow, start| times_of(&server, flow).iter().filter(|time| time.starts_with(start)).count();
    assert_eq!([count("spring", "2025-03-30"), count("autumn", "2025-10-26")], [1, 1]);
    // In Oslo, both of these hours were called two o'clock.
    assert_eq!([count("often", "2025-10-26T00"), count("often", "2025-10-26T01")], [4, 4]);
}

#[test]
fn a_schedule_that_is_put_back_has_missed_nothing() {
    let scheduled = format!("schedule = {{ every = '1000h', catch_up = 'all' }}\n{WAITER}");
    let site = Site::new(&[("a", &scheduled)]);
    let server = site.serve("");
    let schedules = || site.number("SELECT count(*) FROM schedules");
    eventually(|| schedules() == 1);
    site.store().execute("UPDATE schedules SET done_until = 0", []).unwrap();
    site.deploy("a", WAITER);
    eventually(|| server.get("/flows/a")["schedule"].is_null() && schedules() == 0);
    site.deploy("a", &scheduled);
    eventually(|| server.get("/flows/a")["schedule"].is_object() && schedules() == 1);
    assert_eq!(server.ids(""), [""; 0]);
}

#[test]
fn the_loser_of_a_race_between_waits_keeps_nothing_alive() {
    let first = "step = [{ flatten = '[1, 2]' }, { wait = 'go{{ this }}' }, { take = 1 }]";
    let unless = "step = [{ try = [{ parallel = { a = [{ start = 'waiter' }], b = [{ wait = 'stop' }, { fail = 'no' }] } }],
        catch = [{ wait = 'go' }] }]";
    let site = Site::new(&[("first", first), ("unless", unless), ("waiter", WAITER)]);
    let server = site.serve("");
    let id = server.start("first", json!({}));
    assert_eq!(server.waiting(&id)["waiting_for"].as_array().unwrap().len(), 2);
    server.signal(&id, "go1", json!("won"));
    assert_eq!(server.output(&id), json!(["won"]));

    let id = server.start("unless", json!({}));
    let child = server.waiting(&id)["children"][0]["id"].take();
    server.signal(&id, "stop", json!(1));
    assert_eq!(server.waiting(&id)["waiting_for"], json!([{"signal": "go", "until": null}]));
    server.ends(text(&child), "cancelled");
    server.signal(&id, "go", json!("over"));
    assert_eq!(server.output(&id), json!(["over"]));
    assert_eq!(site.number("SELECT count(*) FROM requests"), 0);
}
