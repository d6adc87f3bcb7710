//! The functions that concern the process: its arguments, its environment and its exit.

use flowcore::{Failure, Outputs, Value};

use super::input::string_input;

pub(super) fn give_args(args: &[String], outputs: &mut Outputs) -> Result<(), Failure> {
    let parsed = |arg: &String| Value::from_json(arg).unwrap_or_else(|_| arg.as_str().into());
    outputs.set(0, Value::from_iter(args.iter().map(String::as_str)));
    outputs.set(1, Value::from_iter(args.iter().map(parsed)));
    outputs.complete();
    Ok(())
}

pub(super) fn give_variable(
    allowed: &[String],
    inputs: &[Value],
    outputs: &mut Outputs,
) -> Result<(), Failure> {
    let name = string_input(&inputs[0], "name")?;
    if !allowed.iter().any(|allowed| allowed == name) {
        return Err(Failure::new(format!(
            "the environment is closed; `--allow-env {name}` opens this variable"
        )));
    }
    let not_text = |_| Failure::new(format!("the variable {name} is not valid UTF-8"));
    let text =
        std::env::var_os(name).map(|text| text.into_string().map_err(not_text)).transpose()?;
    outputs.set(0, text.map_or_else(|| inputs[1].clone(), Value::from));
    Ok(())
}

pub(super) fn exit_status(status: &Value) -> Result<u8, Failure> {
    let status = status.as_u64().and_then(|status| status.try_into().ok());
    status.ok_or_else(|| Failure::new("`status` must be a whole number from 0 to 255"))
}
