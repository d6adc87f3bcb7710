//! `--remote` and `--worker`, through a real server.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdin};

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::cases::compiled_cases_and_samples;
use crate::guests::{before_99, input_with_99, json_guest, on_99, through};
use crate::nats::{Nats, eventually, on_each_server};
use crate::support::{Flow, finish, lines, signal, wait};

/// Counts up to its input and gives that back. A negative one takes for ever.
const SPIN: &str = r#"(func (export "f") (param $n i64) (result i64) (local $i i64)
    (loop $spin
      (local.set $i (i64.add (local.get $i) (i64.const 1)))
      (br_if $spin (i64.lt_u (local.get $i) (local.get $n))))
    (local.get $i))"#;

pub(crate) fn spinning(settings: &str) -> Flow {
    through(SPIN, &[""], settings)
}

pub(crate) fn start(flow: &Flow, options: &str, input: &str) -> (Child, ChildStdin) {
    let mut child = flow.command(options).spawn().unwrap();
    let mut stdin = child.stdin.take().unwrap();
    stdin.write_all(input.as_bytes()).unwrap();
    (child, stdin)
}

pub(crate) fn next_line(stream: &mut Option<impl std::io::Read>) -> String {
    BufReader::with_capacity(1, stream.as_mut().unwrap()).lines().next().unwrap().unwrap()
}

#[test]
fn cases_and_samples_give_the_same_bytes_and_leave_nothing_behind() {
    let nats = Nats::start();
    let _workers = [nats.worker(""), nats.worker("")];
    for (case, flow) in compiled_cases_and_samples() {
        let read = |name| std::fs::read(case.join(name)).unwrap_or_default();
        let args = String::from_utf8(read("test.args")).unwrap();
        let [local, remote] = [String::new(), nats.remote()].map(|options| {
            let outcome = finish(
                flow.command(&options).args(args.split_whitespace()).spawn().unwrap(),
                &read("test.stdin"),
            );
            let files = crate::support::files_below(&flow.path(""))
                .into_iter()
                .map(|file| std::fs::read(file).unwrap());
            (outcome.status, outcome.stdout, outcome.stderr, Vec::from_iter(files))
        });
        assert!(local == remote, "{case:?}: {}", remote.2);
    }
    eventually(|| format!("{:?}", nats.contents()), || nats.contents() == [0; 4]);
}

#[test]
fn two_runs_share_the_workers_without_mixing_and_metrics_name_them() {
    let (nats, flow) = (Nats::start(), spinning(""));
    let mut runs =
        [1000, 2000].map(|first| (first, start(&flow, &(nats.remote() + " --metrics"), "")));
    // The workers take turns, so that each is sure to serve both runs.
    let names = [0, 100].map(|offset| {
        let worker = nats.worker("");
        for (first, (_, stdin)) in &mut runs {
            stdin.write_all(lines((*first + offset..).take(100)).as_bytes()).unwrap();
        }
        for (first, (child, _)) in &mut runs {
            for n in (*first + offset..).take(100) {
                assert_eq!(next_line(&mut child.stdout), n.to_string());
            }
        }
        format!(":{} ", worker.child.id())
    });
    for (_, (child, stdin)) in runs {
        drop(stdin);
        let outcome = finish(child, b"");
        assert_eq!((outcome.status, &*outcome.stdout), (Some(0), ""));
        outcome.said(&[&names[0], &names[1]]);
    }
}

#[test]
fn a_failure_inside_a_remote_batch_is_that_of_a_local_one() {
    let nats = Nats::start();
    let _worker = nats.worker("");
    through(&on_99("unreachable"), &[""], "")
        .run(&nats.remote(), input_with_99())
        .failed(&before_99(), &["n = 99", "unreachable"]);
    let skipped = through(&on_99("unreachable"), &[""], "on_error = 'skip'")
        .run(&nats.remote(), input_with_99());
    assert!(skipped.stdout == before_99().repeat(2));
}

#[test]
fn a_limit_that_a_worker_lowers_is_named_as_the_workers() {
    let nats = Nats::start();
    let _worker = nats.worker("--timeout 200ms --memory 1MiB");
    let capped = "timeout of 200ms, the most that its worker's `--timeout` grants";
    spinning("timeout = '1h'").run(&nats.remote(), "1\n-1\n").failed("1\n", &[capped]);
    let own = spinning("timeout = '100ms'").run(&nats.remote(), "-1\n");
    assert!(own.stderr.contains("timeout of 100ms\n"), "{}", own.stderr);

    let large = r#"(memory 32) (func (export "f") (param i64) (result i64) local.get 0)"#;
    let capped = "memory limit of 1MiB, the most that its worker's `--memory` grants";
    through(large, &[""], "").run(&nats.remote(), "1\n").failed("", &[capped]);
}

#[test]
fn a_value_of_10_mib_goes_through_the_object_store() {
    let nats = Nats::start();
    let _worker = nats.worker("");
    let flow = Flow::copy_of("tests/fixtures/kit".as_ref());
    let flow = flow.root("probe = probe; input.number.always = 1\nreadline/string -> probe/text\nprobe/text -> stdout");
    let input = format!("short\n{}\nshort\n", "é".repeat(5 << 20));
    let outcome = flow.run(&nats.remote(), &input);
    assert!(outcome.stdout == input, "{}", outcome.stderr);
    eventually(|| format!("{:?}", nats.contents()), || nats.contents() == [0; 4]);
}

#[test]
fn the_batch_of_a_killed_or_silent_worker_goes_to_another() {
    for fate in ["KILL", "STOP"] {
        let (nats, flow) = (Nats::start(), spinning("timeout = '1h'"));
        let first = nats.worker("--timeout 1h");
        // The job is endless, so only the second worker's lower limit can end it.
        let (child, _) = start(&flow, &nats.remote(), "-1\n");
        first.await_log("taking");
        signal(&first.child, fate);
        let second = nats.worker("--timeout 50ms");
        finish(child, b"").failed("", &["timeout of 50ms", "n = -1"]);
        assert!(second.log().contains("taking") && !second.log().contains("delivery 1"));
    }
}

#[test]
fn a_second_result_for_one_batch_is_ignored() {
    let (nats, flow) = (Nats::start(), spinning(""));
    let (mut child, mut stdin) = start(&flow, &nats.remote(), "5\n");
    assert!(next_line(&mut child.stderr).contains("no worker"));
    eventually(|| "no batch came".into(), || nats.contents()[0] == 1);
    let batch = &nats.request("$JS.API.STREAM.MSG.GET.FLOW1_JOBS", br#"{"seq":1}"#)["message"];
    let subject = batch["subject"].as_str().unwrap();
    let payload = BASE64_STANDARD.decode(batch["data"].as_str().unwrap()).unwrap();
    assert_eq!(nats.request(subject, &payload)["seq"], 2);

    // The worker has one thread, so it answers both copies before it takes the next batch.
    let worker = nats.worker("");
    assert_eq!(next_line(&mut child.stdout), "5");
    writeln!(stdin, "7").unwrap();
    drop(stdin);
    let outcome = finish(child, b"");
    assert_eq!((outcome.status, &*outcome.stdout), (Some(0), "7\n"));
    assert_eq!(worker.log().matches(&format!("taking {subject}, delivery 1")).count(), 2);
}

#[test]
fn a_long_job_keeps_renewing_its_claim_even_after_sigterm() {
    let (nats, flow) = (Nats::start(), spinning("timeout = '1h'"));
    let mut worker = nats.worker("--timeout 1h");
    let (child, _) = start(&flow, &nats.remote(), "-1\n");
    worker.await_log("taking");
    signal(&worker.child, "TERM");
    // `+WPI` is JetStream's acknowledgement that work is in progress.
    for _ in 0..2 {
        assert_eq!(nats.next_message("$JS.ACK.FLOW1_JOBS.>"), b"+WPI");
    }
    ["INT", "TERM"].iter().for_each(|name| signal(&child, name));
    finish(child, b"");
    assert!(wait(&mut worker.child).success());
}

#[test]
fn sigterm_lets_a_worker_finish_its_batch() {
    let (nats, flow) = (Nats::start(), spinning("timeout = '1s'"));
    let mut worker = nats.worker("");
    let (child, _) = start(&flow, &nats.remote(), "-1\n");
    worker.await_log("taking");
    signal(&worker.child, "TERM");
    finish(child, b"").failed("", &["timeout of 1s"]);
    assert!(wait(&mut worker.child).success());
}

#[test]
fn a_second_interrupt_frees_the_workers() {
    let (nats, flow) = (Nats::start(), spinning(""));
    let worker = nats.worker("");
    let (child, _) = start(&flow, &nats.remote(), "-1\n-1\n-1\n");
    worker.await_log("taking");
    ["INT", "TERM"].iter().for_each(|name| signal(&child, name));
    assert!(matches!(finish(child, b"").status, Some(130 | 143)));
    assert_eq!(flow.run(&nats.remote(), "7\n").stdout, "7\n");
}

#[test]
fn a_batch_that_keeps_killing_workers_fails() {
    let (nats, flow) = (Nats::start(), spinning(""));
    let (child, _) = start(&flow, &nats.remote(), "-1\n");
    (1..=4).for_each(|delivery| nats.worker("").await_log(&format!("delivery {delivery}")));
    let _last = nats.worker("");
    finish(child, b"").failed("", &["`f` failed: 4 workers in a row", "n = -1"]);
}

#[test]
fn a_run_survives_a_restart_of_the_server_even_if_its_store_is_lost() {
    on_each_server(survives_a_restart);
}

fn survives_a_restart(program: &'static str) {
    let (mut nats, flow) = (Nats::of(program, Flow::empty(), ""), spinning(""));
    let mut worker = nats.worker("");
    let numbers = lines(5_000_000..5_000_200);
    let (mut child, mut stdin) = start(&flow, &nats.remote(), "");
    for loses_store in [false, true] {
        stdin.write_all(numbers.as_bytes()).unwrap();
        let mut expected = numbers.lines();
        assert_eq!(Some(&*next_line(&mut child.stdout)), expected.next());
        nats.kill();
        if loses_store {
            std::fs::remove_dir_all(nats.folder.path("store")).unwrap();
        }
        nats.restart();
        if loses_store {
            // One that does not have the module yet.
            worker = nats.worker("");
        }
        expected.for_each(|line| assert_eq!(next_line(&mut child.stdout), line));
    }
    drop(stdin);
    let outcome = finish(child, b"");
    assert_eq!((outcome.status, &*outcome.stdout), (Some(0), ""), "{}", worker.log());
}

#[test]
fn a_batch_that_the_server_has_lost_is_sent_again() {
    let (nats, flow) = (Nats::start(), spinning(""));
    let (mut child, _) = start(&flow, &nats.remote(), "5\n");
    assert!(next_line(&mut child.stderr).contains("no worker"));
    eventually(|| "no batch came".into(), || nats.contents()[0] == 1);
    assert_eq!(nats.request("$JS.API.STREAM.PURGE.FLOW1_JOBS", b"")["purged"], 1);
    let _worker = nats.worker("");
    assert_eq!(finish(child, b"").stdout, "5\n");
}

#[test]
fn with_no_worker_or_no_server_it_says_so_and_gives_up() {
    let (mut nats, flow) = (Nats::start(), spinning("on_error = 'skip'"));
    let options = nats.remote() + " --patience 1s";
    flow.run(&options, "1\n").failed("", &["warning: there is no worker", "gave up after 1s"]);
    assert_eq!(nats.contents(), [0; 4]);

    let (mut child, _) = start(&flow, &nats.remote(), "1\n");
    assert!(next_line(&mut child.stderr).contains("no worker"));
    signal(&child, "INT");
    assert_eq!(finish(child, b"").status, Some(130));

    eventually(|| "the last run is still there".into(), || nats.contents()[3] == 0);
    let (child, mut stdin) = start(&flow, &options, "");
    let consumers = || nats.request("$JS.API.CONSUMER.LIST.FLOW1_RESULTS", b"");
    let is_pulling = || consumers()["consumers"][0]["num_waiting"].as_u64() > Some(0);
    eventually(|| consumers().to_string(), is_pulling);
    nats.kill();
    writeln!(stdin, "2").unwrap();
    finish(child, b"").failed("", &["is lost", "gave up after 1s"]);
    flow.run(&options, "1\n").failed("", &["warning: cannot connect", "gave up after 1s"]);
}

#[test]
fn malformed_messages_harm_neither_a_worker_nor_a_run() {
    let (nats, flow) = (Nats::start(), spinning(""));
    let (mut child, _) = start(&flow, &nats.remote(), "5\n");
    assert!(next_line(&mut child.stderr).contains("no worker"));
    let consumers = nats.request("$JS.API.CONSUMER.NAMES.FLOW1_RESULTS", b"");
    let run = consumers["consumers"][0].as_str().unwrap();
    let heading = r#"{"worker":"w","threads":1,"outcome":{"done":{"rows":9,"time":{"secs":0,"nanos":1},"is_complete":false}}}"#;
    let wrong_count = [&[0xd9, heading.len() as u8], heading.as_bytes()].concat();
    for payload in [&b""[..], b"\xdd\xff\xff\xff\xff", b"\xa2{}", &wrong_count] {
        for subject in
            ["flow1.jobs.x".into(), "flow1.jobs.x.1".into(), format!("flow1.results.{run}.1")]
        {
            assert!(nats.request(&subject, payload)["seq"].is_u64());
        }
    }
    let worker = nats.worker("");
    assert_eq!(finish(child, b"").stdout, "5\n");
    worker.await_log("refusing a malformed batch");
    eventually(|| worker.log(), || nats.contents()[0] == 0);
}

#[test]
fn a_retry_runs_on_a_worker() {
    let nats = Nats::start();
    let worker = nats.worker("");
    let settings = "retry = { max = 2, initial_delay = '1ms' }; on_error = 'skip'";
    let flow = through(&on_99("unreachable"), &[""], settings);
    let [local, remote] = [String::new(), nats.remote()].map(|options| flow.run(&options, "99\n"));
    assert_eq!((local.status, local.stderr), (remote.status, remote.stderr));
    assert_eq!(worker.log().matches("taking").count(), 3);
    assert_eq!(flow.run(&nats.remote(), "1\n99\n2\n99\n3\n").stdout, "1\n2\n3\n");
}

#[test]
fn a_run_that_waits_for_a_retry_gives_up_or_is_interrupted_like_any_other() {
    for is_interrupted in [false, true] {
        let nats = Nats::start();
        let worker = nats.worker("");
        let retry = "retry = { max = 100000, initial_delay = '20ms', max_delay = '20ms' }";
        let flow = through(&on_99("unreachable"), &[""], retry);
        let patience = if is_interrupted { " --patience 1h" } else { " --patience 1s" };
        let (mut child, _) = start(&flow, &(nats.remote() + patience), "99\n");
        worker.await_log(".2, delivery");
        drop(worker);
        assert!(next_line(&mut child.stderr).contains("no worker"));
        if is_interrupted {
            signal(&child, "INT");
            assert_eq!(finish(child, b"").status, Some(130));
        } else {
            finish(child, b"").failed("", &["gave up after 1s"]);
        }
    }
}

#[test]
fn workers_get_plain_values_and_an_input_that_is_sent_on_keeps_its_digits() {
    let nats = Nats::start();
    let flow = Flow::empty()
        .wasm("f", &["n"], &[""], &json_guest(r#"{"Ok":[98765432109876543210987,true]}"#, 0))
        .root("f = f\nreadline/json -> f\nf/input:n -> stdout\nf -> stdout");
    let input = "[123456789012345678901234567890]\n";
    let (child, _) = start(&flow, &nats.remote(), input);
    let batch = || nats.request("$JS.API.STREAM.MSG.GET.FLOW1_JOBS", br#"{"seq":1}"#);
    eventually(|| "no batch came".into(), || batch()["message"].is_object());
    let payload = BASE64_STANDARD.decode(batch()["message"]["data"].as_str().unwrap()).unwrap();
    let float = 123456789012345678901234567890_f64.to_be_bytes();
    assert!(payload.ends_with(&[&[0x91, 0x91, 0xcb][..], &float].concat()));

    let _worker = nats.worker("");
    let remote = finish(child, b"").stdout;
    assert_eq!(remote, flow.run("", input).stdout);
    assert!(remote.contains(input) && remote.contains("98765432109876543210987"), "{remote}");
}
