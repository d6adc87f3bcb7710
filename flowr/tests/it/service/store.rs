//! The data folder: who may use it, a full disk, retention, and stopping.

use std::os::unix::fs::PermissionsExt;

use serde_json::json;

use super::site::{Answer, Gate, Site, WAITER, eventually};

const ONE: &str = "step = [{ map = '1' }]";

#[test]
fn the_folder_is_private_and_one_with_other_uses_is_refused() {
    let site = Site::new(&[("a", ONE)]);
    std::fs::create_dir(site.folder.path("data")).unwrap();
    site.serve("").run("a", json!({}));
    for name in ["", "store.sqlite", "store.sqlite-wal", "callback-secret"] {
        let mode =
            site.folder.path(&format!("data/{name}")).metadata().unwrap().permissions().mode();
        assert_eq!(mode & 0o077, 0, "{name}");
    }
    site.refused("--data flows").failed("", &["data folder flows", "other files"]);
    site.store().execute_batch("PRAGMA user_version = 99").unwrap();
    site.refused("").failed("", &["a newer flowr", "version 99"]);
    site.write("data/store.sqlite", "Not a database. ".repeat(100));
    site.refused("").failed("", &["cannot use the data folder data", "not a database"]);
}

#[test]
fn a_full_disk_refuses_writes_and_loses_nothing() {
    let gate = Gate::new();
    let site = Site::new(&[("order", &gate.order()), ("waiter", WAITER)]);
    let server = site.serve("--allow-net 127.0.0.1");
    let (waiter, order) = (server.start("waiter", json!({})), server.start("order", json!({})));
    server.waiting(&waiter);
    let key = gate.expect("POST /charge");
    server.limit_files_to(1);
    gate.answer(200);
    server.post("/flows/waiter/runs", json!({})).is_problem(
        503,
        "unavailable",
        "the store has failed",
    );
    server.post(&format!("/runs/{waiter}/signals/go"), json!("lost")).is_problem(
        503,
        "unavailable",
        "",
    );
    eventually(|| server.send("GET /healthz", "", "").status == 503);
    assert_eq!(
        (server.ids("").len(), &*server.status(&waiter), gate.is_idle()),
        (2, "waiting", true)
    );

    server.limit_files_to("unlimited");
    eventually(|| server.send("GET /healthz", "", "").status == 200);
    server.signal(&waiter, "go", json!("kept"));
    assert_eq!(server.output(&waiter), json!(["kept"]));
    // The answer to the charge may not have been stored, and it is then asked for with the same key.
    (0..2).for_each(|_| gate.answer(200));
    assert_eq!(server.output(&order), json!(["ok"]));
    let rest = gate.arrived();
    assert!(matches!(&rest[..], [(ship, _)] | [_, (ship, _)] if ship == "POST /ship"), "{rest:?}");
    assert!(rest.len() == 1 || rest[0] == ("POST /charge".into(), key), "{rest:?}");
}

#[test]
fn a_run_is_not_done_until_its_file_has_taken_its_lines() {
    let flow = "step = [{ write = 'json', to = 'log.json', append = true }]";
    let site = Site::new(&[("log", flow), ("one", ONE)]);
    let old = "0\n".repeat(4 << 20);
    site.write("log.json", &old);
    let mut server = site.serve("");
    server.limit_files_to(old.len() + 3);
    let id = server.start("log", json!({"input": 123456}));
    eventually(|| site.folder.path("log.json").metadata().unwrap().len() > old.len() as u64);
    assert_eq!(server.run("one", json!({}))["status"], "done");
    assert_eq!(server.status(&id), "running");
    drop(server);
    server = site.serve("");
    server.ends(&id, "done");
    assert_eq!(site.folder.read("log.json").strip_prefix(&old), Some("123456\n"));
}

#[test]
fn old_runs_are_removed_with_all_that_is_theirs_and_so_are_unused_versions() {
    let site = Site::new(&[
        ("waiter", WAITER),
        ("broken", "step = [{ add = 'n' }, { log = 'a' }, { fail = 'no' }]"),
    ]);
    let server = site.serve("--keep 200ms");
    let versions = || site.folder.path("data/versions").read_dir().unwrap().count();
    let waiter = server.start("waiter", json!({}));
    server.start("broken", json!({}));
    site.deploy("waiter", ONE);
    let keyed = server.send("POST /flows/waiter/runs", "idempotency-key: k\n", "").json(202);
    assert_eq!(versions(), 3);
    eventually(|| server.ids("").len() == 2);
    server.signal(&waiter, "go", json!(1));
    eventually(|| server.ids("").len() == 1 && versions() == 2);
    assert_eq!(keyed["id"], server.ids("")[0]);

    site.store()
        .execute_batch("UPDATE runs SET keep_until = 0; UPDATE idempotency_keys SET expires_at = 0")
        .unwrap();
    eventually(|| server.ids("").is_empty());
    let store = site.store();
    let mut tables = store.prepare("SELECT name FROM sqlite_schema WHERE type = 'table'").unwrap();
    let tables = tables.query_map([], |row| row.get::<_, String>(0)).unwrap().map(Result::unwrap);
    let in_use = tables.filter(|table| site.number(&format!("SELECT count(*) FROM {table}")) > 0);
    assert_eq!(Vec::from_iter(in_use), ["journal", "entries"]);
}

#[test]
fn a_server_that_is_asked_to_stop_answers_its_clients_and_keeps_the_effects_in_flight() {
    let gate = Gate::new();
    let site = Site::new(&[("order", &gate.order())]);
    let server = site.serve("--allow-net 127.0.0.1");
    let client = server.begin("POST /flows/order/runs?wait=1h", "", "").unwrap();
    gate.expect("POST /charge");
    server.ask_to_stop();
    let run = Answer::read(client).unwrap().json(202);
    gate.answer(200);
    gate.answer(200);
    assert_eq!(server.ended(), "");
    assert_eq!(
        site.serve("--allow-net 127.0.0.1").output(run["id"].as_str().unwrap()),
        json!(["ok"])
    );
    gate.expect("POST /ship");
    assert!(gate.is_idle());
}
