//! A cell and the PDSCH that it sends.

use std::ops::Range;

use ferrue_control::{McsTable, transport_block_size};
use ferrue_nr::channel::{Codeword, Pdsch};
use ferrue_nr::{Numerology, RbSet, Rnti, Slot, SymbolRange};

/// A cell and the PDSCH that it sends, with DM-RS of type 1.
#[derive(Clone, Debug)]
pub struct Setup {
    /// The subcarrier spacing.
    pub numerology: Numerology,
    /// The FFT size.
    pub fft: usize,
    /// The width of the carrier.
    pub carrier_rbs: u16,
    /// The blocks of the PDSCH.
    pub rbs: Range<u16>,
    /// Its symbols.
    pub symbols: SymbolRange,
    /// Those with DM-RS.
    pub dmrs_symbols: &'static [u8],
    /// CDM groups without data.
    pub groups_without_data: u8,
    /// The size of a precoding group; `None` is wideband.
    pub precoding_group: Option<u8>,
    /// The MCS table and the row in it.
    pub mcs: (McsTable, u32),
    /// The layers.
    pub layers: u8,
    /// The antennas at each end. With two, each precoding group gets a random precoder of the type I codebook.
    pub antennas: usize,
}

impl Setup {
    /// What OAI's `nr_dlsim -R 106 -b 106 -e <mcs>` sends.
    pub fn nr_dlsim(mcs: u32) -> Self {
        Self {
            numerology: Numerology::KHZ_30,
            fft: 2048,
            carrier_rbs: 106,
            rbs: 0..106,
            symbols: SymbolRange::new(1, 13),
            dmrs_symbols: &[2, 11],
            groups_without_data: 1,
            precoding_group: None,
            mcs: (McsTable::Qam64, mcs),
            layers: 1,
            antennas: 1,
        }
    }

    /// 100 MHz at the top MCS of 256QAM, as in srsRAN's `pusch_processor_benchmark`, with a layer for each antenna.
    pub fn widest(layers: u8) -> Self {
        Self {
            fft: 4096,
            carrier_rbs: 273,
            rbs: 0..273,
            symbols: SymbolRange::new(0, 14),
            groups_without_data: 2,
            mcs: (McsTable::Qam256, 27),
            layers,
            antennas: layers.into(),
            ..Self::nr_dlsim(0)
        }
    }

    /// Its PDSCH in a slot.
    pub fn pdsch(&self, slot: Slot) -> Pdsch {
        let mut pdsch = Pdsch::default();
        pdsch.slot = slot;
        pdsch.symbols = self.symbols;
        pdsch.rnti = Rnti(0x4601);
        pdsch.vrbs = RbSet::from_range(self.rbs.clone());
        pdsch.precoding_group = self.precoding_group;
        pdsch.dmrs.symbols = self.dmrs_symbols.iter().copied().collect();
        pdsch.dmrs.ports = (0..self.layers).collect();
        pdsch.dmrs.groups_without_data = self.groups_without_data;

        let mcs = self.mcs.0.row(self.mcs.1);
        let per_rb =
            12 * usize::from(self.symbols.length) - 6 * self.dmrs_symbols.len() * usize::from(self.groups_without_data);
        let mut codeword = Codeword::default();
        codeword.qm = mcs.qm;
        codeword.layers = self.layers;
        codeword.rate_x2048 = mcs.rate_x2048.expect("the MCS is not reserved");
        let elements = (per_rb.min(156) * self.rbs.len()) as u32;
        codeword.tbs = transport_block_size(elements, mcs.qm * self.layers, codeword.rate_x2048, 0);
        pdsch.codewords.push(codeword);
        pdsch
    }

    pub(crate) fn sample_rate(&self) -> f64 {
        self.fft as f64 * self.numerology.hz()
    }
}
