//! A function that is built with the Rust kit, and modules from libraries.

use crate::guests::{ECHO, SPAN, batch_guest};
use crate::support::{Flow, lines};

#[test]
fn a_rust_function_passes_values_whole_and_reports_its_failures() {
    let flow = Flow::copy_of("tests/fixtures/kit".as_ref());
    let flow = flow.root("probe = probe; input.number.always = 1\nreadline/string -> probe/text\nprobe/text -> stdout");
    let long = "é".repeat(5 << 20) + "\n";
    assert!(flow.run("", &long).stdout == long);

    let flow = flow.root(
        "probe = probe; input.text.always = 'a'; input.number.once = [0, 1]
         shown = fmt/to_string
         probe/text -> shown
         shown -> stdout",
    );
    flow.prints("", "\"a\"\n");

    let flow = flow.root(
        "probe = probe; input.text.always = 'on the heap of the guest'; memory = '2MiB'
         readline/json -> probe/number
         probe/number -> stdout",
    );
    flow.prints("18446744073709551615\n2.0\n", "18446744073709551615\n2\n");
    flow.run("", "1\n-1\n").failed("1\n", &["`probe` failed", "-1"]);
    flow.run("", "1\n14\n2\n").failed("1\n", &["`probe` failed: fourteen"]);
    let words = ["it panicked at probe.rs:10:5: 13 is unlucky", "number = 13"];
    flow.run("", lines(100..5000) + "13\n1\n").failed(&lines(100..5000), &words);
}

#[test]
fn a_changed_library_is_noticed_and_the_checked_module_runs() {
    let definition = "function = 'f'\nsource = 'f.wat'\ninput = [{}]\noutput = [{}]";
    let library = |flow: Flow, name: &str, on_job: &str| {
        let flow = flow.file(&format!("sources/{name}/lib.toml"), format!("name = '{name}'"));
        let flow = flow.file(&format!("sources/{name}/src/f.toml"), definition);
        let flow = flow.file(
            &format!("sources/{name}/src/f.wat"),
            format!("(module {})", batch_guest(on_job, SPAN)),
        );
        let mut options = flowc::Options::default();
        options.output_dir = Some(flow.path(&format!("libs/{name}")));
        flowc::compile(&flow.path(&format!("sources/{name}")), &options).unwrap();
        flow
    };
    let silent = "(call $emit (i32.const 0))";
    let flow = library(library(Flow::empty(), "mine", ECHO), "other", silent);
    let sketch = crate::sketch::definition("f = lib://mine/f; input.default.once = 7\nf -> stdout");
    let flow = flow.file("root.toml", format!("flow = 'user'\n{sketch}"));
    let mut options = flowc::Options::default();
    options.library_dirs = vec![flow.path("libs")];
    flowc::compile(&flow.path("root.toml"), &options).unwrap();
    for options in ["", "-L libs", "-L libs/other -L libs/mine"] {
        flow.run(options, "").succeeded("7\n");
    }

    let flow = library(flow, "mine", silent);
    for options in ["-L libs", "-L libs/mine"] {
        let outcome = flow.run(options, "");
        assert_eq!((outcome.status, &*outcome.stdout), (Some(0), "7\n"));
        outcome.said(&["warning", "mine/f.wat has changed"]);
    }
}
