//! DataFusion's sessions, and which broadcasts its lazy queries will use.

use std::rc::Rc;

use super::Symbol;
use super::machine::{Session, State};
use super::value::{Column, Kind, MAX_ITEMS, Query, Table, Use, Value};

impl<'a> Column<'a> {
    /// A column with no name, which is computed from all of `parts`.
    pub fn of(parts: impl IntoIterator<Item = Self>) -> Self {
        let mut whole = Column::default();
        for part in parts {
            whole.inputs.extend(part.inputs);
            whole.uses.extend(part.uses);
        }
        whole.inputs.truncate(MAX_ITEMS);
        whole.uses.truncate(MAX_ITEMS);
        whole
    }

    pub fn using(uses: Vec<Use<'a>>) -> Self {
        Column { uses, ..Column::default() }
    }

    #[must_use]
    pub fn named(self, name: Option<&str>) -> Self {
        Column { name: name.map(Rc::from), ..self }
    }
}

impl<'a> Table<'a> {
    pub fn column(&self, name: &str) -> Option<&Column<'a>> {
        self.columns.iter().find(|column| column.name.as_deref() == Some(name))
    }

    /// `expression`, with what its inputs use in this table.
    pub fn resolve(&self, expression: Column<'a>) -> Column<'a> {
        let inputs = expression.inputs.iter().filter_map(|name| self.column(name).cloned());
        let whole = Column::of(inputs.chain([Column::using(expression.uses)]));
        Column { name: expression.name, ..whole }
    }

    /// Adds `column` in the place of any with its name. A name that is not known may be any.
    pub fn put(&mut self, column: Column<'a>) {
        self.columns.retain(|old| column.name.is_some() && old.name != column.name);
        if !column.uses.is_empty() && self.columns.len() < MAX_ITEMS {
            self.columns.push(column);
        }
    }
}

impl<'a> State<'a> {
    pub fn new_query(&mut self, query: Query<'a>) -> Value<'a> {
        Value::new(Kind::Query(Rc::new(query)), self.logic.fresh(0))
    }

    /// The session that has this symbol, or whose context has.
    pub fn session(&self, symbol: Symbol) -> Option<Session> {
        self.sessions.get(&symbol.identity()?).copied()
    }

    pub fn new_session(&mut self, is_embedded: bool) -> Session {
        Session { functions: self.memory.slots.allocate(Value::default()), is_embedded }
    }

    pub fn link_session(&mut self, symbol: Symbol, session: Session) {
        self.sessions.extend(symbol.identity().map(|identity| (identity, session)));
    }

    /// The table that `change` makes of the session's functions, on each path that leads here.
    pub fn with_functions(
        &mut self,
        session: Session,
        change: impl Fn(Table<'a>) -> Table<'a>,
    ) -> Value<'a> {
        let functions = self.memory.slots.get(session.functions).clone();
        let mut alternatives = self.alternatives(&functions);
        for (_, value) in &mut alternatives {
            *value = self.new_query(Query::Table(change(value.as_table().unwrap_or_default())));
        }
        self.join(alternatives)
    }

    /// `context` registers `function`, which has its name.
    pub fn register(&mut self, context: Symbol, function: &Column<'a>) {
        let Some(session) = self.session(context) else { return self.forget_functions() };
        let functions = self.with_functions(session, |mut functions| {
            functions.put(function.clone());
            functions
        });
        self.memory.slots.set(session.functions, functions);
    }

    /// Any function of any session may have been replaced.
    pub fn forget_functions(&mut self) {
        for session in self.sessions.values() {
            self.memory.slots.set(session.functions, Value::default());
        }
    }
}
