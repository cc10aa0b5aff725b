//! Functions and operators of `inet` and `cidr`, and of `uuid`.

use koda_values::{Uuid, Value};

use super::{Arguments, Function, Run, function, pure};
use crate::Result;
use crate::Type::{self, Boolean, Cidr, Inet, Integer, Text};

#[rustfmt::skip]
pub static FUNCTIONS: &[Function] = &[
    pure(">>=", &[Inet, Inet], Boolean, |a| contains(a, 0, false).map(Value::from)),
    pure("<<=", &[Inet, Inet], Boolean, |a| contains(a, 1, false).map(Value::from)),
    pure(">>", &[Inet, Inet], Boolean, |a| contains(a, 0, true).map(Value::from)),
    pure("<<", &[Inet, Inet], Boolean, |a| contains(a, 1, true).map(Value::from)),
    pure("&&", &[Inet, Inet], Boolean, |a| Ok((contains(a, 0, false)? || contains(a, 1, false)?).into())),
    pure("host", &[Inet], Text, |a| Ok(koda_values::Inet::from(inet(a, 0)?.address()).to_string().into())),
    pure("masklen", &[Inet], Integer, |a| Ok(i64::from(inet(a, 0)?.prefix()).into())),
    pure("family", &[Inet], Integer, |a| Ok(if inet(a, 0)?.address().is_ipv4() { 4 } else { 6 }.into())),
    pure("network", &[Inet], Cidr, |a| Ok(inet(a, 0)?.network().into())),
    pure("set_masklen", &[Inet, Integer], Inet, with_prefix),
    pure("set_masklen", &[Cidr, Integer], Cidr, |a| Cidr.assign(with_prefix(a)?)),
    function("gen_random_uuid", &[], Type::Uuid, Run::Volatile(|_, _| {
        let mut bytes = [0; 16];
        getrandom::fill(&mut bytes).map_err(|cause| error!(IO_ERROR, "no random bytes: {cause}"))?;
        Ok(Uuid::from_random_bytes(bytes).into())
    })),
];

fn inet(a: Arguments<'_>, place: usize) -> Result<koda_values::Inet> {
    a.get(place)
}

/// Whether the argument at this place contains the other.
fn contains(a: Arguments<'_>, place: usize, is_strict: bool) -> Result<bool> {
    let (outer, inner) = (inet(a, place)?, inet(a, 1 - place)?);
    Ok(outer.contains(inner) && !(is_strict && outer.prefix() == inner.prefix()))
}

fn with_prefix(a: Arguments<'_>) -> Result<Value> {
    let address = inet(a, 0)?.address();
    let prefix: i64 = a.get(1)?;
    match u8::try_from(prefix) {
        Ok(prefix) => Ok(koda_values::Inet::new(address, prefix)?.into()),
        Err(_) if prefix == -1 => Ok(koda_values::Inet::from(address).into()),
        Err(_) => bail!(INVALID_PARAMETER_VALUE, "invalid mask length: {prefix}"),
    }
}
