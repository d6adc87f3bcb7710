//! The environment, exiting, and timers under an interrupt.

use std::io::Read;

use crate::support::{Flow, finish, signal};

#[test]
fn only_allowed_variables_can_be_read() {
    let flow = Flow::new(
        "env = env/get; input.name.once = ['SET', 'UNSET']; input.fallback.always = 'none'\nenv -> stdout",
    );
    let run = |options| {
        finish(flow.command(options).env("SET", "secret").env_remove("UNSET").spawn().unwrap(), b"")
    };
    run("--allow-env SET --allow-env UNSET").succeeded("secret\nnone\n");
    run("--allow-env UNSET").failed("", &["--allow-env SET"]);
}

#[test]
fn exit_ends_an_endless_flow_with_its_status() {
    let flow = Flow::new(
        "counter = math/add; input.i1.once = 0; input.i2.always = 1
         exit = process/exit
         counter -> counter/i1
         counter -> stdout, exit; when = 'value == 7'",
    );
    let outcome = flow.run("", "");
    assert_eq!((outcome.status, &*outcome.stdout, &*outcome.stderr), (Some(7), "7\n", ""));
    Flow::new("exit = process/exit; input.status.once = 0").run("", "").succeeded("");
    Flow::new("exit = process/exit; input.status.once = 256").run("", "").failed("", &["0 to 255"]);
}

#[test]
fn an_interrupt_does_not_wait_for_timers() {
    let flow = Flow::new(
        "sleep = time/sleep; input.value.always = 1; input.duration.once = [0, 3600]
         late = math/sqrt; input.default.once = -1; retry = { initial_delay = '1h', max_delay = '1h' }
         sleep -> stdout
         late -> stdout",
    );
    let mut child = flow.command("").spawn().unwrap();
    child.stdout.as_mut().unwrap().read_exact(&mut [0; 2]).unwrap();
    signal(&child, "INT");
    assert_eq!(finish(child, b"").status, Some(130));
}

#[test]
fn a_bad_duration_fails_its_job() {
    for duration in ["-1", "'soon'", "1e300"] {
        let flow = Flow::new(&format!(
            "tick = time/tick; input.interval.once = {duration}\ntick -> stdout"
        ));
        flow.run("", "").failed("", &["input `interval`", "not a duration"]);
    }
}
