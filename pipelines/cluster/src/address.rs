//! The address of the engine that runs a build's SQL: a Ballista scheduler, or DataFusion in this process.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpStream, ToSocketAddrs};
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Result, anyhow};
use url::Url;

const DEFAULT_PORT: u16 = 50050;
/// How long a Ballista scheduler may take to accept a connection, and then again to answer the HTTP/2 greeting.
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Clone, Debug)]
pub enum Address {
    /// Runs the build's SQL on DataFusion in this process, without a cluster.
    Embedded,
    /// A Ballista scheduler, as `HOST:PORT`.
    Scheduler(String),
}

impl FromStr for Address {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if text == "embedded" {
            return Ok(Self::Embedded);
        }
        let url = Url::parse(text).ok().filter(|url| url.scheme() == "df" && url.username().is_empty());
        let address = url.and_then(|url| Some(format!("{}:{}", url.host_str()?, url.port().unwrap_or(DEFAULT_PORT))));
        address.map(Self::Scheduler).ok_or("expected df://HOST:PORT")
    }
}

/// Checks that a Ballista scheduler listens at a socket address, by sending the HTTP/2 preface and expecting a settings
/// frame. Ballista's own client would take far longer to fail.
fn greet(address: &SocketAddr) -> io::Result<()> {
    const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
    const SETTINGS: u8 = 4;
    const FRAME_HEADER_BYTES: usize = 9;
    const FRAME_TYPE_AT: usize = 3;
    let mut stream = TcpStream::connect_timeout(address, PATIENCE)?;
    stream.set_read_timeout(Some(PATIENCE))?;
    let mut header = [0; FRAME_HEADER_BYTES];
    let exchanged = stream.write_all(PREFACE).and_then(|()| stream.read_exact(&mut header));
    match exchanged {
        Ok(()) if header[FRAME_TYPE_AT] == SETTINGS => Ok(()),
        _ => Err(io::Error::other("what listens there does not answer as a scheduler")),
    }
}

/// Checks that a Ballista scheduler answers at one of the IP addresses of a host, trying each in turn. Fails with the
/// error of the last.
fn greet_any(host_and_port: &str) -> io::Result<()> {
    let mut last_error = io::ErrorKind::NotFound.into();
    for address in host_and_port.to_socket_addrs()? {
        match greet(&address) {
            Ok(()) => return Ok(()),
            Err(error) => last_error = error,
        }
    }
    Err(last_error)
}

impl Address {
    pub(crate) fn check(&self) -> Result<()> {
        let Self::Scheduler(address) = self else { return Ok(()) };
        anyhow::ensure!(
            cfg!(feature = "ballista"),
            "this gramstore was built without Ballista\n  help: install the archive of ops/package, or build it with --features cluster"
        );
        let help = "check that ballista-scheduler runs there";
        greet_any(address)
            .map_err(|error| anyhow!("cannot reach the scheduler at df://{address}: {error}\n  help: {help}"))
    }
}
