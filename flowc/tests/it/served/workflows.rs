//! The samples for the service, and the steps that need it.

use super::*;

#[test]
fn an_order_waits_for_its_approval_across_a_crash() {
    let text = sample("order-approval", "root.toml");
    let mut served = Served::start(&[("orders", &text), ("hasty", &text.replace("2d", "50ms"))]);
    let order = |price: u32| json!({"input": {"quantity": 2, "price": price}});
    let outcome = |run: Value| json!([run["output"][0]["approved"], run["output"][0]["invoice"]]);

    assert_eq!(outcome(served.finished(&served.submit("orders", order(50)))), json!([true, 1]));
    let [first, second] = [51, 900].map(|price| served.submit("orders", order(price)));
    assert_eq!(first["waiting_for"][0]["signal"], "decision");
    served.kill_and_restart();
    served.signal(&second, "decision", json!({"approved": false}));
    assert_eq!(outcome(served.finished(&second)), json!([false, null]));
    served.signal(&first, "decision", json!({"approved": true}));
    assert_eq!(outcome(served.finished(&first)), json!([true, 2]));

    let late = served.finished(&served.submit("hasty", order(900)));
    assert!(late["output"][0]["error"].as_str().unwrap().contains("timed out"), "{late}");
    assert_eq!(outcome(late), json!([false, null]));
}

#[test]
fn the_nightly_report_covers_the_day_before_its_time() {
    let text = sample("nightly-report", "root.toml");
    let served = Served::start(&[("nightly", &text)]);
    fs::write(served.home.path().join("orders.csv"), sample("nightly-report", "orders.csv"))
        .unwrap();
    let next = served.get("flows/nightly")["schedule"]["next"].to_string();
    assert!(["T00:30:00", "T01:30:00", "T01:00:00"].iter().any(|it| next.contains(it)), "{next}");

    let run = served.submit("nightly", json!({"input": {"scheduled_for": "2026-03-29T01:00:00Z"}}));
    assert_eq!(served.finished(&run)["output"][0]["sales"], 44.3);
    let report = "sales-2026-03-28.csv";
    assert_eq!(
        read(&served.home, report),
        sample("nightly-report", &format!("expected.files/{report}"))
    );
    let failed = served.finished(&served.submit("nightly", json!({})));
    assert!(failed["error"].as_str().unwrap().contains("give the option `day`"));

    // Only a run that has `scheduled_for` gets past the step `fail`.
    let often = text.replace("30 2 * * *", "* * * * * *");
    fs::write(served.home.path().join("flows/nightly/root.toml"), often).unwrap();
    ends(&mut flowc(&served.home, &["flows/nightly"]), 0);
    assert!(eventually(|| served.get("runs?status=done")["runs"][0]["trigger"] == "schedule"));
}

#[test]
fn each_value_of_a_childs_output_is_a_result() {
    let served = Served::start(&[
        (
            "range",
            "flow = 'range'\noption.by.default = 1\nstep = [{ flatten = 'lists.range(n)' }, { map = '[this * option.by]' }]",
        ),
        ("stuck", "flow = 'stuck'\nstep = [{ wait = 'never' }]"),
        (
            "parent",
            "flow = 'parent'\nstep = [{ flatten = 'this' }, { start = 'range', options.by = 10, into = 'got' }]",
        ),
        ("detaches", "flow = 'detaches'\nstep = [{ start = 'range', input.n = 1, detach = true }]"),
        (
            "impatient",
            "flow = 'impatient'\nstep = [{ try = [{ start = 'stuck', timeout = '200ms' }], catch = [{ map = 'error.step' }] }]",
        ),
    ]);
    let run = |flow, input: Value| served.finished(&served.submit(flow, json!({"input": input})));
    let expected = json!([{"n": 2, "got": [0]}, {"n": 2, "got": [10]}, {"n": 1, "got": [0]}]);
    assert_eq!(run("parent", json!([{"n": 2}, {"n": 0}, {"n": 1}]))["output"], expected);
    let failed = run("parent", json!([{"m": 1}]));
    assert!(failed["error"].as_str().unwrap().contains("of `range` failed"), "{failed}");

    let id = &run("detaches", Value::Null)["output"][0];
    assert_eq!(served.finished(&json!({"id": id}))["output"], json!([[0]]));
    let impatient = run("impatient", Value::Null);
    assert_eq!(impatient["output"], json!(["try/start"]));
    assert_eq!(served.finished(&impatient["children"][0])["status"], "cancelled");
}

#[test]
fn no_update_of_a_key_is_lost_within_a_run_or_between_runs() {
    let steps = "{ flatten = 'lists.range(20)', into = 'n' }, { get = 'k', default = 0, into = 'k' },
        { sleep = '1ms', when = 'n % 5 == 0' }, { put = 'k', value = 'k + 1' }, { totals = { k = 'max(k) + 1' } }";
    let served =
        Served::start(&[("counter", &format!("flow = 'counter'\nmax_runs = 1\nstep = [{steps}]"))]);
    let runs = [(); 3].map(|()| served.curl("flows/counter/runs", &["-d", "{}"]));
    assert_eq!(runs.map(|run| served.finished(&run)["output"][0]["k"].clone()), [20, 40, 60]);
}
