//! The layers that lie under and over TLS on each connection.
//!
//! `ureq` makes a whole exchange on the calling thread, and gives a transport no view of the
//! request. So the client and these layers talk through variables of that thread.

use std::cell::Cell;

use ureq::Error;
use ureq::config::Config;
use ureq::http::Uri;
use ureq::unversioned::resolver::{DefaultResolver, ResolvedSocketAddrs, Resolver};
use ureq::unversioned::transport::{
    Buffers, ConnectionDetails, Connector, NextTimeout, TcpConnector, Transport,
};

use crate::error::is_disconnection;

thread_local! {
    /// Whether the exchange opened a connection, and did not take one from the pool.
    pub(crate) static HAS_DIALLED: Cell<bool> = const { Cell::new(false) };
    /// Whether the server hung up while the request was being sent.
    pub(crate) static IS_CUT_SHORT: Cell<bool> = const { Cell::new(false) };
    /// The scheme and host to put before the path of the next request, which goes to a proxy.
    pub(crate) static FORWARD_TO: Cell<Option<String>> = const { Cell::new(None) };
}

/// Leaves names to [`Dialler`], so that a request on a pooled connection looks nothing up.
#[derive(Debug)]
pub(crate) struct LateResolver;

impl Resolver for LateResolver {
    fn resolve(&self, _: &Uri, _: &Config, _: NextTimeout) -> Result<ResolvedSocketAddrs, Error> {
        Ok(self.empty())
    }
}

/// Looks a host up and connects to it, unless there is a tunnel to it already.
#[derive(Debug)]
pub(crate) struct Dialler;

impl<In: Transport> Connector<In> for Dialler {
    type Out = Box<dyn Transport>;

    fn connect(
        &self,
        details: &ConnectionDetails,
        tunnel: Option<In>,
    ) -> Result<Option<Self::Out>, Error> {
        if let Some(tunnel) = tunnel {
            return Ok(Some(tunnel.boxed()));
        }
        HAS_DIALLED.set(true);
        let resolved = ConnectionDetails {
            addrs: DefaultResolver::default().resolve(
                details.uri,
                details.config,
                details.timeout,
            )?,
            current_time: details.current_time.clone(),
            run_connector: details.run_connector.clone(),
            register_shutdown: details.register_shutdown.clone(),
            ..*details
        };
        let socket = TcpConnector::default().connect(&resolved, None::<()>)?;
        Ok(socket.map(|socket| Socket { inner: socket.boxed(), is_broken: false }.boxed()))
    }
}

/// A connection that goes on to read after the server has stopped listening, because a server that
/// refuses a large body answers first and then hangs up.
#[derive(Debug)]
struct Socket {
    inner: Box<dyn Transport>,
    is_broken: bool,
}

impl Transport for Socket {
    fn buffers(&mut self) -> &mut dyn Buffers {
        self.inner.buffers()
    }

    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), Error> {
        if !self.is_broken {
            match self.inner.transmit_output(amount, timeout) {
                Err(Error::Io(error)) if is_disconnection(error.kind()) => self.is_broken = true,
                other => return other,
            }
        }
        IS_CUT_SHORT.set(true);
        Ok(())
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, Error> {
        self.inner.await_input(timeout)
    }

    fn is_open(&mut self) -> bool {
        !self.is_broken && self.inner.is_open()
    }
}

/// Lets a request name a whole URL, as a proxy expects for `http`. `ureq` itself would ask for a
/// tunnel, which proxies commonly allow only to port 443.
#[derive(Debug)]
pub(crate) struct Forwarder;

impl<In: Transport> Connector<In> for Forwarder {
    type Out = Forwarding<In>;

    fn connect(
        &self,
        _: &ConnectionDetails,
        inner: Option<In>,
    ) -> Result<Option<Self::Out>, Error> {
        Ok(inner.map(Forwarding))
    }
}

#[derive(Debug)]
pub(crate) struct Forwarding<T>(T);

impl<T: Transport> Transport for Forwarding<T> {
    fn buffers(&mut self) -> &mut dyn Buffers {
        self.0.buffers()
    }

    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), Error> {
        let Some(origin) = FORWARD_TO.take() else {
            return self.0.transmit_output(amount, timeout);
        };
        let buffer = self.0.buffers().output();
        let (capacity, head) = (buffer.len(), &buffer[..amount]);
        let path = head.iter().position(|byte| *byte == b' ').map_or(0, |space| space + 1);
        let head = [&head[..path], origin.as_bytes(), &head[path..]].concat();
        head.chunks(capacity).try_for_each(|chunk| {
            self.0.buffers().output()[..chunk.len()].copy_from_slice(chunk);
            self.0.transmit_output(chunk.len(), timeout)
        })
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, Error> {
        self.0.await_input(timeout)
    }

    fn is_open(&mut self) -> bool {
        self.0.is_open()
    }

    fn is_tls(&self) -> bool {
        self.0.is_tls()
    }
}
