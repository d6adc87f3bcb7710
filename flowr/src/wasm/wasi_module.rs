//! WASI preview 1 for core modules, with nothing behind it but the guest's `World`.

use flowcore::guest::{MEMORY, WASI_MODULE};
use wasmtime::{Caller, Extern, ExternType, InstancePre, Linker, Module, Val, bail, format_err};

use super::sandbox::Watch;
use super::world::{MONOTONIC_NANOS, World};

// The error numbers.
const SUCCESS: i32 = 0;
const BAD_DESCRIPTOR: i32 = 8;
const NOT_SEEKABLE: i32 = 70;
const NOT_CAPABLE: i32 = 76;

const CHARACTER_DEVICE: u8 = 2;
const RIGHTS_TO_READ_AND_WRITE: u8 = 1 << 1 | 1 << 6;
const SUBSCRIPTION_BYTES: u64 = 48;
const EVENT_BYTES: u64 = 32;
/// The most buffers in one write, and the most subscriptions in one poll.
const MAX_ENTRIES: u64 = 1024;

/// Supplies a module's imports. It fails if one is not a function of WASI.
pub(super) fn link(module: &Module) -> Result<InstancePre<Watch>, String> {
    let mut linker = Linker::new(module.engine());
    linker.allow_shadowing(true);
    for import in module.imports() {
        let (from, name) = (import.module(), import.name());
        let (ExternType::Func(signature), WASI_MODULE) = (import.ty(), from) else {
            return Err(format!(
                "it imports `{from}.{name}`, and a pure function can import only WASI"
            ));
        };
        let function = name.to_owned();
        let call = move |mut caller: Caller<'_, Watch>, arguments: &[Val], results: &mut [Val]| {
            let unsigned =
                |it: &Val| it.i32().map_or(it.i64().unwrap_or(0) as u64, |n| (n as u32).into());
            let arguments = Vec::from_iter(arguments.iter().map(unsigned));
            let memory = caller.get_export(MEMORY).and_then(Extern::into_memory);
            let memory =
                memory.ok_or_else(|| format_err!("it uses WASI, but exports no `{MEMORY}`"))?;
            let (bytes, watch) = memory.data_and_store_mut(&mut caller);
            results.fill(Val::I32(answer(&function, &arguments, Memory(bytes), &mut watch.world)?));
            Ok(())
        };
        linker.func_new(from, name, signature, call).map_err(|error| format!("{error:#}"))?;
    }
    linker.instantiate_pre(module).map_err(|error| format!("its imports do not fit: {error:#}"))
}

struct Memory<'a>(&'a mut [u8]);

impl Memory<'_> {
    fn at(&mut self, address: u64, length: u64) -> wasmtime::Result<&mut [u8]> {
        let part = self.0.get_mut(address as usize..address.saturating_add(length) as usize);
        part.ok_or_else(|| {
            format_err!("it gave WASI {length} bytes at address {address}, outside its memory")
        })
    }

    fn read_u32(&mut self, address: u64) -> wasmtime::Result<u64> {
        Ok(u32::from_le_bytes(self.at(address, 4)?.try_into()?).into())
    }

    fn write(&mut self, address: u64, bytes: &[u8]) -> wasmtime::Result<()> {
        self.at(address, bytes.len() as u64).map(|part| part.copy_from_slice(bytes))
    }
}

/// Does what the function asks, and returns its error number.
fn answer(
    function: &str,
    arguments: &[u64],
    mut memory: Memory,
    world: &mut World,
) -> wasmtime::Result<i32> {
    match (function, arguments) {
        ("args_sizes_get" | "environ_sizes_get", &[count, bytes]) => {
            memory.write(count, &[0; 4])?;
            memory.write(bytes, &[0; 4])?;
        }
        ("args_get" | "environ_get" | "sched_yield", _) | ("fd_close", [0..=2]) => {}
        ("clock_res_get", &[_, result]) => memory.write(result, &1u64.to_le_bytes())?,
        ("clock_time_get", &[clock, _, result]) => {
            let nanos = if clock == 0 { world.wall_clock() } else { MONOTONIC_NANOS };
            memory.write(result, &nanos.to_le_bytes())?;
        }
        ("random_get", &[buffer, length]) => {
            memory.write(buffer, &world.draw_through_wasi(length)?)?
        }
        // A C library takes such a device for a terminal, and so writes each line at once.
        ("fd_fdstat_get", &[0..=2, result]) => {
            let mut status = [0; 24];
            (status[0], status[8]) = (CHARACTER_DEVICE, RIGHTS_TO_READ_AND_WRITE);
            memory.write(result, &status)?;
        }
        ("fd_read", &[0, _, _, result]) => memory.write(result, &[0; 4])?,
        ("fd_write", &[1 | 2, buffers, count, result]) => {
            let (job, mut written) = (world.only_job()?, 0u32);
            for entry in (0..count.min(MAX_ENTRIES)).map(|n| buffers.saturating_add(8 * n)) {
                let (address, length) = (memory.read_u32(entry)?, memory.read_u32(entry + 4)?);
                world.print(job, memory.at(address, length)?);
                written = written.saturating_add(length as u32);
            }
            memory.write(result, &written.to_le_bytes())?;
        }
        // Every wait is over at once.
        ("poll_oneoff", &[subscriptions, events, count, result]) => {
            let count = count.min(MAX_ENTRIES);
            for n in 0..count {
                let asked = memory
                    .at(subscriptions.saturating_add(n * SUBSCRIPTION_BYTES), SUBSCRIPTION_BYTES)?;
                // An event repeats its subscription's user data and kind.
                let mut event = [0; EVENT_BYTES as usize];
                event[..8].copy_from_slice(&asked[..8]);
                event[10] = asked[8];
                memory.write(events.saturating_add(n * EVENT_BYTES), &event)?;
            }
            memory.write(result, &(count as u32).to_le_bytes())?;
        }
        ("proc_exit", &[status]) => bail!("it exited with status {}", status as i32),
        ("fd_seek" | "fd_tell", [0..=2, ..]) => return Ok(NOT_SEEKABLE),
        _ if function.starts_with("fd_") => return Ok(BAD_DESCRIPTOR),
        _ => return Ok(NOT_CAPABLE),
    }
    Ok(SUCCESS)
}
