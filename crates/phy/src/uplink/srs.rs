//! The sounding reference signal (TS 38.211 6.4.1.4).

use ferrue_nr::channel::Srs;
use ferrue_nr::{MAX_RBS, SUBCARRIERS_PER_RB, SYMBOLS_PER_SLOT};

use super::low_papr::{BaseSequence, HoppingSeeds};
use super::{Error, Transmitter, check_symbols, require};
use crate::Grid;

impl Transmitter {
    /// Adds an SRS to `grid`, port i on antenna i. The ports share the power of `amplitude`.
    pub fn srs(&mut self, srs: &Srs, amplitude: f32, grid: &mut Grid) -> Result<(), Error> {
        let comb = usize::from(srs.comb);
        let ports = usize::from(srs.ports);
        let rbs = usize::from(srs.rbs);
        check_symbols(srs.symbols)?;
        require(
            matches!(comb, 2 | 4 | 8) && matches!(ports, 1 | 2 | 4),
            "an SRS has no such comb or ports",
        )?;
        let length = rbs * SUBCARRIERS_PER_RB / comb;
        require(
            (1..=MAX_RBS).contains(&rbs) && (2 * rbs).is_multiple_of(comb),
            "an SRS has no such width",
        )?;
        let sequence = &mut self.res[..length];
        let first_of_slot = usize::from(srs.slot.in_frame(grid.numerology())) * SYMBOLS_PER_SLOT;
        let gain = amplitude / (ports as f32).sqrt();
        for (symbol, &first) in srs
            .symbols
            .iter()
            .zip(&srs.first_crbs)
            .filter(|&(l, _)| !srs.dropped.contains(l))
        {
            let seeds = HoppingSeeds {
                group: srs.sequence_id.into(),
                sequence: srs.sequence_id.into(),
            };
            let base = BaseSequence::hopped(srs.sequence_id, srs.hopping, seeds, first_of_slot + usize::from(symbol));
            for port in 0..ports {
                let (shift, offset) = shift_and_offset(srs, port);
                base.fill(shift, cyclic_shifts(srs), sequence);
                let row = grid.rbs_mut(port, symbol, first, rbs).ok_or(Error::OutsideGrid)?;
                row[offset..]
                    .iter_mut()
                    .step_by(comb)
                    .zip(&*sequence)
                    .for_each(|(out, value)| *out += value * gain);
            }
        }
        Ok(())
    }
}

/// The number of cyclic shifts that a comb has (Table 6.4.1.4.2-1).
fn cyclic_shifts(srs: &Srs) -> usize {
    match srs.comb {
        2 => 8,
        4 => 12,
        _ => 6,
    }
}

/// The cyclic shift of a port (6.4.1.4.2) and its place in the comb (6.4.1.4.3).
fn shift_and_offset(srs: &Srs, port: usize) -> (usize, usize) {
    let comb = usize::from(srs.comb);
    let ports = usize::from(srs.ports);
    let shifts = cyclic_shifts(srs);
    let first = usize::from(srs.cyclic_shift);
    // The ports share the cyclic shifts evenly. Six do not divide among four ports, so those take them in pairs.
    let step = if ports == 4 && shifts == 6 {
        shifts * (port / 2) / 2
    } else {
        shifts * port / ports
    };
    // Ports 1 and 3 of four may lie half a comb away from the others.
    let is_moved = ports == 4 && port % 2 == 1 && (shifts == 6 || first >= shifts / 2);
    (
        (first + step) % shifts,
        (usize::from(srs.comb_offset) + if is_moved { comb / 2 } else { 0 }) % comb,
    )
}
