//! Exports each native function of `flowstdlib` through the MessagePack guest interface.

#![cfg_attr(not(target_arch = "wasm32"), allow(unused, reason = "checked natively, never run"))]

use std::sync::LazyLock;

use flowcore::guest::{COMPLETE, HAS_FAILURE, HAS_OUTPUT, HAS_WARNING};
use flowcore::{Failure, Native, Notes, Outputs, Packer, SlotMap, Unpacker, Value};

macro_rules! export {
    ($($group:ident::$name:ident,)*) => {$(
        const _: () = {
            #[unsafe(export_name = concat!("flow1_fn_", stringify!($group), "/", stringify!($name)))]
            extern "C" fn run(jobs: u32, length: u32, wanted: u64) -> u64 {
                static NATIVE: LazyLock<&Native> = LazyLock::new(|| {
                    let path = concat!(stringify!($group), "/", stringify!($name));
                    flowstdlib::function(path).expect("a function's path is that of its module")
                });
                run_batch(&NATIVE, jobs, length, wanted)
            }
        };
    )*};
}

#[cfg(target_arch = "wasm32")]
flowstdlib::with_functions!(export);

/// See `flowcore::guest::KEEPS_DIGITS`.
#[unsafe(export_name = "flowstdlib_keeps_digits")]
extern "C" fn keeps_digits() {}

fn run_batch(native: &Native, jobs: u32, length: u32, wanted: u64) -> u64 {
    let ports = native.signature.outputs.len();
    let mut slots = SlotMap::EMPTY;
    (0..ports)
        .filter(|port| wanted >> port & 1 == 1)
        .for_each(|port| slots.assign(port, port as u8));
    let mut row = vec![None; ports];
    flowkit::__private::crossing(jobs, length, |input, output| {
        let mut unpacker = Unpacker::new(input);
        let Ok(Value::Array(inputs)) = unpacker.value() else { panic!("the host sent no job") };
        *input = unpacker.rest;

        let mut notes = Notes::default();
        let outcome =
            (native.run)(&mut inputs.into_vec(), &mut Outputs::new(&mut row, &slots, &mut notes));
        let mut packer = Packer::new(std::mem::take(output)).keeping_digits(true);
        match notes.verdict(outcome) {
            Ok(()) => pack_result(native, &row, &notes, &mut packer),
            Err(cause) => pack_failure(&cause, &mut packer),
        }
        row.fill(None);
        *output = std::mem::take(packer.bytes());
    })
}

fn pack_failure(cause: &Failure, packer: &mut Packer) {
    packer.value(&HAS_FAILURE.into());
    packer.text(&cause.to_string());
}

fn pack_result(native: &Native, row: &[Option<Value>], notes: &Notes, packer: &mut Packer) {
    let outputs = native.signature.outputs.iter().zip(row);
    let given: Vec<_> =
        outputs.filter_map(|(port, value)| Some((port.name, value.as_ref()?))).collect();
    let warning = notes.warning.or(notes.remark.as_deref());
    let flag = |flag, is_set| if is_set { flag } else { 0 };
    let flags = flag(HAS_OUTPUT, !given.is_empty())
        | flag(HAS_WARNING, warning.is_some())
        | flag(COMPLETE, notes.complete);
    packer.value(&flags.into());
    match row {
        [Some(only)] => packer.value(only),
        _ if given.is_empty() => {}
        _ => packer.map(given.into_iter()),
    }
    warning.inspect(|warning| packer.text(warning));
}
