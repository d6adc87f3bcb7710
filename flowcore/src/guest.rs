//! The names and flags of the guest interfaces, as `docs/guest-interface.md` has them.

/// The memory that holds the buffers, in both interfaces that have any.
pub const MEMORY: &str = "memory";
/// Optional, and called once before any other export.
pub const INITIALIZE: &str = "_initialize";

/// MessagePack 1: gives the input buffer.
pub const INPUT: &str = "flow1_input";
/// MessagePack 1: the start of each function's export.
pub const FUNCTION_PREFIX: &str = "flow1_fn_";
/// MessagePack 1: gives the message of a panic.
pub const PANIC: &str = "flow1_panic";
/// MessagePack 1: gives what the guest has printed since the last call.
pub const PRINTED: &str = "flow1_printed";
/// Only the built-in library exports this, and it is never called. It says that the guest reads
/// what `Packer::keeping_digits` writes.
pub const KEEPS_DIGITS: &str = "flowstdlib_keeps_digits";

/// A result's flag: the output follows.
pub const HAS_OUTPUT: u8 = 1;
/// A result's flag: the cause of a failure follows.
pub const HAS_FAILURE: u8 = 2;
/// A result's flag: a warning follows.
pub const HAS_WARNING: u8 = 4;
/// A result's flag: the function is not to run again.
pub const COMPLETE: u8 = 8;

/// JSON: allocates the buffer.
pub const JSON_ALLOC: &str = "alloc";
/// JSON: runs a job.
pub const JSON_RUN: &str = "run_wasm";

/// The module that a core module imports WASI from.
pub const WASI_MODULE: &str = "wasi_snapshot_preview1";
/// How the names of WASI's interfaces start, in a component.
pub const WASI_PREFIX: &str = "wasi:";
/// What stands between an interface and a function of it, in the name of a component's export.
pub const IN_INTERFACE: char = '#';

/// Script 1: the interface that an interpreter imports.
pub const SCRIPT_HOST: &str = "flow:script/host@1.0.0";
/// Script 1: the start of the custom section that holds the program, which is the section's name.
const SCRIPT_SECTION: &[u8] = b"\x0cflow1-script";

/// Whether a binary is a component, and not a core module.
pub fn is_component(binary: &[u8]) -> bool {
    matches!(binary, [0, b'a', b's', b'm', _, _, 1, 0, ..])
}

/// The parts of a script's file: an interpreter's component, with one more section at its end.
#[derive(Debug, PartialEq, Eq)]
pub struct Script<'a> {
    /// The component, which all the scripts of one language share.
    pub interpreter: &'a [u8],
    /// One line of JSON that lists the program's functions, for `flowc`.
    pub outline: &'a [u8],
    /// What the interpreter loads.
    pub program: &'a [u8],
}

impl Script<'_> {
    /// Makes the file.
    pub fn join(&self) -> Vec<u8> {
        let size = SCRIPT_SECTION.len() + self.outline.len() + 1 + self.program.len();
        let size =
            [0, 1, 2, 3, 4].map(|n| ((size >> (7 * n)) as u8 & 0x7f) | (u8::from(n < 4) << 7));
        [self.interpreter, &[0], &size, SCRIPT_SECTION, self.outline, b"\n", self.program].concat()
    }
}

/// Splits a script's file into its parts. Gives `None` for any other file.
pub fn split_script(file: &[u8]) -> Option<Script<'_>> {
    let mut rest = file.get(8..).filter(|_| is_component(file))?;
    loop {
        let interpreter = &file[..file.len() - rest.len()];
        let (id, after) = rest.split_first()?;
        let digits = after.iter().take(5).position(|byte| byte & 0x80 == 0)? + 1;
        let size =
            after[..digits].iter().rfold(0, |size, byte| size << 7 | usize::from(byte & 0x7f));
        let (section, after) = after[digits..].split_at_checked(size)?;
        if after.is_empty() {
            let section = section.strip_prefix(SCRIPT_SECTION).filter(|_| *id == 0)?;
            let mut parts = section.splitn(2, |byte| *byte == b'\n');
            return Some(Script { interpreter, outline: parts.next()?, program: parts.next()? });
        }
        rest = after;
    }
}

/// A WIT name as a flow writes it: `unit-price` is `unit_price`, which an expression can use.
pub fn snake_case(wit_name: &str) -> String {
    wit_name.replace('-', "_")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_script_splits_where_it_was_joined_and_no_prefix_of_it_does() {
        let interpreter = b"\0asm\x0d\0\x01\0\x01\x02ab";
        let script = Script { interpreter, outline: b"[]", program: &[b'\n'; 300] };
        let file = script.join();
        assert_eq!(split_script(&file), Some(script));
        assert!((0..file.len()).all(|length| split_script(&file[..length]).is_none()));
    }
}
