//! Where the SSBs and CORESET 0 lie, relative to point A (TS 38.211 4.4.4.2 and 7.4.3.1).

use std::ops::Range;

use ferrue_nr::band::arfcn_to_hz;
use ferrue_nr::config::{Configuration, ServingCellConfigCommon, SsbPositions};
use ferrue_nr::{Crb, Mib, Numerology, SsbCase, SsbPlacement};

use super::ConfigError;
use super::bands::{self, band};
use super::bwp::MAX_RBS;
use super::coreset0::{BandClass, Coreset0};

const SSB_SUBCARRIERS: i64 = 240;

/// No carrier reaches beyond this CRB: the largest `offsetToCarrier` and the largest carrier together.
const CRB_LIMIT: u16 = 2199 + MAX_RBS;

/// The SSB that the UE follows, with its MIB. Without a receiver, the configuration stands in and there is no MIB.
#[derive(Clone, Copy, Debug)]
pub(crate) struct DetectedSsb {
    pub ssb: SsbPlacement,
    pub mib: Option<Mib>,
}

impl DetectedSsb {
    /// The first SSB of a cell whose bursts start with frame 0.
    pub(crate) fn described_by(common: &ServingCellConfigCommon) -> Self {
        let numerology = common
            .ssb_numerology
            .unwrap_or(common.downlink.initial_bwp.generic.numerology);
        let mut ssb = SsbPlacement::default();
        ssb.pci = common.pci.unwrap_or(0);
        ssb.index = common.ssb_positions.iter().next().unwrap_or(0);
        ssb.case = match (numerology.mu(), band(common)) {
            (0, _) => SsbCase::A,
            (1, Some(band)) if bands::uses_case_b(band) => SsbCase::B,
            (1 | 2, _) => SsbCase::C,
            (3, _) => SsbCase::D,
            (4, _) => SsbCase::E,
            (5, _) => SsbCase::F,
            _ => SsbCase::G,
        };
        Self { ssb, mib: None }
    }

    pub(super) fn in_fr2(&self) -> bool {
        self.ssb.case.numerology().mu() > 1
    }

    fn class(&self, common: &ServingCellConfigCommon) -> BandClass {
        band(common).map_or(BandClass::of_frequency(self.ssb.frequency_hz), BandClass::of_band)
    }

    /// TS 38.213 12: the configuration that the MIB stands for, with point A at the lowest RB of CORESET 0.
    pub(crate) fn provisional(&self, mib: &Mib) -> Result<Configuration, ConfigError> {
        let mut config = Configuration::default();
        let common = &mut config.common;
        common.ssb_positions = SsbPositions(1 << (self.ssb.index % 64));
        common.ssb_period_ms = 20;
        let bwp = &mut common.downlink.initial_bwp;
        bwp.generic.numerology = mib.scs_common;
        let pdcch = bwp.pdcch.insert(Default::default());
        pdcch.sib1_search_space = Some(0);
        pdcch.ra_search_space = Some(0);
        let rbs = self.coreset0(common, true)?.map_or(24, |(row, _)| row.rbs);
        common.downlink.initial_bwp.generic.location_and_bandwidth = MAX_RBS * (rbs - 1);
        common.uplink.initial_bwp.generic = common.downlink.initial_bwp.generic.clone();
        Ok(config)
    }

    /// The row of CORESET 0 and `searchSpaceZero`, from the MIB or else from the configuration. `aligned`: k_SSB is 0.
    fn coreset0(&self, common: &ServingCellConfigCommon, aligned: bool) -> Result<Option<(Coreset0, u8)>, ConfigError> {
        let bwp = &common.downlink.initial_bwp;
        let configured = bwp
            .pdcch
            .as_ref()
            .and_then(|pdcch| Some((pdcch.coreset_zero?, pdcch.search_space_zero.unwrap_or(0))));
        let broadcast = self
            .mib
            .filter(Mib::has_coreset0)
            .map(|mib| (mib.coreset0, mib.search_space0));
        let Some((index, search_space0)) = broadcast.or(configured) else {
            return Ok(None);
        };
        let row = |class| Coreset0::new(self.ssb.case, bwp.generic.numerology, class, index, aligned);
        // The class may be a guess from the frequency, so a row that it lacks is looked up in the ordinary table.
        let row = row(self.class(common)).or(row(BandClass::Ordinary)).ok_or_else(|| {
            let ssb = self.ssb.case.numerology().khz();
            let common = bwp.generic.numerology.khz();
            ConfigError::new(format!(
                "controlResourceSetZero {index} is reserved for an SSB at {ssb} kHz and a PDCCH at {common} kHz"
            ))
        })?;
        Ok(Some((row, search_space0)))
    }
}

/// CORESET 0 in its place.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PlacedCoreset0 {
    pub row: Coreset0,
    pub start: Crb,
    pub search_space0: u8,
}

/// Where the SSB and CORESET 0 lie in the grid of CRBs.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SsbLocation {
    /// From point A to subcarrier 0 of the SSB.
    ssb_khz: i64,
    ssb_spacing_khz: i64,
    pub coreset0: Option<PlacedCoreset0>,
}

impl SsbLocation {
    /// `initial` is where the initial BWP starts. If nothing else places them, so does CORESET 0.
    pub(super) fn new(
        detected: &DetectedSsb,
        common: &ServingCellConfigCommon,
        initial: Crb,
    ) -> Result<Self, ConfigError> {
        let downlink = &common.downlink;
        let ssb_spacing_khz = i64::from(detected.ssb.case.numerology().khz());
        let spacing = i64::from(downlink.initial_bwp.generic.numerology.khz());
        // The units of k_SSB and of `offsetToPointA` in kHz. The latter counts RBs of 15 kHz in FR1 and of 60 kHz in
        // FR2.
        let (k_unit, rb_unit) = if detected.in_fr2() { (spacing, 720) } else { (15, 180) };
        let k_ssb = detected
            .mib
            .filter(Mib::has_coreset0)
            .map(|mib| i64::from(mib.k_ssb) * k_unit);
        let ssb_khz = match (downlink.ssb_arfcn, downlink.point_a_arfcn, downlink.offset_to_point_a) {
            (Some(ssb), Some(point_a), _) => {
                // Both are whole kHz and far below 2^53 Hz, so the difference is exact.
                let centre_khz = ((arfcn_to_hz(ssb) - arfcn_to_hz(point_a)) / 1e3) as i64;
                centre_khz - SSB_SUBCARRIERS / 2 * ssb_spacing_khz
            }
            (_, _, Some(offset)) => i64::from(offset) * rb_unit + k_ssb.unwrap_or(0),
            _ => {
                let offset = detected
                    .coreset0(common, k_ssb.unwrap_or(0) == 0)?
                    .map_or(0, |(row, _)| row.offset);
                (i64::from(initial.0) + i64::from(offset)) * 12 * spacing + k_ssb.unwrap_or(0)
            }
        };
        let k_ssb = k_ssb.unwrap_or(ssb_khz.rem_euclid(12 * spacing));
        let place = |(row, search_space0): (Coreset0, u8)| {
            let start = u16::try_from((ssb_khz - k_ssb).div_euclid(12 * spacing) - i64::from(row.offset));
            let start = start
                .ok()
                .filter(|&start| start < CRB_LIMIT)
                .ok_or(ConfigError::new("CORESET 0 lies outside the resource grid of point A"))?;
            Ok(PlacedCoreset0 {
                row,
                start: Crb(start),
                search_space0,
            })
        };
        Ok(Self {
            ssb_khz,
            ssb_spacing_khz,
            coreset0: detected.coreset0(common, k_ssb == 0)?.map(place).transpose()?,
        })
    }

    /// Point A, from the centre of the SSB.
    pub(crate) fn point_a_hz(&self) -> f64 {
        -1e3 * (self.ssb_khz + SSB_SUBCARRIERS / 2 * self.ssb_spacing_khz) as f64
    }

    /// The CRBs that the SSB overlaps.
    pub(crate) fn ssb_rbs(&self, numerology: Numerology) -> Range<u16> {
        let rb = 12 * i64::from(numerology.khz());
        let clamp = |rb: i64| rb.clamp(0, 4096) as u16;
        clamp(self.ssb_khz.div_euclid(rb))
            ..clamp((self.ssb_khz + SSB_SUBCARRIERS * self.ssb_spacing_khz + rb - 1).div_euclid(rb))
    }
}
