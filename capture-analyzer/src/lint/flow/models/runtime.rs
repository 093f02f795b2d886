//! `udf-runtime`, and the serde formats that can serialize its values.

use std::rc::Rc;

use super::{aggregates, worker_state};
use crate::lint::flow::interpret::{Consumer, Interpreter, Invocation, ResultUse, Step};
use crate::lint::flow::state::{Adaptor, Collection, Kind, Optional, Role, Run, Truth, Value};
use crate::lint::flow::trace::{Action, Placement};
use crate::lint::semantic::{CONTEXT_BUILDER, CollectionKind, Type};

/// Every way to run or serialize a UDF: the type and the method, the position of the UDF among the
/// arguments, and what is done with it. A test compares this with the runtime's public methods.
const RUNS: [(&str, &str, usize, Submission); 17] = [
    ("Context", "map", 1, Submission::Map),
    ("Context", "stream", 1, Submission::Stream),
    ("Context", "job", 1, Submission::Job),
    ("Context", "column", 1, Submission::Query),
    ("Context", "register", 2, Submission::Query),
    ("Context", "aggregate", 1, Submission::Aggregate),
    ("Context", "aggregate_column", 1, Submission::AggregateQuery),
    ("Context", "register_aggregate", 2, Submission::AggregateQuery),
    ("Job", "map", 0, Submission::Map),
    ("Job", "stream", 0, Submission::Stream),
    ("Udf", "call", 0, Submission::Call),
    ("Udf", "to_bytes", 0, Submission::Serialize),
    ("Udf", "manifest", 0, Submission::Serialize),
    ("PerWorker", "value", 0, Submission::Build),
    ("PerWorker", "manifest", 0, Submission::Serialize),
    ("PerThread", "with", 0, Submission::Build),
    ("PerThread", "manifest", 0, Submission::Serialize),
];

#[derive(Clone, Copy)]
enum Submission {
    /// It is sent to workers with the rows that follow it, now or as the results are read.
    Map,
    Stream,
    /// It is kept for a `map` or a `stream`.
    Job,
    /// It is sent to an engine, for queries.
    Query,
    /// The same as `Map` and `Query`, for each part of an aggregate.
    Aggregate,
    AggregateQuery,
    Call,
    /// It is a builder, which runs here unless it has already.
    Build,
    Serialize,
}

pub fn function<'a>(
    it: &mut Interpreter<'a>,
    owner: &str,
    call: &Invocation<'a>,
) -> Step<Option<Value<'a>>> {
    Ok(Some(match (owner, call.name) {
        (_, "init") => {
            it.state.note_action(Action::Initializes);
            Value::default()
        }
        ("Udf", "from_bytes") => deserialized(it, call, &Type::Udf),
        ("Aggregate", "new") => aggregates::new(it, call)?,
        ("Context", "local" | "local_with" | "spark" | "spark_with") => context(it, call, false),
        ("Context", "in_process" | "in_process_with") => context(it, call, true),
        ("Context", "builder") | (CONTEXT_BUILDER, "default") => context_builder(it),
        _ => return Ok(None),
    }))
}

/// Every method but `start` sets an option.
pub fn context_builder_method<'a>(it: &mut Interpreter<'a>, call: &Invocation<'a>) -> Value<'a> {
    if call.name == "start" { context(it, call, false) } else { context_builder(it) }
}

/// A function such as `serde_json::to_string` or `toml::from_str`.
pub fn format_function<'a>(it: &mut Interpreter<'a>, call: &Invocation<'a>) -> Value<'a> {
    if ["to_", "serialize", "encode"].iter().any(|verb| call.name.starts_with(verb)) {
        call.arguments.iter().for_each(|value| it.state.serialize(value, call.span));
        if let [value] = &call.arguments[..]
            && !it.state.handles_in(value).is_empty()
        {
            return serialized(it, value);
        }
    } else if call.name.starts_with("from_") {
        return deserialized(it, call, call.type_arguments.last().unwrap_or(&Type::Unknown));
    }
    call.arguments.iter().filter(|it| it.access.is_mutable_reference()).for_each(|output| {
        it.escape(output, call.span, crate::lint::flow::trace::EscapeCause::UnknownCode);
    });
    it.state.computed_from(&call.arguments)
}

pub fn method<'a>(
    it: &mut Interpreter<'a>,
    call: &Invocation<'a>,
    receiver: &Value<'a>,
) -> Step<Option<Value<'a>>> {
    let (owner, context) = match &receiver.kind {
        Kind::Context { .. } => ("Context", receiver.clone()),
        Kind::Job(job) => ("Job", job[0].clone()),
        _ if it.state.broadcasts_of(receiver).is_empty() => ("Udf", Value::default()),
        _ => return Ok(broadcast_method(it, call, receiver)),
    };
    // Worker state is a value of the same kind as a UDF.
    let is_owner = |name: &str| name == owner || owner == "Udf" && name.starts_with("Per");
    if let Some((.., position, submission)) =
        RUNS.iter().find(|run| is_owner(run.0) && run.1 == call.name)
    {
        let udf = if let Kind::Job(job) = &receiver.kind {
            job[1].clone()
        } else {
            call.argument(*position)
        };
        let ty = match submission {
            Submission::Aggregate | Submission::AggregateQuery => Type::Aggregate,
            _ => Type::Udf,
        };
        let udf = it.coerce(udf, &ty, call.span)?;
        return run(it, call, *submission, [context, udf], *position).map(Some);
    }
    Ok(Some(match (owner, call.name) {
        ("Context", "broadcast") => {
            let written = call.written(1).unwrap_or(call.span);
            Value::some(it.state.broadcast(receiver.symbol, &call.argument(1), call.span, written))
        }
        // Nothing is shipped with its handle, and what is added to it is not lost.
        ("Context", "accumulator") => Value::some(Value::unknown(it.state.logic.new_input())),
        ("Udf", "batch_size" | "nondeterministic") => it.state.duplicate(receiver),
        ("Job", "time_limit" | "progress") => it.state.take(receiver.clone()),
        ("Context" | "Job", "report" | "close") => Value::unknown(it.state.logic.new_input()),
        _ => return Ok(None),
    }))
}

fn context<'a>(it: &mut Interpreter<'a>, call: &Invocation<'a>, in_process: bool) -> Value<'a> {
    let site = it.state.site(call.span);
    it.state.note_action(if in_process {
        Action::StartsThreads
    } else {
        Action::StartsWorkers(site)
    });
    it.state.trace.uses_runtime = true;
    let context = Value::new(Kind::Context { in_process }, it.state.logic.fresh(0));
    it.state.maybe(context)
}

fn context_builder<'a>(it: &mut Interpreter<'a>) -> Value<'a> {
    Value::new(Kind::Resource(CONTEXT_BUILDER), it.state.logic.fresh(0))
}

/// `position` is that of the UDF among the arguments. Any rows follow it.
fn run<'a>(
    it: &mut Interpreter<'a>,
    call: &Invocation<'a>,
    submission: Submission,
    job: [Value<'a>; 2],
    position: usize,
) -> Step<Value<'a>> {
    let ([context, udf], rows, span) = (&job, call.argument(position + 1), call.span);
    let in_process = matches!(context.kind, Kind::Context { in_process: true });
    let ship = |it: &mut Interpreter<'a>| it.state.ship(udf, Placement::Workers, in_process, span);
    let symbol = it.state.logic.new_input();
    let result = match submission {
        Submission::Job => return Ok(Value::new(Kind::Job(Rc::new(job)), symbol)),
        Submission::Call => {
            it.state.note_opened(udf);
            it.state.run_udf(udf, Run::Called, span);
            return Ok(Value::unknown(symbol));
        }
        Submission::Build => return worker_state::open(it, call, udf),
        Submission::Aggregate => {
            aggregates::ship(it, call, (position, udf), Placement::Driver, in_process);
            send_rows(it, rows, call)?;
            Value::unknown(symbol)
        }
        Submission::AggregateQuery => {
            aggregates::ship(it, call, (position, udf), Placement::Query, in_process);
            Value::unknown(symbol)
        }
        Submission::Serialize => {
            it.state.run_udf(udf, Run::Serialized, span);
            if call.name == "to_bytes" {
                return Ok(serialized(it, udf));
            }
            Value::unknown(symbol)
        }
        Submission::Query => {
            it.state.ship(udf, Placement::Query, in_process, span);
            Value::unknown(symbol)
        }
        Submission::Stream => {
            ship(it);
            super::iterators::adapted(it, rows, Adaptor::Job(udf.clone()))
        }
        Submission::Map => {
            ship(it);
            let length = rows.length();
            send_rows(it, rows, call)?;
            Collection::unknown(CollectionKind::List, Type::Unknown, length).into_value(symbol)
        }
    };
    // Whether a job fails says nothing about what it gives if it does not.
    let outcome = it.state.logic.new_input();
    let succeeds = it.state.logic.test(outcome);
    Ok(Value::optional(succeeds, result))
}

fn send_rows<'a>(it: &mut Interpreter<'a>, rows: Value<'a>, call: &Invocation<'a>) -> Step<()> {
    if rows.is_tracked() {
        let consumer = Consumer { span: call.span, size: 1, notices_empty: false };
        it.iterate(rows, consumer, &mut |it, row| {
            it.state.serialize(&row, call.span);
            Ok(())
        })?;
    }
    Ok(())
}

fn broadcast_method<'a>(
    it: &mut Interpreter<'a>,
    call: &Invocation<'a>,
    handle: &Value<'a>,
) -> Option<Value<'a>> {
    let (is_handled, span) = (it.result_use(call.span) == Some(ResultUse::Handled), call.span);
    let state = &mut it.state;
    let is_driver = state.worker.is_none();
    Some(match call.name {
        "id" => {
            // The real number is not known, but programs only compare one with another.
            let number = |id| Value::integer(8, (1 << 40) + id as i64);
            let ids = state.broadcasts_of(handle).into_iter().map(|(it, id)| (it, number(id)));
            state.join(ids.collect())
        }
        "value" => {
            state.note_opened(handle);
            if is_driver {
                state.check_alive(handle, call.name, span);
            }
            state.broadcast_value(handle, span)
        }
        "try_value" => {
            let role = if is_driver { Role::Probe(handle.clone()) } else { Role::Plain };
            Optional::new(state.is_alive(handle), state.broadcast_value(handle, span), role).into()
        }
        "unpersist" | "destroy" => {
            // A program that looks at the result, or drops it on purpose, allows for an earlier `destroy`.
            let succeeds = if is_handled { state.is_alive(handle) } else { Truth::TRUE };
            if is_driver && !is_handled {
                state.check_alive(handle, call.name, span);
            }
            if is_driver && call.name == "destroy" {
                state.destroy(handle, span);
            }
            Value::optional(succeeds, Value::default())
        }
        _ => return None,
    })
}

fn serialized<'a>(it: &mut Interpreter<'a>, value: &Value<'a>) -> Value<'a> {
    let bytes =
        Value::new(Kind::Serialized(Rc::new(value.clone().borrow(false))), it.state.logic.fresh(0));
    it.state.maybe(bytes)
}

/// Bytes that this function has written bring back the same handles.
fn deserialized<'a>(it: &mut Interpreter<'a>, call: &Invocation<'a>, ty: &Type) -> Value<'a> {
    let value = match &call.argument(0).kind {
        Kind::Serialized(value) => {
            it.state.serialize(value, call.span);
            it.state.duplicate(value)
        }
        _ => {
            let symbol = it.state.computed_from(&call.arguments).symbol;
            it.state.instantiate(ty, symbol)
        }
    };
    it.state.maybe(value)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;
    use std::fs;
    use std::path::Path;

    use quote::ToTokens;
    use syn::{ImplItem, Item, Visibility};

    /// The public methods of the types that hold a UDF, and those of `Context` that take one.
    fn methods_with_a_udf(folder: &Path, found: &mut BTreeSet<(String, String)>) {
        for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            if path.is_dir() {
                methods_with_a_udf(&path, found);
            } else if path.extension().is_some_and(|extension| extension == "rs") {
                for item in syn::parse_file(&fs::read_to_string(&path).unwrap()).unwrap().items {
                    let Item::Impl(block) = item else { continue };
                    let owner =
                        block.self_ty.to_token_stream().into_iter().next().unwrap().to_string();
                    for member in &block.items {
                        let ImplItem::Fn(method) = member else { continue };
                        let inputs = method.sig.inputs.to_token_stream().to_string();
                        let has_one = match &*owner {
                            "Context" => {
                                inputs.contains("& Udf <") || inputs.contains("& Aggregate <")
                            }
                            "Udf" | "Job" | "PerWorker" | "PerThread" | "Aggregate" => {
                                inputs.contains("self")
                            }
                            _ => false,
                        };
                        if has_one && matches!(method.vis, Visibility::Public(_)) {
                            found.insert((owner.clone(), method.sig.ident.to_string()));
                        }
                    }
                }
            }
        }
    }

    #[test]
    fn the_table_has_every_way_to_run_a_udf() {
        let mut found = BTreeSet::new();
        methods_with_a_udf(
            &Path::new(env!("CARGO_MANIFEST_DIR")).join("../runtime/src"),
            &mut found,
        );
        let runs_nothing = [
            ("Job", "time_limit"),
            ("Job", "progress"),
            ("Job", "report"),
            ("Udf", "batch_size"),
            ("Udf", "nondeterministic"),
            ("Aggregate", "finish"),
        ];
        let known = super::RUNS.iter().map(|run| (run.0, run.1)).chain(runs_nothing);
        assert_eq!(found, known.map(|(owner, name)| (owner.to_owned(), name.to_owned())).collect());
    }
}
