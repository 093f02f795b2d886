//! Resolves paths through modules, imports and dependencies.

use std::collections::VecDeque;

use foldhash::{HashMap, HashSet};

use super::foreign::is_in_prelude;
use super::{Id, Library, Meaning, Model, Owner};
use crate::lint::source::FileId;
use crate::lint::syntax::{Binding, Item, Name, Namespace, Path, Scope, TypeKind, TypeSyntax};

/// The longest chain of imports or aliases that is followed.
const MAX_STEPS: usize = 24;

/// The lookups that are under way. Imports can form cycles.
type Underway = Vec<(Id, Name)>;

impl Model {
    pub fn type_meaning(&self, file: FileId, path: &Path) -> &Meaning {
        self.cached(file, path, Namespace::Types)
    }

    pub fn value_meaning(&self, file: FileId, path: &Path) -> &Meaning {
        self.cached(file, path, Namespace::Values)
    }

    /// The struct or the variant that a literal or a pattern names.
    pub fn record_meaning(&self, file: FileId, path: &Path) -> &Meaning {
        let scope = Id { file, index: path.scope };
        let look = |namespace| {
            self.through_aliases(&self.resolve(scope, &path.segments, namespace, &mut Vec::new()))
        };
        self.meanings[file][path.id as usize].get_or_init(|| match look(Namespace::Types) {
            record @ (Meaning::Type(_) | Meaning::Variant(..)) => record,
            _ => look(Namespace::Values),
        })
    }

    /// What `name` would mean as a value, if it were written in the scope.
    pub fn meaning_in(&self, scope: Id, name: &str) -> Meaning {
        self.resolve(scope, &[name.into()], Namespace::Values, &mut Vec::new())
    }

    /// What `name` would mean as a type, if it were written in the scope.
    pub fn type_meaning_in(&self, scope: Id, name: &str) -> Meaning {
        self.resolve(scope, &[name.into()], Namespace::Types, &mut Vec::new())
    }

    /// What the file's code calls the runtime's crate.
    pub fn runtime_name(&self, file: FileId) -> &str {
        let crates =
            self.files[file].package.into_iter().flat_map(|package| &self.modules.crates[package]);
        let runtimes = crates
            .filter(|(_, it)| matches!(it, Meaning::Foreign { library: Library::Runtime, .. }));
        runtimes.map(|(name, _)| name.as_str()).min().unwrap_or("udf_runtime")
    }

    pub fn is_crate_root(&self, module: Id) -> bool {
        self.enclosing(module).is_none()
    }

    pub fn through_aliases<'a>(&'a self, mut meaning: &'a Meaning) -> Meaning {
        for _ in 0..MAX_STEPS {
            let Meaning::Type(id) = *meaning else { return meaning.clone() };
            let TypeKind::Alias(target) = &self.type_item(id).kind else { return meaning.clone() };
            let TypeSyntax::Path(path) = &target.syntax else { break };
            meaning = self.type_meaning(id.file, path);
        }
        Meaning::Unknown
    }

    /// A glob's own path may come from another glob, so later passes see more.
    pub(super) fn resolve_globs(&mut self) {
        for _ in 0..3 {
            let mut globs = HashMap::default();
            for (file, loaded) in self.files.iter().enumerate() {
                for (index, scope) in
                    (0..).zip(&loaded.lowered.scopes).filter(|it| !it.1.globs.is_empty())
                {
                    let id = Id { file, index };
                    let target = |path: &Path| {
                        self.resolve(id, &path.segments, Namespace::Types, &mut Vec::new())
                    };
                    globs.insert(
                        id,
                        scope
                            .globs
                            .iter()
                            .map(|glob| (target(&glob.path), glob.is_public))
                            .collect(),
                    );
                }
            }
            self.modules.globs = globs;
        }
    }

    fn cached(&self, file: FileId, path: &Path, namespace: Namespace) -> &Meaning {
        let scope = Id { file, index: path.scope };
        self.meanings[file][path.id as usize]
            .get_or_init(|| self.resolve(scope, &path.segments, namespace, &mut Vec::new()))
    }

    fn resolve(
        &self,
        scope: Id,
        segments: &[Name],
        namespace: Namespace,
        underway: &mut Underway,
    ) -> Meaning {
        let Some((first, rest)) = segments.split_first() else { return Meaning::Unknown };
        let (mut meaning, rest) = match (first.as_str(), rest) {
            ("", [name, rest @ ..]) => (self.extern_crate(scope.file, name), rest),
            ("crate", _) => (Meaning::Module(self.outwards(scope).last().unwrap_or(scope)), rest),
            ("self", _) => (Meaning::Module(self.module_of(scope)), rest),
            ("super", _) => (Meaning::Module(self.module_of(scope)), segments),
            (name, _) => {
                let look = |inner| self.lexical(scope, name, inner, underway);
                (self.segment(namespace, rest, look), rest)
            }
        };
        for (position, name) in rest.iter().enumerate() {
            let rest = &rest[position + 1..];
            // Types have no types inside them that the lint follows.
            if namespace == Namespace::Values {
                meaning = self.through_aliases(&meaning);
            }
            meaning = match meaning {
                Meaning::Module(module) if name == "super" => self
                    .enclosing(module)
                    .map_or(Meaning::Unknown, |outer| Meaning::Module(self.module_of(outer))),
                Meaning::Module(module) => self.segment(namespace, rest, |inner| {
                    self.in_scope(module, name, inner, underway).unwrap_or(Meaning::Unknown)
                }),
                other => self.member(&other, name),
            };
        }
        meaning
    }

    /// Looks a segment up in the namespace that the segments after it call for.
    fn segment(
        &self,
        whole: Namespace,
        rest: &[Name],
        mut look: impl FnMut(Namespace) -> Meaning,
    ) -> Meaning {
        // `shout::udf` goes through a function as if it were a module.
        if whole == Namespace::Values
            && rest == ["udf"]
            && let Meaning::Function(id) = look(whole)
            && self.function(id).is_udf
        {
            return Meaning::Function(id);
        }
        look(if rest.is_empty() { whole } else { Namespace::Types })
    }

    fn member(&self, owner: &Meaning, name: &str) -> Meaning {
        let owner_type = self.owner(owner).filter(|owner| *owner != Owner::Collection);
        if let Some(member) = owner_type.and_then(|owner| self.member_of(owner, name)) {
            return member.clone();
        }
        match *owner {
            Meaning::Foreign { library, name: ref owner, .. } => {
                Meaning::Foreign { library, owner: owner.clone(), name: name.into() }
            }
            Meaning::Function(id) if name == "udf" && self.function(id).is_udf => {
                Meaning::UdfOf(id)
            }
            Meaning::Type(id) => match &self.type_item(id).kind {
                TypeKind::Enum(variants) if variants.iter().any(|variant| variant.0 == name) => {
                    Meaning::Variant(id, name.into())
                }
                TypeKind::Trait(_) => Meaning::TraitMethod(name.into()),
                TypeKind::Struct(_) | TypeKind::Enum(_) if name == "default" => {
                    Meaning::DefaultOf(id)
                }
                _ => Meaning::Unknown,
            },
            _ => Meaning::Unknown,
        }
    }

    fn lexical(
        &self,
        from: Id,
        name: &str,
        namespace: Namespace,
        underway: &mut Underway,
    ) -> Meaning {
        for scope in self.outwards(from) {
            if let Some(meaning) = self.in_scope(scope, name, namespace, underway) {
                return meaning;
            }
            if self.scope(scope).is_module {
                break;
            }
        }
        match namespace {
            _ if is_in_prelude(name) => Meaning::in_library(Library::Standard, name),
            Namespace::Types => self.extern_crate(from.file, name),
            _ => Meaning::Unknown,
        }
    }

    fn extern_crate(&self, file: FileId, name: &str) -> Meaning {
        let declared =
            self.files[file].package.and_then(|package| self.modules.crates[package].get(name));
        declared.cloned().unwrap_or_else(|| Meaning::in_library(Library::of_package(name), ""))
    }

    /// Looks in `start`, then in what its globs reach, nearest first.
    fn in_scope(
        &self,
        start: Id,
        name: &str,
        namespace: Namespace,
        underway: &mut Underway,
    ) -> Option<Meaning> {
        if let Some(meaning) = self.own(start, name, namespace, true, underway) {
            return Some(meaning);
        }
        let is_declared = self.modules.declared.contains(name);
        let may_be_foreign = Library::Runtime.exports(name) || Library::Standard.exports(name);
        if !self.modules.globs.contains_key(&start) || (is_in_prelude(name) && !is_declared) {
            return None;
        }
        let mut seen = HashSet::from_iter([start]);
        let mut pending = VecDeque::from([(start, true)]);
        let mut guess = None;
        while let Some((scope, sees_private)) = pending.pop_front() {
            let globs = self.modules.globs.get(&scope).into_iter().flatten();
            for (target, _) in globs.filter(|(_, is_public)| *is_public || sees_private) {
                match *target {
                    Meaning::Module(module) if seen.insert(module) => {
                        let sees_private = self.outwards(start).any(|outer| outer == module);
                        if is_declared
                            && let Some(meaning) =
                                self.own(module, name, namespace, sees_private, underway)
                        {
                            return Some(meaning);
                        }
                        pending.push_back((module, sees_private));
                    }
                    Meaning::Foreign { library, .. } if may_be_foreign && library.exports(name) => {
                        guess = guess.or(Some(self.member(target, name)));
                    }
                    Meaning::Type(_) => {
                        guess = guess.or(Some(self.member(target, name))
                            .filter(|it| matches!(it, Meaning::Variant(..))))
                    }
                    _ => {}
                }
            }
        }
        guess
    }

    fn own(
        &self,
        scope: Id,
        name: &str,
        namespace: Namespace,
        sees_private: bool,
        underway: &mut Underway,
    ) -> Option<Meaning> {
        let find = |namespace| self.scope(scope).get(namespace, name);
        let Binding { item, is_public } = find(namespace).or_else(|| find(Namespace::Imports))?;
        let id = |index| Id { file: scope.file, index };
        Some(match *item {
            _ if !is_public && !sees_private => return None,
            Item::Module(index) => Meaning::Module(id(index)),
            Item::FileModule(offset) => {
                let file = self.files[scope.file].modules.get(&offset);
                file.map_or(Meaning::Unknown, |&file| Meaning::Module(Id { file, index: 0 }))
            }
            Item::Type(index) => Meaning::Type(id(index)),
            Item::Function(index) => Meaning::Function(id(index)),
            Item::Global(index) => Meaning::Global(id(index)),
            Item::Parameter(position) => Meaning::Parameter(position),
            Item::Opaque => Meaning::Unknown,
            Item::Import(_)
                if underway.len() > MAX_STEPS || underway.contains(&(scope, name.into())) =>
            {
                return None;
            }
            Item::Import(ref path) => {
                underway.push((scope, name.into()));
                let meaning = self.resolve(scope, &path.segments, namespace, underway);
                underway.pop();
                meaning
            }
        })
    }

    fn scope(&self, id: Id) -> &Scope {
        &self.tree(id.file).scopes[id.index as usize]
    }

    fn enclosing(&self, scope: Id) -> Option<Id> {
        let in_file = self.scope(scope).parent.map(|index| Id { index, ..scope });
        in_file.or(self.modules.parents[scope.file])
    }

    /// `scope` and each scope around it, up to the root of the crate.
    pub fn outwards(&self, scope: Id) -> impl Iterator<Item = Id> {
        std::iter::successors(Some(scope), |scope| self.enclosing(*scope))
    }

    pub fn module_of(&self, scope: Id) -> Id {
        self.outwards(scope).find(|scope| self.scope(*scope).is_module).unwrap_or(scope)
    }
}
