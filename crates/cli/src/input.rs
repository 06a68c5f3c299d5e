//! Text files and hex, as people save and paste them.

use std::fmt::Display;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use zeroize::Zeroizing;

use crate::failure::Failure;

/// The largest configuration, scenario or message file.
const MAX_FILE_MIB: u64 = 64;

/// So many hex digits in a row may be a part of a key. No other number in a configuration has as many.
const SECRET_DIGITS: usize = 12;

fn read_bytes(path: &Path, limit_mib: u64) -> Result<Vec<u8>, Failure> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take((limit_mib << 20) + 1).read_to_end(&mut bytes))
        .map_err(|error| Failure::input(format!("cannot read {}: {error}", path.display())))?;
    if bytes.len() as u64 > limit_mib << 20 {
        return Err(Failure::input(format!(
            "{} is larger than {limit_mib} MiB",
            path.display()
        )));
    }
    Ok(bytes)
}

/// Decodes UTF-8, or UTF-16 with a byte-order mark. Returns `None` if the bytes are neither.
fn decode_text(bytes: &[u8]) -> Option<String> {
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        let (pairs, []) = bytes.as_chunks() else { return None };
        char::decode_utf16(pairs.iter().copied().map(unit))
            .collect::<Result<_, _>>()
            .ok()
    };
    match bytes {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => String::from_utf8(rest.to_vec()).ok(),
    }
}

/// The text of a file.
pub(crate) fn read_text(path: &Path) -> Result<String, Failure> {
    read_text_within(path, MAX_FILE_MIB)
}

/// The text of a file that may hold a subscriber's keys, so its bytes are wiped.
pub(crate) fn read_text_within(path: &Path, limit_mib: u64) -> Result<String, Failure> {
    decode_text(&Zeroizing::new(read_bytes(path, limit_mib)?)).ok_or_else(|| {
        Failure::input(format!(
            "{} is not UTF-8 or UTF-16 text: save it as UTF-8",
            path.display()
        ))
    })
}

/// Leaves out each run of hex digits that may be a key, even with a colon, a dash or a space between its bytes.
fn without_keys(text: &str) -> String {
    let is_of_key = |c: char| c.is_ascii_hexdigit() || ":- ".contains(c);
    let mut shown = String::new();
    for piece in text.split_inclusive(|c| !is_of_key(c)) {
        let run = piece.strip_suffix(|c| !is_of_key(c)).unwrap_or(piece);
        if run.chars().filter(char::is_ascii_hexdigit).count() < SECRET_DIGITS {
            shown += piece;
        } else {
            shown += "...";
            shown += &piece[run.len()..];
        }
    }
    shown
}

/// TOML's complaint about `text`. It quotes the line, unless the file may hold a subscriber's keys.
pub(crate) fn toml_complaint(error: &toml::de::Error, text: &str) -> String {
    if !text.to_ascii_lowercase().contains("usim") && without_keys(text) == text {
        return with_nearest_key(error);
    }
    let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
    let line = before.matches('\n').count() + 1;
    let column = before.chars().rev().take_while(|&c| c != '\n').count() + 1;
    let complaint = with_nearest_key(without_keys(error.message()));
    format!("TOML parse error at line {line}, column {column}: {complaint}")
}

/// Adds the nearest key to serde's complaint about an unknown one.
pub(crate) fn with_nearest_key(complaint: impl Display) -> String {
    let complaint = complaint.to_string().trim_end().to_owned();
    let Some((_, rest)) = complaint.split_once("unknown field ") else {
        return complaint;
    };
    // The complaint quotes the unknown key first, and then the valid ones, all in backticks.
    let mut names = rest.split('`').skip(1).step_by(2);
    let written = names.next().unwrap_or_default();
    match names.min_by_key(|known| strsim::damerau_levenshtein(known, written)) {
        Some(nearest) => format!("{complaint}\nthe nearest key is `{nearest}`"),
        None => complaint,
    }
}

/// Reads a hex dump whose rows begin with their offset, and may end with the same bytes as text. Returns `None` for any
/// other text.
fn parse_dump(text: &str) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    for row in text.lines().map(str::trim).filter(|row| !row.is_empty()) {
        let (offset, rest) = row
            .split_once([':', ' ', '\t'])
            .filter(|(offset, _)| offset.len() >= 4)?;
        // In a dump, each offset is the number of bytes before its row.
        if usize::from_str_radix(offset, 16) != Ok(bytes.len()) {
            return None;
        }
        // The text at the end of a row follows a wide gap or a bar.
        let hex = rest.trim_start().split("   ").next()?;
        for word in hex.split_whitespace().take_while(|word| !word.starts_with('|')) {
            bytes.push(u8::from_str_radix(word, 16).ok().filter(|_| word.len() == 2)?);
        }
    }
    Some(bytes)
}

/// Hex in either case, with any of `0x`, spaces, commas and colons between the bytes, or as a dump with offsets.
pub(crate) fn parse_hex(text: &str) -> Result<Vec<u8>, String> {
    if let Some(bytes) = parse_dump(text) {
        return Ok(bytes);
    }
    let words = text.split(|c: char| c.is_whitespace() || c == ',' || c == ':');
    let digits: String = words
        .map(|word| word.strip_prefix("0x").or(word.strip_prefix("0X")).unwrap_or(word))
        .collect();
    if let Some(stray) = digits.chars().find(|c| !c.is_ascii_hexdigit()) {
        return Err(format!("{stray:?} is not a hex digit"));
    }
    hex::decode(&digits).map_err(|_| format!("the hex is truncated: {} digits are not whole bytes", digits.len()))
}

/// The bytes of an RRC message that is given as hex or as `@PATH`. The file may hold hex, raw bytes, or what `ferrue
/// rrc --json` prints.
pub(crate) fn message_bytes(type_name: &str, argument: &str) -> Result<Vec<u8>, Failure> {
    let Some(path) = argument.strip_prefix('@') else {
        return parse_hex(argument).map_err(Failure::input);
    };
    let bytes = read_bytes(Path::new(path), MAX_FILE_MIB)?;
    match decode_text(&bytes).filter(|text| text.chars().all(|c| c.is_ascii_graphic() || c.is_whitespace())) {
        Some(text) if text.trim_start().starts_with('{') => {
            let value = serde_json::from_str(&text).map_err(|cause| Failure::input(format!("{path}: {cause}")))?;
            ferrue_rrc::encode(type_name, &value).map_err(|cause| Failure::input(format!("{path}: {cause}")))
        }
        Some(text) => parse_hex(&text).map_err(|cause| Failure::input(format!("{path}: {cause}"))),
        None => Ok(bytes),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hex_is_taken_as_it_is_pasted() {
        for text in ["5C00b0", "0x5c00B0", " 5c 00\r\nb0\n", "0x5c, 0x00, 0xb0", "5c:00:b0"] {
            assert_eq!(parse_hex(text).unwrap(), [0x5c, 0, 0xb0]);
        }
        for dump in [
            "0000   5c 00\n0002   b0",
            "    0000: 5c 00 b0\r\n",
            "0000  5c 00 b0         \\..",
            "00000000  5c 00 b0  |...|",
        ] {
            assert_eq!(parse_hex(dump).unwrap(), [0x5c, 0, 0xb0], "{dump}");
        }
        assert_eq!(parse_hex("0000 5c00").unwrap(), [0, 0, 0x5c, 0]);
        assert!(parse_hex("5c0").unwrap_err().contains("truncated"));
        assert!(parse_hex("5g").unwrap_err().contains("'g'"));
    }

    #[test]
    fn byte_order_marks_choose_the_encoding() {
        for bytes in [&b"\xef\xbb\xbfab"[..], b"\xff\xfea\0b\0", b"\xfe\xff\0a\0b"] {
            assert_eq!(decode_text(bytes).unwrap(), "ab");
        }
    }
}
