//! The tables of SNOW 3G (TS 35.216 3), computed from their definitions at compile time.

// The polynomials of the three fields GF(2^8), without x^8.
const RIJNDAEL_FIELD: u8 = 0x1b;
const DICKSON_FIELD: u8 = 0x69;
const LFSR_FIELD: u8 = 0xa9;

/// A 32x32-bit S-box, as what each of the four bytes of its input adds to its output.
pub(super) type SBox = [[u32; 256]; 4];

/// S1 (3.3.1).
pub(super) static S1: SBox = mixed(s_r(), RIJNDAEL_FIELD);

/// S2 (3.3.2).
pub(super) static S2: SBox = mixed(s_q(), DICKSON_FIELD);

/// MULα (3.4.2).
pub(super) static MUL_ALPHA: [u32; 256] = times_powers_of_x([23, 245, 48, 239]);

/// DIVα (3.4.3).
pub(super) static DIV_ALPHA: [u32; 256] = times_powers_of_x([16, 39, 6, 64]);

/// MULx (3.1.1).
const fn mul_x(value: u8, field: u8) -> u8 {
    if value & 0x80 == 0 {
        value << 1
    } else {
        value << 1 ^ field
    }
}

const fn multiply(mut a: u8, mut b: u8, field: u8) -> u8 {
    let mut product = 0;
    while b != 0 {
        if b & 1 == 1 {
            product ^= a;
        }
        a = mul_x(a, field);
        b >>= 1;
    }
    product
}

const fn power(mut base: u8, mut exponent: u8, field: u8) -> u8 {
    let mut result = 1;
    while exponent != 0 {
        if exponent & 1 == 1 {
            result = multiply(result, base, field);
        }
        base = multiply(base, base, field);
        exponent >>= 1;
    }
    result
}

/// S_R, the S-box of Rijndael: the inverse, and then an affine map.
const fn s_r() -> [u8; 256] {
    let mut table = [0x63; 256];
    let mut x = 0;
    while x < 256 {
        let inverse = power(x as u8, 254, RIJNDAEL_FIELD);
        let mut rotation = 0;
        while rotation <= 4 {
            table[x] ^= inverse.rotate_left(rotation);
            rotation += 1;
        }
        x += 1;
    }
    table
}

/// S_Q: the Dickson polynomial g49, and a constant.
const fn s_q() -> [u8; 256] {
    const EXPONENTS: [u8; 9] = [1, 9, 13, 15, 33, 41, 45, 47, 49];
    let mut table = [0x25; 256];
    let mut x = 0;
    while x < 256 {
        let mut term = 0;
        while term < EXPONENTS.len() {
            table[x] ^= power(x as u8, EXPONENTS[term], DICKSON_FIELD);
            term += 1;
        }
        x += 1;
    }
    table
}

/// Follows an S-box of bytes with the MixColumn of Rijndael in `field`.
const fn mixed(s_box: [u8; 256], field: u8) -> SBox {
    let mut tables = [[0; 256]; 4];
    let mut x = 0;
    while x < 256 {
        let s = s_box[x];
        let column = u32::from_be_bytes([mul_x(s, field), mul_x(s, field) ^ s, s, s]);
        let mut byte = 0;
        while byte < 4 {
            tables[byte][x] = column.rotate_right(8 * byte as u32);
            byte += 1;
        }
        x += 1;
    }
    tables
}

/// For each byte, the word of its four values of MULxPOW (3.1.2).
const fn times_powers_of_x(exponents: [u8; 4]) -> [u32; 256] {
    const X: u8 = 0x02;
    let mut table = [0; 256];
    let mut byte = 0;
    while byte < 4 {
        let factor = power(X, exponents[byte], LFSR_FIELD);
        let mut c = 0;
        while c < 256 {
            table[c] = table[c] << 8 | multiply(c as u8, factor, LFSR_FIELD) as u32;
            c += 1;
        }
        byte += 1;
    }
    table
}
