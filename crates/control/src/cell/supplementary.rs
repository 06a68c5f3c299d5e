//! The supplementary uplink of a cell, and which of its two uplinks a DCI schedules (TS 38.212 7.3.1.1).

use ferrue_nr::RntiKind;
use ferrue_nr::config::BwpUplinkDedicated;

use super::{ConfigError, DetectedSsb, ServingCell};
use crate::Capabilities;
use crate::dci::{Dci, Format};

impl ServingCell {
    /// Adds the supplementary uplink, if one is configured. It has no downlink symbols, like paired spectrum.
    pub(crate) fn add_sul(&mut self, detected: &DetectedSsb) -> Result<(), ConfigError> {
        let mut config = self.config.clone();
        let Some(dedicated) = &mut config.dedicated else {
            return Ok(());
        };
        let Some(uplink) = dedicated.supplementary_uplink.take() else {
            return Ok(());
        };
        dedicated.uplink = uplink;
        config.common.uplink = config.common.supplementary_uplink.take().unwrap_or_default();
        config.common.tdd = None;
        let mut cell = Self::new(
            &config,
            detected,
            Capabilities {
                half_duplex: false,
                ..self.capabilities
            },
        )?;
        cell.unpaired = false;
        cell.active = (self.active.0, 0);
        cell.activate(None, cell.first_active().1);
        self.two_puschs =
            self.any_uplink_bwp(|bwp| bwp.pusch.is_some()) && cell.any_uplink_bwp(|bwp| bwp.pusch.is_some());
        cell.two_puschs = self.two_puschs;
        self.supplementary = Some(Box::new(cell));
        Ok(())
    }

    /// Whether any uplink BWP is so configured.
    pub(crate) fn any_uplink_bwp(&self, wanted: impl Fn(&BwpUplinkDedicated) -> bool) -> bool {
        self.uplink_bwps
            .iter()
            .filter_map(|bwp| self.config.uplink_bwp(bwp.id)?.1)
            .any(wanted)
    }

    /// The supplementary uplink, if the DCI is for it. Random access stays on the normal one.
    pub(crate) fn sul_for(&self, dci: &Dci, kind: RntiKind) -> Option<&Self> {
        let cell = self
            .supplementary
            .as_deref()
            .filter(|_| dci.format.is_uplink() && kind != RntiKind::Tc)?;
        let chosen = match dci.format {
            _ if self.two_puschs => dci.ul_sul == 1,
            Format::F0_0 => cell.any_uplink_bwp(|bwp| !bwp.pucch.is_empty()),
            _ => cell.any_uplink_bwp(|bwp| bwp.pusch.is_some()),
        };
        chosen.then_some(cell)
    }
}
