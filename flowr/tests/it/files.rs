//! The file functions and the file scope.

use std::os::unix::fs::{PermissionsExt, symlink};

use crate::support::{Flow, finish, lines};

const READ_NAMED: &str = "read = file/file_read\nreadline/string -> read\nread/string -> stdout";
const WRITE_NAMED: &str =
    "write = file/write_lines; input.value.always = 'x'\nreadline/string -> write/filename";

#[test]
fn a_copy_keeps_the_bytes_and_the_permissions_of_the_file_it_replaces() {
    let flow = Flow::new(
        "read = file/file_read; input.path.once = 'from'
         write = file/file_write; input.filename.once = 'to'
         read/bytes -> write/bytes
         read/string -> stdout
         read/path -> stdout",
    );
    let flow = flow.file("from", [0xFF, 0, 7]).file("to", "old and longer");
    std::fs::set_permissions(flow.path("to"), PermissionsExt::from_mode(0o640)).unwrap();
    flow.prints("", "from\n");
    assert_eq!(std::fs::read(flow.path("to")).unwrap(), [0xFF, 0, 7]);
    assert_eq!(flow.path("to").metadata().unwrap().permissions().mode() & 0o777, 0o640);
}

#[test]
fn a_bad_byte_leaves_the_file_as_it_was() {
    let flow = Flow::new(
        "write = file/file_write; input.filename.once = 'to'; input.bytes.once = [1, 256]",
    );
    let flow = flow.file("to", "old");
    flow.run("", "").failed("", &["element 1", "256"]);
    assert_eq!(flow.read("to"), "old");
}

#[test]
fn text_that_cannot_be_decoded_is_not_lost_silently() {
    Flow::new(READ_NAMED)
        .file("a", b"\xC3\xA9\n\xE9")
        .run("", "a\n")
        .failed("", &["`a`", "line 2"]);
}

#[test]
fn read_lines_streams_one_file_after_another() {
    let flow = Flow::new(
        "read = file/read_lines; input.path.once = ['a', 'empty', 'b']
         text = fmt/to_string
         read/json -> text
         read/eof -> text
         text -> stdout",
    );
    let flow = flow.file("a", lines(0..3000)).file("empty", "").file("b", "\u{feff}7\r\n8");
    flow.prints("", &(lines(0..3000) + "null\nnull\n7\n8\nnull\n"));
    std::fs::remove_file(flow.path("b")).unwrap();
    flow.run("", "").failed(&(lines(0..3000) + "null\nnull\n"), &["cannot read `b`"]);
}

#[test]
fn a_pipe_named_as_an_argument_can_be_read() {
    let flow = Flow::new("read = file/read_lines\nget/string/1 -> read\nread/string -> stdout");
    finish(flow.command("").arg("/dev/stdin").spawn().unwrap(), b"a\nb\n").succeeded("a\nb\n");
}

#[test]
fn write_lines_empties_a_file_once_however_it_is_spelled_and_however_many_there_are() {
    let flow = Flow::new(WRITE_NAMED).file("0", "old\n");
    flow.prints(&(lines(0..300) + &lines(0..300) + "./0\n"), "");
    assert_eq!((flow.read("0"), flow.read("299")), ("x\nx\nx\n".into(), "x\nx\n".into()));
}

#[test]
fn a_failed_write_of_lines_is_reported() {
    let flow = Flow::new(WRITE_NAMED);
    finish(flow.command("").arg("/dev/full").spawn().unwrap(), b"/dev/full\n")
        .failed("", &["/dev/full", "No space"]);
}

#[test]
fn reading_outside_needs_an_argument_or_a_flag() {
    let outside = Flow::empty().file("secret", "s").file("other", "o");
    let (secret, folder) = (outside.path("secret"), outside.path(""));
    let flow = Flow::new(READ_NAMED);
    symlink(&secret, flow.path("link")).unwrap();
    let climbing = format!("../{}/secret", folder.file_name().unwrap().display());
    for name in [secret.to_str().unwrap(), &climbing, "link"] {
        flow.run("", name).failed("", &["--allow-read"]);
        flow.run(&format!("--allow-write {}", folder.display()), name)
            .failed("", &["--allow-read"]);
        flow.run(&format!("--allow-read {}", folder.display()), name).succeeded("s\n");
        finish(flow.command("").arg(&secret).spawn().unwrap(), name.as_bytes()).succeeded("s\n");
        let child = flow.command("").arg(outside.path("other")).spawn().unwrap();
        finish(child, name.as_bytes()).failed("", &["--allow-read"]);
    }
}

#[test]
fn writing_cannot_escape_through_a_link_to_a_missing_file() {
    let (outside, flow) = (Flow::empty(), Flow::new(WRITE_NAMED));
    symlink(outside.path("new"), flow.path("link")).unwrap();
    flow.run("", "link").failed("", &["--allow-write"]);
    assert!(!outside.path("new").exists());
    flow.run(&format!("--allow-write {}", outside.path("").display()), "link").succeeded("");
    assert_eq!(outside.read("new"), "x\n");
}
