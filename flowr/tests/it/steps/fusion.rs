//! Fusing steps never changes a result: generated flows on dirty input run both ways.

use super::*;
use crate::support::Outcome;

/// Steps that keep the fields `k`, `n` and `t`.
const MIDDLE: &[&str] = &[
    "filter = 'n % 3 != 0'",
    "filter = 'k != \"b\"', when = 'has(this.t)'",
    "set = { m = 'n * 0.1', n = 'n + 1' }",
    "set = { q = '100 / (n - 17)' }",
    "map = { n = 'n', k = 'k', t = 't', u = 'this.?u.v.orValue(0)' }",
    "flatten = '[n, n + 1].filter(x, x % 5 != 0)', into = 'n'",
    "match = '^(?<first>[a-w])', text = 'k', into = 'm'",
    "call = 'lib://flowstdlib/text/upper', with = { default = 'k' }, into = 'up'",
    "drop = ['u']",
    "fail = 'n is {{ n }}', when = 'n == 99'",
    "join = [{ flatten = \"['a', 'b', 'b', 'é,']\" }, { map = { k = 'this', j = 'size(this)', n = 0 } }], on = 'k', unmatched = 'keep'",
    "join = [{ flatten = 'lists.range(90)' }, { map = { id = 'this', t = 0, j = 'this * 2' } }], on = { n = 'id' }, unmatched = 'drop' }, { set = { n = 'j' }",
    "sort = ['k', 'n'], descending = [false, true]",
    "distinct = ['k', 'n']",
    "take = 300",
];
const LAST: &[&str] = &[
    "{ write = 'json' }",
    "{ write = 'csv' }",
    "{ write = 'lines', text = '{{ k }}={{ n }}' }",
    "{ map = 't' }",
    "{ group = 'k', totals = { s = 'sum(n * 0.1)', c = 'count(t)', f = 'first(t)', l = 'last(n)', p = 'median(n)' } }",
    "{ group = { g = 'n % 40', k = 'k' }, totals = { d = 'count_distinct(t)', x = 'min(k)', l = 'list(n)' } }, { write = 'csv' }",
    "{ totals = { c = 'count()', x = 'max(t)' } }",
    "{ sort = 'n' }, { take = 7 }",
    "{ sort = 'k' }, { write = 'csv' }",
];

fn steps(random: &mut fastrand::Rng, read: &str) -> String {
    let skips = random.bool();
    let policy = if skips { ", on_error = 'skip'" } else { "" };
    let middle = (0..random.usize(0..4)).map(|_| MIDDLE[random.usize(..MIDDLE.len())]);
    // How many failures are skipped before a `take` has enough depends on how far the reading has got.
    let mut steps = Vec::from_iter(
        [read].into_iter().chain(middle.filter(|it| !skips || !it.starts_with("take"))),
    );
    steps.dedup();
    let steps = String::from_iter(steps.iter().map(|step| format!("{{ {step}{policy} }},\n")));
    steps + LAST[random.usize(..LAST.len())]
}

/// About one line in `rarity` is at fault.
fn input(random: &mut fastrand::Rng, is_csv: bool, rarity: usize) -> Vec<u8> {
    let mut text = Vec::from(if is_csv { "k,n,t,u\n" } else { "" });
    for _ in 0..random.usize(100..600) {
        let k = ["a", "b", "c", "é,", "two\nlines", "say \"a\""][random.usize(..6)];
        let (n, t) = (random.u32(18..99), ["1.50", "2", "0.25", "-7"][random.usize(..4)]);
        let line = match is_csv {
            true => format!("\"{}\",{n},{t},x", k.replace('"', "\"\"")),
            false => format!(r#"{{"k":{k:?},"u":{{"w":[1],"v":2}},"n":{n},"t":{t}}}"#),
        };
        let faults: &[&[u8]] = match is_csv {
            true => &[
                b"",
                b"a,17,1,x",
                b"a,99,,x",
                b"a,n/a,1,x",
                b"a,1",
                b"x,2,\"1,5\",x",
                b"a,1,1,\"q\"z",
                b"a,1,1,\xFF",
                b"a,5,1.234,x",
            ],
            false => &[
                b"",
                br#"{"k":"a","n":17,"t":1}"#,
                br#"{"k":"x","n":99,"t":null,"u":1}"#,
                b"7",
                b"[{}]",
                b"{\"k\":\"a\",\n\"n\":2,\"t\":\"z\"} {}",
                br#"{"k":"a","n":1,"t":1,"z":[1,]}"#,
                b"{\"k\":",
                b"\"\xFF\"",
            ],
        };
        text.extend(if random.usize(..rarity) == 0 {
            faults[random.usize(..faults.len())]
        } else {
            line.as_bytes()
        });
        text.extend(if random.usize(..20) == 0 { &b"\r\n"[..] } else { b"\n" });
    }
    text
}

/// What a user sees. Warnings of different steps may come in any order, and after a failure, how
/// many there are depends on how far the reading has got.
fn seen(outcome: Outcome) -> (Option<i32>, String, Vec<String>) {
    let shown = outcome.stderr.find("error: ").map_or(&*outcome.stderr, |at| &outcome.stderr[at..]);
    let shown =
        shown.split("\nwarning: ").next().filter(|_| outcome.status != Some(0)).unwrap_or(shown);
    let mut lines = Vec::from_iter(shown.lines().map(String::from));
    lines.sort();
    (outcome.status, outcome.stdout, lines)
}

#[test]
fn fused_and_unfused_runs_agree() {
    let seeds = std::env::var("FLOW_FUSION_SEEDS").map_or(80, |count| count.parse().unwrap());
    let mut statuses = [0, 0];
    for seed in 0..seeds {
        let random = &mut fastrand::Rng::with_seed(seed);
        let is_csv = random.bool();
        let steps = steps(
            random,
            if is_csv { "read = 'csv', from = 'in'" } else { "read = 'json', from = 'in'" },
        );
        let rarity = [20, 200, 100_000][random.usize(..3)];
        let flow = flow(&steps).file("in", input(random, is_csv, rarity));
        // A run that is traced is not fused, and small queues make small chunks.
        let unfused = seen(flow.run("--trace /dev/null", ""));
        statuses[usize::from(unfused.0 != Some(0))] += 1;
        for options in ["--queue 1 --threads 3", "--queue 4 --threads 1", "--queue 20 --threads 2"]
        {
            assert_eq!(seen(flow.run(options, "")), unfused, "seed {seed}, {options}:\n{steps}");
        }
    }
    assert!(statuses.iter().all(|count| *count >= seeds / 8), "{statuses:?}");
}
