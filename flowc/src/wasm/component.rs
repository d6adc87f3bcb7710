//! Lists the functions of a component, with the ports that their WIT types stand for.

use flowcore::guest::{IN_INTERFACE, WASI_PREFIX, snake_case};
use flowcore::types::Types as PortTypes;
use wasmparser::component_types::{
    ComponentDefinedType as Defined, ComponentEntityType as Entity, ComponentFuncTypeId,
    ComponentValType as ValType,
};
use wasmparser::types::Types;
use wasmparser::{Parser, Payload, PrimitiveValType as Primitive};

use super::refuse_imports;
use crate::diagnostic::Diagnostic;
use crate::outline::{Declared, Outline, Parameter};

/// The outline of a valid component. `name` is what messages call it.
pub(super) fn outline(binary: &[u8], types: &Types, name: &str) -> Result<Outline, Diagnostic> {
    let (imports, exports) =
        outer_names(binary).map_err(|cause| Diagnostic::new(cause.to_string()))?;
    // An import of nothing but types needs nothing from the host.
    let is_foreign = |import: &&str| match types
        .component_item_for_import(import)
        .map(|item| item.ty)
    {
        Some(Entity::Type { .. }) => false,
        Some(Entity::Instance(id)) => {
            !import.starts_with(WASI_PREFIX)
                && types[id].exports.values().any(|item| !matches!(item.ty, Entity::Type { .. }))
        }
        _ => true,
    };
    refuse_imports(
        &Vec::from_iter(imports.into_iter().filter(is_foreign).map(String::from)),
        name,
    )?;

    let mut functions = Vec::new();
    for export in exports {
        match types.component_item_for_export(export).map(|item| item.ty) {
            Some(Entity::Func(id)) => functions.push(declare(types, id, export, export.into())),
            Some(Entity::Instance(id)) => {
                for (function, item) in &types[id].exports {
                    if let Entity::Func(id) = item.ty {
                        functions.push(declare(
                            types,
                            id,
                            function,
                            format!("{export}{IN_INTERFACE}{function}"),
                        ));
                    }
                }
            }
            _ => {}
        }
    }
    Ok(Outline(functions))
}

/// The names that the component itself imports and exports, without those of the parts inside it.
fn outer_names(binary: &[u8]) -> wasmparser::Result<(Vec<&str>, Vec<&str>)> {
    let (mut imports, mut exports, mut depth) = (Vec::new(), Vec::new(), 0);
    for payload in Parser::new(0).parse_all(binary) {
        match payload? {
            Payload::Version { .. } => depth += 1,
            Payload::End(_) => depth -= 1,
            Payload::ComponentImportSection(section) if depth == 1 => {
                section
                    .into_iter()
                    .try_for_each(|import| import.map(|it| imports.push(it.name.name)))?;
            }
            Payload::ComponentExportSection(section) if depth == 1 => {
                section
                    .into_iter()
                    .try_for_each(|export| export.map(|it| exports.push(it.name.name)))?;
            }
            _ => {}
        }
    }
    Ok((imports, exports))
}

fn declare(types: &Types, id: ComponentFuncTypeId, name: &str, export: String) -> Declared {
    let function = &types[id];
    let port_types = |kind| PortTypes::parse([&*port_type(types, kind)]).unwrap_or_default();
    let parameters = function.params.iter().map(|(name, kind)| Parameter {
        name: snake_case(name),
        types: port_types(*kind),
        default: Vec::new(),
    });
    let mut kinds = function.params.iter().map(|(_, kind)| *kind).chain(function.result);
    let fault = if function.result.is_none() {
        Some("has no result")
    } else if !kinds.all(|kind| is_value(types, kind)) {
        Some("takes or gives a resource, which is not a value that a flow can carry")
    } else {
        None
    };
    let success = match function.result {
        Some(ValType::Type(id)) if let Defined::Result { ok, .. } = &types[id] => *ok,
        other => other,
    };
    Declared {
        name: name.into(),
        export,
        parameters: parameters.collect(),
        required: function.params.len(),
        result: success.map(port_types).unwrap_or_default(),
        is_exported: true,
        fault: fault.map(String::from),
        ..Declared::default()
    }
}

/// The type of the port for a WIT type, as a definition would write it.
fn port_type(types: &Types, kind: ValType) -> String {
    let primitive = |primitive| match primitive {
        Primitive::Bool => "boolean",
        Primitive::Char | Primitive::String => "string",
        _ => "number",
    };
    let id = match kind {
        ValType::Primitive(kind) => return primitive(kind).into(),
        ValType::Type(id) => id,
    };
    match &types[id] {
        Defined::Primitive(kind) => primitive(*kind).into(),
        Defined::Record(_) => "object".into(),
        Defined::Enum(_) => "string".into(),
        Defined::Flags(_) => "array/string".into(),
        Defined::Tuple(_) => "array".into(),
        Defined::List { element, .. } => {
            format!("array/{}", port_type(types, *element)).trim_end_matches('/').into()
        }
        Defined::Option { ty, .. } => port_type(types, *ty),
        _ => String::new(),
    }
}

fn is_value(types: &Types, kind: ValType) -> bool {
    let ValType::Type(id) = kind else { return true };
    let parts: Vec<ValType> = match &types[id] {
        Defined::Primitive(_) | Defined::Enum(_) | Defined::Flags(_) => Vec::new(),
        Defined::Record(record) => record.fields.values().copied().collect(),
        Defined::Variant(variant) => variant.cases.values().filter_map(|case| case.ty).collect(),
        Defined::Tuple(tuple) => tuple.types.to_vec(),
        Defined::List { element: inner, .. } | Defined::Option { ty: inner, .. } => vec![*inner],
        Defined::Result { ok, err, .. } => ok.iter().chain(err).copied().collect(),
        _ => return false,
    };
    parts.into_iter().all(|part| is_value(types, part))
}
