//! One use of the command: a run with the instruments that its flags ask for.

use std::io::{self, IsTerminal};
use std::os::unix::fs::FileTypeExt;
use std::path::Path;

use super::arguments::Arguments;
use crate::clock::Clock;
use crate::control::Control;
use crate::debug::{Debugger, RecordedInput};
use crate::observe::{
    Answers, Instruments, Observer, Profile, Progress, ReadProgress, StatusLine, Trace, record,
    report,
};
use crate::remote::Server;
use crate::source::Source;
use crate::stderr::tell;
use crate::{Error, ErrorKind, Options, Runner, Submission, checkpoint};

/// Runs the flow, and again whenever the debugger restarts it. `new_control` gives the control of
/// each run.
pub(super) fn run(
    arguments: &Arguments,
    server: Option<Server>,
    new_control: impl Fn(Clock) -> Control,
) -> Result<(), Error> {
    if let Some(folder) = &arguments.checkpoint {
        let (runner, control) = (Runner::new(arguments.options()), new_control(Clock::Wall));
        return checkpoint::run(
            runner,
            submission(arguments),
            (folder, arguments.resend),
            server,
            &control,
        );
    }
    let unloadable = |cause| Error::new(ErrorKind::Load, cause);
    let open_replay =
        || arguments.replay.as_deref().map(record::Reader::open).transpose().map_err(unloadable);
    let mut replay = open_replay()?;
    let is_debugged = arguments.debugger || arguments.debug_script.is_some();
    let debugger = is_debugged.then(|| Debugger::new(arguments.debug_script.as_deref()));
    let mut debugger = debugger.transpose().map_err(unloadable)?;

    let mut options = arguments.options();
    if let Some(record::Reader { header, .. }) = &replay {
        let record::Header { queue, keep_going, strict, .. } = *header;
        options = Options { queue, keep_going, strict, ..options };
    }
    if is_debugged {
        options.threads = Some(1);
    }
    if let Some(seed) = options.seed() {
        log::info!("the seed is {seed}");
    }
    check_outputs(arguments).map_err(unloadable)?;
    let (runner, recorded_input) = (Runner::new(options.clone()), RecordedInput::default());
    let mut profile = (arguments.metrics || arguments.report.is_some()).then(Profile::default);
    let outcome = loop {
        let trace = arguments.trace.as_deref().map(|path| Trace::create(path, &options));
        let mut trace = trace.transpose().map_err(|cause| Error::new(ErrorKind::Output, cause))?;
        // Where each job is watched anyway, the profile can have exact times.
        let is_watched =
            trace.is_some() || replay.is_some() || is_debugged || arguments.report.is_some();
        let (watching, metered) = match profile.as_mut() {
            profile if is_watched => (profile.map(|profile| profile as _), None),
            profile => (None, profile),
        };
        let observers = [as_observer(&mut trace), watching, as_observer(&mut debugger)];
        let answers = arguments.answers.as_deref().map(Answers::read).transpose();
        let answers = answers.map_err(unloadable)?;
        let control = new_control(match answers {
            Some(_) => Clock::Virtual(Default::default()),
            None => Clock::real(),
        });
        let (reads, line) = (control.reads(), StatusLine::default());
        let progress = (arguments.progress && io::stderr().is_terminal())
            .then(|| Progress::new(reads.clone(), line.clone()));
        let read_progress = (!is_debugged && shows_reads(arguments))
            .then(|| ReadProgress::start(reads.clone(), line.clone()).ok())
            .flatten();

        let mut submission = submission(arguments);
        if progress.is_some() || read_progress.is_some() {
            submission = submission.stderr(line.share(io::stderr()));
            if io::stdout().is_terminal() {
                submission = submission.stdout(line.share(io::stdout()));
            }
        }
        if is_debugged {
            submission.stdin = Source::debugged_stdin(recorded_input.clone());
        }
        let instruments = Instruments {
            observers: observers.into_iter().flatten().collect(),
            metered,
            progress,
            replay,
            answers,
            server: server.clone(),
        };
        let outcome = runner.run_under(submission, &control, instruments).map(drop);
        drop(read_progress);
        if !debugger.as_mut().is_some_and(Debugger::take_restart) {
            break outcome;
        }
        replay = open_replay()?;
    };
    match profile.filter(Profile::has_run) {
        Some(profile) => show_profile(arguments, &profile, outcome),
        None => outcome,
    }
}

fn submission(arguments: &Arguments) -> Submission<'static> {
    let submission = Submission::new(&arguments.flow[0]).args(arguments.flow_args());
    Submission { manifest_contents: arguments.manifest_contents.clone(), ..submission }
}

/// Whether a long read shows its progress unasked. It does only where the line can be erased before
/// anything else is written to the terminal, and neither a log nor the next program of a pipeline
/// would erase it.
fn shows_reads(arguments: &Arguments) -> bool {
    let output = std::fs::metadata("/dev/stdout").map(|output| output.file_type());
    !(arguments.progress || arguments.no_progress)
        && io::stderr().is_terminal()
        && std::env::var_os("TERM").is_some_and(|name| name != "dumb")
        && log::max_level() <= log::LevelFilter::Warn
        && output.is_ok_and(|output| !output.is_fifo() && !output.is_socket())
}

fn as_observer(observer: &mut Option<impl Observer>) -> Option<&mut dyn Observer> {
    observer.as_mut().map(|observer| observer as _)
}

/// Checks the paths of the trace and the report. A slip such as `--trace manifest.json` must not
/// destroy what the run reads, and the user should learn before a long run that its report cannot
/// be written.
fn check_outputs(arguments: &Arguments) -> Result<(), String> {
    let manifest = Path::new(&arguments.flow[0]);
    let read = [
        Some(manifest.to_owned()),
        Some(manifest.join(flowcore::manifest::FILE_NAME)),
        arguments.replay.clone(),
        arguments.answers.clone(),
    ];
    let read: Vec<_> = read.into_iter().filter_map(|path| path?.canonicalize().ok()).collect();
    for output in [&arguments.trace, &arguments.report].into_iter().flatten() {
        if output.canonicalize().is_ok_and(|output| read.contains(&output)) {
            return Err(format!("cannot write {}: the run reads it", output.display()));
        }
        if !Path::new(".").join(output).parent().is_some_and(Path::is_dir) {
            return Err(format!("cannot write {}: there is no such folder", output.display()));
        }
    }
    Ok(())
}

fn show_profile(
    arguments: &Arguments,
    profile: &Profile,
    mut outcome: Result<(), Error>,
) -> Result<(), Error> {
    if arguments.metrics {
        tell(profile);
    }
    let error = outcome.as_ref().err().map(Error::to_string);
    if let Some(path) = &arguments.report
        && let Some(page) = report::page(profile, error.as_deref())
        && let Err(error) = std::fs::write(path, page)
    {
        let message = format!("cannot write {}: {error}", path.display());
        match &mut outcome {
            Ok(()) => outcome = Err(Error::new(ErrorKind::Output, message)),
            Err(first) => first.add(&message),
        }
    }
    outcome
}
