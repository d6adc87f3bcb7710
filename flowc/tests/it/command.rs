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
fn another_tools_manifest_is_kept_and_a_flows_is_replaced() {
    for foreign in [r#"{"name": "my web app"}"#, "\u{feff}[\"a.js\"]"] {
        let files = folder(&[("root.toml", HELLO), ("manifest.json", foreign)]);
        assert!(ends(&mut flowc(&files, &["run", "."]), 1).contains("is not a flow's manifest"));
        assert_eq!(read(&files, "manifest.json"), foreign);
    }
    for old in [r#"{"metadata": {}, "functions": []}"#, r#"{"format": 1, "na"#, ""] {
        let files = folder(&[("root.toml", HELLO), ("manifest.json", old)]);
        ends(&mut flowc(&files, &[]), 0);
        assert_eq!(manifest(&files, "manifest.json").functions.len(), 1);
    }
}

#[test]
fn run_drops_only_the_two_dashes_right_after_the_flow() {
    let flow = "flow = 'f'
        process = [{ source = 'context://args/get' }, { source = 'context://stdio/stdout' }]
        connection = [{ from = 'get/json/1', to = 'stdout' }]";
    let files = folder(&[("root.toml", flow)]);
    assert_eq!(prints(&mut flowc(&files, &["run", ".", "--", "9"])), "9\n");
    assert_eq!(prints(&mut flowc(&files, &["run", ".", "--", "--", "9"])), "--\n");
}

#[test]
fn run_passes_permissions_on() {
    let flow = "flow = 'f'
        process = [{ source = 'context://env/get', input.name.once = 'NAME' }, { source = 'context://stdio/stdout' }]
        connection = [{ from = 'get', to = 'stdout' }]";
    let files = folder(&[("root.toml", flow)]);
    let late = ends(flowc(&files, &["run", ".", "--allow-env", "NAME"]).env("NAME", "Ada"), 1);
    assert!(late.contains("`--allow-env` came after the flow"), "{late}");
    assert_eq!(
        prints(flowc(&files, &["run", "--allow-env", "NAME", "."]).env("NAME", "Ada")),
        "Ada\n"
    );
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
        let given = String::from_utf8(stdout).unwrap();
        assert!(
            given.starts_with("-L libs ") && given.ends_with(" a/manifest.json -L -- --help\n"),
            "{given}"
        );
        assert_eq!(stderr, b"");
    }

    /// As in `flowc run a | flowc run b`. A script stands where `flowr` would, so that `b` is
    /// always compiled at the worst moment.
    #[test]
    fn run_runs_its_own_flow_when_another_takes_the_manifests_path() {
        let real = Path::new(env!("CARGO_BIN_EXE_flowc"));
        let files = folder(&[("a.toml", HELLO), ("b.toml", &HELLO.replace('1', "2"))]);
        let bin = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        fs::hard_link(real, bin.path().join("flowc")).unwrap();
        symlink(project("flowc/tests/fixtures/late-flowr"), bin.path().join("flowr")).unwrap();
        let mut run = Command::new(bin.path().join("flowc"));
        run.current_dir(&files).env("REAL", real.parent().unwrap()).args(["run", "a"]);
        assert_eq!(prints(&mut run), "1\n");
        assert_eq!(prints(Command::new(real.with_file_name("flowr")).arg(files.path())), "2\n");
    }
}
