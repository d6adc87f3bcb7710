//! A loopback proxy that limits bandwidth. The benchmarks use it too.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

pub(crate) struct SlowLink {
    pub url: String,
    bytes: Arc<AtomicUsize>,
}

impl SlowLink {
    /// Leads to a NATS server on this port. The limit is for each direction of each connection.
    pub(crate) fn to(port: u16, megabits: f64) -> SlowLink {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("nats://{}", listener.local_addr().unwrap());
        let link = SlowLink { url, bytes: Arc::default() };
        let bytes = Arc::clone(&link.bytes);
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let Ok(server) = TcpStream::connect(("127.0.0.1", port)) else { continue };
                for (from, to) in [(&client, &server), (&server, &client)] {
                    let (from, to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
                    let bytes = Arc::clone(&bytes);
                    thread::spawn(move || relay(from, to, megabits, &bytes));
                }
            }
        });
        link
    }

    /// The bytes that have crossed, in both directions together.
    pub(crate) fn bytes(&self) -> usize {
        self.bytes.load(Relaxed)
    }
}

fn relay(mut from: TcpStream, mut to: TcpStream, megabits: f64, bytes: &AtomicUsize) {
    to.set_nodelay(true).ok();
    // The time that this thread oversleeps is made up for, but not the time that the link is idle.
    let (mut buffer, mut lateness) = ([0; 16 << 10], Duration::ZERO);
    while let Ok(length @ 1..) = from.read(&mut buffer) {
        let due =
            Instant::now() - lateness + Duration::from_secs_f64(length as f64 * 8e-6 / megabits);
        thread::sleep(due.saturating_duration_since(Instant::now()));
        bytes.fetch_add(length, Relaxed);
        if to.write_all(&buffer[..length]).is_err() {
            break;
        }
        lateness = due.elapsed();
    }
    to.shutdown(Shutdown::Both).ok();
}
