use super::{Check, Checker, Finding, Rule};
use crate::lint::flow::{LoopBroadcast, Trace};
use crate::lint::levels::Level;
use crate::lint::semantic::{Library, Meaning, Model};
use crate::lint::syntax::{
    Block, Expr, ExprKind, GlobalKind, Local, LocalId, LoopHeader, Operator, Path, Statement,
    StatementKind, methods,
};

/// How many of the loop's own variables a value is followed through.
const MOST_VARIABLES: usize = 16;

pub static RULE: Rule = Rule {
    name: "broadcast-in-loop",
    level: Level::Warn,
    summary: "A loop broadcasts a value that does not change in it",
    explanation: r#"
Each broadcast is serialized, sent and decoded anew, even if an earlier one had the same value.

```rust
let weights = vec![1, 2, 3];
for round in 0..10 {
    let shared = ctx.broadcast(weights.clone())?;
    #[udf]
    let score = |at: usize| shared.value()[at] * round;
    ctx.map(&score, 0..3)?;
}
```

Move the broadcast above the loop, and any `destroy` of it below.

```rust
let weights = vec![1, 2, 3];
let shared = ctx.broadcast(weights)?;
for round in 0..10 {
    #[udf]
    let score = |at: usize| shared.value()[at] * round;
    ctx.map(&score, 0..3)?;
}
```

The result of a function is never taken to be the same each time.
"#,
    check: Check::Function(check),
};

fn check(Checker { model, .. }: Checker, trace: &Trace, findings: &mut Vec<Finding>) {
    for broadcast in &trace.loop_broadcasts {
        let mut judge = Judge { model, broadcast, variables: MOST_VARIABLES };
        if is_in_every_round(&broadcast.repeat.body, broadcast)
            && judge.is_constant(broadcast.context)
            && judge.is_constant(broadcast.value)
        {
            let message = "every round of this loop broadcasts the same value".to_owned();
            let finding = Finding::new(
                RULE.name,
                message,
                broadcast.site,
                "nothing in the loop changes this value",
            );
            findings.push(
                finding.help("move the broadcast above the loop, and any `destroy` of it below"),
            );
        }
    }
}

/// Under a condition it may be made once, and as a condition it may be a retry.
fn is_in_every_round(block: &Block, broadcast: &LoopBroadcast) -> bool {
    let span = broadcast.site.span;
    let Some(statement) = block.position_of(span).map(|position| &block.statements[position])
    else {
        return false;
    };
    let is_choice = |expr: &Expr| {
        matches!(
            expr.kind,
            ExprKind::If(_)
                | ExprKind::Match(..)
                | ExprKind::Binary(Operator::And | Operator::Or, _)
        ) && expr.span.contains(span)
    };
    let is_unwrapped = |expr: &Expr| match &expr.kind {
        ExprKind::Try(inner) => inner.span.contains(span),
        ExprKind::Method(call) => {
            matches!(&*call.name, "unwrap" | "expect" | "unwrap_or_else")
                && call.arguments[0].span.contains(span)
        }
        _ => false,
    };
    let has = |holds: &dyn Fn(&Expr) -> bool| statement.exprs().any(|expr| expr.any(holds));
    !has(&is_choice)
        && has(&is_unwrapped)
        && !matches!(statement.kind, StatementKind::Let { otherwise: Some(_), .. })
}

struct Judge<'a> {
    model: &'a Model,
    broadcast: &'a LoopBroadcast,
    variables: usize,
}

impl Judge<'_> {
    fn is_constant(&mut self, expr: &Expr) -> bool {
        let is_pure = match &expr.kind {
            ExprKind::Local(local) => return self.is_constant_variable(*local),
            ExprKind::Path(path) => self.is_constant_path(path),
            ExprKind::Method(call) => {
                methods::copies(&call.name)
                    || methods::is_view(&call.name)
                    || matches!(&*call.name, "collect" | "into")
            }
            ExprKind::Borrow { is_mutable, .. } => !is_mutable,
            ExprKind::Literal(_)
            | ExprKind::Field(..)
            | ExprKind::Index(_)
            | ExprKind::Deref(_)
            | ExprKind::Not(_)
            | ExprKind::Cast(_)
            | ExprKind::Binary(..)
            | ExprKind::Range { .. }
            | ExprKind::Tuple(_)
            | ExprKind::List { .. }
            | ExprKind::Repeat { .. }
            | ExprKind::Struct(_)
            | ExprKind::Call(..)
            | ExprKind::Format(_) => true,
            _ => false,
        };
        let mut is_constant = is_pure;
        expr.for_each_child(&mut |child| is_constant = is_constant && self.is_constant(child));
        is_constant
    }

    fn is_constant_path(&self, path: &Path) -> bool {
        match self.model.value_meaning(self.broadcast.site.file, path) {
            Meaning::Global(id) => matches!(self.model.global(*id).kind, GlobalKind::Constant(_)),
            Meaning::Type(_) | Meaning::Variant(..) => true,
            Meaning::Foreign { library: Library::Standard, name, .. } => {
                matches!(&**name, "clone" | "from" | "Some" | "None")
            }
            _ => false,
        }
    }

    fn is_constant_variable(&mut self, local: LocalId) -> bool {
        let repeat = self.broadcast.repeat;
        let function = self.model.function(self.broadcast.function);
        let declared = &function.locals[local];
        if local < repeat.repetition.first_local {
            let may_escape =
                || function.has_local_macros || is_handed_on(self.broadcast, local, declared);
            return repeat.repetition.changed.binary_search(&local).is_err()
                && !(declared.can_change && may_escape());
        }
        self.variables = self.variables.saturating_sub(1);
        match repeat
            .body
            .position_of(declared.span)
            .map(|position| &repeat.body.statements[position])
        {
            Some(Statement {
                kind: StatementKind::Let { pattern, value: Some(value), .. },
                ..
            }) => {
                self.variables > 0
                    && pattern.variable() == Some(local)
                    && !declared.can_change
                    && self.is_constant(value)
            }
            _ => false,
        }
    }
}

/// Whether the loop gives the variable to code that could change it without an `&mut` in sight: to a
/// pattern, which may have `ref mut`, or, if it is a mutable reference, to anything but a reader.
fn is_handed_on(broadcast: &LoopBroadcast, local: LocalId, declared: &Local) -> bool {
    let LoopBroadcast { repeat, site, .. } = broadcast;
    let is_it =
        |expr: &Expr| expr.root() == Some(local) && !matches!(expr.kind, ExprKind::Borrow { .. });
    let hands_on = |expr: &Expr| match &expr.kind {
        ExprKind::Let(test) => is_it(&test.1),
        ExprKind::Match(value, _) => is_it(value),
        _ if declared.is_mutable || expr.root().is_some() || expr.span.end == site.span.end => {
            false
        }
        ExprKind::Method(call) => call.arguments[1..].iter().any(is_it),
        _ => {
            let mut is_given = false;
            expr.for_each_child(&mut |child| is_given |= is_it(child));
            is_given
        }
    };
    let condition = if let LoopHeader::While(it) = &repeat.header { Some(it) } else { None };
    repeat.body.exprs().chain(condition).any(|expr| is_it(expr) || expr.any(hands_on))
}
