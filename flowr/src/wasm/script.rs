//! The script interface, version 1: an interpreter's component that is given a program, and then
//! runs many jobs in one crossing. Values cross as JSON, which both interpreters parse natively.

use flowcore::guest::{SCRIPT_HOST, split_script};
use flowcore::{Failure, Outputs, Value};
use wasmtime::component::{Component, Func, InstancePre, Linker};
use wasmtime::{StoreContextMut, bail, format_err};

use super::call::{Call, Fault};
use super::messagepack::CROSSING_BYTES;
use super::module_file::ModuleFile;
use super::sandbox::{Sandbox, Watch};
use super::wasi_component;

/// The most that is kept of the cause of a failure.
const CAUSE_BYTES: usize = 4096;
/// An integer with fewer digits is exact as a 64-bit float.
const LARGE_DIGITS: usize = 16;

/// A linked interpreter.
pub(super) struct Prototype(InstancePre<Watch>);

pub(super) struct Export {
    run: Func,
    /// The jobs of a crossing, as a JSON array of arrays.
    jobs: Vec<u8>,
    /// The results of the last crossing, a line for each job.
    results: String,
    /// Where the next of them starts, unless all have been read.
    unread: Option<usize>,
    /// How many jobs of that crossing have not had their result.
    unanswered: usize,
}

impl Prototype {
    pub(super) fn new(interpreter: &Component) -> Result<Prototype, String> {
        let mut linker = Linker::new(interpreter.engine());
        define_host(&mut linker).map_err(|error| format!("{error:#}"))?;
        wasi_component::link(linker, interpreter).map(Prototype)
    }

    pub(super) fn start(
        &self,
        sandbox: &mut Sandbox,
        file: &ModuleFile,
        name: &str,
    ) -> wasmtime::Result<Export> {
        let program =
            split_script(&file.bytes).ok_or_else(|| format_err!("it holds no program"))?.program;
        let store = &mut sandbox.store;
        let instance = self.0.instantiate(&mut *store)?;
        let load =
            instance.get_typed_func::<(&[u8], &str), (Option<String>,)>(&mut *store, "load")?;
        if let (Some(cause),) = load.call(&mut *store, (program, name))? {
            bail!("{}", shortened(&cause));
        }
        let run =
            instance.get_func(store, "run").ok_or_else(|| format_err!("it has no export `run`"))?;
        Ok(Export { run, jobs: Vec::new(), results: String::new(), unread: None, unanswered: 0 })
    }
}

fn define_host(linker: &mut Linker<Watch>) -> wasmtime::Result<()> {
    let mut host = linker.instance(SCRIPT_HOST)?;
    host.func_wrap("print", |mut store: StoreContextMut<Watch>, (job, text): (u32, String)| {
        let world = &mut store.data_mut().world;
        world.named_job(job).map(|job| world.print(job, text.as_bytes()))
    })?;
    host.func_wrap("random", |mut store: StoreContextMut<Watch>, (job, length): (u32, u32)| {
        let world = &mut store.data_mut().world;
        Ok((world.draw(world.named_job(job)?, length.into())?,))
    })
}

impl Export {
    /// Drops the results of jobs that an earlier batch did not get to.
    pub(super) fn begin_batch(&mut self) {
        self.unread = None;
    }

    pub(super) fn call(
        &mut self,
        sandbox: &mut Sandbox,
        call: &Call,
        outputs: &mut Outputs,
    ) -> Result<(), Fault> {
        if self.unread.is_none() {
            let jobs = self.pack(call).map_err(Fault::Job)?;
            self.cross(sandbox, call, jobs).map_err(|error| Fault::Instance { error, jobs })?;
        }
        let start = self.unread.unwrap_or_default();
        let end =
            memchr::memchr(b'\n', &self.results.as_bytes()[start..]).map(|length| start + length);
        let line = &self.results[start..end.unwrap_or(self.results.len())];
        self.unanswered -= 1;
        self.unread = end.map(|end| end + 1);
        if self.unanswered == 0 && self.unread.is_some() {
            return Err(
                format_err!("its result is malformed: there are more results than jobs").into()
            );
        }
        let outcome = match line.strip_prefix('!') {
            Some(cause) => Err(Failure::new(shortened(cause).replace('\r', "\n"))),
            None if line.is_empty() => Ok(()),
            None => Value::from_json(line)
                .map_err(|cause| Failure::new(format!("its result cannot be sent: {cause}")))
                .and_then(|output| call.give_present(output, outputs)),
        };
        outcome.map_err(Fault::Job)
    }

    /// Writes the jobs of the next crossing, and returns their number. A job with a wrong input
    /// never crosses, and those after it wait for a later crossing.
    fn pack(&mut self, call: &Call) -> Result<usize, Failure> {
        self.jobs.clear();
        let mut count = 0;
        for job in call.jobs() {
            match call.check(job) {
                Err(cause) if count == 0 => return Err(cause),
                Ok(()) if self.jobs.len() < CROSSING_BYTES => {}
                _ => break,
            }
            self.jobs.push(if count == 0 { b'[' } else { b',' });
            for (index, input) in job.iter().enumerate() {
                self.jobs.push(if index == 0 { b'[' } else { b',' });
                input.write_json(&mut self.jobs);
            }
            self.jobs.push(b']');
            count += 1;
        }
        self.jobs.push(b']');
        Ok(count)
    }

    fn cross(&mut self, sandbox: &mut Sandbox, call: &Call, jobs: usize) -> wasmtime::Result<()> {
        sandbox.begin_jobs(jobs, call.first(jobs));
        let run = self.run.typed::<(&str, bool), (String,)>(&sandbox.store)?;
        let text = std::str::from_utf8(&self.jobs)?;
        (self.results,) =
            run.call(&mut sandbox.store, (text, may_have_large_integers(&self.jobs)))?;
        (self.unread, self.unanswered) = (Some(0), jobs);
        Ok(())
    }
}

fn shortened(cause: &str) -> &str {
    &cause[..cause.floor_char_boundary(CAUSE_BYTES)]
}

/// Looks for a long run of digits that is not the fraction of a number.
fn may_have_large_integers(json: &[u8]) -> bool {
    // Such a run covers at least one of the bytes that are probed.
    (0..json.len()).step_by(LARGE_DIGITS).filter(|at| json[*at].is_ascii_digit()).any(|at| {
        let before = json[..at]
            .iter()
            .rev()
            .take(2 * LARGE_DIGITS)
            .take_while(|it| it.is_ascii_digit())
            .count();
        let after =
            json[at..].iter().take(LARGE_DIGITS).take_while(|it| it.is_ascii_digit()).count();
        before + after >= LARGE_DIGITS && !json[..at - before].ends_with(b".")
    })
}

#[cfg(test)]
mod tests {
    use super::may_have_large_integers;

    #[test]
    fn a_large_integer_is_found_wherever_it_lies() {
        for padding in 0..40 {
            let found = |number| {
                may_have_large_integers(
                    format!("[[\"{}\",{number}]]", "x".repeat(padding)).as_bytes(),
                )
            };
            assert!(found("9007199254740993") && found("-18446744073709551615"));
            assert!(!found("900719925474099") && !found("0.30000000000000004"));
        }
    }
}
