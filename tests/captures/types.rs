use std::collections::HashMap;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use udf_runtime::{Udf, udf};

use crate::check;

case!(borrowed_captures {
    let (text, numbers, map) = (String::from("ab"), [1, 2, 3], HashMap::from([(1, 'x')]));
    let (text, numbers, map, path): (&str, &[u32], _, _) = (&text, &numbers[1..], &map, Path::new("a/b"));
} ships ["text", "numbers", "map", "path"] on [1] =>
    |x: u32| (text == "ab", numbers.contains(&x), map.get(&x).copied(), path.join("c")));

case!(a_borrowed_field { struct View<'a> { text: &'a str } let owned = String::from("ab"); let view = View { text: &owned }; }
    ships ["view.text"] on [1] => |x: usize| view.text[x..].to_owned());

case!(a_mutable_reference_that_is_only_read { let mut owned = vec![1, 2]; let numbers = &mut owned; numbers.push(3); }
    ships ["numbers"] on [1] => |x: usize| x + numbers.len());

case!(untyped_literals { let (big, scale, fallback) = (5_000_000_000, 0.5, None); }
    ships ["big", "scale", "fallback"] on [1] => |x: u64| (x + big, scale * 3.0_f32, Some(x).xor(fallback)));

case!(a_return_type_with_a_question_mark { let base = 10; } ships ["base"] on ["12".to_owned(), "x".to_owned()] =>
    |text: String| -> Result<u32, String> { Ok(u32::from_str_radix(&text, base).map_err(|error| error.to_string())? + 1) });

case!(many_captures {
    let [a, b, c, d, e, f, g, h, i, j, k, l, m] = [1_u32; 13];
    let [n, o, p, q, r, s, t, u, v, w, x, y, z] = [2_u32; 13];
} ships ["a", "b", "c", "d", "e", "f", "g", "h", "i", "j", "k", "l", "m", "n", "o", "p", "q", "r", "s", "t", "u", "v", "w", "x", "y", "z"]
    on [()] => |(): ()| [a, b, c, d, e, f, g, h, i, j, k, l, m, n, o, p, q, r, s, t, u, v, w, x, y, z]);

#[test]
#[udf]
fn borrowed_parameters() {
    udf_runtime::init();
    #[udf]
    let sizes = |text: &str, bytes: &[u8], words: &[String], path: &Path, note: Option<&str>| {
        [text.len(), bytes.len(), words.len(), path.iter().count(), note.map_or(9, str::len)]
    };
    let row = |length, note| {
        ("é".to_owned(), vec![255; length], vec![String::new()], PathBuf::from("a/b"), note)
    };
    check(
        &sizes,
        &[],
        [row(0, None), row(100, Some("abc".to_owned()))],
        &[[2, 0, 1, 2, 9], [2, 100, 1, 2, 3]],
    );
}

#[test]
#[udf]
fn from_no_parameters_to_twelve() {
    udf_runtime::init();
    #[udf]
    let none = || 1;
    check(&none, &[], [(), ()], &[1, 1]);
    #[udf]
    let twelve =
        |a: u8, b: u8, c: u8, d: u8, e: u8, f: u8, g: u8, h: u8, i: u8, j: u8, k: u8, l: &str| {
            format!("{}{l}", a + b + c + d + e + f + g + h + i + j + k)
        };
    check(&twelve, &[], [(1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, "!".to_owned())], &["66!".to_owned()]);
}

#[test]
#[udf]
fn parameter_types_are_inferred() {
    udf_runtime::init();
    #[udf]
    let expected: Udf<String, usize> = |text| text.len();
    check(&expected, &[], ["abc".to_owned()], &[3]);
    #[udf]
    let from_use = |x| x;
    check(&from_use, &[], ['a'], &['a']);
}

#[test]
#[udf]
fn move_needs_no_clone() {
    udf_runtime::init();
    #[derive(Serialize, Deserialize)]
    struct Unique(u32);
    impl Unique {
        fn get(&self) -> u32 {
            self.0
        }
    }
    let (unique, pair, text) = (Unique(2), (String::from("kept"), 1), "abc");
    #[udf]
    let add = move |x: usize| x + unique.get() as usize + pair.0.len() + text.len();
    check(&add, &["unique", "pair.0", "text"], [1], &[10]);
    assert_eq!(pair.0, "kept");
}

#[test]
#[udf]
fn a_udf_outlives_what_it_borrowed() {
    udf_runtime::init();
    let prefixed = {
        let owned = String::from("pre");
        let prefix = owned.as_str();
        #[udf]
        let prefixed = |text: &str| [prefix, text].concat();
        prefixed
    };
    check(&prefixed.clone(), &["prefix"], ["fix".to_owned()], &["prefix".to_owned()]);
}

#[test]
#[udf]
fn a_borrowed_cow_is_copied_like_a_reference() {
    use std::borrow::Cow;

    #[allow(clippy::ptr_arg)]
    fn describe(name: Cow<str>, sizes: &Cow<[u8]>) -> udf_runtime::Udf<(), String> {
        #[udf]
        let copies = || format!("{name} {sizes:?}");
        #[udf]
        let moves = move || copies.call(()) + &name + &sizes.len().to_string();
        moves
    }
    let (name, sizes) = (b"cow".to_vec(), vec![1, 2]);
    let bytes =
        describe(String::from_utf8_lossy(&name), &Cow::Borrowed(&sizes)).to_bytes().unwrap();
    drop((name, sizes));
    assert_eq!(
        udf_runtime::Udf::<(), String>::from_bytes(&bytes).unwrap().call(()),
        "cow [1, 2]cow2"
    );
}
