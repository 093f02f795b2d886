//! The three programs of .NET for Apache Spark's guide to broadcast variables, and the form of
//! the same fault that Rust programs meet by themselves.
//!
//! Three of them fail on purpose. `cargo udf check` flags the lines at which they do.

use serde::{Deserialize, Serialize};
use udf_runtime::{Broadcast, Context, Error, udf};

/// What the programs print.
pub type Transcript = Vec<String>;

/// A UDF reads a broadcast, and works until the broadcast is destroyed.
#[udf]
pub fn use_after_destroy(ctx: &Context, out: &mut Transcript) -> Result<(), Error> {
    let greeting = ctx.broadcast("Hello".to_owned())?;
    #[udf]
    let greet = |name: &str| format!("{}, {name}", greeting.value());
    out.push(greet.manifest()?.to_string());
    out.extend(ctx.map(&greet, names())?);

    greeting.destroy()?;
    out.extend(ctx.map(&greet, names())?);
    Ok(())
}

/// `shout` never mentions the broadcast, but shares a scope with it, as C# lambdas do.
#[udf]
pub fn shared_scope(ctx: &Context, out: &mut Transcript) -> Result<(), Error> {
    let greeting = ctx.broadcast("Hello".to_owned())?;
    #[udf]
    let greet = |name: &str| format!("{}, {name}", greeting.value());
    out.extend(ctx.map(&greet, names())?);
    greeting.destroy()?;

    #[udf(capture = scope)]
    let shout = |name: &str| name.to_uppercase();
    out.extend(ctx.map(&shout, names())?);
    Ok(())
}

/// The same program under plain `#[udf]`, which ships only what `shout` uses.
#[udf]
pub fn exact_capture(ctx: &Context, out: &mut Transcript) -> Result<(), Error> {
    let greeting = ctx.broadcast("Hello".to_owned())?;
    #[udf]
    let greet = |name: &str| format!("{}, {name}", greeting.value());
    out.extend(ctx.map(&greet, names())?);
    greeting.destroy()?;

    #[udf]
    let shout = |name: &str| name.to_uppercase();
    out.push(shout.manifest()?.to_string());
    out.extend(ctx.map(&shout, names())?);
    Ok(())
}

/// The guide's fix: a block keeps the broadcast out of the scope that `shout` shares.
#[udf(capture = scope)]
pub fn scoped_block(ctx: &Context, out: &mut Transcript) -> Result<(), Error> {
    {
        let greeting = ctx.broadcast("Hello".to_owned())?;
        #[udf]
        let greet = |name: &str| format!("{}, {name}", greeting.value());
        out.extend(ctx.map(&greet, names())?);
        greeting.destroy()?;
    }

    #[udf]
    let shout = |name: &str| name.to_uppercase();
    out.push(shout.manifest()?.to_string());
    out.extend(ctx.map(&shout, names())?);
    Ok(())
}

#[derive(Clone, Serialize, Deserialize)]
struct Model {
    weight: usize,
    inner: Inner,
}

#[derive(Clone, Serialize, Deserialize)]
struct Inner {
    table: Broadcast<Vec<usize>>,
}

impl Model {
    fn score(&self, name: &str) -> usize {
        name.len() * self.weight
    }
}

/// Reading a field ships that field. Calling a method ships the struct, and the handle in it.
#[udf]
pub fn whole_struct(ctx: &Context, out: &mut Transcript) -> Result<(), Error> {
    let model = Model { weight: 10, inner: Inner { table: ctx.broadcast(vec![1, 2, 3])? } };
    model.inner.table.destroy()?;

    #[udf]
    let by_field = |name: &str| (name.len() * model.weight).to_string();
    out.push(by_field.manifest()?.to_string());
    out.extend(ctx.map(&by_field, names())?);

    #[udf]
    let by_method = |name: &str| model.score(name).to_string();
    out.extend(ctx.map(&by_method, names())?);
    Ok(())
}

fn names() -> [String; 2] {
    ["driver".to_owned(), "worker".to_owned()]
}
