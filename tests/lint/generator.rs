//! Writes random functions that make, alias, capture, destroy and use broadcasts.
//!
//! It knows types and scopes, and nothing of which handles are alive: only running tells that.

use support::Rng;

/// What the functions call.
pub const HELPERS: &str = "\
use serde::{Deserialize, Serialize};
use std::{cell::RefCell, collections::*, rc::Rc, sync::{Arc, Mutex}};
use udf_runtime::{Aggregate, Broadcast, Context, Error, Udf, udf};
#[derive(Clone, Serialize, Deserialize)]
struct Model { bias: u32, table: Broadcast<u32> }
impl Model {
    fn shift(&self, x: u32) -> u32 { x + self.bias }
    fn look_up(&self, x: u32) -> u32 { x + self.table.value() }
    fn close(&self) -> Result<(), Error> { release(&self.table) }
}
fn release(table: &Broadcast<u32>) -> Result<(), Error> { table.destroy() }
fn run(ctx: &Context, udf: &Udf<u32, u32>) -> Result<Vec<u32>, Error> { ctx.map(udf, [1]) }
#[udf]
fn reader(table: &Broadcast<u32>) -> Udf<u32, u32> { #[udf] let add = |x: u32| x + table.value(); add }
#[udf]
fn plus() -> Udf<(u32, u32), u32> { #[udf] let plus = |a: u32, b: u32| a + b; plus }
struct Guard(Broadcast<u32>);
impl Drop for Guard { fn drop(&mut self) { let _ = self.0.destroy(); } }
trait Stage { fn run(&self) -> u32; }
impl Stage for Model { fn run(&self) -> u32 { self.look_up(1) } }
impl std::fmt::Display for Model {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result { self.table.value().fmt(f) }
}
async fn release_later(table: Broadcast<u32>) -> Result<(), Error> { table.destroy() }
fn block_on<T>(future: impl Future<Output = T>) -> T {
    let mut context = std::task::Context::from_waker(std::task::Waker::noop());
    let std::task::Poll::Ready(result) = std::pin::pin!(future).poll(&mut context) else { panic!() };
    result
}
";

/// One statement a line. The lint cannot know the two flags, nor the number of rounds.
pub fn function(seed: u64) -> String {
    let mut writer = Writer { rng: Rng::with_seed(seed), ..Writer::default() };
    writer.make();
    writer.statements(6..14);
    let signature = "(ctx: &Context, a: bool, b: bool, rounds: u32) -> Result<(), Error>";
    format!("#[udf]\nfn program_{seed}{signature} {{\n{}Ok(())\n}}\n", writer.text)
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Handle,
    Model,
    Udf,
    PerWorker,
    PerThread,
    Aggregate,
    /// An index into [`CONTAINERS`].
    Container(usize),
}

/// How to make a container of the handle `@`, store that in the container `$`, and get one out.
const CONTAINERS: [[&str; 3]; 6] = [
    ["Rc::new(RefCell::new(@))", "*$.borrow_mut() = @;", "$.borrow().clone()"],
    [
        "Arc::new(Mutex::new(vec![@]))",
        "$.lock().unwrap().push(@);",
        "$.lock().unwrap().last().unwrap().clone()",
    ],
    ["RefCell::new(Some(@))", "$.replace(Some(@));", "$.borrow().clone().unwrap()"],
    ["VecDeque::from([@])", "$.push_front(@);", "$.iter().next().cloned().unwrap()"],
    ["HashMap::from([(\"k\", @)])", "$.insert(\"k\", @);", "$[\"k\"].clone()"],
    ["Box::new([@])", "$[0] = @;", "$[0].clone()"],
];

#[derive(Default)]
struct Writer {
    rng: Rng,
    text: String,
    /// The places in scope.
    places: Vec<(Kind, String)>,
    names: usize,
    depth: usize,
    is_in_loop: bool,
}

impl Writer {
    fn statements(&mut self, count: std::ops::Range<usize>) {
        for _ in 0..self.rng.usize(count) {
            match self.rng.u8(..25) {
                0..2 => self.make(),
                2..5 => self.alias(),
                5..9 => self.capture(),
                9..11 => self.destroy(),
                11 => self.rebind(),
                12..15 if self.depth < 2 => self.nest(),
                15..19 => self.container(),
                19 => self.aggregate(),
                _ => self.run(),
            }
        }
    }

    fn make(&mut self) {
        self.declare(Kind::Handle, "ctx.broadcast(1_u32)?");
    }

    fn alias(&mut self) {
        let [first, second] = [(); 2].map(|()| self.handle());
        let (kind, value, inside) = match self.rng.u8(..6) {
            0 => (Kind::Handle, format!("{first}.clone()"), None),
            1 => (Kind::Handle, format!("{{ let moved = {first}.clone(); moved }}"), None),
            2 => {
                let value = format!("if b {{ {first}.clone() }} else {{ {second}.clone() }}");
                (Kind::Handle, value, None)
            }
            3 => (Kind::Handle, format!("Some({first}.clone()).unwrap()"), None),
            4 => {
                let name = self.name();
                self.line(&format!("let mut {name} = ({first}.clone(), {second}.clone());"));
                return self.places.extend([0, 1].map(|at| (Kind::Handle, format!("{name}.{at}"))));
            }
            _ => {
                (Kind::Model, format!("Model {{ bias: 1, table: {first}.clone() }}"), Some("table"))
            }
        };
        let name = self.declare(kind, &value);
        self.places.extend(inside.map(|field| (Kind::Handle, format!("{name}.{field}"))));
    }

    fn container(&mut self) {
        let (form, handle) = (self.rng.usize(..CONTAINERS.len()), self.handle() + ".clone()");
        let known = self.places.iter().filter(|place| matches!(place.0, Kind::Container(_)));
        let known = self.rng.choice(known.cloned().collect::<Vec<_>>());
        let Some((kind @ Kind::Container(form), name)) = known.filter(|_| self.rng.u8(..4) > 0)
        else {
            self.declare(Kind::Container(form), &CONTAINERS[form][0].replace('@', &handle));
            return;
        };
        let [_, store, load] =
            CONTAINERS[form].map(|it| it.replace('@', &handle).replace('$', &name));
        match self.rng.u8(..5) {
            0 => _ = self.declare(kind, &format!("{name}.clone()")),
            1 | 2 => self.line(&store),
            _ => _ = self.declare(Kind::Handle, &load),
        }
    }

    fn capture(&mut self) {
        let (kind, options, head) = match self.rng.u8(..12) {
            0 => {
                let handle = self.handle();
                self.declare(Kind::Udf, &format!("reader(&{handle})"));
                return;
            }
            1 | 2 => (Kind::PerWorker, "per_worker,", "|| { let x = 1_u32; @ }"),
            3 | 4 => (Kind::PerThread, "per_thread,", "|| { let x = 1_u32; @ }"),
            5 => (
                Kind::Udf,
                "batch,",
                "|xs: Vec<u32>| -> Vec<u32> { xs.into_iter().map(|x| @).collect() }",
            ),
            _ => (Kind::Udf, "", "|x: u32| @"),
        };
        let (body, scope) =
            (self.body(), if self.rng.u8(..4) == 0 { "capture = scope" } else { "" });
        self.line(&format!("#[udf({options}{scope})]"));
        self.declare(kind, &head.replace('@', &body));
    }

    /// A number that is computed from `x`.
    fn body(&mut self) -> String {
        if let Some(state) = self.state().filter(|_| self.rng.bool()) {
            return format!("x + {state}");
        }
        match (self.rng.u8(..7), self.pick(Kind::Model), self.pick(Kind::Udf)) {
            (0, ..) => "x + 1".to_owned(),
            (1 | 2, Some(model), _) => format!("{model}.shift(x)"),
            (3, Some(model), _) => format!("{model}.look_up(x)"),
            (4, Some(model), _) => format!("x + {model}.bias"),
            (5, _, Some(udf)) => format!("{udf}.call(x)"),
            _ => format!("x + {}.value()", self.handle()),
        }
    }

    /// Reads some worker state, if there is any.
    fn state(&mut self) -> Option<String> {
        let shared = self.pick(Kind::PerWorker).map(|state| format!("*{state}.value()"));
        let own = self.pick(Kind::PerThread).map(|state| format!("{state}.with(|it| *it)"));
        self.rng.choice(shared.into_iter().chain(own).collect::<Vec<_>>())
    }

    fn aggregate(&mut self) {
        let (name, body) = (self.name(), self.body());
        self.line(&format!("#[udf] let {name} = |sum: u32, x: u32| sum + {body};"));
        let value = match (self.rng.u8(..3), self.pick(Kind::Udf)) {
            (0, Some(udf)) => format!("Aggregate::new(0, &plus(), &plus()).finish(&{udf})"),
            (1, _) => format!("Aggregate::new(0, &plus(), &{name})"),
            _ => format!("Aggregate::new(0, &{name}, &plus())"),
        };
        self.declare(Kind::Aggregate, &value);
    }

    fn destroy(&mut self) {
        let handle = self.handle();
        let call = match (self.rng.u8(..9), self.pick(Kind::Model)) {
            (0, Some(model)) => format!("{model}.close()?;"),
            (1, _) => format!("release(&{handle})?;"),
            (2, _) => format!("let _guard = Guard({handle}.clone());"),
            (3, _) => format!("drop(Guard({handle}.clone()));"),
            (4, _) => format!("[&{handle}].into_iter().try_for_each(release)?;"),
            (5, _) => {
                format!("std::thread::scope(|s| s.spawn(|| {handle}.destroy()).join().unwrap())?;")
            }
            (6, _) => format!("block_on(async {{ release_later({handle}.clone()).await }})?;"),
            _ => format!("{handle}.destroy()?;"),
        };
        self.line(&call);
        if self.rng.u8(..3) == 0 {
            self.line(&format!("{handle} = ctx.broadcast(2_u32)?;"));
        }
    }

    fn rebind(&mut self) {
        let (target, source) = (self.handle(), self.handle());
        self.line(&format!("{target} = {source}.clone();"));
    }

    fn run(&mut self) {
        if let Some(aggregate) = self.pick(Kind::Aggregate).filter(|_| self.rng.u8(..3) == 0) {
            return self.line(&format!("ctx.aggregate(&{aggregate}, [1, 2])?;"));
        }
        if let Some(state) = self.state().filter(|_| self.rng.u8(..6) == 0) {
            return self.line(&format!("let _ = {state};"));
        }
        let handle = self.handle();
        let call = match (self.rng.u8(..15), self.pick(Kind::Udf)) {
            (8, Some(udf)) => {
                format!("ctx.job(&{udf}).stream([1])?.collect::<Result<Vec<_>, _>>()?;")
            }
            (9, _) => format!("Some(&{handle}).map(|table| *table.value());"),
            (10, _) => {
                format!("(&Model {{ bias: 1, table: {handle}.clone() }} as &dyn Stage).run();")
            }
            (11, _) => format!("format!(\"{{}}\", Model {{ bias: 1, table: {handle}.clone() }});"),
            (12, _) => format!("let _ = release_later({handle}.clone());"),
            (0..3, Some(udf)) => format!("ctx.map(&{udf}, [1])?;"),
            (3, Some(udf)) => format!("run(ctx, &{udf})?;"),
            (4, Some(udf)) => format!("{udf}.to_bytes()?;"),
            (5, Some(udf)) => format!("{udf}.call(1);"),
            (6, _) => format!("{handle}.unpersist()?;"),
            (7, _) => format!("{handle}.id();"),
            _ => format!("{handle}.value();"),
        };
        self.line(&call);
    }

    fn nest(&mut self) {
        let condition = self.rng.choice(["a", "!a", "b", "!b"]).unwrap();
        let exit = if self.is_in_loop { "break;" } else { "return Ok(());" };
        let branch = format!("if {condition} {{");
        match self.rng.u8(..7) {
            0 => self.block("{", ""),
            1 => self.block(&branch, exit),
            2 => {
                self.block(&branch, "");
                self.block("else {", "");
            }
            3 | 4 => self.block(&branch, ""),
            kind => {
                let outer = std::mem::replace(&mut self.is_in_loop, true);
                self.block(if kind == 5 { "for _ in 0..2 {" } else { "for _ in 0..rounds {" }, "");
                self.is_in_loop = outer;
            }
        }
    }

    fn block(&mut self, opening: &str, last: &str) {
        let visible = self.places.len();
        self.line(opening);
        self.depth += 1;
        self.statements(1..4);
        self.depth -= 1;
        self.line(&format!("{last}}}"));
        self.places.truncate(visible);
    }

    fn declare(&mut self, kind: Kind, value: &str) -> String {
        let name = self.name();
        self.line(&format!("let mut {name} = {value};"));
        self.places.push((kind, name.clone()));
        name
    }

    fn name(&mut self) -> String {
        self.names += 1;
        format!("v{}", self.names)
    }

    fn handle(&mut self) -> String {
        self.pick(Kind::Handle).expect("the first statement makes one")
    }

    fn pick(&mut self, kind: Kind) -> Option<String> {
        let places: Vec<_> = self.places.iter().filter(|place| place.0 == kind).collect();
        self.rng.choice(places).map(|place| place.1.clone())
    }

    fn line(&mut self, line: &str) {
        self.text.extend([line, "\n"]);
    }
}
