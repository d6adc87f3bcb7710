//! Modules in C that use WASI through wasi-libc.

use super::*;

const PROBE: &str = r#"
    #include <stdio.h>
    #include <stdlib.h>
    #include <time.h>
    #include <unistd.h>

    extern char **environ;
    static int started;
    __attribute__((constructor)) static void start(void) { started = 7; }

    __attribute__((export_name("same"))) long long same(long long n) {
        struct timespec now;
        switch (n) {
        case -1: return started;
        case -2: return fopen("/etc/passwd", "r") != NULL || fopen("root.toml", "r") != NULL || fopen("new", "w") != NULL;
        case -3: return getenv("HOME") != NULL || (environ && *environ);
        case -4: return getchar();
        case -5: return sleep(100000);
        case -6: return time(NULL);
        case -7: clock_gettime(CLOCK_MONOTONIC, &now); return now.tv_sec;
        case -8: puts("leaving"); exit(3);
        case -9: fprintf(stderr, "one\n"); printf("two \x1b[2J\n"); return 0;
        // The C library seeds this generator once, and then keeps it.
        default: return arc4random();
        }
    }"#;

fn built(source: &str, flags: &[&str]) -> TempDir {
    let definition = FUNCTION.replace("same.wat", "same.wasm");
    let home = folder(&[
        ("same.c", source),
        ("same.toml", &definition),
        ("root.toml", &piping("same", "")),
    ]);
    let mut clang = at_home(&home, "clang");
    ends(clang.args(["--target=wasm32-wasi", "-O1", "-o", "same.wasm", "same.c"]).args(flags), 0);
    home
}

#[test]
fn a_module_in_c_finds_an_empty_world() {
    let home = built(PROBE, &["-mexec-model=reactor"]);
    ends(&mut flowc(&home, &[]), 0);
    gives(&home, "-1 -2 -3 -4 -5 -7", "7 0 0 -1 0 1");
    assert!(!home.path().join("new").exists());
    let (status, printed, said) = feed(&home, "", "-6 -6");
    assert_eq!((status, &*printed, said.matches("it read the clock").count()), (0, "0 0", 1));
    fails(&home, "-8", "[f] leaving\nerror: `f` failed: it exited with status 3");
    assert_eq!(feed(&home, "", "-9").2, "[f] one\n[f] two \\u{1b}[2J\n");

    let (_, drawn, _) = feed(&home, "", &counting(300));
    let words = Vec::from_iter(drawn.split(' '));
    assert_eq!(std::collections::HashSet::<&str>::from_iter(words.clone()).len(), 300);
    for options in ["--threads 1", "--threads 4 --queue 3", "--isolate"] {
        assert_eq!(feed(&home, options, &counting(300)).1, drawn, "{options}");
    }
    gives(&home, "200 200 5", &[words[199], words[199], words[4]].join(" "));
}

#[test]
fn a_whole_program_is_told_to_be_a_reactor() {
    let home = built("int main(void) { return 0; }", &[]);
    assert!(ends(&mut flowc(&home, &[]), 1).contains("-mexec-model=reactor"));
}
