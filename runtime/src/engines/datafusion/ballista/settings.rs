//! The environment variables that give a process its role, and the scheduler's address.

use std::env;
use std::fmt::{self, Display};
use std::str::FromStr;
use std::time::Duration;

use tokio::net::TcpStream;

use crate::error::{Error, ErrorKind};

pub(super) const ROLE: &str = "UDF_BALLISTA_ROLE";

/// `None` if the variable is unset or empty. `expected` describes a `T`.
pub(super) fn variable<T: FromStr>(name: &str, expected: &str) -> Result<Option<T>, Error> {
    let Some(text) = env::var_os(name).filter(|text| !text.is_empty()) else { return Ok(None) };
    let value = text.to_str().and_then(|text| text.trim().parse().ok());
    value.map(Some).ok_or_else(|| invalid(name, &text.display(), expected))
}

pub(super) fn invalid(name: &str, value: &dyn Display, expected: &str) -> Error {
    Error::new(ErrorKind::Usage, format!("`{name}` cannot be `{value}`"))
        .with_help(format!("set it to {expected}, or leave it out"))
}

pub(super) fn check_is_client() -> Result<(), Error> {
    let Some(role) = variable::<String>(ROLE, "`scheduler` or `executor`")? else { return Ok(()) };
    let message = format!("`{ROLE}` is `{role}`, but this process goes on as a client");
    Err(Error::new(ErrorKind::Usage, message)
        .with_help("call `udf_runtime::init()` first in `main`"))
}

pub(super) struct Address {
    pub(super) host: String,
    pub(super) port: u16,
}

impl Address {
    /// Ballista's own `df://` may come first.
    pub(super) fn parse(text: &str) -> Result<Address, Error> {
        let parts = text.trim().trim_start_matches("df://").rsplit_once(':');
        let parts = parts.filter(|(host, _)| !host.is_empty() && !host.contains(['/', '@']));
        let address = parts
            .and_then(|(host, port)| Some(Address { host: host.into(), port: port.parse().ok()? }));
        address.ok_or_else(|| {
            Error::new(ErrorKind::Usage, format!("`{text}` is not the address of a scheduler"))
                .with_help("write a host and a port, as in `127.0.0.1:50050`")
        })
    }

    /// Ballista would connect only for the first query.
    pub(super) async fn probe(&self) -> Result<(), Error> {
        let connect = TcpStream::connect(self.to_string());
        let connected = tokio::time::timeout(Duration::from_secs(20), connect).await;
        connected.unwrap_or_else(|late| Err(late.into())).map(drop).map_err(|cause| {
            Error::new(ErrorKind::Engine, format!("no scheduler answers at {self}: {cause}"))
                .with_help(format!("start this program there with `{ROLE}=scheduler`"))
        })
    }
}

impl Display for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}:{}", self.host, self.port)
    }
}
