//! The older guest interface: JSON text in one buffer, which the guest overwrites unchecked.

use flowcore::guest::JSON_ALLOC;
use flowcore::{Failure, Outputs, Value};
use wasmtime::{Memory, TypedFunc, format_err};

use super::call::{Call, Fault};
use super::sandbox::Sandbox;

/// The usual size of the buffer. It can be large because pages that are never touched cost nothing.
const ROOMY_BYTES: usize = 16 << 20;

pub(super) struct Export {
    memory: Memory,
    alloc: TypedFunc<u32, u32>,
    run: TypedFunc<(u32, u32), u32>,
    /// The buffer's address and size. The first job allocates it.
    buffer: Option<(u32, usize)>,
    least_bytes: usize,
    text: Vec<u8>,
}

impl Export {
    pub(super) fn find(
        sandbox: &mut Sandbox,
        name: &str,
        least_bytes: usize,
    ) -> wasmtime::Result<Export> {
        Ok(Export {
            memory: sandbox.memory()?,
            alloc: sandbox.function(JSON_ALLOC)?,
            run: sandbox.function(name)?,
            buffer: None,
            least_bytes,
            text: Vec::new(),
        })
    }

    pub(super) fn call(
        &mut self,
        sandbox: &mut Sandbox,
        call: &Call,
        outputs: &mut Outputs,
    ) -> Result<(), Fault> {
        let job = &call.inputs[..call.layout.arity()];
        call.check(job).map_err(Fault::Job)?;
        self.text.clear();
        let mut job = job.to_vec();
        job.iter_mut().for_each(Value::round_big_integers);
        serde_json::to_writer(&mut self.text, &job).expect("every value has a JSON form");

        sandbox.begin_jobs(1, call.first(1));
        let (address, size) = self.buffer(sandbox)?;
        sandbox.bytes(self.memory, address as usize, self.text.len())?.copy_from_slice(&self.text);
        let length = self.run.call(&mut sandbox.store, (address, self.text.len() as u32))? as usize;
        let result = sandbox.bytes(self.memory, address as usize, length)?;
        if length > size {
            // The guest has written over whatever followed the buffer.
            return Err(Fault::BufferTooSmall(length));
        }
        let (output, runs_again) = parse(result)?;
        if !runs_again {
            outputs.complete();
        }
        if output.is_null() {
            Ok(())
        } else {
            call.give(output, false, outputs).map_err(Fault::Job)
        }
    }

    fn buffer(&mut self, sandbox: &mut Sandbox) -> Result<(u32, usize), Fault> {
        let affordable = usize::try_from(sandbox.limits().memory / 4).unwrap_or(usize::MAX);
        let needed = self.least_bytes.max(self.text.len());
        let with_room = |least: usize| least.max(self.text.len() * 4).min(affordable).max(needed);
        match self.buffer {
            Some((_, size)) if size < with_room(0) => {
                Err(Fault::BufferTooSmall(with_room(size * 2)))
            }
            Some(buffer) => Ok(buffer),
            None => {
                let size = with_room(ROOMY_BYTES);
                let asked =
                    u32::try_from(size).map_err(|_| format_err!("its input is over 4GiB"))?;
                let address = self.alloc.call(&mut sandbox.store, asked)?;
                Ok(*self.buffer.insert((address, size)))
            }
        }
    }
}

/// Parses a guest's result into its output, and whether the function is to run again.
fn parse(result: &[u8]) -> Result<(Value, bool), Fault> {
    let malformed = |cause: &dyn std::fmt::Display| format_err!("its result is malformed: {cause}");
    let text = std::str::from_utf8(result).map_err(|cause| malformed(&cause))?;
    let result = Value::from_json(text).map_err(|cause| malformed(&cause))?;
    let field = |name| result.as_object().and_then(|fields| fields.get(name));
    if let Some([output, Value::Bool(runs_again)]) =
        field("Ok").and_then(Value::as_array).map(|pair| &pair[..])
    {
        return Ok((output.clone(), *runs_again));
    }
    match field("Err") {
        Some(cause) => Err(Fault::Job(Failure::new(
            cause.as_str().map_or_else(|| cause.shortened(500), String::from),
        ))),
        None => {
            Err(malformed(&format_args!("{} is neither `Ok` nor `Err`", result.shortened(60)))
                .into())
        }
    }
}
