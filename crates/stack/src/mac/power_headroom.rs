//! Power headroom reporting (TS 38.321 5.4.6 and 6.1.3.8).

use std::time::Duration;

use ferrue_nr::config::PhrConfig;

use crate::timer::Timer;

/// The power of a PUSCH (TS 38.213 7.7.1).
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Headroom {
    /// How far the PUSCH is below the most that the UE may send.
    pub headroom_db: f32,
    /// That most: P_CMAX.
    pub max_power_dbm: f32,
    /// The path loss.
    pub path_loss_db: f32,
}

impl Headroom {
    /// TS 38.133 Tables 10.1.17.1-1 and 10.1.18.1-1.
    pub(super) fn control_element(self) -> [u8; 2] {
        let headroom = if self.headroom_db < 22.0 {
            self.headroom_db + 33.0
        } else {
            self.headroom_db / 2.0 + 44.0
        };
        [headroom, self.max_power_dbm + 30.0].map(|level| (level as u8).min(63))
    }
}

/// Decides when a report is due: first of all, then periodically, and when the path loss has changed.
#[derive(Default)]
pub(super) struct PowerHeadroom {
    /// At the last report. There has been none since the function was configured, if this is absent.
    path_loss_db: Option<f32>,
    periodic: Timer,
    prohibit: Timer,
}

impl PowerHeadroom {
    pub fn is_due(&mut self, now: Duration, config: &PhrConfig, power: Headroom) -> bool {
        self.periodic.expires(now);
        self.prohibit.expires(now);
        let has_moved = |earlier: f32| (power.path_loss_db - earlier).abs() > config.pathloss_change_db;
        !self.periodic.is_running() || !self.prohibit.is_running() && self.path_loss_db.is_none_or(has_moved)
    }

    pub fn sent(&mut self, now: Duration, config: &PhrConfig, power: Headroom) {
        self.path_loss_db = Some(power.path_loss_db);
        self.periodic.start(now, config.periodic_ms);
        self.prohibit.start(now, config.prohibit_ms);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn levels_are_one_decibel_apart_and_then_two() {
        let level = |headroom_db| {
            Headroom {
                headroom_db,
                max_power_dbm: 23.0,
                path_loss_db: 0.0,
            }
            .control_element()
        };
        let levels = [-40.0, -32.0, -0.5, 21.9, 22.0, 23.9, 24.0, 37.9, 38.0, 90.0].map(|db| level(db)[0]);
        assert_eq!(levels, [0, 1, 32, 54, 55, 55, 56, 62, 63, 63]);
        assert_eq!(level(0.0)[1], 53);
    }
}
