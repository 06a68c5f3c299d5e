//! What the SSB says of the link (TS 38.213 5).

use ferrue_nr::config::ServingCellConfigCommon;
use ferrue_phy::sync::Quality;

/// Below this SNR of the SSB even the largest PDCCH fails, and the link is out of sync (TS 38.133 8.1).
const OUT_OF_SYNC_DB: f32 = -8.0;

/// The path loss that is assumed while the receiver is not calibrated.
const NOMINAL_PATH_LOSS_DB: f32 = 60.0;

/// The longest SSB period, which is assumed until the cell names its own.
const LONGEST_SSB_PERIOD_MS: u16 = 160;

const FRAME_MS: u16 = 10;

/// The latest measurement of the SSB, and the frames in which it has been missing since.
#[derive(Default)]
pub(super) struct LinkQuality {
    ssb: Quality,
    missed_frames: u16,
    ssb_period_ms: u16,
    /// `ss-PBCH-BlockPower`.
    ssb_power_dbm: f32,
}

impl LinkQuality {
    pub fn new(ssb: Quality) -> Self {
        Self {
            ssb,
            missed_frames: 0,
            ssb_period_ms: LONGEST_SSB_PERIOD_MS,
            ssb_power_dbm: 0.0,
        }
    }

    pub fn configure(&mut self, common: &ServingCellConfigCommon) {
        self.ssb_period_ms = common.ssb_period_ms;
        self.ssb_power_dbm = common.ssb_power_dbm.into();
    }

    pub fn ssb(&self) -> Quality {
        self.ssb
    }

    /// Takes one frame's measurement, and gives an in-sync or out-of-sync indication if one is due.
    pub fn measure(&mut self, quality: Option<Quality>) -> Option<bool> {
        if let Some(quality) = quality {
            self.ssb = quality;
            self.missed_frames = 0;
            return Some(quality.snr_db > OUT_OF_SYNC_DB);
        }
        // The tracker looks for the SSB in every frame, so only a whole period without it counts against the link.
        self.missed_frames += 1;
        if self.missed_frames * FRAME_MS < self.ssb_period_ms {
            return None;
        }
        self.missed_frames = 0;
        Some(false)
    }

    /// The RSRP for power control and for reports.
    pub fn rsrp_dbm(&self, full_scale_dbm: Option<f32>) -> f32 {
        match full_scale_dbm {
            Some(full_scale_dbm) => full_scale_dbm + self.ssb.rsrp_dbfs,
            // Without a calibration the reports name a good signal, as neither cell choice nor power depends on them.
            None => self.ssb_power_dbm - NOMINAL_PATH_LOSS_DB,
        }
    }
}
