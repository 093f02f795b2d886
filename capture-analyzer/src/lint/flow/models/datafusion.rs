//! DataFusion's sessions, expressions and DataFrames.
//!
//! The planner drops a column that nothing reads, so each column keeps its own uses of broadcasts.
//! A method that has no arm here gives an unknown value, which uses none.

use std::rc::Rc;

use super::sql;
use crate::lint::flow::interpret::{Interpreter, Invocation};
use crate::lint::flow::state::{Callee, Column, Future, Kind, Query, Table, Truth, Value};

pub fn function<'a>(
    it: &mut Interpreter<'a>,
    owner: &str,
    call: &Invocation<'a>,
) -> Option<Value<'a>> {
    let first = call.argument(0);
    let column = match (owner, call.name) {
        ("SessionContext", "new" | "default" | "new_with_config" | "new_with_config_rt") => {
            let (value, session) = (it.unknown_call(call), it.state.new_session(true));
            it.state.link_session(value.symbol, session);
            return Some(value);
        }
        (_, "col") => {
            let name = first.as_text()?.to_ascii_lowercase();
            Column { inputs: vec![name.as_str().into()], ..Column::default() }.named(Some(&name))
        }
        (_, "sum" | "avg" | "min" | "max" | "count") => first.as_column()?.named(None),
        _ => return None,
    };
    Some(it.state.new_query(Query::Column(column)))
}

pub fn method<'a>(
    it: &mut Interpreter<'a>,
    call: &Invocation<'a>,
    receiver: &Value<'a>,
) -> Option<Value<'a>> {
    if let Some(column) = receiver.as_column() {
        return Some(it.state.new_query(Query::Column(column_method(call, column)?)));
    }
    if let Some(table) = receiver.as_table() {
        return action(it, call, &table).or_else(|| table_method(it, call, table));
    }
    match (call.name, it.state.session(receiver.symbol)) {
        ("sql", Some(session)) => {
            let statement = call.argument(1);
            let statement = statement.as_text()?;
            let table = it.state.with_functions(session, |it| sql::table(statement, &it));
            it.state.synchronize();
            Some(it.state.fallible(table))
        }
        ("register_udf" | "register_udaf" | "deregister_udf" | "deregister_udaf", _) => {
            it.state.forget_functions();
            None
        }
        // Whatever is given one of our expressions is a DataFrame.
        _ if call.arguments.iter().flat_map(columns).any(|column| !column.uses.is_empty()) => {
            table_method(it, call, Table::default())
        }
        _ => None,
    }
}

/// The known expressions in a list of them, or the one that `value` is.
pub fn columns<'a>(value: &Value<'a>) -> Vec<Column<'a>> {
    let Kind::Collection(list) = &value.kind else { return Vec::from_iter(value.as_column()) };
    let items = list.items.iter().filter(|item| item.is_present == Truth::TRUE);
    items.filter_map(|item| item.value.as_column()).collect()
}

fn column_method<'a>(call: &Invocation<'a>, column: Column<'a>) -> Option<Column<'a>> {
    Some(match call.name {
        "alias" => column.named(call.argument(1).as_text()),
        "eq" | "not_eq" | "gt" | "gt_eq" | "lt" | "lt_eq" | "between" | "like" | "ilike"
        | "and" | "not" | "is_null" | "is_not_null" | "is_true" | "is_false" | "add" | "sub"
        | "mul" | "div" => Column::of(call.arguments.iter().flat_map(columns)),
        _ => return None,
    })
}

fn table_method<'a>(
    it: &mut Interpreter<'a>,
    call: &Invocation<'a>,
    mut table: Table<'a>,
) -> Option<Value<'a>> {
    let (first, second) = (call.argument(1), call.argument(2));
    let given = call.arguments[1..].iter().flat_map(columns);
    let given: Vec<_> = given.map(|column| table.resolve(column)).collect();
    match call.name {
        "with_column" => table.put(Column::of(given).named(first.as_text())),
        "select" | "aggregate" => table.columns = given,
        "filter" => table.filter = Column::of(given.into_iter().chain([table.filter])),
        "select_columns" | "drop_columns" => {
            let Kind::Collection(list) = &first.kind else { return None };
            list.length()?;
            let names = list.items.iter().map(|item| item.value.as_text());
            let names: Vec<_> = names.collect::<Option<_>>()?;
            let is_kept = |name| names.iter().any(|it| it.eq_ignore_ascii_case(name));
            let is_kept = |name| is_kept(name) == (call.name == "select_columns");
            let kept = table.columns.iter().filter(|it| it.name.as_deref().is_some_and(is_kept));
            table.columns = kept.cloned().collect();
        }
        "limit" if it.state.found_item(&second).as_count() == Some(0) => return None,
        "limit" | "sort" | "sort_by" | "distinct" | "repartition" => {}
        _ => return None,
    }
    let table = it.state.new_query(Query::Table(table));
    Some(it.state.fallible(table))
}

/// A method that runs the query, once it is awaited.
fn action<'a>(
    it: &mut Interpreter<'a>,
    call: &Invocation<'a>,
    table: &Table<'a>,
) -> Option<Value<'a>> {
    let columns = match call.name {
        "count" => &[][..],
        "collect"
        | "collect_partitioned"
        | "show"
        | "show_limit"
        | "to_string"
        | "cache"
        | "execute_stream"
        | "execute_stream_partitioned"
        | "write_parquet"
        | "write_csv"
        | "write_json"
        | "write_table" => &table.columns,
        _ => return None,
    };
    let uses = Column::of(columns.iter().chain([&table.filter]).cloned()).uses;
    let future = Future { callee: Callee::Query(uses), arguments: Vec::new(), span: call.span };
    Some(Value::new(Kind::Future(Rc::new(future)), it.state.logic.fresh(0)))
}
