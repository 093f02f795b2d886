//! What the UDFs of one item share while they are expanded.

use std::collections::BTreeMap;

use capture_analyzer::captures::{Analysis, DeclarationId, Reason};
use syn::ItemMacro;

use crate::tokens::RuntimeCrate;

pub struct Expansion<'a> {
    pub analysis: &'a Analysis,
    pub runtime: &'a RuntimeCrate,
    /// The local macros that UDFs call, as they are to be declared again.
    pub macros: BTreeMap<DeclarationId, ItemMacro>,
    /// For each variable, the last UDF that gets it through `capture = scope`.
    pub last_sharing_udf: BTreeMap<DeclarationId, usize>,
}

impl<'a> Expansion<'a> {
    pub fn new(analysis: &'a Analysis, runtime: &'a RuntimeCrate) -> Self {
        let mut last_sharing_udf = BTreeMap::new();
        for (index, closure) in analysis.closures.iter().enumerate() {
            let shared = closure.captures.iter().filter(|it| it.reason == Reason::SharedScope);
            last_sharing_udf.extend(shared.map(|capture| (capture.place.variable, index)));
        }
        Expansion { analysis, runtime, macros: BTreeMap::new(), last_sharing_udf }
    }
}
