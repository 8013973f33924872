//! Which addresses may be contacted.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::{Ipv4Net, Ipv6Net};
use url::{Host, Url};

use crate::Net;

const fn v4(a: u8, b: u8, c: u8, prefix_len: u8) -> Ipv4Net {
    Ipv4Net::new_assert(Ipv4Addr::new(a, b, c, 0), prefix_len)
}

const fn v6(a: u16, b: u16, prefix_len: u8) -> Ipv6Net {
    Ipv6Net::new_assert(Ipv6Addr::new(a, b, 0, 0, 0, 0, 0, 0), prefix_len)
}

const SPECIAL_V4: [Ipv4Net; 14] = [
    v4(0, 0, 0, 8),       // this network
    v4(10, 0, 0, 8),      // private
    v4(100, 64, 0, 10),   // carrier-grade NAT
    v4(127, 0, 0, 8),     // loopback
    v4(169, 254, 0, 16),  // link-local, with the clouds' metadata services
    v4(172, 16, 0, 12),   // private
    v4(192, 0, 0, 24),    // protocol assignments
    v4(192, 0, 2, 24),    // documentation
    v4(192, 88, 99, 24),  // 6to4 relays
    v4(192, 168, 0, 16),  // private
    v4(198, 18, 0, 15),   // benchmarking
    v4(198, 51, 100, 24), // documentation
    v4(203, 0, 113, 24),  // documentation
    v4(224, 0, 0, 3),     // multicast, reserved and broadcast
];

const GLOBAL_V6: Ipv6Net = v6(0x2000, 0, 3);
const NAT64: Ipv6Net = v6(0x64, 0xff9b, 96);
const SPECIAL_V6: [Ipv6Net; 4] = [
    v6(0x2001, 0, 23),     // protocol assignments, with Teredo
    v6(0x2001, 0xdb8, 32), // documentation
    v6(0x2002, 0, 16),     // 6to4, which can wrap any IPv4 address
    v6(0x3fff, 0, 20),     // documentation
];

fn is_public(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(v4) => !SPECIAL_V4.iter().any(|net| net.contains(&v4)),
        IpAddr::V6(v6) if NAT64.contains(&v6) => is_public(Ipv4Addr::from_bits(v6.to_bits() as u32).into()),
        IpAddr::V6(v6) => GLOBAL_V6.contains(&v6) && !SPECIAL_V6.iter().any(|net| net.contains(&v6)),
    }
}

/// An address that is neither public nor allowed.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[error("{0} is not a public address")]
pub(crate) struct NotPublic(pub(crate) IpAddr);

pub(crate) fn vet(address: IpAddr, allowed: &[Net]) -> Result<(), NotPublic> {
    let address = address.to_canonical();
    let is_allowed = is_public(address) || allowed.iter().any(|net| net.0.contains(&address));
    if is_allowed { Ok(()) } else { Err(NotPublic(address)) }
}

/// Vets a host that is an address, which no resolver will get to see. A name passes.
pub(crate) fn vet_literal(url: &Url, allowed: &[Net]) -> Result<(), NotPublic> {
    match url.host() {
        Some(Host::Ipv4(address)) => vet(address.into(), allowed),
        Some(Host::Ipv6(address)) => vet(address.into(), allowed),
        Some(Host::Domain(_)) | None => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn passes(host: &str, allowed: &[Net]) -> bool {
        vet_literal(&Url::parse(&format!("http://{host}/")).unwrap(), allowed).is_ok()
    }

    #[test]
    fn no_spelling_of_a_special_address_passes() {
        let hosts = "0.0.0.0 0 10.1.2.3 100.64.0.1 127.0.0.1 127.1 2130706433 0x7f.1 0177.0.0.1 127.0.0.1. \
            169.254.169.254 172.31.255.255 192.0.0.8 192.168.0.1 198.19.0.1 203.0.113.1 224.0.0.1 255.255.255.255 \
            [::] [::1] [::ffff:10.0.0.1] [::10.0.0.1] [64:ff9b::a00:1] [64:ff9b:1::1] [2002:a00:1::] [2001::1] \
            [2001:db8::1] [fd00::1] [fe80::1] [fec0::1] [ff02::1]";
        for host in hosts.split_whitespace() {
            assert!(!passes(host, &[]), "{host}");
        }
    }

    #[test]
    fn the_neighbours_of_special_ranges_are_public() {
        let hosts = "9.255.255.255 100.128.0.0 172.32.0.0 223.255.255.255 [2600::1] [::ffff:11.0.0.1] [64:ff9b::b00:1]";
        for host in hosts.split_whitespace() {
            assert!(passes(host, &[]), "{host}");
        }
    }

    #[test]
    fn an_allowed_network_opens_itself_alone() {
        let allowed = ["10.1.0.0/16".parse().unwrap()];
        assert!(passes("10.1.2.3", &allowed) && passes("[::ffff:10.1.2.3]", &allowed));
        assert!(!passes("10.2.0.1", &allowed) && !passes("127.0.0.1", &allowed));
    }
}
