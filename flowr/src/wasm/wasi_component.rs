//! WASI 0.2 for components, with nothing behind it but the guest's `World`.
//!
//! Each import is made from its own type, so any version of any WASI interface links. A function
//! that is not named here is denied if it can fail, and otherwise gives an empty value.

use flowcore::guest::WASI_PREFIX;
use wasmtime::component::types::{ComponentFunc, ComponentItem};
use wasmtime::component::{Component, InstancePre, Linker, Resource, ResourceType, Type, Val};
use wasmtime::{StoreContextMut, bail};

use super::sandbox::Watch;
use super::world::MONOTONIC_NANOS;

type Store<'a> = StoreContextMut<'a, Watch>;

/// The type of every resource. None has any state, as the only stream that takes data is for printing.
struct Handle;

/// How many bytes a stream says that it will take.
const WRITE_PERMIT: u64 = 64 << 10;
/// The names that a refusal has in the error types of WASI.
const REFUSALS: [&str; 3] = ["access-denied", "closed", "HTTP-request-denied"];

/// Adds the WASI interfaces that a component imports to `linker`, and links the component.
pub(super) fn link(
    mut linker: Linker<Watch>,
    component: &Component,
) -> Result<InstancePre<Watch>, String> {
    let linked = define(&mut linker, component).and_then(|()| linker.instantiate_pre(component));
    linked.map_err(|error| format!("a pure function can import only WASI, but {error:#}"))
}

fn define(linker: &mut Linker<Watch>, component: &Component) -> wasmtime::Result<()> {
    let engine = component.engine();
    linker.allow_shadowing(true);
    for (name, import) in component.component_type().imports(engine) {
        let (ComponentItem::ComponentInstance(items), Some(interface)) =
            (import.ty, name.strip_prefix(WASI_PREFIX))
        else {
            continue;
        };
        let interface = interface.split('@').next().unwrap_or(interface);
        let mut instance = linker.instance(name)?;
        for (name, item) in items.exports(engine) {
            match item.ty {
                ComponentItem::Resource(_) => {
                    instance.resource(name, ResourceType::host::<Handle>(), |_, _| Ok(()))?
                }
                ComponentItem::ComponentFunc(_) => {
                    let (interface, function) = (interface.to_owned(), name.to_owned());
                    instance.func_new(name, move |mut store, signature, arguments, results| {
                        arguments.iter().try_for_each(|argument| release(&mut store, argument))?;
                        let result =
                            answer(&mut store, (&interface, &function), &signature, arguments)?;
                        results.iter_mut().zip(result).for_each(|(slot, result)| *slot = result);
                        Ok(())
                    })?;
                }
                _ => {}
            }
        }
    }
    Ok(())
}

/// Gives back the resources in an argument, as a call must before it returns.
fn release(store: &mut Store, argument: &Val) -> wasmtime::Result<()> {
    match argument {
        Val::Resource(resource) => resource.resource_drop(store),
        Val::Option(Some(inner)) => release(store, inner),
        Val::List(parts) => parts.iter().try_for_each(|part| release(store, part)),
        _ => Ok(()),
    }
}

fn answer(
    store: &mut Store,
    name: (&str, &str),
    signature: &ComponentFunc,
    arguments: &[Val],
) -> wasmtime::Result<Option<Val>> {
    let world = &mut store.data_mut().world;
    let result = match (name, arguments) {
        (
            (
                "io/streams",
                "[method]output-stream.write" | "[method]output-stream.blocking-write-and-flush",
            ),
            [_, Val::List(bytes)],
        ) => {
            let bytes = bytes
                .iter()
                .filter_map(|it| if let Val::U8(byte) = it { Some(*byte) } else { None });
            world.print(0, &Vec::from_iter(bytes));
            Val::Result(Ok(None))
        }
        (
            ("io/streams", "[method]output-stream.flush" | "[method]output-stream.blocking-flush"),
            _,
        ) => Val::Result(Ok(None)),
        (("io/streams", "[method]output-stream.check-write"), _) => {
            Val::Result(Ok(Some(Val::U64(WRITE_PERMIT).into())))
        }
        // A C library writes each line at once only to a terminal.
        (("cli/terminal-stdout" | "cli/terminal-stderr", _), _) => {
            Val::Option(Some(handle(store)?.into()))
        }
        (("cli/exit", _), _) => bail!("it exited"),
        // Every wait is over at once.
        (("io/poll", "[method]pollable.ready"), _) => Val::Bool(true),
        (("io/poll", "poll"), [Val::List(waits)]) => {
            Val::List((0..waits.len() as u32).map(Val::U32).collect())
        }
        (("clocks/monotonic-clock", "now"), _) => Val::U64(MONOTONIC_NANOS),
        (("clocks/monotonic-clock", "resolution"), _) => Val::U64(1),
        (("clocks/wall-clock", "now" | "resolution"), _) => {
            let nanos = if name.1 == "now" { world.wall_clock() as u32 } else { 1 };
            Val::Record(vec![
                ("seconds".into(), Val::U64(0)),
                ("nanoseconds".into(), Val::U32(nanos)),
            ])
        }
        (("random/random" | "random/insecure", _), [Val::U64(length)]) => {
            Val::List(world.draw_through_wasi(*length)?.into_iter().map(Val::U8).collect())
        }
        (("random/random" | "random/insecure", _), []) => {
            Val::U64(u64::from_le_bytes(world.draw_through_wasi(8)?[..].try_into()?))
        }
        _ => return signature.results().next().map(|result| empty(store, &result)).transpose(),
    };
    Ok(Some(result))
}

fn handle(store: &mut Store) -> wasmtime::Result<Val> {
    Resource::<Handle>::new_own(0).try_into_resource_any(store).map(Val::Resource)
}

/// Makes the value of a type that says the least: zero, none, empty, or a refusal.
fn empty(store: &mut Store, kind: &Type) -> wasmtime::Result<Val> {
    let mut payload =
        |kind: Option<Type>| kind.map(|kind| empty(store, &kind).map(Box::new)).transpose();
    Ok(match kind {
        Type::Result(result) => Val::Result(Err(payload(result.err())?)),
        Type::Enum(cases) => {
            let refusal = cases.names().find(|name| REFUSALS.contains(name));
            Val::Enum(refusal.or(cases.names().next()).unwrap_or_default().into())
        }
        Type::Variant(cases) => {
            let refusal = cases.cases().find(|case| REFUSALS.contains(&case.name));
            let Some(case) = refusal.or(cases.cases().next()) else {
                bail!("a variant has no case")
            };
            Val::Variant(case.name.into(), payload(case.ty)?)
        }
        Type::Record(record) => {
            let fields =
                record.fields().map(|field| Ok((field.name.into(), empty(store, &field.ty)?)));
            Val::Record(fields.collect::<wasmtime::Result<_>>()?)
        }
        Type::Tuple(parts) => {
            Val::Tuple(parts.types().map(|part| empty(store, &part)).collect::<Result<_, _>>()?)
        }
        Type::Own(_) => handle(store)?,
        Type::Option(_) => Val::Option(None),
        Type::List(_) => Val::List(Vec::new()),
        Type::Flags(_) => Val::Flags(Vec::new()),
        Type::String => Val::String(String::new()),
        Type::Bool => Val::Bool(false),
        Type::U8 => Val::U8(0),
        Type::U16 => Val::U16(0),
        Type::U32 => Val::U32(0),
        Type::U64 => Val::U64(0),
        Type::S32 => Val::S32(0),
        Type::S64 => Val::S64(0),
        _ => bail!("it called a function of WASI that a pure function has no answer for"),
    })
}
