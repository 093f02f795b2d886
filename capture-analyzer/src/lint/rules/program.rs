//! What the functions do when they are taken together: who calls whom, and what runs before `init`.

use foldhash::{HashMap, HashSet};

use crate::lint::flow::{Action, LostWrite, Placement, Trace, UdfName, Write};
use crate::lint::semantic::{Id, Model};
use crate::lint::source::Site;
use crate::lint::syntax::{Item, Namespace};

pub struct Program<'a> {
    pub functions: HashMap<Id, Summary<'a>>,
    /// The `main` of each crate, in the order of the files.
    pub mains: Vec<Id>,
    /// The functions that may call `init`, however indirectly.
    initializers: HashSet<Id>,
    /// The names of those.
    initializer_names: HashSet<&'a str>,
}

/// What is kept of a function's trace.
pub struct Summary<'a> {
    pub actions: Vec<Action<'a>>,
    pub static_reads: Vec<StaticRead<'a>>,
    /// The statics that its UDFs write.
    pub worker_writes: Vec<(Id, Write)>,
    pub lost_writes: Vec<LostWrite>,
    pub placements: Vec<(Site, Placement)>,
}

/// A UDF reads a static.
pub struct StaticRead<'a> {
    pub global: Id,
    pub udf: Site,
    pub udf_name: UdfName<'a>,
    /// In the UDF's own body, then wherever that leads.
    pub sites: [Site; 2],
}

/// Where each UDF is seen to run.
pub struct Placements(HashSet<(Site, Placement)>);

impl Placements {
    pub fn new<'t>(all: impl IntoIterator<Item = &'t (Site, Placement)>) -> Self {
        Placements(all.into_iter().copied().collect())
    }

    pub fn stays_on_driver(&self, udf: Site) -> bool {
        let is_at = |placement| self.0.contains(&(udf, placement));
        is_at(Placement::Driver) && !is_at(Placement::Workers) && !is_at(Placement::Query)
    }

    pub fn is_in_query(&self, udf: Site) -> bool {
        self.0.contains(&(udf, Placement::Query))
    }
}

impl<'a> Summary<'a> {
    pub fn of(trace: Trace<'a>) -> Self {
        let mut summary = Summary {
            actions: trace.actions,
            static_reads: Vec::new(),
            worker_writes: Vec::new(),
            lost_writes: trace.lost_writes,
            placements: trace.placements,
        };
        for udf in &trace.udfs {
            let reads =
                super::messages::first_of_each(&udf.effects.statics_read, |(global, _)| *global);
            summary.static_reads.extend(reads.map(|(global, event)| StaticRead {
                global: *global,
                udf: udf.defined.site,
                udf_name: udf.name,
                sites: [event.site_beside(&udf.defined), event.site],
            }));
            summary.worker_writes.extend(udf.effects.statics_written.iter().map(|it| (it.0, it.1)));
        }
        summary
    }
}

impl<'a> Program<'a> {
    pub fn new(model: &'a Model, functions: HashMap<Id, Summary<'a>>) -> Self {
        let mains = (0..model.files.len())
            .filter(|file| model.is_crate_root(Id { file: *file, index: 0 }))
            .filter_map(|file| {
                match model.tree(file).scopes[0].get(Namespace::Values, "main")?.item {
                    Item::Function(index) => Some(Id { file, index }),
                    _ => None,
                }
            });
        let initializes =
            |summary: &Summary| summary.actions.iter().any(|it| matches!(it, Action::Initializes));
        let direct =
            functions.iter().filter(|(_, summary)| initializes(summary)).map(|(id, _)| *id);
        let initializers = transitive_callers(model, &functions, direct.collect(), false);
        let initializer_names = initializers.iter().map(|id| &*model.function(*id).name).collect();
        Program { functions, mains: mains.collect(), initializers, initializer_names }
    }

    /// Whether the program has contexts, and the workers of all of them are threads of the driver.
    pub fn is_all_in_process(&self) -> bool {
        let actions = || self.functions.values().flat_map(|summary| &summary.actions);
        actions().any(|it| matches!(it, Action::StartsThreads))
            && !actions().any(|it| matches!(it, Action::StartsWorkers(_)))
    }

    pub fn placements(&self) -> Placements {
        Placements::new(self.functions.values().flat_map(|summary| &summary.placements))
    }

    pub fn actions(&self, function: Id) -> &[Action<'a>] {
        &self.functions[&function].actions
    }

    pub fn may_initialize(&self, action: &Action) -> bool {
        match action {
            Action::Initializes => true,
            Action::Calls(callee) => self.initializers.contains(callee),
            Action::MayCall(name) => self.initializer_names.contains(name),
            _ => false,
        }
    }

    /// What `function` does before it calls `init`, which is all it does if it never calls it.
    pub fn before_init(&self, mut function: Id) -> Vec<Action<'a>> {
        let mut before = Vec::new();
        let mut entered = HashSet::default();
        while entered.insert(function) {
            let actions = self.actions(function);
            let position = actions.iter().position(|action| self.may_initialize(action));
            before.extend(&actions[..position.unwrap_or(actions.len())]);
            if let Some(Action::Calls(callee)) = position.map(|position| actions[position]) {
                function = callee;
            }
        }
        self.with_callees(before)
    }

    /// `actions`, and those of every function that they are sure to reach.
    pub fn with_callees(&self, mut actions: Vec<Action<'a>>) -> Vec<Action<'a>> {
        let mut entered = HashSet::default();
        let mut next = 0;
        while let Some(action) = actions.get(next) {
            if let Action::Calls(callee) = *action
                && entered.insert(callee)
            {
                actions.extend(self.actions(callee));
            }
            next += 1;
        }
        actions
    }
}

/// `callees`, and the functions that may call one of them, however indirectly. A call of which only
/// the name is known is taken to stay in its package if `is_local` says so.
pub fn transitive_callers(
    model: &Model,
    functions: &HashMap<Id, Summary>,
    callees: Vec<Id>,
    is_local: bool,
) -> HashSet<Id> {
    let package = |function: Id| model.files[function.file].package.filter(|_| is_local);
    let mut callers: HashMap<Result<Id, _>, Vec<Id>> = HashMap::default();
    for (&function, summary) in functions.iter().filter(|_| !callees.is_empty()) {
        for action in &summary.actions {
            match *action {
                Action::Calls(callee) => callers.entry(Ok(callee)).or_default().push(function),
                Action::MayCall(name) => {
                    callers.entry(Err((package(function), name))).or_default().push(function)
                }
                _ => {}
            }
        }
    }
    let (mut found, mut pending) = (HashSet::default(), callees);
    while let Some(function) = pending.pop() {
        found.insert(function);
        let keys = [Ok(function), Err((package(function), &*model.function(function).name))];
        pending.extend(keys.iter().filter_map(|callee| callers.remove(callee)).flatten());
    }
    found
}
