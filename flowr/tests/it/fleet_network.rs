//! The fleet on slow links, on servers with limits, and on a cluster, with an old and a new server.

use std::io::Write;
use std::net::TcpListener;

use base64::prelude::{BASE64_URL_SAFE, Engine};
use serde_json::Value;

use crate::fleet::{next_line, spinning, start};
use crate::guests::{json_guest, through};
use crate::nats::{Nats, Process, eventually, on_each_server, ready_worker, worker_command};
use crate::slow_link::SlowLink;
use crate::support::{Flow, finish, lines};

/// Prints 10,000 n letters for each n.
fn filling() -> Flow {
    Flow::empty()
        .wasm("fill", &["n"], &[""], "")
        .file("fill.wat", include_str!("../../bench/workloads/large-results/fill.wat"))
        .root("fill = fill\nreadline/json -> fill\nfill -> stdout")
}

/// Prints 1 for each line of JSON.
fn swallowing() -> Flow {
    through(&json_guest(r#"{"Ok":[1,true]}"#, 0), &[""], "")
}

fn long_string(bytes: usize) -> String {
    format!("\"{}\"\n", "x".repeat(bytes))
}

fn stream(nats: &Nats, name: &str) -> Value {
    nats.request(&format!("$JS.API.STREAM.INFO.{name}"), b"")
}

fn assert_each_batch_ran_once(nats: &Nats, worker: &Process) {
    let batches = stream(nats, "FLOW1_JOBS")["state"]["last_seq"].as_u64().unwrap();
    let log = worker.log();
    let mut taken = Vec::from_iter(log.split("taking ").skip(1).map(|it| it.split(',').next()));
    assert_eq!(taken.len() as u64, batches, "{log}");
    taken.sort_unstable();
    taken.dedup();
    assert_eq!(taken.len() as u64, batches, "{log}");
    let consumer = nats.request("$JS.API.CONSUMER.INFO.FLOW1_JOBS.workers", b"");
    assert!(consumer["delivered"]["consumer_seq"].as_u64().unwrap() <= 2 * batches, "{consumer}");
}

#[test]
fn large_results_cross_a_slow_link_once() {
    on_each_server(|program| {
        let nats = Nats::of(program, Flow::empty(), "");
        let links = [(); 2].map(|()| SlowLink::to(nats.port, 4.0));
        let worker = ready_worker(&mut worker_command(&format!("--worker {} -t 4", links[0].url)));
        let outcome = filling().run(&format!("--remote {}", links[1].url), "90\n".repeat(2));
        assert!(outcome.stdout == ("x".repeat(900_000) + "\n").repeat(2), "{}", outcome.stderr);
        assert_each_batch_ran_once(&nats, &worker);
        for link in links {
            assert!((1_800_000..2_200_000).contains(&link.bytes()), "{}", link.bytes());
        }
    });
}

#[test]
fn a_batch_that_takes_longer_to_arrive_than_a_claim_lasts_runs_once() {
    on_each_server(|program| {
        let nats = Nats::of(program, Flow::empty(), "");
        let link = SlowLink::to(nats.port, 2.0);
        let worker = ready_worker(&mut worker_command(&format!("--worker {} -t 4", link.url)));
        swallowing().run(&nats.remote(), long_string(900_000)).succeeded("1\n");
        assert_each_batch_ran_once(&nats, &worker);
        assert!((900_000..1_200_000).contains(&link.bytes()), "{}", link.bytes());
    });
}

#[test]
fn objects_are_read_without_consumers_and_none_is_left() {
    on_each_server(|program| {
        let nats = Nats::of(program, Flow::empty(), "");
        let _worker = nats.worker("");
        swallowing().run(&nats.remote(), long_string(1_200_000)).succeeded("1\n");
        assert_eq!(filling().run(&nats.remote(), "120\n").stdout.len(), 1_200_001);
        assert_eq!(stream(&nats, "OBJ_FLOW1")["state"]["consumer_count"], 0);
        assert_eq!(nats.contents()[1..], [0; 3]);
    });
}

#[test]
fn the_remains_of_an_upload_and_of_a_deletion_go_when_the_run_ends() {
    let (nats, flow) = (Nats::start(), spinning(""));
    let _worker = nats.worker("");
    let (mut child, stdin) = start(&flow, &nats.remote(), "5\n");
    assert_eq!(next_line(&mut child.stdout), "5");
    let consumers = nats.request("$JS.API.CONSUMER.NAMES.FLOW1_RESULTS", b"");
    let run = consumers["consumers"][0].as_str().unwrap();
    let marker = format!("$O.FLOW1.M.{}", BASE64_URL_SAFE.encode(format!("{run}/gone")));
    assert!(nats.request(&marker, br#"{"nuid":"A","deleted":true}"#)["seq"].is_u64());
    assert!(nats.request(&format!("$O.FLOW1.C.{run}.1"), b"chunk")["seq"].is_u64());
    drop(stdin);
    finish(child, b"").succeeded("");
    assert_eq!(nats.contents()[2], 0);
}

/// Returns the settings of a server whose only account has these JetStream limits.
fn account(limits: &str) -> String {
    format!(
        "accounts {{ A {{ jetstream {{ {limits} }}, users: [{{user: a}}] }} }}\nno_auth_user: a"
    )
}

#[test]
fn a_full_store_is_reported_whether_the_run_or_a_worker_meets_it() {
    on_each_server(|program| {
        let nats = Nats::of(program, Flow::empty(), &account("max_file: 500K"));
        let _worker = nats.worker("");
        let options = nats.remote() + " --patience 2s";
        let words = ["JetStream error", "gave up after 2s"];
        swallowing().run(&options, long_string(900_000)).failed("", &words);
        let outcome = filling().run(&options, "90\n");
        outcome.failed("", &words);
        outcome.said(&["a worker reports"]);
        spinning("").run(&nats.remote(), "7\n").succeeded("7\n");
    });
}

#[test]
fn limits_on_pulls_and_a_demand_for_stream_sizes_are_adapted_to() {
    on_each_server(|program| {
        let settings = account("max_file: 40M, max_bytes_required: true");
        let folder = Flow::empty().file("limits.conf", "limits { max_request_batch: 2 }\n");
        let nats = Nats::of(program, folder, &settings);
        let _worker = nats.worker("-t 4");
        let numbers = lines(1..50);
        spinning("").run(&nats.remote(), &numbers).succeeded(&numbers);
        let consumer = nats.request("$JS.API.CONSUMER.INFO.FLOW1_JOBS.workers", b"");
        assert_eq!(consumer["config"]["max_batch"], 2);
        let config = &stream(&nats, "FLOW1_JOBS")["config"];
        assert_eq!((&config["max_bytes"], &config["discard"]), (&10_000_000.into(), &"new".into()));
    });
}

#[test]
fn a_refusal_that_cannot_pass_is_reported_at_once() {
    on_each_server(|program| {
        let nats = Nats::of(program, Flow::empty(), &account("max_streams: 1"));
        let outcome = spinning("").run(&nats.remote(), "7\n");
        outcome.failed("", &["maximum number of streams"]);
        assert!(!outcome.stderr.contains("gave up"), "{}", outcome.stderr);
    });
}

#[test]
fn a_cluster_is_waited_for_and_outlives_the_leader_of_its_queue() {
    on_each_server(|program| {
        // The nodes must know each other's ports. Each is held until its node starts.
        let mut listeners = [(); 3].map(|()| TcpListener::bind("127.0.0.1:0").ok());
        let ports = listeners.each_ref().map(|it| it.as_ref().unwrap().local_addr().unwrap());
        let routes = ports.map(|address| format!("nats://{address}")).join(", ");
        let mut node = |n: usize| {
            let cluster = format!("name: c, listen: \"{}\", routes: [{routes}]", ports[n]);
            listeners[n] = None;
            Nats::of(program, Flow::empty(), &format!("server_name: n{n}\ncluster {{ {cluster} }}"))
        };
        // One node of three cannot elect a leader.
        let first = node(0);
        let options = "--nats-replicas 3 --patience 100s";
        let worker =
            Process::start(&mut worker_command(&format!("--worker {} {options}", first.url())));
        worker.await_log("cannot use JetStream");
        let mut nodes = [first, node(1), node(2)];
        worker.await_log("is ready");

        let list = nodes.each_ref().map(Nats::url).join(",");
        let flow = filling();
        let (mut child, mut stdin) = start(&flow, &format!("--remote {list} {options}"), "20\n");
        assert_eq!(next_line(&mut child.stdout).len(), 200_000);
        for name in ["FLOW1_JOBS", "FLOW1_RESULTS", "OBJ_FLOW1"] {
            assert_eq!(stream(&nodes[0], name)["config"]["num_replicas"], 3);
        }
        let leader = || stream(&nodes[0], "FLOW1_JOBS")["cluster"]["leader"].clone();
        eventually(|| "there is no leader".into(), || leader().is_string());
        let leader: usize = leader().as_str().unwrap()[1..].parse().unwrap();
        nodes[leader].kill();
        writeln!(stdin, "15").unwrap();
        assert_eq!(next_line(&mut child.stdout).len(), 150_000);
        drop(stdin);
        assert_eq!(finish(child, b"").status, Some(0));
    });
}

#[test]
fn a_list_may_hold_a_dead_server_and_passwords_with_commas() {
    let mut nats = [(); 2].map(|()| {
        Nats::configured(Flow::empty(), r#"authorization { user: me, password: "1,b" }"#)
    });
    let [dead, live] = nats.each_ref().map(|nats| format!("127.0.0.1:{}", nats.port));
    nats[0].kill();
    let _worker = ready_worker(&mut worker_command(&format!("--worker me:1,b@{live}")));
    for list in [format!("me:1,b@{dead},{live}"), format!("{dead},nats://me:1,b@{live}")] {
        spinning("").run(&format!("--remote {list}"), "7\n").succeeded("7\n");
    }
    let mixed = spinning("").run(&format!("--remote me:a@{dead},me:b@{live}"), "");
    assert_eq!(mixed.status, Some(2));
    mixed.said(&["the same credentials"]);
}
