//! Why a value of a column did not become an argument.

use std::fmt::{self, Display};

use serde::de::{Expected, Unexpected};

use super::column_type::sql_name;
use super::input::Column;
use crate::error::{Error, ErrorKind};

pub(super) type ReadResult<T> = Result<T, ReadError>;

#[derive(Debug)]
pub(super) enum ReadError {
    /// No failure: the parameter is not an `Option`, so the result is null.
    NullArgument,
    Mismatch(Box<Mismatch>),
}

#[derive(Debug, Default)]
pub(super) struct Mismatch {
    /// The innermost column, with its type, and the Rust type that it was read as.
    column: Option<(String, &'static str)>,
    detail: Option<String>,
}

impl ReadError {
    /// The two types say it all.
    #[cold]
    pub(super) fn types_differ() -> ReadError {
        ReadError::Mismatch(Box::default())
    }

    #[cold]
    pub(super) fn at_column(mut self, column: &Column, rust_type: &'static str) -> ReadError {
        if let ReadError::Mismatch(mismatch) = &mut self {
            mismatch.column.get_or_insert_with(|| (describe(column), rust_type));
        }
        self
    }
}

impl Mismatch {
    /// `input` is the name of the UDF's `In`.
    #[cold]
    pub(super) fn into_error(self, site: &str, columns: &[Column], input: &'static str) -> Error {
        let all = || columns.iter().map(describe).collect::<Vec<_>>().join(" and ");
        let (column, rust_type) = self.column.unwrap_or_else(|| (all(), input));
        // The types that hold several arguments, or a lent one, are not the ones that users wrote.
        let is_ours = rust_type.contains("::parameters::") || rust_type.contains("::lent_bytes::");
        let rust_type = if is_ours { input } else { rust_type };
        let rust_type = match without_paths(rust_type).replace("'_, ", "").as_str() {
            "Cow<str>" => "&str".to_owned(),
            "Cow<[u8]>" => "&[u8]".to_owned(),
            other => other.to_owned(),
        };
        let detail = self.detail.map(|detail| format!(": {detail}")).unwrap_or_default();
        let message = format!("{site} cannot read {column} as `{rust_type}` without loss{detail}");
        Error::new(ErrorKind::WrongType, message)
            .with_help("change the parameter's type, or cast the column")
    }
}

fn describe(column: &Column) -> String {
    format!("{} ({})", column.label, sql_name(&column.data_type))
}

/// `Vec<String>`, from `alloc::vec::Vec<alloc::string::String>`.
pub(super) fn without_paths(type_name: &str) -> String {
    let is_in_name = |letter: char| letter.is_alphanumeric() || letter == '_';
    let (paths, last) = type_name.rsplit_once("::").unwrap_or(("", type_name));
    paths.split("::").map(|part| part.trim_end_matches(is_in_name)).chain([last]).collect()
}

impl serde::de::Error for ReadError {
    #[cold]
    fn custom<T: Display>(detail: T) -> ReadError {
        ReadError::Mismatch(Box::new(Mismatch { column: None, detail: Some(detail.to_string()) }))
    }

    fn invalid_type(_: Unexpected, _: &dyn Expected) -> ReadError {
        ReadError::types_differ()
    }

    fn invalid_value(value: Unexpected, _: &dyn Expected) -> ReadError {
        ReadError::custom(format_args!("it holds the {value}"))
    }
}

impl Display for ReadError {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(match self {
            ReadError::NullArgument => "it is null",
            ReadError::Mismatch(mismatch) => {
                mismatch.detail.as_deref().unwrap_or("the types differ")
            }
        })
    }
}

impl std::error::Error for ReadError {}
