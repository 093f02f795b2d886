//! Changes a collection in place, for the models of collections and of iterators.

use crate::lint::flow::interpret::{Interpreter, Step};
use crate::lint::flow::state::{Collection, End, Kind, Projection, Value};
use crate::lint::semantic::CollectionKind;
use crate::lint::source::Span;

/// Adds an item as `extend` does.
pub fn add<'a>(
    it: &mut Interpreter<'a>,
    whole: &Value<'a>,
    item: Value<'a>,
    span: Span,
) -> Step<()> {
    change(it, whole, span, |it, collection| match collection.kind {
        CollectionKind::Map => {
            let [key, value] =
                ["0", "1"].map(|name| it.state.project(&item, Projection::Field(name)));
            it.state.insert(collection, key, value);
        }
        CollectionKind::Set => it.state.insert(collection, item.clone(), item),
        _ => it.state.push(collection, End::Back, item),
    });
    Ok(())
}

/// Changes the collection that is now in the place of `whole`.
pub fn change<'a>(
    it: &mut Interpreter<'a>,
    whole: &Value<'a>,
    span: Span,
    work: impl FnOnce(&mut Interpreter<'a>, &mut Collection<'a>),
) {
    let now = it.state.refresh(whole.clone().borrow(true));
    if let Kind::Collection(collection) = &now.kind {
        let mut changed = Collection::clone(collection);
        work(it, &mut changed);
        let inputs = changed.items.iter().fold(now.symbol.inputs, |all, item| {
            all | item.value.symbol.inputs | item.is_present.inputs
        });
        let changed = changed.into_value(it.state.logic.fresh(inputs));
        it.state.write(&now, changed, span);
    }
}
