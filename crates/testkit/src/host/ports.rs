//! Ports that stay free until their server binds them, and across its restarts.
//!
//! A port from `bind(0)` may be handed to an outgoing connection in the meantime, so these lie
//! outside the ephemeral range. None is used twice, so a late retry never reaches another test.

use std::{
    fs,
    net::{Ipv4Addr, SocketAddr, UdpSocket},
    ops::{Range, RangeInclusive},
};

use anyhow::{Context, Result};
use parking_lot::Mutex;
use rand::seq::SliceRandom;
use tokio::net::TcpSocket;

const BLOCK: u16 = 100;

struct Reserved {
    unused: Range<u16>,
    /// Holding a block's first UDP port tells other test processes that the block is taken.
    claims: Vec<UdpSocket>,
}

static RESERVED: Mutex<Reserved> = Mutex::new(Reserved { unused: 0..0, claims: Vec::new() });

/// A loopback address at which nothing listens.
pub fn free_address() -> Result<SocketAddr> {
    let mut reserved = RESERVED.lock();
    loop {
        let Some(port) = reserved.unused.next() else {
            let (first, claim) = claim_block().context("no block of free ports is left")?;
            reserved.unused = first..first + BLOCK;
            reserved.claims.push(claim);
            continue;
        };
        let address = SocketAddr::from((Ipv4Addr::LOCALHOST, port));
        // The probe does not listen: a copy of it in a child being spawned would block the port.
        if bound_socket(address).is_ok() {
            return Ok(address);
        }
    }
}

pub(crate) fn bound_socket(address: SocketAddr) -> Result<TcpSocket> {
    let socket = TcpSocket::new_v4()?;
    socket.set_reuseaddr(true)?;
    socket.bind(address).with_context(|| format!("could not bind {address}"))?;
    Ok(socket)
}

fn claim_block() -> Option<(u16, UdpSocket)> {
    let ephemeral = ephemeral_range().unwrap_or(32_768..=60_999);
    let mut blocks: Vec<u16> = (20_000..65_400).step_by(BLOCK.into()).collect();
    blocks.shuffle(&mut rand::rng());
    // Ephemeral blocks are a last resort, for machines where that range covers everything.
    blocks.sort_by_key(|first| ephemeral.contains(first) || ephemeral.contains(&(first + BLOCK)));
    blocks
        .into_iter()
        .find_map(|first| Some((first, UdpSocket::bind((Ipv4Addr::LOCALHOST, first)).ok()?)))
}

fn ephemeral_range() -> Option<RangeInclusive<u16>> {
    let text = fs::read_to_string("/proc/sys/net/ipv4/ip_local_port_range").ok()?;
    let mut bounds = text.split_whitespace().map(str::parse);
    Some(bounds.next()?.ok()?..=bounds.next()?.ok()?)
}
