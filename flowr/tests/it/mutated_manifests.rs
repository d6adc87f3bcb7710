//! Manifests with random edits are refused or run, and never crash the runner.
//!
//! The edits are the same on every run. With `FLOW_FUZZ_SECONDS`, as `make fuzz` sets it, they come
//! from a fresh seed and go on for that long. `FLOW_FUZZ_SEED` repeats such a run.

use std::fs::File;
use std::time::{Duration, Instant};

use fastrand::Rng;
use serde_json::{Value, json};

use crate::bad_manifests::pointers;
use crate::support::Flow;

const QUICK_RUNS: usize = 60;
/// An edit can make a valid flow that never ends, which is stopped after this long.
const ENDLESS: Duration = Duration::from_secs(3);

/// Fields and values that the fixtures lack, or have only once.
fn spare_parts() -> Value {
    json!({
        "strict": true, "hold": true, "always": 1, "once": [{"value": [1, null]}], "route": ["0"],
        "when": "value > 1", "sends": "failure", "type": ["array/array/number"],
        "stream_inputs": [[0, 0]], "body": [0, 1], "implementation": "gate",
        "settings": {"on_error": "skip", "max_parallel": 2, "timeout_micros": 1, "delay_micros": 1,
            "memory_bytes": 1, "retry": {"max": 1, "initial_delay_micros": 1,
                "max_delay_micros": 1, "multiplier": 2.0, "jitter": 0.1}},
    })
}

fn random_place(value: &Value, random: &mut Rng) -> String {
    let mut places = Vec::new();
    pointers(value, "", &mut places);
    places.swap_remove(random.usize(..places.len()))
}

/// Makes one edit. Most keep the shape of a manifest, so that they reach the checks of the graph.
fn mutate(manifest: &mut Value, donors: &[(String, Value)], random: &mut Rng) {
    let place = random_place(manifest, random);
    let is_alike = |other: &str| {
        let steps = |it: &str| it.replace(|c: char| c.is_ascii_digit(), "");
        steps(other) == steps(&place)
    };
    let alike = Vec::from_iter(donors.iter().filter(|(other, _)| is_alike(other)));
    let donor = random.choice(alike).map(|(_, part)| part.clone());
    let target = manifest.pointer_mut(&place).unwrap();
    match (random.u8(..12), target) {
        (0, target) => *target = random.choice(donors).unwrap().1.clone(),
        (1..=2, target @ Value::Number(_)) => {
            let edges = json!([0, -1, 63, 64, 255, 256, u32::MAX, u64::MAX, 0.5, 1e308]);
            *target = random.choice(edges.as_array().unwrap()).unwrap().clone();
        }
        (_, target @ Value::Number(_)) => *target = random.u8(..9).min(random.u8(..9)).into(),
        (1..=2, Value::String(text)) => {
            let at = text.floor_char_boundary(random.usize(..=text.len()));
            text.replace_range(at.., random.choice(["", "/", "é", "(", "\0"]).unwrap());
        }
        (kind @ 1..=9, Value::Array(elements)) if !elements.is_empty() => {
            let (one, other) = (random.usize(..elements.len()), random.usize(..elements.len()));
            match kind % 3 {
                0 => elements.swap(one, other),
                1 => elements.push(elements[one].clone()),
                _ => drop(elements.remove(one)),
            }
        }
        (1..=2, Value::Object(fields)) if !fields.is_empty() => {
            let key = fields.keys().nth(random.usize(..fields.len())).unwrap().clone();
            fields.remove(&key);
        }
        (3..=7, Value::Object(fields)) => {
            let keys: &[&str] = match place.rsplit('/').nth(1) {
                Some("functions") => &["settings", "implementation"],
                Some("inputs") => &["hold", "always", "once", "type"],
                Some("outputs") => &["type"],
                Some("connections") => &["route", "when", "sends"],
                Some("gates") => &["stream_inputs", "body"],
                _ => &["strict"],
            };
            let key = *random.choice(keys).unwrap();
            fields.insert(key.into(), spare_parts()[key].take());
        }
        (_, target) => *target = donor.unwrap_or_default(),
    }
}

/// Runs the flow's manifest. Returns its exit status, which a signal leaves unset, and its messages,
/// unless it had to be stopped.
fn run(flow: &Flow) -> Option<(Option<i32>, String)> {
    let mut command = flow.command("--max-memory 1MiB");
    command.stdin(File::open(flow.path("test.stdin")).unwrap());
    command.stderr(File::create(flow.path("messages")).unwrap());
    let (mut child, start) = (command.spawn().unwrap(), Instant::now());
    while start.elapsed() < ENDLESS {
        if let Some(status) = child.try_wait().unwrap() {
            return Some((status.code(), flow.read("messages")));
        }
        std::thread::sleep(Duration::from_millis(2));
    }
    child.kill().unwrap();
    child.wait().unwrap();
    assert!(!flow.read("messages").contains("panicked"), "{}", flow.read("manifest.json"));
    None
}

#[test]
fn no_edits_crash_the_runner() {
    let setting = |name| std::env::var(name).ok().map(|text| text.parse::<u64>().unwrap());
    let seconds = setting("FLOW_FUZZ_SECONDS");
    let seed = setting("FLOW_FUZZ_SEED").or(seconds.map(|_| fastrand::u64(..))).unwrap_or(1);
    println!("FLOW_FUZZ_SEED={seed}");
    let flows = [1, 2].map(|n| Flow::copy_of(format!("tests/fixtures/format-{n}").as_ref()));
    let originals: [Value; 2] =
        flows.each_ref().map(|flow| serde_json::from_str(&flow.read("manifest.json")).unwrap());
    let mut donors = Vec::new();
    for original in &originals {
        let mut places = Vec::new();
        pointers(original, "", &mut places);
        donors.extend(places.iter().map(|at| (at.clone(), original.pointer(at).unwrap().clone())));
    }
    let (mut random, start) = (Rng::with_seed(seed), Instant::now());
    let (mut runs, mut refused, mut stopped) = (0, 0, 0);
    while seconds.map_or(runs < QUICK_RUNS, |seconds| start.elapsed().as_secs() < seconds) {
        let (flow, mut manifest) = (&flows[runs % 2], originals[runs % 2].clone());
        (0..random.u8(1..=3)).for_each(|_| mutate(&mut manifest, &donors, &mut random));
        std::fs::write(flow.path("manifest.json"), manifest.to_string()).unwrap();
        runs += 1;
        let Some((status, messages)) = run(flow) else {
            stopped += 1;
            continue;
        };
        let is_refused = messages.starts_with("error: cannot load manifest.json");
        let is_sound = match status {
            Some(0) => !is_refused,
            Some(1) => messages.contains("error: "),
            _ => false,
        };
        assert!(is_sound && !messages.contains("panicked"), "{status:?}: {messages}\n{manifest}");
        refused += usize::from(is_refused);
    }
    println!("executions: {runs}, of which {refused} were refused and {stopped} were stopped");
    assert!(0 < refused && refused < runs, "the edits must give both good and bad manifests");
}
