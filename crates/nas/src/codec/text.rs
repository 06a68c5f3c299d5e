//! Names in messages. What comes from the network is made safe to show.

use super::Reader;

/// The GSM 7 bit default alphabet (TS 23.038 6.2.1).
const GSM_ALPHABET: &str = "@£$¥èéùìòÇ\nØø\rÅåΔ_ΦΓΛΩΠΨΣΘΞ\u{1b}ÆæßÉ !\"#¤%&'()*+,-./0123456789:;<=>?\
                            ¡ABCDEFGHIJKLMNOPQRSTUVWXYZÄÖÑÜ§¿abcdefghijklmnopqrstuvwxyzäöñüà";
const ESCAPE: u8 = 0x1b;

/// Replaces what would steer a terminal, break a line or turn the direction of the text.
fn printable(character: char) -> char {
    let is_format = matches!(
        character,
        '\u{61c}' | '\u{200b}'..='\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2060}'..='\u{206f}' | '\u{feff}'
    );
    if character.is_control() || is_format {
        char::REPLACEMENT_CHARACTER
    } else {
        character
    }
}

/// The value of a network name (TS 24.008 10.5.3.5a).
pub(super) fn network_name(value: &[u8]) -> Option<String> {
    let (head, text) = value.split_first()?;
    let spare_bits = usize::from(head & 7);
    let characters = match (head >> 4) & 7 {
        0 => unpack_gsm(text, (8 * text.len()).checked_sub(spare_bits)? / 7),
        1 => {
            let units = text.as_chunks().0.iter().map(|&unit| u16::from_be_bytes(unit));
            let replace = |decoded: Result<char, _>| decoded.unwrap_or(char::REPLACEMENT_CHARACTER);
            char::decode_utf16(units).map(replace).collect()
        }
        _ => return None,
    };
    (!characters.is_empty()).then(|| characters.into_iter().map(printable).collect())
}

fn unpack_gsm(packed: &[u8], count: usize) -> Vec<char> {
    let bit = |index: usize| (packed[index / 8] >> (index % 8)) & 1;
    let mut septets = (0..count).map(|septet| (0..7).fold(0, |sum, place| sum | (bit(7 * septet + place) << place)));
    let basic = |septet: u8| GSM_ALPHABET.chars().nth(septet.into());
    let mut characters = Vec::new();
    while let Some(septet) = septets.next() {
        characters.extend(match septet {
            ESCAPE => septets.next().and_then(|next| extended(next).or(basic(next))),
            _ => basic(septet),
        });
    }
    // A carriage return fills seven spare bits (TS 23.038 6.1.2.3.1).
    characters.pop_if(|last| *last == '\r');
    characters
}

/// The extension table (TS 23.038 6.2.1.1).
fn extended(septet: u8) -> Option<char> {
    Some(match septet {
        0x14 => '^',
        0x28 => '{',
        0x29 => '}',
        0x2f => '\\',
        0x3c => '[',
        0x3d => '~',
        0x3e => ']',
        0x40 => '|',
        0x65 => '€',
        _ => return None,
    })
}

/// The value of a DNN (9.11.2.1B): labels, each after its length.
pub(super) fn dnn(value: &[u8]) -> Option<String> {
    let mut reader = Reader(value);
    let mut labels = Vec::new();
    while !reader.is_empty() {
        labels.push(String::from_utf8_lossy(reader.lv()?));
    }
    let name: String = labels.join(".").chars().map(printable).collect();
    (!name.is_empty()).then_some(name)
}

pub(super) fn dnn_octets(dnn: &str) -> Vec<u8> {
    let with_length = |label: &str| [&[label.len() as u8], label.as_bytes()].concat();
    dnn.split('.').flat_map(with_length).collect()
}
