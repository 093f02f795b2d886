//! All the files, with their items indexed.

use std::sync::OnceLock;

use compact_str::format_compact;
use foldhash::{HashMap, HashSet};

use super::foreign::standard_type;
use super::module_tree::ModuleTree;
use super::{Id, Library, Meaning, Owner, Type};
use crate::lint::load::File;
use crate::lint::source::{FileId, Site, Source, scanner};
use crate::lint::syntax::{Function, Global, Index, Name, Tree, TypeItem, TypeKind};
use crate::lint::workspace::Workspace;

pub struct Model {
    pub files: Vec<File<Tree>>,
    pub(super) modules: ModuleTree,
    /// What each path and each annotation of each file means, once somebody has asked.
    pub(super) meanings: Vec<Vec<OnceLock<Meaning>>>,
    pub(super) types: Vec<Vec<OnceLock<Type>>>,
    /// Methods and constants. A name that several `impl` blocks give the type is unknown.
    members: HashMap<Owner, HashMap<Name, Meaning>>,
    function_names: HashSet<Name>,
    /// Where each of those names is written, once a fix has asked.
    mentions: OnceLock<HashMap<Name, Vec<Site>>>,
    /// The `from_str` of each type that has one.
    pub parsers: Vec<Id>,
    /// Whether a call of a macro could be one of `init`.
    pub macros_may_initialize: bool,
    /// The types whose serde traits are written by hand, and so may send anything.
    serialized_by_hand: HashSet<Id>,
}

impl Model {
    pub fn new(workspace: &Workspace, files: Vec<File<Tree>>) -> Model {
        let functions = files.iter().flat_map(|file| &file.lowered.functions);
        let mut model = Model {
            modules: ModuleTree::new(workspace, &files),
            meanings: files
                .iter()
                .map(|it| vec![OnceLock::new(); it.lowered.path_count as usize])
                .collect(),
            types: files
                .iter()
                .map(|it| vec![OnceLock::new(); it.lowered.annotation_count as usize])
                .collect(),
            members: HashMap::default(),
            function_names: functions.map(|function| function.name.clone()).collect(),
            mentions: OnceLock::new(),
            macros_may_initialize: files.iter().any(|file| file.lowered.may_hide_init),
            serialized_by_hand: HashSet::default(),
            parsers: Vec::new(),
            files,
        };
        model.resolve_globs();
        model.index_members();
        model
    }

    pub fn source(&self, file: FileId) -> &Source {
        &self.files[file].source
    }

    pub fn tree(&self, file: FileId) -> &Tree {
        &self.files[file].lowered
    }

    pub fn function(&self, id: Id) -> &Function {
        &self.tree(id.file).functions[id.index as usize]
    }

    pub fn type_item(&self, id: Id) -> &TypeItem {
        &self.tree(id.file).types[id.index as usize]
    }

    pub fn global(&self, id: Id) -> &Global {
        &self.tree(id.file).globals[id.index as usize]
    }

    pub fn functions(&self) -> impl Iterator<Item = Id> {
        let counts =
            self.files.iter().map(|file| file.lowered.functions.len() as Index).enumerate();
        counts.flat_map(|(file, count)| (0..count).map(move |index| Id { file, index }))
    }

    pub fn method(&self, owner: Owner, name: &str) -> Option<Id> {
        if let Meaning::Function(id) = self.member_of(owner, name)? { Some(*id) } else { None }
    }

    pub fn member_of(&self, owner: Owner, name: &str) -> Option<&Meaning> {
        self.members.get(&owner)?.get(name)
    }

    pub fn declares_function(&self, name: &str) -> bool {
        self.function_names.contains(name)
    }

    /// Every word in the sources that is spelled like this function's name.
    pub fn mentions(&self, function_name: &str) -> &[Site] {
        let all = self.mentions.get_or_init(|| {
            let mut all: HashMap<Name, Vec<Site>> = HashMap::default();
            for (file, File { source, .. }) in self.files.iter().enumerate() {
                for (_, span) in scanner::tokens(&source.text) {
                    if let Some(name) = self.function_names.get(source.slice(span)) {
                        all.entry(name.clone()).or_default().push(Site { file, span });
                    }
                }
            }
            all
        });
        all.get(function_name).map_or(&[], Vec::as_slice)
    }

    /// Whether shipping a value of this type means shipping its fields.
    pub fn is_sent_field_by_field(&self, id: Id) -> bool {
        !self.type_item(id).is_converted && !self.serialized_by_hand.contains(&id)
    }

    fn index_members(&mut self) {
        let mut members: HashMap<Owner, HashMap<Name, Meaning>> = HashMap::default();
        let mut provided = Vec::new();
        for (file, loaded) in self.files.iter().enumerate() {
            for block in &loaded.lowered.impls {
                let Some(owner) = self.owner(
                    &self.through_aliases(&Meaning::Type(Id { file, index: block.self_type })),
                ) else {
                    continue;
                };
                let id = |index: &Index| Id { file, index: *index };
                let methods = block
                    .functions
                    .iter()
                    .map(id)
                    .map(|id| (self.function(id).name.clone(), Meaning::Function(id)));
                let constants = block
                    .constants
                    .iter()
                    .map(id)
                    .map(|id| (self.global(id).name.clone(), Meaning::Global(id)));
                // A trait's method is also found as `Display::fmt`, which no other can be.
                let qualified = methods.clone().filter_map(|(name, meaning)| {
                    Some((
                        format_compact!("{}::{name}", block.trait_path.as_ref()?.last()),
                        meaning,
                    ))
                });
                for (name, meaning) in qualified.chain(methods).chain(constants) {
                    members
                        .entry(owner)
                        .or_default()
                        .entry(name)
                        .and_modify(|it| *it = Meaning::Unknown)
                        .or_insert(meaning);
                }
                let Some(path) = &block.trait_path else { continue };
                if let (Owner::Declared(id), "Serialize" | "Deserialize") = (owner, path.last()) {
                    self.serialized_by_hand.insert(id);
                }
                if let Meaning::Type(id) = *self.type_meaning(file, path)
                    && let TypeKind::Trait(functions) = &self.type_item(id).kind
                {
                    provided.extend(functions.iter().map(|&index| (owner, Id { index, ..id })));
                }
            }
        }
        for (owner, id) in provided {
            let name = self.function(id).name.clone();
            members.entry(owner).or_default().entry(name).or_insert(Meaning::Function(id));
        }
        self.members = members;
        self.parsers = self
            .members
            .keys()
            .filter_map(|owner| self.method(*owner, "FromStr::from_str"))
            .collect();
        self.parsers.sort();
    }

    pub(super) fn owner(&self, meaning: &Meaning) -> Option<Owner> {
        match (meaning, meaning.foreign()) {
            (Meaning::Type(id), _) => Some(Owner::Declared(*id)),
            (_, Some((Library::Runtime, _, "Broadcast"))) => Some(Owner::Broadcast),
            (_, Some((Library::Runtime, _, "Context"))) => Some(Owner::Context),
            (_, Some((Library::Runtime, _, "Udf" | "PerWorker" | "PerThread"))) => Some(Owner::Udf),
            (_, Some((Library::Standard, _, name))) => {
                matches!(standard_type(name, &[])?, Type::Collection(..))
                    .then_some(Owner::Collection)
            }
            _ => None,
        }
    }
}

#[cfg(test)]
impl Model {
    /// The model of one file that lies in no package.
    pub(crate) fn of_text(text: &str) -> Model {
        use crate::lint::{levels::RuleNames, syntax::lower};

        let source = Source::new("main.rs".as_ref(), text.to_owned());
        let lowered = lower(&source, syn::parse_file(text).unwrap());
        let modules = HashMap::default();
        let file = File { source, package: None, is_selected: true, modules, lowered };
        Model::new(&Workspace::new(RuleNames(Vec::new())), vec![file])
    }

    pub(crate) fn function_named(&self, name: &str) -> Id {
        self.functions().find(|id| self.function(*id).name == name).unwrap()
    }
}
