//! Spares the crate's deserializers from spelling out the requests that they treat alike.

/// Answers each `Deserializer` method on the left with the one on the right.
macro_rules! forward_requests {
    ($($from:ident($($name:tt: $type:ty),*) => $to:ident($($argument:expr),*);)*) => {$(
        #[inline]
        fn $from<V: Visitor<'de>>(self, $($name: $type,)* it: V) -> Result<V::Value, Self::Error> {
            self.$to($($argument,)* it)
        }
    )*};
}

pub(crate) use forward_requests;
