//! The service's four promises, under `kill -9` at seeded moments. `FLOW_KILLS=10` makes ten times
//! as many kills.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use flowcore::dice::Dice;
use serde_json::{Value, json};

use super::site::{Answer, Client, SPINNER, Server, Site, WAITER, text};
use crate::server::{response, serve};
use crate::support::PATIENCE;

fn kills(usual: usize) -> usize {
    usual * std::env::var("FLOW_KILLS").map_or(1, |times| times.parse().unwrap())
}

/// Repeats `work` on some threads, and kills the server a moment after it has made some progress.
/// Progress is counted and not timed, so a slow machine is killed at the same stages.
fn kill_during(
    (server, dice): (Server, &mut Dice),
    progress: &AtomicUsize,
    threads: usize,
    work: impl Fn(&Client) -> Option<()> + Sync,
) {
    let (goal, moment) = (progress.load(SeqCst) + dice.below(6), dice.below(4000));
    let (client, is_over, start) = (server.client.clone(), AtomicBool::new(false), Instant::now());
    std::thread::scope(|scope| {
        let repeat = || {
            while !is_over.load(SeqCst) && work(&client).is_some() {
                std::hint::spin_loop()
            }
        };
        let threads = Vec::from_iter((0..threads).map(|_| scope.spawn(repeat)));
        while progress.load(SeqCst) < goal
            && !threads.iter().all(|it| it.is_finished())
            && start.elapsed() < PATIENCE
        {
            std::thread::sleep(Duration::from_micros(200));
        }
        std::thread::sleep(Duration::from_micros(moment as u64));
        is_over.store(true, SeqCst);
        drop(server);
    });
    assert!(start.elapsed() < PATIENCE, "the server made no progress");
}

/// Returns the run that a request was acknowledged with, unless the server died or its disk is full.
#[track_caller]
fn acknowledged(answer: Option<Answer>) -> Option<Value> {
    let answer = answer.filter(|answer| answer.status != 503)?;
    Some(answer.json(if answer.status == 200 { 200 } else { 202 }))
}

#[test]
fn whatever_was_acknowledged_survives_kills_and_a_full_disk() {
    let flow = "step = [{ add = 'runs', into = 'place' }, { wait = 'go', into = 'word' },
        { put = 'word/{{ n }}', value = 'word' }, { add = 'words' , into = 'words' }]";
    let site = Site::new(&[("a", flow)]);
    let (mut dice, next, progress) = (Dice::new(1), AtomicUsize::new(0), AtomicUsize::new(0));
    let (runs, signalled) = (Mutex::new(BTreeMap::new()), Mutex::new(BTreeSet::new()));
    let refusals = AtomicUsize::new(0);
    for round in 0..kills(80) {
        let server = site.serve("");
        if round % 4 == 3 {
            // The log is written from its start after a restart, so this falls in an early write.
            server.limit_files_to(dice.below(300_000));
        }
        kill_during((server, &mut dice), &progress, 3, |client| {
            let n = next.fetch_add(1, SeqCst);
            let body = json!({"input": {"n": n}}).to_string();
            let answer = client.try_send("POST /flows/a/runs", "", &body)?;
            refusals.fetch_add(usize::from(answer.status == 503), SeqCst);
            let run = acknowledged(Some(answer))?;
            let id = text(&run["id"]).to_owned();
            runs.lock().unwrap().insert(id.clone(), n);
            progress.fetch_add(1, SeqCst);
            acknowledged(client.try_send(
                &format!("POST /runs/{id}/signals/go"),
                "",
                &n.to_string(),
            ))?;
            signalled.lock().unwrap().insert(id);
            progress.fetch_add(1, SeqCst);
            Some(())
        });
    }

    let server = site.serve("");
    let (runs, signalled, ids) =
        (runs.into_inner().unwrap(), signalled.into_inner().unwrap(), server.ids(""));
    assert!(refusals.into_inner() > 0, "the disk was never full");
    assert!(signalled.len() > 20 && runs.keys().all(|id| ids.contains(id)));
    let (mut places, mut words) = (BTreeSet::new(), BTreeSet::new());
    for id in &ids {
        let n = server.get(&format!("/runs/{id}"))["input"]["n"].take();
        if !signalled.contains(id) {
            server.post(&format!("/runs/{id}/signals/go"), n.clone());
        }
        let output = server.output(id);
        assert!(output.as_array().unwrap().len() == 1 && output[0]["word"] == n, "{output}");
        assert_eq!(
            site.number(&format!("SELECT value + 0 FROM entries WHERE key = 'word/{n}'")),
            n
        );
        places.insert(output[0]["place"].as_u64().unwrap() as usize);
        words.insert(output[0]["words"].as_u64().unwrap() as usize);
    }
    assert!(
        places == BTreeSet::from_iter(1..=ids.len()) && words == places,
        "{places:?} {words:?}"
    );
}

#[test]
fn no_effect_line_or_timer_is_repeated_across_kills() {
    // Each request, as its path and its key. The answer is its place in this list.
    let (requests, progress) = (Arc::new(Mutex::new(Vec::new())), Arc::new(AtomicUsize::new(0)));
    let (noted, counted) = (Arc::clone(&requests), Arc::clone(&progress));
    let bank = serve(move |request| {
        let key = request.headers.lines().find_map(|it| it.strip_prefix("idempotency-key: "));
        // A request that a kill has cut short is not carried out.
        let Some(key) = key.filter(|_| request.body == "pay") else { return String::new() };
        let mut all = noted.lock().unwrap();
        all.push((request.line["POST ".len()..].to_owned(), key.to_owned()));
        counted.fetch_add(1, SeqCst);
        response(200, "content-type: application/json\r\n", &(all.len() - 1).to_string())
    });
    let post = |path| {
        format!(
            "http = 'http://{bank}/{path}/{{{{ n }}}}/{{{{ item }}}}', body = \"'pay'\", into = '{path}'"
        )
    };
    let order = format!(
        "step = [{{ flatten = '[1, 2]', into = 'item' }}, {{ {} }},
           {{ try = [{{ {}, at_most_once = true }}], catch = [{{ set = {{ ship = 'error.message' }} }}, {{ drop = ['error'] }}] }},
           {{ write = 'json', to = 'ledger.json', append = true }}, {{ map = 'this' }}]",
        post("charge"),
        post("ship")
    );
    let timers =
        "step = [{ parallel = { a = [{ sleep = '1h' }], b = [{ wait = 'go', timeout = '2h' }] } }]";
    let site = Site::new(&[("order", &order), ("timers", timers)]);
    let serve = || site.serve("--allow-net 127.0.0.1");
    let (timers, deadlines) = {
        let server = serve();
        let id = server.start("timers", json!({}));
        let deadlines = server.waiting(&id)["waiting_for"].take();
        (id, deadlines)
    };
    let submit = |client: &Client, n: usize| {
        let body = json!({"input": {"n": n}}).to_string();
        acknowledged(client.try_send(
            "POST /flows/order/runs?wait=5min",
            &format!("idempotency-key: {n}\n"),
            &body,
        ))
    };
    let (mut dice, next, unanswered) = (Dice::new(2), AtomicUsize::new(0), Mutex::new(Vec::new()));
    for _ in 0..kills(100) {
        let server = serve();
        // The run with the timers is loaded again, and perhaps killed while it is.
        server.act(&timers, "pause?wait=0s");
        server.act(&timers, "resume");
        kill_during((server, &mut dice), &progress, 3, |client| {
            let n = unanswered.lock().unwrap().pop().unwrap_or_else(|| next.fetch_add(1, SeqCst));
            submit(client, n).map(drop).or_else(|| {
                unanswered.lock().unwrap().push(n);
                None
            })
        });
    }

    let server = serve();
    let runs = Vec::from_iter((0..next.into_inner()).map(|n| submit(&server, n).unwrap()));
    assert_eq!(server.ids("flow=order").len(), runs.len());
    let (requests, mut printed) = (requests.lock().unwrap(), Vec::new());
    let places =
        |path: String| Vec::from_iter((0..requests.len()).filter(|at| requests[*at].0 == path));
    let (mut keys, mut sent_again) = (BTreeSet::new(), 0);
    for (n, run) in runs.iter().enumerate() {
        let output = run["output"].as_array().unwrap();
        assert!(run["status"] == "done" && output.len() == 2, "{run}");
        for (item, line) in (1..).zip(output) {
            let (charges, ships) =
                (places(format!("/charge/{n}/{item}")), places(format!("/ship/{n}/{item}")));
            let key = &requests[charges[0]].1;
            assert!(keys.insert(key) && charges.iter().all(|at| requests[*at].1 == *key), "{line}");
            // What used the answer came after it, and the charge was never sent after that.
            assert!(
                line["item"] == item && charges.iter().any(|at| line["charge"] == *at),
                "{line}"
            );
            match line["ship"].as_u64() {
                Some(ship) => assert!(
                    ships == [ship as usize] && charges.iter().all(|at| *at < ships[0]),
                    "{line}"
                ),
                None => assert!(
                    ships.len() <= 1 && text(&line["ship"]).contains("outcome unknown"),
                    "{line}"
                ),
            }
            sent_again += charges.len() - 1;
            printed.push(line.to_string());
        }
    }
    assert!(sent_again > 0, "no kill fell while a charge was in flight");
    let ledger = site.folder.read("ledger.json");
    let mut appended =
        Vec::from_iter(ledger.lines().map(|it| it.parse::<Value>().unwrap().to_string()));
    appended.sort();
    printed.sort();
    assert_eq!(appended, printed);
    assert_eq!(deadlines.as_array().unwrap().len(), 2);
    assert_eq!(server.waiting(&timers)["waiting_for"], deadlines);
}

#[test]
fn a_run_finishes_on_its_own_version_across_kills_and_changes() {
    let site = Site::new(&[]);
    site.write(
        "flows/a/stamp.toml",
        "function = 'stamp'\nsource = 'stamp.wat'\n[[input]]\nname = 'n'\n[[output]]\n",
    );
    let deploy = |version: usize| {
        let body = format!("(i64.add (local.get 0) (i64.const {}))", version % 3 * 1000);
        site.write(
            "flows/a/stamp.wat",
            format!("(module (func (export \"stamp\") (param i64) (result i64) {body}))"),
        );
        site.deploy("a", &format!("step = [{{ wait = 'go' }}, {{ call = 'stamp.toml' }}, {{ map = '[{version}, this]' }}]"));
    };
    let (mut dice, progress, runs) = (Dice::new(3), AtomicUsize::new(0), Mutex::new(Vec::new()));
    let unsignalled = Mutex::new(std::collections::VecDeque::new());
    deploy(0);
    for version in 1..=kills(40) {
        let server = site.serve("--keep 1h");
        deploy(version);
        kill_during((server, &mut dice), &progress, 1, |client| {
            let run = acknowledged(client.try_send("POST /flows/a/runs", "", ""))?;
            runs.lock().unwrap().push((text(&run["id"]).to_owned(), version));
            progress.fetch_add(1, SeqCst);
            let mut unsignalled = unsignalled.lock().unwrap();
            unsignalled.push_back(text(&run["id"]).to_owned());
            if unsignalled.len() > 8 {
                client.try_send(
                    &format!("POST /runs/{}/signals/go", unsignalled.pop_front()?),
                    "",
                    "7",
                )?;
            }
            Some(())
        });
    }

    std::fs::remove_dir_all(site.folder.path("flows/a")).unwrap();
    let (server, runs) = (site.serve(""), runs.into_inner().unwrap());
    assert!(runs.len() > 20);
    for (id, version) in runs {
        server.post(&format!("/runs/{id}/signals/go"), json!(7));
        assert_eq!(server.output(&id), json!([[version, version % 3 * 1000 + 7]]));
    }
}

#[test]
fn waiting_runs_hold_no_thread_and_busy_ones_starve_nobody_across_kills() {
    let flood = "step = [{ repeat = [{ add = 'n' }], while = 'true', keep = 'each', max_rounds = 4000000000 }]";
    let site = Site::new(&[
        ("waiter", WAITER),
        ("spinner", SPINNER),
        ("flood", flood),
        ("quick", "step = [{ map = '1' }]"),
    ]);
    let serve = || site.serve("--max-active 4 --threads 1");
    let server = serve();
    let waiters = Vec::from_iter((0..60).map(|_| server.start("waiter", json!({}))));
    waiters.iter().for_each(|id| drop(server.waiting(id)));
    assert!(server.threads() < 25, "{} threads", server.threads());
    let busy = ["spinner", "flood"].map(|flow| server.start(flow, json!({})));
    drop(server);

    let (mut dice, progress) = (Dice::new(4), AtomicUsize::new(0));
    for _ in 0..kills(30) {
        kill_during((serve(), &mut dice), &progress, 2, |client| {
            let run = acknowledged(client.try_send("POST /flows/quick/runs?wait=5min", "", ""))?;
            assert_eq!(run["output"], json!([1]));
            progress.fetch_add(1, SeqCst);
            Some(())
        });
    }

    let server = serve();
    site.refused("").failed("", &["another server"]);
    assert_eq!(server.ids("flow=waiter&status=waiting"), waiters);
    let [_, flood] = busy.map(|id| server.act(&id, "cancel?wait=5min").json(200));
    let printed = flood["output"].as_array().unwrap();
    assert!(!printed.is_empty() && (1..).zip(printed).all(|(n, value)| *value == n), "{printed:?}");
    drop(server);
    let server = site.serve("--keep 0s");
    super::site::eventually(|| server.ids("limit=1000") == waiters);
}
