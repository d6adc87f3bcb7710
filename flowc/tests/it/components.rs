//! Components that another toolchain has built from WIT.

use super::*;

const WIT: &str = "package test:kinds;
    interface api {
        enum colour { red, sky-blue }
        flags rights { read, write }
        variant shape { dot, circle(f64) }
        record all {
            big-id: u64, low: s64, small: u8, ratio: f32, letter: char, yes: bool, names: list<string>,
            pair: tuple<s8, string>, note: option<string>, colour: colour, rights: rights,
            shapes: list<shape>, outcome: result<u8, string>,
        }
        record halves { half: u32, rest: option<u32> }
        echo: func(all: all) -> all;
        halve: func(whole-number: u32) -> result<option<halves>, string>;
        draw: func(n: u32) -> f64;
        nothing: func(n: u32);
    }
    world kinds { export api; }";

const SOURCE: &str = "export const api = {
    echo: (all) => all,
    halve(n) {
        if (n === 13) throw 'unlucky';
        while (n === 99);
        return n === 0 ? null : { half: n >> 1, rest: n % 2 || null };
    },
    draw: (n) => n === 0 ? NaN : n === 1 ? Date.now() : n,
    nothing() {},
}";

const ALL: &str = r#"{"big_id":18446744073709551615,"low":-9223372036854775808,"small":255,"ratio":0.5,"letter":"é","yes":true,"names":["a"],"pair":[-1,"b"],"note":null,"colour":"sky-blue","rights":["write"],"shapes":["dot",{"circle":1.5}],"outcome":{"err":"no"}}"#;

#[test]
fn a_components_ports_and_values_follow_its_wit() {
    let home = folder(&[("kinds.wit", WIT), ("kinds.js", SOURCE)]);
    let mut npx = at_home(&home, "npx");
    npx.args([
        "--yes",
        "componentize-qjs@0.5.0",
        "--sync",
        "--wit",
        "kinds.wit",
        "--js",
        "kinds.js",
    ]);
    ends(npx.args(["-o", "kinds.wasm"]), 0);
    let write = |name: &str, text: &str| fs::write(home.path().join(name), text).unwrap();
    let compile = |name: &str, settings: &str, status| {
        fs::copy(home.path().join("kinds.wasm"), home.path().join(format!("{name}.wasm"))).unwrap();
        write("root.toml", &piping(&format!("{name}.wasm"), settings));
        ends(&mut flowc(&home, &[]), status)
    };

    compile("echo", "", 0);
    gives(&home, ALL, ALL);
    let loose = ALL
        .replace("big_id", "big-id")
        .replace(r#""note":null"#, r#""other":1"#)
        .replace("sky-", "sky_");
    gives(&home, &loose.replace("255", "255.0"), ALL);
    for (right, wrong, words) in [
        ("255", "256", "input `all` at `small` is 256, but it must be an integer from 0 to 255"),
        ("51615", "51616", "at `big_id` is 18446744073709551616"),
        ("5808", "5809", "at `low` is -9223372036854775809"),
        ("0.5", "1e39", "at `ratio`"),
        ("é", "ab", "one character"),
        (r#""yes":true,"#, "", "at `yes` is missing"),
        (r#"["a"]"#, r#"["a",1]"#, "at `names/1` is 1"),
        (r#"-1,"b""#, "-1", "an array of 2 values"),
        ("sky-blue", "green", "one of `red`, `sky-blue`"),
        ("write", "run", "one of `read`, `write`"),
        ("1.5", "null", "at `shapes/1/circle` is null"),
        ("\"dot\"", "\"square\"", r#"one of "dot", {"circle": …}"#),
    ] {
        fails(&home, &ALL.replace(right, wrong), words);
    }

    compile("halve", "timeout = '2s'", 0);
    let function = &manifest(&home, "manifest.json").functions[2];
    assert_eq!(
        (&*function.inputs[0].name, function.inputs[0].types.to_string()),
        ("whole_number", "number".into())
    );
    gives(&home, "4 0 5", r#"{"half":2,"rest":null} {"half":2,"rest":1}"#);
    fails(&home, "13", "`f` failed: unlucky");
    fails(&home, "99", "timeout of 2s");

    compile("draw", "", 0);
    fails(&home, "0", "NaN is not a finite number");
    assert!(feed(&home, "", "1").2.contains("it read the clock"));
    assert!(compile("nothing", "", 1).contains("`nothing` in `nothing.wasm` has no result"));
    assert!(compile("other", "", 1).contains("test:kinds/api#halve"));

    let ports = "input = [{}]\noutput = [{ name = 'half' }, { name = 'rest' }]";
    write(
        "split.toml",
        &format!("function = 'split'\nsource = 'kinds.wasm'\nexport = 'halve'\n{ports}"),
    );
    write("root.toml", &piping("split", ""));
    ends(&mut flowc(&home, &[]), 0);
    gives(&home, "4 5", r#"{"half":2} {"half":2,"rest":1}"#);
}

#[test]
fn a_component_that_imports_more_than_wasi_is_refused() {
    let home = folder(&[("root.toml", &piping("f.wasm", ""))]);
    // One type, `func()`, and an import `now` of that type.
    let component = b"\0asm\x0d\0\x01\0\x07\x05\x01\x40\0\x01\0\x0a\x08\x01\0\x03now\x01\0";
    fs::write(home.path().join("f.wasm"), component).unwrap();
    assert!(ends(&mut flowc(&home, &[]), 1).contains("it imports `now`"));
}
