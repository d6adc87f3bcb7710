//! Rust functions, built with the real cargo and run by the real `flowr`.

use std::thread;

use super::*;

const LONE: &str = "#[derive(serde::Serialize)] struct Twice { twice: i64 }
    fn same(n: i64) -> Twice { Twice { twice: n.checked_mul(2).expect(\"too large\") } }
    flowkit::export!(same);";

const JSON_MANIFEST: &str = "[package]\nname = 'same'\nversion = '1.0.0'\nedition = '2021'
    [lib]\ncrate-type = ['cdylib']\npath = 'same.rs'
    [dependencies]\nserde_json = '1'\nhelper = { path = '../my helper' }";
const JSON_GUEST: &str = r#"
    use serde_json::{json, Value};

    #[no_mangle]
    pub extern "C" fn alloc(size: usize) -> *mut u8 {
        Vec::<u8>::with_capacity(size).leak().as_mut_ptr()
    }

    #[no_mangle]
    pub unsafe extern "C" fn run_wasm(buffer: *mut u8, length: usize) -> usize {
        let inputs: Value = serde_json::from_slice(std::slice::from_raw_parts(buffer, length)).unwrap();
        let result = json!({ "Ok": [[inputs[0], helper::WORD], true] }).to_string();
        buffer.copy_from(result.as_ptr(), result.len());
        result.len()
    }"#;

fn definition(source: &str) -> String {
    FUNCTION.replace("same.wat", source)
}

/// Fails if it so much as tries to start cargo.
fn without_cargo(mut command: Command) -> Command {
    command.env("FLOW_WASM_CARGO", "no-such-cargo");
    command
}

#[test]
fn an_older_function_is_built_as_it_is_and_again_only_after_a_change() {
    let helper = |word| format!("pub const WORD: &str = {word:?};");
    let files = folder(&[
        ("root.toml", &calling("same")),
        ("same/same.toml", &definition("same.rs")),
        ("same/same.rs", JSON_GUEST),
        ("same/function.toml", JSON_MANIFEST),
        ("my helper/Cargo.toml", "[package]\nname = 'helper'\nedition = '2021'"),
        ("my helper/src/lib.rs", &helper("one")),
    ]);
    let run = || flowc(&files, &["run", "."]);
    assert_eq!(prints(&mut run()), "1\n[1,\"one\"]\n");
    assert_eq!(names(&files, "same"), ["function.toml", "same.rs", "same.toml", "same.wasm"]);
    assert_eq!(names(&files, "my helper"), ["Cargo.toml", "src"]);

    fs::remove_file(files.path().join("same/same.wasm")).unwrap();
    assert_eq!(prints(&mut without_cargo(run())), "1\n[1,\"one\"]\n");
    for name in ["same/same.rs", "same/function.toml", "same/Cargo.lock", "my helper/Cargo.toml"] {
        let path = files.path().join(name);
        let old = fs::read_to_string(&path);
        fs::write(&path, format!("{}\n", old.as_deref().unwrap_or_default())).unwrap();
        assert!(ends(&mut without_cargo(run()), 1).contains("no-such-cargo"), "{name}");
        old.map_or_else(|_| fs::remove_file(&path), |old| fs::write(&path, old)).unwrap();
        ends(&mut without_cargo(run()), 0);
    }

    // Cargo alone would not notice a file that is older than the last build.
    let path = files.path().join("my helper/src/lib.rs");
    fs::write(&path, helper("two")).unwrap();
    fs::File::open(&path).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
    assert_eq!(prints(&mut run()), "1\n[1,\"two\"]\n");
}

#[test]
fn crates_of_one_name_can_be_built_at_once() {
    let build = |factor: u8| {
        let files = folder(&[
            ("root.toml", &calling("same")),
            ("same.toml", &definition("src/lib.rs")),
            (
                "Cargo.toml",
                "[package]\nname = 'twin'\nedition = '2024'\n[dependencies]\nflowkit = '0.1'",
            ),
            (
                "src/lib.rs",
                &format!("fn same(n: u8) -> u8 {{ n * {factor} }} flowkit::export!(same);"),
            ),
        ]);
        assert_eq!(prints(&mut flowc(&files, &["run", "."])), format!("1\n{factor}\n"));
    };
    thread::scope(|scope| drop([2, 3].map(|factor| scope.spawn(move || build(factor)))));
}

#[test]
fn a_lone_source_gets_the_kit_and_serde_and_its_errors_are_rusts() {
    let broken = LONE.replace("mul(2)", "mul(two)");
    let files = folder(&[
        ("root.toml", &calling("same")),
        ("same.toml", &definition("same.rs")),
        ("same.rs", &broken),
    ]);
    let said = ends(&mut flowc(&files, &[]), 1);
    let place = format!("--> {}:2:", files.path().join("same.rs").display());
    assert!(said.starts_with("building same.rs\n"), "{said}");
    assert!(
        said.contains("error[E0425]: cannot find value `two`") && said.contains(&place),
        "{said}"
    );

    fs::write(files.path().join("same.rs"), LONE).unwrap();
    assert_eq!(prints(&mut flowc(&files, &["run", "."])), "1\n{\"twice\":2}\n");
    let module = fs::read(files.path().join("same.wasm")).unwrap();
    let module = String::from_utf8_lossy(&module);
    assert!(module.contains("same.rs"));
    for folder in [files.path().to_str().unwrap(), env!("CARGO_TARGET_TMPDIR"), "/.cargo/"] {
        assert!(!module.contains(folder), "the module names {folder}");
    }
}

#[test]
fn a_missing_path_dependency_is_named_with_its_file_and_key() {
    let files = folder(&[
        ("f/root.toml", &calling("same")),
        ("f/same.toml", &definition("same.rs")),
        ("f/same.rs", JSON_GUEST),
        ("f/function.toml", JSON_MANIFEST),
    ]);
    let said = ends(&mut flowc(&files, &["f"]), 1);
    let place = "function.toml`, `helper.path` is `../my helper`";
    assert!(said.contains(&format!("{place}, which does not exist")), "{said}");
    fs::create_dir(files.path().join("my helper")).unwrap();
    let said = ends(&mut flowc(&files, &["f"]), 1);
    assert!(said.contains(&format!("{place}, which has no `Cargo.toml`")), "{said}");
}

#[test]
fn a_missing_toolchain_gets_the_command_that_installs_it() {
    let files = folder(&[
        ("root.toml", &calling("same")),
        ("same.toml", &definition("same.rs")),
        ("same.rs", LONE),
    ]);
    let mut command = flowc(&files, &[]);
    command.env_remove("FLOW_WASM_CARGO").env("PATH", files.path()).env_remove("XDG_CACHE_HOME");
    let said = ends(&mut command, 1);
    assert!(
        said.contains("https://sh.rustup.rs | sh -s -- -y --target wasm32-unknown-unknown"),
        "{said}"
    );

    // The real cargo, with a standard library that has no target at all.
    let config = format!("[build]\nrustc-wrapper = {:?}", files.path().join("bare"));
    fs::create_dir(files.path().join(".cargo")).unwrap();
    fs::write(files.path().join(".cargo/config.toml"), config).unwrap();
    let wrapper =
        "#!/bin/sh\ncase \"$*\" in *wasm32*) exec \"$@\" --sysroot /none;; *) exec \"$@\";; esac";
    let install = "printf '%s\\n' \"$0\" > bare && chmod +x bare";
    ends(Command::new("sh").current_dir(&files).args(["-c", install, wrapper]), 0);
    fs::write(files.path().join("Cargo.toml"), "[package]\nname = 'same'\nedition = '2024'")
        .unwrap();
    let mut command = flowc(&files, &[]);
    let said = ends(command.env("FLOW_WASM_CARGO", env!("CARGO")).env_remove("XDG_CACHE_HOME"), 1);
    assert!(said.contains("run `rustup target add wasm32-unknown-unknown`"), "{said}");
}

#[test]
fn a_bare_file_prints_in_order_and_fails_on_overflow() {
    let source =
        "fn half(n: i8) -> i8 { n / 2 }\nfn f(n: i8) -> i8 { println!(\"job {n}\"); half(n + 1) }";
    let home = compiled("f.rs", "", &[("f.rs", source)]);
    let (status, printed, said) = feed(&home, "", &counting(127));
    assert_eq!((status, printed.split(' ').count()), (1, 126));
    let lines = String::from_iter((1..=127).map(|n| format!("[f] job {n}\n")));
    assert!(
        said.starts_with(&lines) && said.contains("f.rs:2:47: attempt to add with overflow"),
        "{said}"
    );
}

#[test]
fn a_new_function_fails_on_overflow() {
    let home = folder(&[("root.toml", &piping("sum/sum", ""))]);
    ends(&mut flowc(&home, &["new", "function", "sum"]), 0);
    let source = "fn sum(text: &str) -> u8 { text.bytes().sum() }\nflowkit::export!(sum);";
    fs::write(home.path().join("sum/src/lib.rs"), source).unwrap();
    ends(&mut flowc(&home, &[]), 0);
    gives(&home, "\"ab\"", "195");
    fails(&home, "\"abc\"", "attempt to add with overflow");
}

#[test]
fn a_crate_that_brings_in_wasm_bindgen_is_named() {
    let manifest = |name: &str, needs: &str| {
        format!(
            "[package]\nname = '{name}'\nversion = '1.0.0'\nedition = '2021'\n[dependencies]\n{needs}"
        )
    };
    let home = folder(&[
        ("root.toml", &calling("same/same")),
        ("same/same.toml", &definition("src/lib.rs")),
        ("same/Cargo.toml", &manifest("same", "chrono.path = '../chrono'")),
        (
            "same/src/lib.rs",
            "#[no_mangle] pub extern \"C\" fn same(_: i64) -> i64 { unsafe { chrono::now() } }",
        ),
        ("chrono/Cargo.toml", &manifest("chrono", "wasm-bindgen.path = '../bindgen'")),
        ("chrono/src/lib.rs", "pub use wasm_bindgen::now;"),
        ("bindgen/Cargo.toml", &manifest("wasm-bindgen", "")),
        (
            "bindgen/src/lib.rs",
            "#[link(wasm_import_module = \"__wbindgen_placeholder__\")] extern \"C\" { pub fn now() -> i64; }",
        ),
    ]);
    let said = ends(&mut flowc(&home, &[]), 1);
    assert!(said.contains("`chrono` brings it in: turn off its feature `wasmbind`"), "{said}");
}
