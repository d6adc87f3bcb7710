use super::*;

#[test]
fn the_manifest_is_readable_and_the_same_wherever_the_folder_lies() {
    let root = calling("parts/same");
    let files =
        [("a/root.toml", &*root), ("a/parts/same.toml", FUNCTION), ("a/parts/same.wat", MODULE)];
    let (one, other) = (folder(&files), folder(&files));
    assert_eq!(ends(&mut flowc(&one, &["a"]), 0), "wrote a/manifest.json\n");
    let absolute = other.path().join("a/root.toml");
    let compiled = flowc::compile(&absolute, &flowc::Options::default()).unwrap();
    assert_eq!(compiled.warnings(), "");
    assert_eq!(read(&one, "a/manifest.json"), read(&other, compiled.manifest_path()));
    insta::assert_snapshot!(read(&one, "a/manifest.json"));
}

#[test]
fn another_folder_gets_the_modules_too() {
    let files =
        folder(&[("root.toml", &calling("same")), ("same.toml", FUNCTION), ("same.wat", MODULE)]);
    ends(&mut flowc(&files, &["-o", "out/deep"]), 0);
    assert_eq!(module(&files, "out/deep/manifest.json"), MODULE);
}

#[test]
fn a_refusal_exits_1_with_no_colour_and_leaves_the_old_manifest() {
    let files = folder(&[("root.toml", "flow = 'idle'"), ("manifest.json", "old")]);
    let said = ends(&mut flowc(&files, &[]), 1);
    assert!(said.contains("--> root.toml:1:8") && !said.contains('\x1b'), "{said}");
    assert_eq!(read(&files, "manifest.json"), "old");
    assert_eq!(fs::read_dir(&files).unwrap().count(), 2);
}

#[test]
fn flags() {
    let files = folder(&[("root.toml", HELLO), ("mine/lib.toml", "")]);
    ends(&mut flowc(&files, &["-c", "-d", "-O", "-n", "-p", "-r", "cli", "-v", "warn", "."]), 0);
    assert!(ends(&mut flowc(&files, &["-v", "info"]), 0).contains("reading root.toml"));
    assert!(ends(&mut flowc(&files, &["run", "mine"]), 1).contains("is a library"));
    assert!(ends(&mut flowc(&files, &["rot"]), 1).contains("did you mean `root`?"));
    assert!(ends(&mut flowc(&files, &["-o", "root.toml"]), 1).contains("cannot write"));
    for usage in [&["--nonsense"][..], &["run"], &["a", "b"], &["a", "run", "b"]] {
        ends(&mut flowc(&files, usage), 2);
    }
}

#[test]
fn libraries_are_searched_by_flag_then_variable_then_home() {
    let named = |name: &str| HELLO.replace("hello", name);
    let files = folder(&[
        ("root.toml", "flow = 'root'\n[[process]]\nsource = 'lib://mine/a'"),
        ("flag/mine/a.toml", &named("flag")),
        ("variable/mine/a.toml", &named("variable")),
        (".flow/lib/mine/a.toml", &named("home")),
    ]);
    for (args, variable, expected) in [
        (&["-L", "flag"][..], "variable", "flag"),
        (&[], "none,variable", "variable"),
        (&[], "", "home"),
    ] {
        ends(flowc(&files, args).env("FLOW_LIB_PATH", variable), 0);
        assert_eq!(
            manifest(&files, "manifest.json").functions[0].path,
            format!("{expected}/stdout")
        );
    }
}

#[test]
fn files_over_their_limits_are_refused() {
    let files = folder(&[("root.toml", &calling("same")), ("same.toml", FUNCTION)]);
    for (name, mebibytes) in [("same.wat", 256), ("same.toml", 64)] {
        fs::File::create(files.path().join(name)).unwrap().set_len((mebibytes << 20) + 1).unwrap();
        let said = ends(&mut flowc(&files, &[]), 1);
        assert!(
            said.contains(&format!("`{name}`: it is larger than the limit of {mebibytes}MiB")),
            "{said}"
        );
    }
}

#[test]
fn dotted_keys_inside_inline_tables_cannot_overflow_the_stack() {
    let level = format!("{}a = {{ ", "a.".repeat(78));
    let files = folder(&[("root.toml", &format!("{}{}", level.repeat(78), "}".repeat(78)))]);
    assert!(ends(&mut flowc(&files, &[]), 1).contains("limit of 80 levels"));
}

#[cfg(unix)]
mod unix {
    use std::os::unix::fs::{PermissionsExt, symlink};

    use super::*;

    #[test]
    fn pipes_and_devices_are_not_read() {
        let files = folder(&[("root.toml", &calling("/dev/zero"))]);
        ends(Command::new("mkfifo").arg(files.path().join("pipe.toml")), 0);
        for flow in ["root.toml", "pipe.toml"] {
            assert!(ends(&mut flowc(&files, &[flow]), 1).contains("not a regular file"));
        }
    }

    #[test]
    fn a_flow_cannot_include_itself_through_a_link() {
        let files = folder(&[("root.toml", "flow = 'root'\n[[process]]\nsource = 'again/root'")]);
        symlink(".", files.path().join("again")).unwrap();
        assert!(ends(&mut flowc(&files, &[]), 1).contains("includes itself"));
    }

    #[test]
    fn the_manifest_has_the_permissions_of_any_new_file() {
        let files = folder(&[("root.toml", HELLO)]);
        ends(&mut flowc(&files, &[]), 0);
        let mode = |name| fs::metadata(files.path().join(name)).unwrap().permissions().mode();
        assert_eq!(mode("manifest.json"), mode("root.toml"));
    }

    /// `echo` stands where `flowr` would, to show what that is given.
    #[test]
    fn run_hands_everything_after_the_flow_to_the_runner_beside_it() {
        let files = folder(&[("a/root.toml", HELLO)]);
        let bin = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        fs::hard_link(env!("CARGO_BIN_EXE_flowc"), bin.path().join("flowc")).unwrap();
        let mut run = Command::new(bin.path().join("flowc"));
        run.current_dir(&files)
            .env("PATH", "")
            .args(["run", "-L", "libs", "a", "-L", "--", "--help"]);
        assert!(ends(&mut run, 1).contains("cannot start flowr"));
        symlink("/bin/echo", bin.path().join("flowr")).unwrap();
        let Output { stdout, stderr, .. } = run.output().unwrap();
        assert_eq!(String::from_utf8(stdout).unwrap(), "-L libs a/manifest.json -L -- --help\n");
        assert_eq!(stderr, b"");
    }
}
