//! Where the SQL runs.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpStream, ToSocketAddrs};
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Result, anyhow};
use datafusion::prelude::SessionContext;
use url::Url;

const DEFAULT_PORT: u16 = 50050;
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Clone, Debug)]
pub enum Address {
    /// DataFusion in this process.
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

/// Opens HTTP/2, which a scheduler answers with its settings. Ballista's client would wait far longer.
fn greet(address: &SocketAddr) -> io::Result<()> {
    const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
    const SETTINGS: u8 = 4;
    let (mut stream, mut frame) = (TcpStream::connect_timeout(address, PATIENCE)?, [0; 9]);
    stream.set_read_timeout(Some(PATIENCE))?;
    match stream.write_all(PREFACE).and_then(|()| stream.read_exact(&mut frame)) {
        Ok(()) if frame[3] == SETTINGS => Ok(()),
        _ => Err(io::Error::other("what listens there does not answer as a scheduler")),
    }
}

impl Address {
    pub(crate) fn check(&self) -> Result<()> {
        let Self::Scheduler(address) = self else { return Ok(()) };
        anyhow::ensure!(
            cfg!(feature = "ballista"),
            "this gramstore was built without Ballista\n  help: build it with --features cluster"
        );
        let unknown = Err(io::ErrorKind::NotFound.into());
        let reached = address
            .to_socket_addrs()
            .and_then(|all| all.fold(unknown, |reached, address| reached.or_else(|_| greet(&address))));
        reached.map_err(|error| anyhow!("cannot reach the scheduler at df://{address}: {error}\n  help: check that ballista-scheduler runs there"))
    }

    pub(crate) async fn context(&self) -> Result<SessionContext> {
        match self {
            #[cfg(feature = "ballista")]
            Self::Scheduler(address) => {
                use ballista::prelude::SessionContextExt;
                let context = SessionContext::remote(&format!("df://{address}")).await?;
                // Under the adaptive planner of Ballista 55, a job that loses an executor never ends.
                context
                    .state_ref()
                    .write()
                    .config_mut()
                    .options_mut()
                    .set("ballista.planner.adaptive.enabled", "false")?;
                Ok(context)
            }
            _ => Ok(SessionContext::new()),
        }
    }
}
