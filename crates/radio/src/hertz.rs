//! Frequencies and rates as people type them.

use ferrue_nr::band::arfcn_to_hz;

use crate::Error;

const UNITS: [&str; 3] = ["hz", "sps", "s/s"];
const PREFIXES: [(char, f64); 3] = [('k', 1e3), ('m', 1e6), ('g', 1e9)];

/// Reads a frequency or a sample rate such as `23040000`, `3489.42e6`, `3489.42 MHz`, `23.04Msps` or `15.36M`.
pub fn parse_hz(text: &str) -> Result<f64, Error> {
    let lower = text.trim().to_ascii_lowercase().replace('_', "");
    let scaled = UNITS.iter().find_map(|unit| lower.strip_suffix(unit)).unwrap_or(&lower);
    let prefixed = PREFIXES
        .iter()
        .find_map(|&(prefix, scale)| Some((scaled.strip_suffix(prefix)?, scale)));
    let (number, scale) = prefixed.unwrap_or((scaled, 1.0));
    // Rounding to a millihertz takes out the error of the product, so that 23.04M is 23040000.
    let hertz = number
        .trim()
        .parse()
        .map(|number: f64| (number * scale * 1e3).round() / 1e3);
    hertz
        .ok()
        .filter(|hertz| hertz.is_finite() && *hertz >= 0.0)
        .ok_or_else(|| {
            Error::Input(format!(
                "{text:?} is not a number of hertz: write it like 23.04e6 or 3489.42MHz"
            ))
        })
}

/// Reads a radio frequency as [`parse_hz`] does, except that a bare whole number from 80000 to 3279165 is an NR-ARFCN.
pub fn parse_frequency(text: &str) -> Result<f64, Error> {
    /// No band lies below 400 MHz, so a number as small as this was probably meant as megahertz.
    const MIN_FREQUENCY_HZ: f64 = 80e3;
    match (text.trim().parse(), parse_hz(text)?) {
        (Ok(arfcn @ 80_000..=3_279_165), _) => Ok(arfcn_to_hz(arfcn)),
        (_, hertz) if hertz > 0.0 && hertz < MIN_FREQUENCY_HZ => Err(Error::Input(format!(
            "{text:?} is no radio frequency: write it like 3489.42MHz, or give an ARFCN"
        ))),
        (_, hertz) => Ok(hertz),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_gives_the_same_number() {
        for text in [
            "23040000",
            "23_040_000",
            "23.04e6",
            "23.04M",
            " 23.04 MHz",
            "23.04Msps",
            "23040 kS/s",
        ] {
            assert_eq!(parse_hz(text).unwrap(), 23_040_000.0, "{text}");
        }
        assert_eq!(parse_hz("3.48942GHz").unwrap(), 3_489_420_000.0);
    }

    #[test]
    fn a_frequency_may_be_an_arfcn() {
        for text in ["632628", "3489.42e6", "3489.42MHz", "3489420000"] {
            assert_eq!(parse_frequency(text).unwrap(), 3_489_420_000.0, "{text}");
        }
        assert!(parse_frequency("3489.42").unwrap_err().to_string().contains("MHz"));
    }

    #[test]
    fn what_is_no_frequency_is_refused() {
        for text in ["", "MHz", "-1", "nan", "inf", "1e999", "23,04", "n78"] {
            assert!(parse_hz(text).is_err(), "{text}");
        }
    }
}
