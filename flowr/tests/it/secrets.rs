//! Secrets in the debugger and on fail connections.

use crate::server::{response, serve};
use crate::support::{Flow, Outcome, finish};

fn run(flow: &Flow, options: &str, stdin: &str) -> Outcome {
    let mut command = flow.command(&format!("--allow-env KEY {options}"));
    finish(command.env("KEY", "hunter2").spawn().unwrap(), stdin.as_bytes())
}

#[test]
fn the_debugger_masks_every_value_that_it_shows() {
    let flow = Flow::new(
        "env = env/get; input.name.once = 'KEY'
         f := size(key) + size(line) + size(fixed); hold = 'key'; input.fixed.always = { cookie = 'hunter3' }
         env -> f/key
         readline/json -> f/line
         f -> stdout",
    )
    .file(
        "script",
        "break f\nbreak f:line\nbreak readline/json/authorization\n".to_owned()
            + &"step\ninspect f\n".repeat(12),
    );
    let line = r#"{"authorization":"hunter4","url":"http://bob:hunter5@host/"}"#;
    let outcome = run(&flow, "--debug-script script", &format!("{line}\n{line}\n"));
    assert_eq!((outcome.status, &*outcome.stdout), (Some(0), "10\n10\n"), "{}", outcome.stderr);
    assert!(!outcome.stderr.contains("hunter"), "{}", outcome.stderr);
    let line = r#"{"authorization":"***","url":"http://***@host/"}"#;
    outcome.said(&[
        r#"→ "***KEY***""#,
        r#"key = "***KEY***""#,
        r#"holds "***KEY***""#,
        r#"always {"cookie":"***"}"#,
        r#""***" at output"#,
        &format!("{line} at input"),
        &format!("line: {line}"),
    ]);
}

#[test]
fn the_error_on_a_fail_connection_is_masked() {
    let flow = Flow::new(
        "env = env/get; input.name.once = 'KEY'
         f := {'word': v}.typo
         env -> f
         f -> stdout
         f/error -> stdout; outcome = 'fail'",
    );
    let outcome = run(&flow, "", "");
    assert!(
        outcome.stdout.contains("***KEY***") && !outcome.stdout.contains("hunter"),
        "{outcome:?}"
    );
}

#[test]
fn a_fallback_request_gets_the_secret_and_the_log_of_the_failure_does_not() {
    let fallback = serve(|request| {
        let is_known = request.headers.contains("authorization: bearer hunter2");
        response(200, "", if is_known { "welcome" } else { "who?" })
    });
    let flow = Flow::new(&format!(
        "env = env/get; input.name.once = 'KEY'
         headers := {{'Authorization': 'Bearer ' + key, 'X-Key': key}}
         first = net/http; input.url.always = 'not a URL'
         second = net/http; input.url.always = 'http://{fallback}/'
         log = stdio/stderr
         env -> headers
         headers -> first/headers
         first/inputs/headers -> second/headers; outcome = 'fail'
         first -> log; outcome = 'fail'
         first/text -> stdout
         second/text -> stdout"
    ));
    for options in ["--allow-net 127.0.0.1 --trace trace", "--replay trace"] {
        let outcome = run(&flow, options, "");
        assert_eq!((outcome.status, &*outcome.stdout), (Some(0), "welcome\n"), "{outcome:?}");
        outcome.said(&[r#""Authorization":"***""#, r#""X-Key":"***KEY***""#]);
        assert!(!outcome.stderr.contains("hunter"), "{}", outcome.stderr);
    }
}

#[test]
fn the_inputs_of_a_failure_are_whole_as_output() {
    let flow = Flow::new(
        "f := v.typo
         readline/json -> f
         f -> stdout
         f/inputs/v -> stdout; outcome = 'fail'",
    );
    let record = "{\"next-token\":\"page-2\"}\n";
    run(&flow, "", record).succeeded(record);
}
