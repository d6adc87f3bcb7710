//! Finds the values of a flow's own options: in its arguments, the environment or their defaults.

mod help;
mod words;

use std::env::{self, VarError};

use flowcore::manifest::Manifest;
use flowcore::option::{FlowOption, OptionKind};
use flowcore::{Object, Value};

pub(crate) use self::help::help;
pub(crate) use self::words::UNKNOWN;
use self::words::{Words, parse_value};

/// What the user has given a flow.
#[derive(Default)]
pub(crate) struct Given {
    /// The value of every option.
    pub values: Object,
    /// The values that are not defaults, which a trace records.
    pub chosen: Object,
    /// The arguments that are not options.
    pub args: Vec<String>,
    /// The strings that the command line gave to options. The user may have named files by them.
    pub texts: Vec<String>,
}

/// Where an option that is not among the arguments may come from.
#[derive(Clone, Copy)]
pub(crate) struct Fallbacks<'a> {
    pub allowed_variables: &'a [String],
    /// The options of a recorded run, if one is being repeated.
    pub recorded: Option<&'a Object>,
}

/// Reads the options of a flow. Gives `None` if the user asks for help, and an error for wrong
/// usage.
pub(crate) fn parse(
    manifest: &Manifest,
    args: &[String],
    fallbacks: Fallbacks,
) -> Result<Option<Given>, String> {
    let declared = &manifest.options;
    if declared.is_empty() {
        return Ok(Some(Given { args: args.to_vec(), ..Given::default() }));
    }
    if args.iter().take_while(|word| *word != "--").any(|word| word == "--help" || word == "-h") {
        return Ok(None);
    }
    let Words { values, args, texts } = Words::parse(declared, args)?;
    let mut given = Given { args, texts, ..Given::default() };
    for (option, value) in declared.iter().zip(values) {
        let chosen = value.map_or_else(|| fallbacks.find(option), |value| Ok(Some(value)))?;
        if let Some(value) = &chosen {
            given.chosen.insert(option.name.as_str(), value.clone());
        }
        let value = chosen.or_else(|| option.default.clone()).ok_or_else(|| missing(option))?;
        given.values.insert(option.name.as_str(), value);
    }
    Ok(Some(given))
}

/// Completes the options that a submission to the service gives by name.
pub(crate) fn from_object(
    manifest: &Manifest,
    given: &Object,
    allowed_variables: &[String],
) -> Result<Object, String> {
    let names = Vec::from_iter(manifest.options.iter().map(|option| &*option.name));
    if let Some((unknown, _)) = given.iter().find(|(name, _)| !names.contains(&&***name)) {
        let known = if names.is_empty() { "none".into() } else { names.join(", ") };
        return Err(format!("the flow has no option {:?}; it has {known}", &**unknown));
    }
    let fallbacks = Fallbacks { allowed_variables, recorded: None };
    let values = manifest.options.iter().map(|option| {
        let (name, kind) = (&*option.name, option.kind);
        let value = match given.get(name) {
            Some(value) if kind.admits(value) => Some(value.clone()),
            Some(_) => return Err(format!("the option `{name}` takes {}", kind.in_words())),
            None => fallbacks.find(option)?.or_else(|| option.default.clone()),
        };
        Ok((name, value.ok_or_else(|| format!("the option `{name}` is required"))?))
    });
    values.collect()
}

/// Picks the recorded options that a test cannot be expected to give again: secrets, and those that
/// come from the environment.
pub(crate) fn from_outside(manifest: &Manifest, recorded: &Object) -> Object {
    let options = manifest.options.iter().filter(|option| option.secret || option.env.is_some());
    options.filter_map(|it| Some((it.name.as_str(), recorded.get(&it.name)?.clone()))).collect()
}

impl Fallbacks<'_> {
    fn find(self, option: &FlowOption) -> Result<Option<Value>, String> {
        let flag = option.flag();
        if let Some(name) = &option.env {
            let is_open = self.allowed_variables.contains(name);
            match env::var(name) {
                Err(VarError::NotPresent) => {}
                Ok(text) if text.is_empty() => {}
                _ if !is_open && self.recorded.is_some() => {}
                // To take the default would ignore what the user has set.
                _ if !is_open => {
                    return Err(format!(
                        "`{flag}` comes from {name}, but the environment is closed; \
                         `--allow-env {name}`, before the flow, opens this variable"
                    ));
                }
                Err(VarError::NotUnicode(_)) => {
                    return Err(format!("the variable {name} is not valid UTF-8"));
                }
                Ok(text) => return from_variable(option, name, &text).map(Some),
            }
        }
        match self.recorded.and_then(|recorded| recorded.get(&option.name)) {
            Some(value) if !option.kind.admits(value) => Err(format!(
                "`{flag}` takes {}, but the trace has {}; give the option again",
                option.kind.in_words(),
                value.shortened(40)
            )),
            value => Ok(value.cloned()),
        }
    }
}

/// Reads a variable's text, in which commas separate the elements of a list.
fn from_variable(option: &FlowOption, name: &str, text: &str) -> Result<Value, String> {
    let value = match option.kind.element() {
        Some(_) => text.split(',').map(|part| parse_value(option, part)).collect(),
        None => parse_value(option, text),
    };
    // The text is not shown, because any variable may hold a secret.
    value.ok_or_else(|| {
        format!("the variable {name} must be {}, for `{}`", option.kind.in_words(), option.flag())
    })
}

fn missing(option: &FlowOption) -> String {
    let mut message = format!("`{}` is required", option.flag());
    if !option.help.is_empty() {
        message += &format!(": {}", option.help.lines().next().unwrap_or_default());
    }
    if let Some(name) = &option.env {
        message +=
            &format!("\n  note: the variable {name} gives it too, with `--allow-env {name}`");
    }
    message
}

/// Checks the options of a manifest, which may have been edited.
pub(crate) fn validate(manifest: &Manifest) -> Result<(), String> {
    let options = &manifest.options;
    if options.len() > flowcore::option::MAX_OPTIONS {
        return Err(format!("a flow may have {} options", flowcore::option::MAX_OPTIONS));
    }
    for (index, option) in options.iter().enumerate() {
        let is_sound = options[..index].iter().all(|earlier| earlier.name != option.name)
            && option.default.as_ref().is_none_or(|default| option.kind.admits(default))
            && (!option.secret || option.kind == OptionKind::String);
        if !is_sound {
            return Err(format!("its option `{}` is repeated or of the wrong type", option.name));
        }
    }
    Ok(())
}
