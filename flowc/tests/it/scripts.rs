//! Functions in Python and JavaScript, built with the real toolchains.

use super::*;

const VALUES: &str = r#"[1,-0.5,"é\n\"\\😀",true,null,{"b":{},"a":[],"__proto__":2}] 9007199254740993 [-100000000000000000000001,{"k":["]",9007199254740991]}] false"#;

/// Each language has a function of the same behaviour, with a negative input for each misdeed.
const PYTHON: &str = "import random, uuid
from helper import deep
print('started')
def f(n, unit='x'):
    if n == -1: return deep(1)
    if n == -2: return deep(-1)
    if n == -3:
        print('spinning')
        while True: pass
    if n == -4: return len(['x' * 10**6 + str(i) for i in range(10**6)])
    if n == -5: return {'a': [float('nan')]}
    if n == -6: return {1}
    if n == -7: return None
    if n == -8:
        a = []
        for _ in range(10**5): a = [a]
        return repr(a)
    print(n, unit)
    return [random.random(), random.gauss(), str(uuid.uuid4())]
";
const PYTHON_HELPER: &str =
    "def deep(n):\n    if n == 0: raise ValueError('too low')\n    return deep(n - 1)";
const JAVASCRIPT: &str = "import { deep } from './helper.js';
console.log('started');
export function f(n, unit = 'x') {
  // These lines are numbered as in Python.
  if (n === -1) return deep(1);
  if (n === -2 || n === -8) return deep(-1);
  if (n === -3) { console.log('spinning'); for (;;); }
  if (n === -4) for (const all = []; ; ) all.push(new Uint8Array(1e6));
  if (n === -5) return { a: [NaN] };
  if (n === -6) return new Set([1]);
  if (n === -7) return undefined;
  console.log(n, unit);
  return [Math.random(), crypto.getRandomValues(new Uint32Array(1))[0]];
}";
const JAVASCRIPT_HELPER: &str = "export function deep(n) {\n  if (n === 0) throw new RangeError('too low');\n  return deep(n - 1) + 1;\n}";

fn misbehaving(settings: &str) -> [(&'static str, TempDir); 2] {
    [("py", PYTHON, PYTHON_HELPER), ("js", JAVASCRIPT, JAVASCRIPT_HELPER)].map(
        |(end, source, helper)| {
            let name = format!("f.{end}");
            (end, compiled(&name, settings, &[(&name, source), (&format!("helper.{end}"), helper)]))
        },
    )
}

#[test]
fn values_cross_a_script_unchanged() {
    for (name, source) in [("f.py", "def same(x): return x"), ("f.js", "const same = x => x")] {
        gives(&compiled(name, "", &[(name, source)]), VALUES, VALUES);
    }
    let kinds = compiled("f.cjs", "", &[("f.cjs", "exports.f = (x) => typeof x")]);
    gives(
        &kinds,
        "9007199254740991 9007199254740992 -9007199254740992 1e300",
        "number bigint bigint number",
    );
}

#[test]
fn a_script_fails_with_its_own_place_and_within_each_limit() {
    for (end, home) in misbehaving("timeout = '3s'\nmemory = '64MiB'") {
        fails(
            &home,
            "-1",
            &format!("Error at helper.{end}:2, from helper.{end}:3, from f.{end}:5: too low"),
        );
        fails(&home, "-2", if end == "py" { "RecursionError" } else { "stack overflow" });
        fails(&home, "-8", "stack overflow");
        fails(&home, "-3", "[f] spinning\nerror: `f` failed: it ran past its timeout of 3s");
        fails(&home, "-4", "its memory limit of 64MiB");
        fails(&home, "-5", "its result cannot be sent");
        fails(&home, "-6", "is not a value that a flow can carry");
        assert_eq!(feed(&home, "", "-7"), (0, String::new(), "[f] started\n".into()));

        let (_, alone, _) = feed(&home, "", "1 2 3 4");
        let (status, among_faults, said) = feed(&home, "--keep-going", "1 -1 2 -4 -8 3 -5 4");
        assert_eq!((status, among_faults, said.matches("[f] 2 x").count()), (1, alone, 1));
    }
}

#[test]
fn a_scripts_printing_and_random_values_depend_only_on_its_jobs() {
    for (end, home) in misbehaving("") {
        let usual = feed(&home, "", &counting(200));
        let printed = String::from_iter((1..=200).map(|n| format!("[f] {n} x\n")));
        assert_eq!(usual.2.replacen("[f] started\n", "", 1), printed);
        let drawn = Vec::from_iter(usual.1.split(' '));
        let first_values = drawn.iter().map(|row| row.split(',').next());
        assert_eq!(std::collections::HashSet::<_>::from_iter(first_values).len(), 200);
        for options in ["--threads 1", "--threads 3 --queue 7", "--isolate"] {
            assert!(feed(&home, options, &counting(200)).1 == usual.1, "{end} {options}");
        }
        assert_eq!(feed(&home, "", "9 9").1, [drawn[8]; 2].join(" "));
    }
}

#[test]
fn a_shuffled_test_catches_state_in_a_global() {
    for (name, source) in [
        ("f.py", "seen = []\ndef f(n):\n    seen.append(n)\n    return len(seen)"),
        ("f.js", "let seen = 0;\nexport default (n) => ++seen;"),
    ] {
        let home = compiled(
            name,
            "",
            &[(name, source), ("test.stdin", "7\n7\n"), ("expected.stdout", "1\n2\n")],
        );
        assert_eq!(feed(&home, "--threads 1", "7 7").1, "1 2");
        assert_eq!(feed(&home, "--isolate", "7 7").1, "1 1");
        assert!(
            answers(&mut flowc(&home, &["test", "--shuffle=1"]), 1).contains("0 passed, 1 failed")
        );
    }
}

#[test]
fn python_has_its_standard_library_and_no_world() {
    let source = "import dataclasses, datetime, os, sys, time
@dataclasses.dataclass
class Row:
    day: datetime.date
def f(n: int):
    if n == 1:
        import tomllib, xml.etree.ElementTree as tree
        return [tomllib.loads('a=1'), tree.fromstring('<a>b</a>').text, 'é'.encode('cp1252').hex()]
    if n == 2: return Row(datetime.datetime.strptime('2/1/2020', '%d/%m/%Y').date())
    if n == 3: return [dict(os.environ), sys.stdin.read(), time.sleep(10**5)]
    if n == 4: return open('root.toml').read()
    if n == 5: return os.listdir('.')
    if n == 6: return datetime.date.today()
    if n == 7: return os.write(1, b'raw\\n')";
    let home = compiled("json.py", "", &[("json.py", source)]);
    gives(&home, "1 2 3", r#"[{"a":1},"b","e9"] {"day":"2020-01-02"} [{},"",null]"#);
    fails(&home, "4", "a function has no files");
    fails(&home, "5", "a function has no files");
    fails(&home, "\"1\"", "input `n`");
    let (_, printed, said) = feed(&home, "", "6 7 7");
    assert_eq!((&*printed, said.matches("[f] raw\n").count()), ("1970-01-01 4 4", 2));
    assert!(said.contains("it read the clock"), "{said}");
}

#[test]
fn python_packages_come_from_the_requirements() {
    let home = folder(&[
        ("root.toml", &piping("f.py", "")),
        ("requirements.txt", "--no-index\n./kit-1.0-py3-none-any.whl\n"),
        (
            "f.py",
            "import kit\ndef f(n):\n    if n == 0: from kit._fast import SPEED\n    return kit.facts()",
        ),
        ("wheel/kit/_fast.cpython-311-x86_64-linux-gnu.so", "machine code"),
        ("wheel/kit/word.txt", "one"),
        ("wheel/kit_base.py", "SPEED = 'slow'"),
        ("wheel/kit-1.0.dist-info/METADATA", "Metadata-Version: 2.1\nName: kit\nVersion: 1.0\n"),
        (
            "wheel/kit-1.0.dist-info/WHEEL",
            "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        ),
        ("wheel/kit-1.0.dist-info/RECORD", ""),
        (
            "wheel/kit/__init__.py",
            "import importlib.metadata, importlib.resources, os
try: from ._fast import SPEED
except ImportError: from kit_base import SPEED
def facts():
    word = open(os.path.join(os.path.dirname(__file__), 'word.txt')).read()
    assert word == importlib.resources.files('kit').joinpath('word.txt').read_text()
    return [SPEED, word, importlib.metadata.version('kit')]",
        ),
    ]);
    for word in ["one", "two"] {
        fs::write(home.path().join("wheel/kit/word.txt"), word).unwrap();
        let zip = "cd wheel && python3 -m zipfile -c ../kit-1.0-py3-none-any.whl *";
        ends(at_home(&home, "sh").args(["-c", zip]), 0);
        ends(&mut flowc(&home, &[]), 0);
        gives(&home, "1", &format!(r#"["slow","{word}","1.0"]"#));
    }
    assert_eq!(ends(flowc(&home, &[]).env("PATH", ""), 0), "wrote manifest.json\n");
    fails(&home, "0", "at f.py:3: `kit._fast` is a native extension");
}

#[test]
fn javascript_is_bundled_with_its_packages_and_again_only_after_a_change() {
    let home = compiled(
        "f.mjs",
        "",
        &[
            (
                "f.mjs",
                "import pad from 'pad';\nimport table from './table.json';\nexport const f = (n) => pad(table[n]);",
            ),
            ("table.json", r#"["é"]"#),
            ("node_modules/pad/package.json", r#"{"main": "main.js"}"#),
            ("node_modules/pad/main.js", "module.exports = (text) =>\n  text.padStart(3, '.');"),
        ],
    );
    gives(&home, "0", "..é");
    fails(&home, "1", "at node_modules/pad/main.js:2, from f.mjs:3");
    ends(flowc(&home, &[]).env("PATH", ""), 0);
    fs::write(
        home.path().join("node_modules/pad/main.js"),
        "module.exports = (text) => text + text;",
    )
    .unwrap();
    assert!(ends(flowc(&home, &[]).env("PATH", ""), 1).contains("need Node"));
    ends(&mut flowc(&home, &[]), 0);
    gives(&home, "0", "éé");
}

#[test]
fn a_faulty_script_is_explained() {
    for (name, source, words) in [
        ("f.py", "def g(a): pass\ndef h(a): pass", "`f.py` has no function `f`"),
        ("f.py", "def f(): pass", "needs from 1 to 64 named parameters"),
        ("f.py", "async def f(a): pass", "is async"),
        (
            "f.py",
            "\nimport numpy\ndef f(a): pass",
            "`f.py:2` imports `numpy`, which cannot be found",
        ),
        ("f.py", "import calendar\ndef f(a): pass", "rename your own module"),
        ("f.js", "export function f(a) {\n  a +* 1 }", "f.js:2:6"),
        ("f.js", "import 'node:fs';\nexport function f(a) {}", "is a part of Node"),
        ("f.js", "import 'left-pad';\nexport function f(a) {}", "npm install"),
        ("f.js", "require('./fast.node');\nfunction f(a) {}", "is a native addon"),
    ] {
        let home = folder(&[
            ("root.toml", &piping(name, "")),
            (name, source),
            ("calendar.py", ""),
            ("fast.node", ""),
        ]);
        let said = ends(&mut flowc(&home, &[]), 1);
        assert!(said.contains(words), "{said}");
    }
    fails(
        &compiled("f.py", "", &[("f.py", "def f(a):\n    return 1 +\n")]),
        "1",
        "SyntaxError at f.py:2",
    );
    fails(
        &compiled("f.js", "", &[("f.js", "function f(a) {}\nnull.x;")]),
        "1",
        "could not start: TypeError at f.js:2",
    );
}

#[test]
fn checking_a_script_needs_no_toolchain_and_knows_its_inputs() {
    let home = folder(&[
        ("root.toml", &piping("f.py", "input.rat.always = 2")),
        ("f.py", "def f(n, rate): pass"),
    ]);
    let said = ends(flowc(&home, &["check"]).env("PATH", "").env_remove("XDG_CACHE_HOME"), 1);
    assert!(said.contains("`rate`"), "{said}");
    assert_eq!(names(&home, "."), ["f.py", "root.toml"]);
}

#[test]
fn a_compiled_library_has_its_scripts_and_needs_no_toolchain() {
    let home = folder(&[("root.toml", &piping("lib://text/both", ""))]);
    ends(&mut flowc(&home, &["new", "lib", "text", "--lang", "python"]), 0);
    let write =
        |name: &str, text: &str| fs::write(home.path().join("text/src").join(name), text).unwrap();
    write(
        "cut.js",
        "export const ends = (text) => ({ first: text[0], second: text[1] ?? null });\nexport const other = () => 1;",
    );
    write(
        "cut.toml",
        "function = 'cut'\nsource = 'cut.js'\nexport = 'ends'\ninput = [{}]\noutput = [{ name = 'first' }, { name = 'second' }]",
    );
    write("twice.py", "def twice(text): return text * 2 if len(text) > 1 else text");
    write(
        "both.toml",
        "flow = 'both'\ninput = [{}]\noutput = [{}]\nprocess = [{ source = 'shout' }, { source = 'twice.py' }, { source = 'cut' }]
         connection = [{ from = 'input', to = 'shout' }, { from = 'shout', to = 'twice' }, { from = 'twice', to = 'cut' }, { from = 'cut', to = 'output' }]",
    );
    // What npm has installed is not the library's own.
    fs::create_dir(home.path().join("text/src/node_modules")).unwrap();
    write("node_modules/tsconfig.json", "// This is not JSON.");
    ends(&mut flowc(&home, &["text"]), 0);
    fs::remove_dir_all(home.path().join("text")).unwrap();
    ends(flowc(&home, &[]).env("PATH", "").env_remove("XDG_CACHE_HOME"), 0);
    gives(&home, r#""ab" "c""#, r#"{"first":"A","second":"B"} {"first":"C"}"#);
}
