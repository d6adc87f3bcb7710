//! Signals, children, the key-value store, groups, and steering a run.

use serde_json::{Value, json};

use super::site::{Gate, SPINNER, Site, WAITER, eventually, text};

const OPEN: &str = "--allow-net 127.0.0.1";

#[test]
fn a_wait_ends_with_its_signal_or_at_its_deadline() {
    let timed = |time| {
        format!(
            "step = [{{ try = [{{ wait = 'go', timeout = '{time}' }}], catch = [{{ map = 'error.message' }}] }}]"
        )
    };
    let site = Site::new(&[("long", &timed("1h")), ("short", &timed("20ms"))]);
    let server = site.serve("");
    let id = server.start("long", json!({}));
    let waiting_for = &server.waiting(&id)["waiting_for"];
    assert!(
        waiting_for[0]["signal"] == "go" && waiting_for[0]["until"].is_string(),
        "{waiting_for}"
    );
    server.signal(&id, "other", json!(1));
    assert_eq!(server.status(&id), "waiting");
    server.signal(&id, "go", json!({"by": "me"}));
    assert_eq!(server.output(&id), json!([{"by": "me"}]));
    assert!(text(&server.run("short", json!({}))["output"][0]).contains("no signal `go` came"));
}

#[test]
fn signals_that_race_with_a_run_putting_itself_away_all_arrive_in_order() {
    let flow = "step = [{ repeat = [{ wait = 'go' }], while = 'this < 39', keep = 'each' }]";
    let site = Site::new(&[("a", flow)]);
    let server = site.serve("");
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                let id = server.start("a", json!({}));
                (0..40).for_each(|n| server.signal(&id, "go", json!(n)));
                assert_eq!(server.output(&id), Value::from_iter(0..40));
            });
        }
    });
}

#[test]
fn a_parent_gets_its_childs_output_failure_or_id() {
    let parent =
        |more| format!("step = [{{ start = '{{{{ child }}}}', options = {{ n = '5' }}{more} }}]");
    let child = "option.n = { default = 0 }\nstep = [{ wait = 'go' }, { flatten = '[option.n, 12 / this]' }]";
    let site = Site::new(&[
        ("parent", &parent("")),
        ("launcher", &parent(", detach = true")),
        ("child", child),
    ]);
    let server = site.serve("");
    let family = || {
        let parent = server.waiting(&server.start("parent", json!({"input": {"child": "child"}})));
        let child = text(&parent["children"][0]["id"]).to_owned();
        assert_eq!(parent["waiting_for"], json!([{"run": child}]));
        assert_eq!(server.waiting(&child)["parent"], parent["id"]);
        (text(&parent["id"]).to_owned(), child)
    };
    let (parent, child) = family();
    server.signal(&child, "go", json!(4));
    assert_eq!(server.output(&parent), json!([5, 3]));
    assert_eq!(server.ids(&format!("parent={parent}")), [child]);

    let (parent, child) = family();
    server.signal(&child, "go", json!(0));
    assert!(
        text(&server.ends(&parent, "failed")["error"])
            .contains(&format!("{child} of `child` failed"))
    );
    let (parent, child) = family();
    server.act(&child, "cancel").json(200);
    assert!(text(&server.ends(&parent, "failed")["error"]).contains("was cancelled"));
    let (parent, child) = family();
    server.act(&parent, "cancel").json(200);
    server.ends(&child, "cancelled");

    let launcher = server.run("launcher", json!({"input": {"child": "child"}}));
    server.waiting(text(&launcher["output"][0]));
    let lost = server.run("parent", json!({"input": {"child": "nobody"}}));
    assert!(
        text(&lost["error"]).contains("cannot start `nobody`: the service has no such flow"),
        "{lost}"
    );
}

#[test]
fn a_flow_that_starts_itself_neither_waits_for_itself_nor_goes_on_for_ever() {
    let flow = "max_runs = 1\nstep = [{ start = 'down', input = 'this - 1', when = 'this > 0' }]";
    let site = Site::new(&[("down", flow)]);
    let server = site.serve("");
    assert_eq!(server.run("down", json!({"input": 3}))["output"], json!([0]));
    assert!(
        text(&server.run("down", json!({"input": 100}))["error"]).contains("64 runs already wait")
    );
}

#[test]
fn a_retry_takes_the_failed_child_on_also_under_the_parents_own_limit() {
    let flow = "max_runs = 1\nstep = [{ start = 'down', input = 'this - 1', when = 'this > 0' },
        { read = 'lines', from = 'a.txt' }]";
    let site = Site::new(&[("down", flow)]);
    let server = site.serve("");
    let id = server.start("down", json!({"input": 1}));
    server.ends(&id, "failed");
    site.write("a.txt", "here\n");
    assert_eq!(server.act(&id, "retry?wait=5min").json(200)["output"], json!(["here"]));
    assert_eq!(server.ids("status=done").len(), 2);
}

#[test]
fn keys_are_shared_by_a_flow_or_a_group_and_add_is_atomic() {
    let counter =
        "step = [{ add = 'n', into = 'all' }, { add = 'n', scope = 'group', into = 'own' }]";
    let memory = "step = [{ get = 'last', into = 'was' }, { put = 'last', value = 'now' }, { map = '[was]' }]";
    let site = Site::new(&[("counter", counter), ("memory", memory)]);
    let server = site.serve("");
    let counts = std::thread::scope(|scope| {
        let count = |group| {
            Vec::from_iter(
                (0..10).map(|_| server.run("counter", json!({"group": group}))["output"][0].take()),
            )
        };
        ["a", "a", "b", "b"]
            .map(|group| scope.spawn(move || count(group)))
            .map(|it| it.join().unwrap())
            .concat()
    });
    let sorted = |counts: &[Value], name: &str| {
        let mut numbers = Vec::from_iter(counts.iter().map(|it| it[name].as_i64().unwrap()));
        numbers.sort();
        numbers
    };
    assert_eq!(sorted(&counts, "all"), Vec::from_iter(1..=40));
    assert_eq!(sorted(&counts[20..], "own"), Vec::from_iter(1..=20));
    assert!(text(&server.run("counter", json!({}))["error"]).contains("without a `group`"));

    let was = [json!({"a": [1]}), Value::Null, json!(2)]
        .map(|now| server.run("memory", json!({"input": {"now": now}}))["output"][0][0].take());
    assert_eq!(was, [Value::Null, json!({"a": [1]}), Value::Null]);
}

#[test]
fn max_runs_holds_later_runs_back_in_order() {
    let site = Site::new(&[("a", &format!("max_runs = 2\n{WAITER}"))]);
    let mut server = site.serve("");
    let ids = [(); 5].map(|()| server.start("a", json!({})));
    ids[..2].iter().for_each(|id| drop(server.waiting(id)));
    drop(server);
    server = site.serve("");
    assert_eq!(server.ids("status=queued"), ids[2..]);
    server.act(&ids[2], "pause").json(200);
    server.signal(&ids[1], "go", json!(1));
    server.waiting(&ids[3]);
    server.act(&ids[2], "resume").json(200);
    assert_eq!(server.ids("status=queued"), [&*ids[2], &ids[4]]);
    site.deploy("a", WAITER);
    server.waiting(&ids[2]);
    server.waiting(&ids[4]);
}

#[test]
fn a_later_submission_is_a_signal_to_its_groups_active_run() {
    let chat = "group_signal = 'say'\noption.tone = { default = 'kind' }
        step = [{ repeat = [{ wait = 'say' }], while = \"this != 'bye'\", keep = 'each' }]";
    let site = Site::new(&[("chat", chat)]);
    let server = site.serve("");
    let say =
        |group: &str, words: &str| server.start("chat", json!({"group": group, "input": words}));
    let (first, other) = (say("a", "hello"), say("b", "hello"));
    assert!(say("a", "more") == first && first != other);
    let rude = json!({"group": "a", "options": {"tone": "rude"}});
    server.post("/flows/chat/runs", rude).is_problem(409, "conflict", "other options");
    assert_eq!(say("a", "bye"), first);
    assert_eq!(server.output(&first), json!(["more", "bye"]));
    assert_ne!(say("a", "hello"), first);
}

#[test]
fn a_paused_or_cancelled_run_lets_its_effect_finish_and_begins_no_other() {
    let gate = Gate::new();
    let site = Site::new(&[("order", &gate.order()), ("spinner", SPINNER), ("waiter", WAITER)]);
    let server = site.serve(OPEN);
    let id = server.start("order", json!({}));
    gate.expect("POST /charge");
    assert_eq!(server.act(&id, "pause?wait=0s").json(202)["status"], "running");
    gate.answer(200);
    eventually(|| server.status(&id) == "paused");
    assert!(gate.is_idle());
    server.act(&id, "resume").json(200);
    gate.expect("POST /ship");
    gate.answer(200);
    assert_eq!(server.output(&id), json!(["ok"]));
    for action in ["pause", "resume", "cancel", "retry"] {
        server.act(&id, action).is_problem(409, "conflict", "`done`");
    }

    let id = server.start("order", json!({}));
    gate.expect("POST /charge");
    server.act(&id, "cancel?wait=0s").json(202);
    gate.answer(200);
    server.ends(&id, "cancelled");
    assert_eq!(server.get(&format!("/runs/{id}/steps"))["steps"][0]["output"], "ok");
    assert!(gate.is_idle());
    server.act(&id, "cancel").json(200);

    let id = server.start("waiter", json!({}));
    server.waiting(&id);
    server.act(&id, "pause").json(200);
    server.signal(&id, "go", json!(1));
    assert_eq!(server.status(&id), "paused");
    assert_eq!(server.act(&id, "resume?wait=5min").json(200)["output"], json!([1]));
    let id = server.start("spinner", json!({}));
    eventually(|| server.status(&id) == "running");
    assert_eq!(server.act(&id, "cancel?wait=5min").json(200)["status"], "cancelled");
}

#[test]
fn a_retry_goes_on_from_the_failure_and_repeats_nothing() {
    let gate = Gate::new();
    let copy = "step = [{ flatten = \"['a', 'b']\" }, { read = 'lines', from = '{{ this }}.txt' }]";
    let site = Site::new(&[("order", &gate.order()), ("copy", copy)]);
    let server = site.serve(OPEN);
    let id = server.start("order", json!({}));
    [200, 500, 200].into_iter().for_each(|status| gate.answer(status));
    assert!(text(&server.ends(&id, "failed")["error"]).contains("500"));
    let run = server.act(&id, "retry?wait=5min").json(200);
    assert_eq!(
        [&run["status"], &run["error"], &run["output"]],
        [&json!("done"), &Value::Null, &json!(["ok"])]
    );
    let keys = ["POST /charge", "POST /ship", "POST /ship"].map(|line| gate.expect(line));
    assert!(keys[0] != keys[1] && keys[1] == keys[2] && gate.is_idle());

    site.write("a.txt", "1\n");
    let id = server.start("copy", json!({}));
    assert_eq!(server.ends(&id, "failed")["output"], json!(["1"]));
    site.write("b.txt", "2\n");
    server.act(&id, "retry").json(202);
    assert_eq!(server.output(&id), json!(["1", "2"]));
}

#[test]
fn a_cancelled_run_leaves_no_draft() {
    let flow = "step = [{ flatten = '[1, 2]' }, { wait = 'go', when = 'this == 2' }, { write = 'json', to = 'out/all.json' }]";
    let site = Site::new(&[("a", flow)]);
    site.write("out/all.json", "old");
    let server = site.serve("");
    let (id, files) =
        (server.start("a", json!({})), || site.folder.path("out").read_dir().unwrap().count());
    server.waiting(&id);
    assert_eq!(files(), 2);
    server.act(&id, "cancel").json(200);
    assert_eq!((files(), &*site.folder.read("out/all.json")), (1, "old"));
}

#[test]
fn runs_that_spin_take_turns_with_the_others() {
    let site = Site::new(&[("spinner", SPINNER), ("quick", "step = [{ map = '1' }]")]);
    let server = site.serve("--max-active 1");
    let spinners = [(); 2].map(|()| server.start("spinner", json!({})));
    assert_eq!(server.run("quick", json!({}))["output"], json!([1]));
    eventually(|| {
        spinners.iter().all(|id| server.get(&format!("/runs/{id}"))["started_at"].is_string())
    });
}
