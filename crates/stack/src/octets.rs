//! Big-endian numbers in PDUs.

/// A PDU that its format does not allow, or that ends too soon.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the PDU is malformed")]
#[non_exhaustive]
pub struct Malformed;

pub(crate) fn take<'a>(bytes: &mut &'a [u8], count: usize) -> Result<&'a [u8], Malformed> {
    bytes.split_off(..count).ok_or(Malformed)
}

pub(crate) fn take_number(bytes: &mut &[u8], count: usize) -> Result<u64, Malformed> {
    Ok(take(bytes, count)?
        .iter()
        .fold(0, |number, &octet| number << 8 | u64::from(octet)))
}

/// Fills up to eight `bytes` with the low part of `number`.
pub(crate) fn put_number(bytes: &mut [u8], number: u64) {
    bytes.copy_from_slice(&number.to_be_bytes()[8 - bytes.len()..]);
}
