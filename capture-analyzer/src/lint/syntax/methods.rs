//! What the standard library's methods do to their receivers.

/// It gives an owned copy of all of its receiver.
pub fn copies(method: &str) -> bool {
    matches!(method, "clone" | "to_owned" | "to_vec" | "to_string")
}

/// It gives its receiver again, seen another way.
pub fn is_view(method: &str) -> bool {
    matches!(
        method,
        "as_ref"
            | "as_slice"
            | "as_str"
            | "as_bytes"
            | "as_deref"
            | "deref"
            | "borrow"
            | "iter"
            | "into_iter"
            | "values"
            | "into_values"
            | "cloned"
            | "copied"
            | "into_boxed_slice"
            | "into_vec"
            | "by_ref"
    )
}

/// It is known to leave its receiver as it is.
pub fn only_reads(method: &str) -> bool {
    copies(method)
        || (is_view(method) && method != "by_ref")
        || matches!(
            method,
            "len"
                | "is_empty"
                | "get"
                | "first"
                | "last"
                | "keys"
                | "contains"
                | "contains_key"
                | "is_some"
                | "is_none"
                | "is_ok"
                | "is_err"
                | "unwrap"
                | "expect"
                | "chunks"
                | "windows"
                | "join"
                | "starts_with"
                | "ends_with"
                | "chars"
                | "lines"
                | "binary_search"
                | "capacity"
        )
}

/// On a collection, a string or an option, it changes the contents.
pub fn changes(method: &str) -> bool {
    const FAMILIES: [&str; 8] =
        ["push", "pop", "sort", "extend", "retain", "dedup", "remove", "resize"];
    FAMILIES.iter().any(|family| method.starts_with(family))
        || lends(method)
        || matches!(
            method,
            "insert"
                | "insert_str"
                | "clear"
                | "truncate"
                | "append"
                | "drain"
                | "reverse"
                | "swap"
                | "swap_remove"
                | "fill"
                | "split_off"
                | "rotate_left"
                | "rotate_right"
                | "copy_from_slice"
                | "clone_from"
                | "get_or_insert"
                | "get_or_insert_with"
                | "make_ascii_lowercase"
                | "make_ascii_uppercase"
        )
}

/// It changes nothing yet, but gives the means to.
pub fn lends(method: &str) -> bool {
    matches!(
        method,
        "entry" | "iter_mut" | "values_mut" | "get_mut" | "first_mut" | "last_mut" | "chunks_mut"
    )
}

/// It blocks until another thread gives a signal.
pub fn waits_for_signal(method: &str) -> bool {
    method.starts_with("wait") || matches!(method, "notified" | "changed")
}

/// It may block until another thread has done something, or tell whether it has.
pub fn may_wait(method: &str) -> bool {
    waits_for_signal(method)
        || method.contains("recv")
        || ["join", "acquire", "shutdown"].iter().any(|family| method.starts_with(family))
        || matches!(method, "lock" | "read" | "write" | "load" | "is_finished" | "abort" | "send")
}
