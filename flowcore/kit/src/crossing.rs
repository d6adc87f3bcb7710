//! The guest's side of a crossing, which is one call from the host: its two buffers, the loop over
//! a batch, and panic messages.

use std::cell::RefCell;

use crate::job::COMPLETE;

/// A crossing ends early when its results pass this size, and the host sends the remaining jobs
/// again.
const RESULT_BYTES: usize = 1 << 20;

thread_local! {
    static INPUT: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
    static OUTPUT: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

/// Runs the jobs in the input buffer, and returns the span of their results.
///
/// `job` takes one job's array from the front of its input, and appends one result.
#[inline]
pub fn crossing(jobs: u32, length: u32, job: impl FnMut(&mut &[u8], &mut Vec<u8>)) -> u64 {
    INPUT.with_borrow(|input| {
        OUTPUT.with_borrow_mut(|output| {
            run_batch(jobs, &input[..length as usize], output, job);
            span(output)
        })
    })
}

#[inline]
fn run_batch(
    jobs: u32,
    mut input: &[u8],
    output: &mut Vec<u8>,
    mut job: impl FnMut(&mut &[u8], &mut Vec<u8>),
) {
    output.clear();
    for _ in 0..jobs {
        let flags_at = output.len();
        job(&mut input, output);
        if output.len() > RESULT_BYTES || output[flags_at] & COMPLETE != 0 {
            break;
        }
    }
}

#[inline]
fn span(bytes: &[u8]) -> u64 {
    (bytes.as_ptr().expose_provenance() as u64) << 32 | bytes.len() as u64
}

#[cfg(target_arch = "wasm32")]
mod exports {
    use std::panic::PanicHookInfo;
    use std::sync::{Once, OnceLock};

    /// The host discards an instance that has trapped, so there is one panic at most.
    static PANIC: OnceLock<String> = OnceLock::new();

    fn keep_message(panic: &PanicHookInfo) {
        let (payload, place) = (panic.payload(), panic.location());
        let formatted = payload.downcast_ref::<String>().map(String::as_str);
        let cause = formatted.or(payload.downcast_ref().copied()).unwrap_or("no message");
        let place = place.map(|place| format!(" at {place}")).unwrap_or_default();
        _ = PANIC.set(format!("it panicked{place}: {cause}"));
    }

    #[unsafe(no_mangle)]
    extern "C" fn flow1_input(length: usize) -> *mut u8 {
        static HOOK: Once = Once::new();
        HOOK.call_once(|| {
            std::panic::set_hook(Box::new(keep_message));
            #[cfg(flowkit_captures)]
            crate::printing::capture();
        });
        super::INPUT.with_borrow_mut(|input| {
            if input.len() < length {
                // The old buffer is freed first, so that the new one can take its place.
                *input = Vec::new();
                *input = vec![0; length];
            }
            input.as_mut_ptr()
        })
    }

    #[cfg(flowkit_captures)]
    #[unsafe(no_mangle)]
    extern "C" fn flow1_printed() -> u64 {
        crate::printing::hand_over(super::span)
    }

    #[unsafe(no_mangle)]
    extern "C" fn flow1_panic() -> u64 {
        PANIC.get().map_or(0, |message| super::span(message.as_bytes()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Run;

    fn halve(n: u8) -> Result<Run<Option<u8>>, &'static str> {
        match n {
            0 => Ok(Run::Last(None)),
            1 => Ok(Run::Again(None)),
            3 => Err("odd"),
            _ => Ok(Run::Again(Some(n / 2))),
        }
    }

    #[test]
    fn results_replace_the_last_ones_and_end_at_the_last_job() {
        let mut output = b"old".to_vec();
        let input = b"\x91\x54\x91\x01\x91\x03\x91\x04\x91\x00\x91\x06";
        run_batch(6, input, &mut output, crate::__job!(halve, 1));
        assert_eq!(output, b"\x01\x2a\x00\x02\xa3odd\x01\x02\x08");
    }

    #[test]
    fn a_batch_stops_when_its_results_are_large() {
        let text = |blocks: usize| "x".repeat(blocks * 10_000);
        let mut output = Vec::new();
        run_batch(3, b"\x91\x3c\x91\x3c\x91\x3c", &mut output, crate::__job!(text, 1));
        assert_eq!(output.len(), 2 * (6 + 600_000));
    }

    #[test]
    fn a_crossing_returns_the_span_of_its_results() {
        INPUT.set(b"\x91\x54\x91\x01 left from a longer batch".to_vec());
        assert_eq!(crossing(2, 4, crate::__job!(halve, 1)) as u32, 3);
        assert_eq!(OUTPUT.take(), b"\x01\x2a\x00");
    }
}
