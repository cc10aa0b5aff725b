//! Addresses of hosts and of networks.

use std::cmp::Ordering;
use std::fmt::{self, Display};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use crate::error::Excerpt;
use crate::{Error, ErrorKind, Result, Type};

/// An IP address, and how many of its first bits are its network's.
///
/// They sort by family, then by network, with one before those that it contains, and then by host.
#[derive(Clone, Copy, Debug)]
pub struct Inet {
    address: IpAddr,
    prefix: u8,
    /// A `cidr` always shows its prefix.
    is_cidr: bool,
}

/// The first `prefix` of 128 bits.
fn mask(prefix: u8) -> u128 {
    !u128::MAX.unbounded_shr(prefix.into())
}

impl Inet {
    /// It fails with [`InvalidParameter`](ErrorKind::InvalidParameter) if the address has fewer
    /// bits than `prefix`.
    pub fn new(address: IpAddr, prefix: u8) -> Result<Self> {
        let own = Self { address, prefix, is_cidr: false };
        if prefix > own.width() {
            let message = format!("invalid mask length: {prefix}");
            return Err(Error::new(ErrorKind::InvalidParameter, message));
        }
        Ok(own)
    }

    /// The address itself.
    pub fn address(self) -> IpAddr {
        self.address
    }

    /// How many of its bits are its network's.
    pub fn prefix(self) -> u8 {
        self.prefix
    }

    /// Its network, as a `cidr`.
    #[must_use]
    pub fn network(self) -> Self {
        let bits = self.bits() & mask(self.prefix);
        let address = match self.address {
            IpAddr::V4(_) => Ipv4Addr::from_bits((bits >> 96) as u32).into(),
            IpAddr::V6(_) => Ipv6Addr::from_bits(bits).into(),
        };
        Self { address, prefix: self.prefix, is_cidr: true }
    }

    /// Whether the other's network is the same as its own, or within it.
    pub fn contains(self, other: Self) -> bool {
        self.width() == other.width()
            && self.prefix <= other.prefix
            && (self.bits() ^ other.bits()) & mask(self.prefix) == 0
    }

    fn width(self) -> u8 {
        if self.address.is_ipv4() { 32 } else { 128 }
    }

    /// The address, from the highest bit down.
    fn bits(self) -> u128 {
        match self.address {
            IpAddr::V4(address) => u128::from(address.to_bits()) << 96,
            IpAddr::V6(address) => address.to_bits(),
        }
    }

    pub(crate) fn ty(self) -> Type {
        if self.is_cidr { Type::Cidr } else { Type::Inet }
    }

    pub(crate) fn as_host(self) -> Self {
        Self { is_cidr: false, ..self }
    }

    /// As a cast to text gives it, which is with its prefix.
    pub(crate) fn in_full(self) -> String {
        Self { is_cidr: true, ..self }.to_string()
    }

    pub(crate) fn push_key(self, key: &mut Vec<u8>) {
        let length = usize::from(self.width() / 8);
        key.push(self.width());
        key.extend_from_slice(&self.network().bits().to_be_bytes()[..length]);
        key.push(self.prefix);
        key.extend_from_slice(&self.bits().to_be_bytes()[..length]);
    }

    pub(crate) fn to_stored(self) -> Vec<u8> {
        let address = &self.bits().to_be_bytes()[..usize::from(self.width() / 8)];
        [&[self.is_cidr.into(), self.prefix], address].concat()
    }

    pub(crate) fn from_stored(bytes: &[u8]) -> Option<Self> {
        let (&[is_cidr, prefix], address) = bytes.split_first_chunk()?;
        let address = match <[u8; 4]>::try_from(address) {
            Ok(short) => short.into(),
            Err(_) => <[u8; 16]>::try_from(address).ok()?.into(),
        };
        Some(Self { is_cidr: is_cidr == 1, ..Self::new(address, prefix).ok()? })
    }

    pub(crate) fn parse(text: &str, ty: Type) -> Result<Self> {
        let (address, prefix) = text.split_once('/').map_or((text, None), |(a, b)| (a, Some(b)));
        let prefix = prefix.map(|digits| number(digits).ok_or_else(|| ty.invalid(text)));
        let prefix = prefix.transpose()?;
        let own = if address.contains(':') {
            address.parse().ok().and_then(|own| Self::new(own, prefix.unwrap_or(128)).ok())
        } else {
            let octets = address.strip_suffix('.').filter(|_| ty == Type::Inet).unwrap_or(address);
            let octets = octets.split('.').map(number).collect::<Option<Vec<u8>>>();
            let octets = octets.filter(|own| own.len() <= 4).ok_or_else(|| ty.invalid(text))?;
            let mut all = [0; 4];
            all[..octets.len()].copy_from_slice(&octets);
            let prefix = prefix.unwrap_or(if ty == Type::Cidr { by_class(&octets) } else { 32 });
            let is_whole = ty == Type::Cidr || usize::from(prefix / 8) <= octets.len();
            Self::new(all.into(), prefix).ok().filter(|_| is_whole)
        };
        match own.ok_or_else(|| ty.invalid(text))? {
            own if ty == Type::Inet => Ok(own),
            own if own.network() == own => Ok(own.network()),
            _ => {
                let message = format!("invalid cidr value: \"{}\"", Excerpt(text));
                Err(Error::new(ErrorKind::InvalidText, message))
            }
        }
    }
}

fn number(digits: &str) -> Option<u8> {
    digits.parse().ok().filter(|_| !digits.starts_with('+'))
}

/// The prefix of a network that is written without one: that of its class, or all that is written.
fn by_class(octets: &[u8]) -> u8 {
    let of_class = match octets {
        [224] => return 4,
        [240..=255, ..] => 32,
        [192..=223, ..] => 24,
        [128..=191, ..] => 16,
        _ => 8,
    };
    of_class.max(8 * octets.len() as u8)
}

/// A host with no network.
impl From<IpAddr> for Inet {
    fn from(address: IpAddr) -> Self {
        Self { address, prefix: if address.is_ipv4() { 32 } else { 128 }, is_cidr: false }
    }
}

impl Ord for Inet {
    fn cmp(&self, other: &Self) -> Ordering {
        let rank = |own: &Self| (own.width(), own.network().bits(), own.prefix, own.bits());
        rank(self).cmp(&rank(other))
    }
}

impl PartialOrd for Inet {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Inet {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Inet {}

impl Display for Inet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.address {
            // PostgreSQL still writes the old form of an IPv4 address within one of IPv6.
            IpAddr::V6(own) if (1 << 16..1 << 32).contains(&own.to_bits()) => {
                write!(f, "::{}", Ipv4Addr::from_bits(own.to_bits() as u32))?
            }
            address => write!(f, "{address}")?,
        }
        match self.is_cidr || self.prefix < self.width() {
            true => write!(f, "/{}", self.prefix),
            false => Ok(()),
        }
    }
}
