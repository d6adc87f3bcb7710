//! Schedules. A time when the server was down is made by setting the store's clock back.

use serde_json::json;

use super::site::{Server, Site, WAITER, eventually, text};

const ECHO: &str = "step = [{ map = 'scheduled_for' }]";
const HOUR: i64 = 3_600_000_000;

/// Starts a server as if the last had been stopped at this time, which is SQL.
pub(super) fn serve_after_a_stop_at(site: &Site, time: &str) -> Server {
    let server = site.serve("");
    eventually(|| site.number("SELECT count(*) FROM schedules") > 0);
    drop(server);
    site.store().execute(&format!("UPDATE schedules SET done_until = {time}"), []).unwrap();
    site.serve("")
}

/// Returns the times that a flow's runs were scheduled for.
pub(super) fn times_of(server: &Server, flow: &str) -> Vec<String> {
    let time = |id: &String| {
        text(&server.get(&format!("/runs/{id}"))["input"]["scheduled_for"]).to_owned()
    };
    server.ids(&format!("flow={flow}&limit=1000")).iter().map(time).collect()
}

fn micros(time: &str) -> i64 {
    time.parse::<jiff::Timestamp>().unwrap().as_microsecond()
}

#[test]
fn each_time_has_one_run_although_the_server_is_killed() {
    let site = Site::new(&[(
        "a",
        &format!("schedule = {{ every = '50ms', catch_up = 'all', overlap = 'allow' }}\n{ECHO}"),
    )]);
    for _ in 0..5 {
        let server = site.serve("");
        let before = server.ids("").len();
        eventually(|| server.ids("").len() > before);
    }
    let server = site.serve("");
    let times = times_of(&server, "a");
    assert!(
        times.len() >= 5
            && times.windows(2).all(|pair| micros(&pair[1]) - micros(&pair[0]) == 50_000),
        "{times:?}"
    );
    let run = server.ends(&server.ids("")[0], "done");
    assert_eq!([&run["trigger"], &run["output"]], [&json!("schedule"), &json!([times[0]])]);
}

#[test]
fn catch_up_says_which_missed_times_get_a_run() {
    let flow = |which| format!("schedule = {{ every = '1000h', catch_up = '{which}' }}\n{ECHO}");
    let site =
        Site::new(&[("all", &flow("all")), ("last", &flow("last")), ("none", &flow("none"))]);
    let server = serve_after_a_stop_at(&site, &format!("done_until - {}", 3000 * HOUR));
    eventually(|| server.ids("status=done").len() == 4);
    let all = times_of(&server, "all");
    assert_eq!((all.len(), micros(&all[2]) - micros(&all[0])), (3, 2000 * HOUR));
    assert_eq!(times_of(&server, "last"), all[2..]);
    assert_eq!(times_of(&server, "none"), [""; 0]);
}

#[test]
fn overlap_says_what_a_time_does_while_the_last_run_goes_on() {
    let flow = |which| format!("schedule = {{ every = '40ms', overlap = '{which}' }}\n{WAITER}");
    let site =
        Site::new(&[("allow", &flow("allow")), ("queue", &flow("queue")), ("skip", &flow("skip"))]);
    let server = site.serve("");
    eventually(|| server.ids("flow=allow&status=waiting").len() >= 4);
    let ([skip], queue) = (&server.ids("flow=skip")[..], server.ids("flow=queue")) else {
        panic!("it overlaps")
    };
    server.waiting(&queue[0]);
    assert_eq!([server.status(&queue[1]), server.status(&queue[2])], ["queued"; 2]);
    server.signal(&queue[0], "go", json!(1));
    server.waiting(&queue[1]);
    assert_eq!(server.status(&queue[2]), "queued");
    server.signal(skip, "go", json!(1));
    eventually(|| server.ids("flow=skip").len() == 2);
}
