//! The program's table of UDFs, in which a worker finds code by id.
//!
//! A payload holds an id and never an address, so it can only select code that was marked.

use std::any::{Any, TypeId};
use std::collections::HashMap;
use std::hash::{Hash, Hasher};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{LazyLock, PoisonError, RwLock};

use super::batch::Batch;
use super::header::{self, UdfId};
use super::options::CallOptions;
use super::packing::{Packer, Unpacker};
use super::site::Site;
use crate::error::{Error, ErrorKind};
use crate::sys::{Global, Origin, build_id, link_section};

/// A UDF of any type, as a worker sees it.
pub(crate) trait AnyUdf: Any + Send + Sync {
    fn entry(&self) -> &'static Entry;
    fn origin(&self) -> Origin;
    fn signature(&self) -> String;
    fn pack(&self, packer: &mut Packer);
    fn run(&self, batch: Batch);
    fn options(&self) -> CallOptions;
    fn set_options(&mut self, _: CallOptions) {}

    /// What a message about its rows names.
    fn site(&self) -> &'static Site {
        self.entry().site
    }

    /// The UDFs of an aggregate. Any other has none.
    fn parts(&self) -> Vec<&dyn AnyUdf> {
        Vec::new()
    }
}

/// One instance of one marked closure.
pub(crate) struct Description {
    pub(crate) site: &'static Site,
    /// Tells the instances of a generic function apart, in any build.
    pub(crate) type_name: &'static str,
    pub(crate) instance: Instance,
    pub(crate) unpack: fn(&mut Unpacker) -> Result<Box<dyn AnyUdf>, Error>,
}

/// Tells any two UDFs apart, in this process alone. A notebook's cell that defines a function
/// again repeats its types' ids, so the library counts too.
type Instance = (TypeId, usize);

pub(crate) fn this_library() -> usize {
    static MARK: u8 = 0;
    (&raw const MARK).addr()
}

pub(crate) type Describe = fn() -> Description;

pub(crate) struct Entry {
    pub(crate) id: UdfId,
    pub(crate) site: &'static Site,
    unpack: fn(&mut Unpacker) -> Result<Box<dyn AnyUdf>, Error>,
    has_warned: AtomicBool,
}

impl Entry {
    pub(crate) fn is_first_warning(&self) -> bool {
        !self.has_warned.swap(true, Ordering::Relaxed)
    }
}

/// The entry of a UDF that this process has defined.
pub(crate) fn entry(describe: Describe) -> &'static Entry {
    let description = describe();
    let table = TABLE.read().unwrap_or_else(PoisonError::into_inner);
    if let Some(entry) = table.by_instance.get(&description.instance) {
        return entry;
    }
    drop(table);
    // A library that was loaded later, such as a notebook's cell, has a link section of its own.
    let mut table = TABLE.write().unwrap_or_else(PoisonError::into_inner);
    let mut id = portable_id(&description);
    while table.by_id.contains_key(&id) {
        id = id.wrapping_add(1);
    }
    table.insert(&description, id)
}

/// Decodes a UDF's wire form.
pub(crate) fn decode(bytes: &[u8]) -> Result<Box<dyn AnyUdf>, Error> {
    let (id, captures) = header::open(bytes)?;
    let entry = TABLE.read().unwrap_or_else(PoisonError::into_inner).by_id.get(&id).copied();
    let entry = entry.ok_or_else(|| {
        Error::new(ErrorKind::OtherBuild, format!("this program has no UDF with the id {id:032x}"))
            .with_help(
                "build the worker's program from the same sources and features as the driver",
            )
    })?;
    let mut unpacker = Unpacker::new(entry.site, captures);
    let mut udf = (entry.unpack)(&mut unpacker)?;
    udf.set_options(unpacker.finish()?);
    Ok(udf)
}

#[derive(Default)]
struct Table {
    by_instance: HashMap<Instance, &'static Entry>,
    by_id: HashMap<UdfId, &'static Entry>,
}

static TABLE: Global<LazyLock<RwLock<Table>>> = Global::new(LazyLock::new(read_section));

fn read_section() -> RwLock<Table> {
    // An instance is linked once for each place into which it was inlined.
    let linked = link_section::linked::<Description>();
    let distinct: HashMap<_, _> =
        linked.map(|description| (description.instance, description)).collect();
    let mut counts = HashMap::new();
    for description in distinct.values() {
        *counts.entry(portable_id(description)).or_insert(0) += 1;
    }
    let mut table = Table::default();
    for description in distinct.values() {
        let mut id = Fnv(portable_id(description));
        // Twins have the same text, position and type names, as when one macro call repeats a UDF.
        // Only this build can tell them apart, so they get ids that no other build has.
        if counts[&id.0] > 1 {
            (build_id::own(), description.instance.0).hash(&mut id);
        }
        table.insert(description, id.0);
    }
    RwLock::new(table)
}

impl Table {
    fn insert(&mut self, description: &Description, id: UdfId) -> &'static Entry {
        let Description { site, unpack, instance, .. } = *description;
        self.by_instance.entry(instance).or_insert_with(|| {
            let entry = Entry { id, site, unpack, has_warned: AtomicBool::new(false) };
            let entry = &*Box::leak(Box::new(entry));
            self.by_id.insert(id, entry);
            entry
        })
    }
}

fn portable_id(description: &Description) -> UdfId {
    let Site { text_hash, module, package_version, line, column, places, .. } = description.site;
    let mut id = Fnv(0x6c62_272e_07bb_0142_62b8_2175_6295_c58d);
    id.write(&text_hash.to_le_bytes());
    id.write(&line.to_le_bytes());
    id.write(&column.to_le_bytes());
    let texts = [*module, package_version.unwrap_or_default(), description.type_name];
    for text in texts.into_iter().chain(places.iter().map(|place| place.name)) {
        id.write(text.as_bytes());
        id.write(&[0]);
    }
    id.0
}

/// 128-bit FNV-1a. The standard library's hashers may differ between targets and releases.
struct Fnv(u128);

impl Hasher for Fnv {
    fn write(&mut self, bytes: &[u8]) {
        const PRIME: u128 = (1 << 88) + 0x13b;
        self.0 =
            bytes.iter().fold(self.0, |hash, byte| (hash ^ u128::from(*byte)).wrapping_mul(PRIME));
    }

    fn finish(&self) -> u64 {
        self.0 as u64
    }
}
