//! Interprets the functions, and runs the rules on what that shows.
//!
//! Most of a workspace has nothing to do with UDFs. So each function first gets a shallow pass, and
//! only those that use the runtime, or call one that does, are followed in full.

use foldhash::HashMap;

use crate::lint::flow::{self, Depth};
use crate::lint::rules::{Check, Checker, Finding, Program, RULES, Summary, transitive_callers};
use crate::lint::semantic::{Id, Type};
use crate::lint::support::threads;

pub fn find(checker: Checker) -> Vec<Finding> {
    let model = checker.model;
    let first_pass = |id: &Id| {
        let function = model.function(*id);
        let mut parameters =
            function.parameters.iter().map(|it| model.type_of(id.file, &it.annotation));
        if !(function.defines_udfs || parameters.any(|ty| matches!(ty, Type::Context))) {
            let trace = flow::trace(model, *id, Depth::Shallow);
            if !trace.uses_runtime {
                return (None, Summary::of(trace));
            }
        }
        let (findings, summary) = check_function(checker, *id);
        (Some(findings), summary)
    };
    let functions: Vec<Id> = model.functions().collect();
    let (mut findings, mut summaries, mut users) =
        (HashMap::default(), HashMap::default(), Vec::new());
    for (id, (found, summary)) in functions.iter().zip(threads::map(&functions, first_pass)) {
        users.extend(found.is_some().then_some(*id));
        findings.extend(found.map(|found| (*id, found)));
        summaries.insert(*id, summary);
    }

    let mut callers = Vec::from_iter(transitive_callers(model, &summaries, users, true));
    callers.retain(|id| !findings.contains_key(id));
    for (id, (found, summary)) in
        callers.iter().zip(threads::map(&callers, |id| check_function(checker, *id)))
    {
        findings.insert(*id, found);
        summaries.insert(*id, summary);
    }

    let mut findings: Vec<_> =
        functions.iter().filter_map(|id| findings.remove(id)).flatten().collect();
    let program = Program::new(model, summaries);
    for rule in RULES {
        if let Check::Program(check) | Check::Both(_, check) = rule.check {
            check(checker, &program, &mut findings);
        }
    }
    findings
}

fn check_function(checker: Checker<'_>, id: Id) -> (Vec<Finding>, Summary<'_>) {
    let trace = flow::trace(checker.model, id, Depth::Full);
    let mut findings = Vec::new();
    for rule in RULES {
        if let Check::Function(check) | Check::Both(check, _) = rule.check {
            check(checker, &trace, &mut findings);
        }
    }
    (findings, Summary::of(trace))
}
