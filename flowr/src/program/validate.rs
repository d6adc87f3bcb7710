//! Checks a manifest as untrusted input, so that nothing after this can index out of range.

use std::collections::HashSet;
use std::time::UNIX_EPOCH;

use flowcore::limits::{CONNECTIONS, FUNCTIONS, GATE_NESTING, PARALLEL_CALLS, PORTS};
use flowcore::manifest::{
    CallSettings, Connection, Function, Implementation, Input, Manifest, Output, Retry, Sends,
    Settings,
};
use flowcore::service::Service;
use flowcore::signature::Signature;

/// Checks the manifest, and brings built-in functions' ports up to date with their signatures.
pub(crate) fn validate(manifest: &mut Manifest) -> Result<(), String> {
    if manifest.functions.len() > FUNCTIONS || manifest.connections.len() > CONNECTIONS {
        return Err(format!("a flow may have {FUNCTIONS} functions and {CONNECTIONS} connections"));
    }
    for function in &mut manifest.functions {
        check_ports(function)
            .and_then(|()| check_settings(&function.settings))
            .map_err(|cause| about(function, &cause))?;
    }
    let mut connected = vec![0u64; manifest.functions.len()];
    for (number, connection) in manifest.connections.iter().enumerate() {
        check_connection(&manifest.functions, connection)
            .map_err(|cause| format!("connection {number} {cause}"))?;
        connected[connection.to] |= 1 << connection.input;
    }
    let members = check_gates(manifest)?;
    for gate in &manifest.gates {
        check_call(&gate.call)
            .map_err(|cause| about(&manifest.functions[gate.function], &cause))?;
    }
    check_gate_nesting(manifest)?;
    for (id, function) in manifest.functions.iter().enumerate() {
        for (port, input) in function.inputs.iter().enumerate() {
            check_input(input, connected[id] >> port & 1 == 1, |gate| {
                members.contains(&(gate, id))
            })
            .map_err(|cause| about(function, &format!("its input {port} {cause}")))?;
        }
    }
    check_first_record(manifest)?;
    check_service(manifest)
}

fn check_first_record(manifest: &Manifest) -> Result<(), String> {
    let Some((id, port)) = manifest.first_record else { return Ok(()) };
    let is_outside_calls = manifest.gates.iter().all(|gate| !gate.body.contains(&id));
    let function = manifest.functions.get(id).filter(|it| it.is_of_a_step() && is_outside_calls);
    match function.and_then(|function| function.inputs.get(port)) {
        Some(input) if input.once.len() == 1 && !input.hold => Ok(()),
        _ => Err("`first_record` does not name an input where a step gets one first record".into()),
    }
}

fn check_service(manifest: &Manifest) -> Result<(), String> {
    let Service { schedule, hook, max_runs, group_signal } = &manifest.service;
    if let Some(schedule) = schedule {
        flowexpr::schedule::next_after(&schedule.times, UNIX_EPOCH)
            .map_err(|cause| format!("its schedule is wrong: {cause}"))?;
    }
    let is_secret = |name: &str| manifest.options.iter().any(|it| it.name == name && it.secret);
    if hook.as_ref().is_some_and(|hook| !is_secret(&hook.secret)) {
        return Err("its hook does not name a secret option".into());
    }
    if *max_runs == Some(0) || group_signal.as_deref() == Some("") {
        return Err("its `max_runs` is 0, or its `group_signal` is empty".into());
    }
    Ok(())
}

pub(super) fn about(function: &Function, cause: &str) -> String {
    format!("function `{}` ({}): {cause}", function.path, function.position)
}

/// The signature of a built-in function, or `None` for one that the manifest describes.
pub(crate) fn signature_of(function: &Function) -> Result<Option<&'static Signature>, String> {
    let unknown = |url| format!("this flowr has no function `{url}`");
    match &function.implementation {
        Implementation::Library(path) => flowstdlib::function(path)
            .map(|native| Some(&native.signature))
            .ok_or_else(|| unknown(format!("lib://flowstdlib/{path}"))),
        Implementation::Context(path) => flowcore::context::find(path)
            .map(Some)
            .ok_or_else(|| unknown(format!("context://{path}"))),
        Implementation::Step(step) => Ok(Some(step.op.signature())),
        _ => Ok(None),
    }
}

fn check_ports(function: &mut Function) -> Result<(), String> {
    if let Some(signature) = signature_of(function)? {
        return adopt_signature(function, signature);
    }
    let is_gate = function.implementation == Implementation::Gate;
    if !(1..=PORTS).contains(&function.inputs.len()) {
        Err(format!("it must have from 1 to {PORTS} inputs"))
    } else if is_gate && !function.outputs.is_empty() {
        Err("a gate has no outputs".into())
    } else if !is_gate && !(1..=PORTS).contains(&function.outputs.len()) {
        Err(format!("it must have from 1 to {PORTS} outputs"))
    } else {
        Ok(())
    }
}

fn check_call(call: &CallSettings) -> Result<(), String> {
    if call.parallel.is_some_and(|calls| !(1..=PARALLEL_CALLS).contains(&calls)) {
        return Err("its `parallel` is out of range".into());
    }
    check_settings(&Settings { retry: call.retry, ..Settings::default() })
}

fn check_settings(settings: &Settings) -> Result<(), String> {
    let is_sound = |retry: Retry| retry.multiplier >= 1.0 && (0.0..=1.0).contains(&retry.jitter);
    if settings.max_parallel == Some(0) || !settings.retry.is_none_or(is_sound) {
        return Err("its `max_parallel` or `retry` is out of range".into());
    }
    if settings.rate.is_some_and(|rate| rate.jobs == 0 || rate.period_micros == 0) {
        return Err("its `rate` is out of range".into());
    }
    Ok(())
}

/// Checks a function's ports against its signature, and adds the outputs and optional inputs that
/// the signature has gained since the manifest was written. Settings that are left out stay out.
fn adopt_signature(function: &mut Function, signature: &Signature) -> Result<(), String> {
    let mismatch = || format!("its ports are not those of `{}`", signature.path);
    let inputs = function.inputs.iter().map(|input| &*input.name);
    let outputs = function.outputs.iter().map(|output| &*output.name);
    if !signature.inputs.iter().map(|port| port.name).take(inputs.len()).eq(inputs)
        || !signature.outputs.iter().map(|port| port.name).take(outputs.len()).eq(outputs)
    {
        return Err(mismatch());
    }
    for port in signature.inputs[function.inputs.len()..].iter().take_while(|it| !it.is_setting) {
        let always = Some(port.default_value().ok_or_else(mismatch)?);
        function.inputs.push(Input { name: port.name.into(), always, ..Input::default() });
    }
    for (input, port) in function.inputs.iter_mut().zip(signature.inputs) {
        input.types = port.parsed_types();
    }
    for port in &signature.outputs[function.outputs.len()..] {
        function.outputs.push(Output { name: port.name.into(), types: port.parsed_types() });
    }
    Ok(())
}

/// Checks a WASM function that a worker has received without its manifest. `sent` is what the
/// function's connections send.
pub(crate) fn check_remote_function(function: &Function, sent: &[Sends]) -> Result<(), String> {
    if !matches!(function.implementation, Implementation::Wasm(_))
        || !sent.iter().all(|sends| has_port(function, *sends))
    {
        return Err("it is not for the ports of a WASM function".into());
    }
    check_ports(&mut function.clone())
}

fn has_port(sender: &Function, sends: Sends) -> bool {
    match sends {
        Sends::Failure => true,
        Sends::Whole => !sender.outputs.is_empty(),
        Sends::Output(port) => port < sender.outputs.len(),
        Sends::Input(port) => port < sender.inputs.len(),
    }
}

fn check_connection(functions: &[Function], connection: &Connection) -> Result<(), String> {
    let Connection { from, to, input, sends, .. } = *connection;
    let find = |id: usize| {
        functions.get(id).ok_or_else(|| format!("names function {id}, which does not exist"))
    };
    let (sender, receiver) = (find(from)?, find(to)?);
    if !has_port(sender, sends) {
        Err(format!("sends from a port that `{}` does not have", sender.path))
    } else if input >= receiver.inputs.len() {
        Err(format!("goes to input {input}, which `{}` does not have", receiver.path))
    } else {
        Ok(())
    }
}

/// Checks the gates, and returns each gate's function paired with each function of its body.
fn check_gates(manifest: &Manifest) -> Result<HashSet<(usize, usize)>, String> {
    let functions = &manifest.functions;
    let is_gate = |function: &Function| function.implementation == Implementation::Gate;
    let (mut described, mut members) = (HashSet::new(), HashSet::new());
    for (number, gate) in manifest.gates.iter().enumerate() {
        if !functions.get(gate.function).is_some_and(is_gate) || !described.insert(gate.function) {
            return Err(format!("gate {number} does not name a gate function of its own"));
        }
        for &id in &gate.body {
            if id >= functions.len() || id == gate.function || !members.insert((gate.function, id))
            {
                return Err(format!("gate {number} cannot have function {id} in its body"));
            }
        }
        for &(id, input) in &gate.stream_inputs {
            if !members.contains(&(gate.function, id)) || input >= functions[id].inputs.len() {
                return Err(format!("gate {number} has no input [{id}, {input}] in its body"));
            }
        }
    }
    match (0..).zip(functions).find(|(id, function)| is_gate(function) && !described.contains(id)) {
        Some((_, function)) => Err(about(function, "it has no entry in `gates`")),
        None => Ok(members),
    }
}

/// Refuses gates that nest too deep. That includes gates in each other's bodies, which nest without
/// end.
fn check_gate_nesting(manifest: &Manifest) -> Result<(), String> {
    if manifest.too_deeply_gated().is_some() {
        return Err(format!("its gates nest more than {GATE_NESTING} deep"));
    }
    Ok(())
}

fn check_input(
    input: &Input,
    is_connected: bool,
    is_in_body_of: impl Fn(usize) -> bool,
) -> Result<(), &'static str> {
    let is_fed = is_connected || !input.once.is_empty();
    match &input.always {
        Some(_) if input.hold => Err("has both `always` and `hold`"),
        Some(_) if is_fed => Err("has `always`, and is connected or has `once` too"),
        Some(value) if input.types.shape().apply(value.clone()).is_empty() => {
            Err("has an `always` that leaves it no value")
        }
        None if !is_fed => Err("is neither connected nor initialized"),
        _ if !input.once.iter().filter_map(|once| once.gate).all(is_in_body_of) => {
            Err("has a `once` for a gate whose body it is not in")
        }
        _ => Ok(()),
    }
}
