//! The cache of machine code.

use std::os::unix::fs::PermissionsExt;

use crate::guests::{ECHO, SPAN, batch_guest, through};
use crate::support::{Flow, files_below, finish};

/// Returns the log.
fn run(flow: &Flow, cache: &Flow, expected: &str) -> String {
    let child = flow.command("-v debug").env("XDG_CACHE_HOME", cache.path("")).spawn();
    let outcome = finish(child.unwrap(), b"7");
    assert_eq!((outcome.status, &*outcome.stdout), (Some(0), expected));
    outcome.stderr
}

fn echo() -> Flow {
    through(&batch_guest(ECHO, SPAN), &[""], "")
}

#[test]
fn code_is_cached_for_the_user_and_rebuilt_when_damaged() {
    let (flow, cache) = (echo(), Flow::empty());
    let own_files = files_below(&flow.path(""));
    assert!(!run(&flow, &cache, "7\n").contains("using the cached code"));
    assert!(run(&flow, &cache, "7\n").contains("using the cached code"));
    assert_eq!(files_below(&flow.path("")), own_files);

    let [entry] = &files_below(&cache.path(""))[..] else { panic!("one module, one file") };
    let whole = std::fs::read(entry).unwrap();
    let mut flipped = whole.clone();
    flipped[whole.len() / 2] ^= 1;
    for damaged in [&flipped[..], &whole[..whole.len() / 2], b""] {
        std::fs::write(entry, damaged).unwrap();
        assert!(run(&flow, &cache, "7\n").contains("is damaged"));
        assert!(run(&flow, &cache, "7\n").contains("using the cached code"));
    }

    let silent = through(&batch_guest("(call $emit (i32.const 0))", SPAN), &[""], "");
    run(&silent, &cache, "");
    let other = files_below(&cache.path("")).into_iter().find(|file| file != entry).unwrap();
    std::fs::copy(other, entry).unwrap();
    assert!(run(&flow, &cache, "7\n").contains("is damaged"));
}

#[test]
fn a_cache_that_others_can_write_is_not_used() {
    let (flow, cache) = (echo(), Flow::empty());
    run(&flow, &cache, "7\n");
    std::fs::set_permissions(cache.path("flow/code"), PermissionsExt::from_mode(0o777)).unwrap();
    let log = run(&flow, &cache, "7\n");
    assert!(
        log.contains("other users can write") && !log.contains("using the cached code"),
        "{log}"
    );
}

#[test]
fn a_run_needs_no_cache_and_takes_none_from_the_working_directory() {
    run(&echo(), &Flow::empty().file("flow", "not a folder"), "7\n");
    let flow = echo();
    let child = flow.command("").env("XDG_CACHE_HOME", ".").env("HOME", ".").spawn();
    finish(child.unwrap(), b"7").succeeded("7\n");
    assert!(!flow.path("flow").exists() && !flow.path(".cache").exists());
}
