//! The unaligned packed encoding rules of X.691, as far as TS 38.331 uses them.

mod read;
mod write;

use serde_json::Value;

use crate::Error;
use crate::schema::TypeId;

/// Deeper than any chain of non-critical extensions and contained messages that a network sends.
const MAX_DEPTH: usize = 96;

/// A value of this length or more comes in fragments (X.691 11.9.3.8). They are not supported, since an RRC message has
/// at most 9000 bytes.
const MIN_FRAGMENTED_LENGTH: usize = 16384;

/// Decodes a value of the type with this ASN.1 name. Padding after it and extensions of later releases are skipped.
///
/// An alternative or an identifier of a later release is named `unknown-extension-N`.
pub fn decode(type_name: &str, bytes: &[u8]) -> Result<Value, Error> {
    let kind = TypeId::named(type_name)?;
    read::Reader::new(bytes)
        .value(kind)
        .map_err(|error| error.within(type_name))
}

/// Encodes a value of the type with this ASN.1 name. A contained value may also be given as hex.
pub fn encode(type_name: &str, value: &Value) -> Result<Vec<u8>, Error> {
    let kind = TypeId::named(type_name)?;
    write::Writer::default()
        .nested(|writer| writer.value(kind, value))
        .map_err(|error| error.within(type_name))
}
