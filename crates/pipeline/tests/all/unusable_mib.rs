//! A cell whose MIB names a reserved CORESET 0.

use std::ops::ControlFlow;

use ferrue_nr::{Mib, Numerology, SampleTime, SsbCase, Symbol};
use ferrue_phy::ofdm::{Modulator, Tc, Tuning};
use ferrue_phy::ssb::{self, Broadcast};
use ferrue_pipeline::{Event, Settings, run};
use ferrue_radio::{Error, Radio, Sample, Transmitter};

const RATE_HZ: f64 = 7.68e6;

struct Discard;

impl Transmitter for Discard {
    fn write(&mut self, _: i64, _: &[&[Sample]]) -> Result<(), Error> {
        Ok(())
    }
}

/// An SSB every 20 ms, and nothing else.
fn ssbs(mib: Mib, frames: u16) -> Vec<Sample> {
    let numerology = Numerology::KHZ_15;
    let tuning = Tuning::new(RATE_HZ, 0.0, Tc(0), SampleTime(1000));
    let mut modulator = Modulator::new(numerology, RATE_HZ, 0.0).unwrap();
    let mut samples = vec![Sample::ZERO; usize::from(frames) * RATE_HZ as usize / 100];
    for sfn in (0..frames).step_by(2) {
        let rows = ssb::transmit(
            5,
            0,
            4,
            &Broadcast {
                sfn,
                second_half_frame: false,
                mib,
            },
        );
        let first = u64::from(sfn) * numerology.slots_per_frame() * 14 + SsbCase::A.first_symbol(0);
        for (row, symbol) in rows.iter().zip((first..).map(Symbol)) {
            let (start, length) = modulator.span(&tuning, symbol);
            modulator.modulate(&tuning, symbol, row, &mut samples[start.0 as usize..][..length]);
        }
    }
    samples
}

#[test]
fn the_ue_searches_again_when_no_sib1_can_come() {
    let mut mib = Mib::default();
    mib.scs_common = Numerology::KHZ_15;
    mib.coreset0 = 15;
    let radio = Radio::from_samples(RATE_HZ, None, [ssbs(mib, 220)].into()).with_transmitter(1, Discard);
    let mut cells = 0;
    let mut refusals = 0;
    let mut observer = |event: &Event, _: &[u8]| {
        cells += u32::from(matches!(event, Event::Cell(_)));
        refusals += u32::from(matches!(event, Event::Notice(text) if text.contains("the MIB cannot be used")));
        ControlFlow::Continue(())
    };
    run(radio, &Settings::default(), &mut observer).unwrap();
    assert_eq!((cells, refusals), (2, 2));
}
