//! The supplementary uplink of a cell, and which of its two uplinks a DCI schedules (TS 38.212 7.3.1.1).

use ferrue_nr::RntiKind;
use ferrue_nr::config::BwpUplinkDedicated;

use super::{ConfigError, DetectedSsb, ServingCell};
use crate::Capabilities;
use crate::dci::{Dci, Format};

impl ServingCell {
    /// Adds the SUL, if one is configured, as a copy of this cell with the SUL's parameters in place of the uplink's.
    ///
    /// The copy is like a cell in paired spectrum: it has no TDD pattern, and the UE can receive while it transmits
    /// there.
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
        cell.active.downlink = self.active.downlink;
        cell.active.uplink = 0;
        let (_, first_uplink_bwp) = cell.first_active();
        cell.activate(None, first_uplink_bwp);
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
            .filter_map(|bwp| self.uplink_dedicated(bwp.id))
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
            // Without a choice, format 0_0 is for the uplink with the PUCCH, and the others for that with the PUSCH.
            Format::F0_0 => cell.any_uplink_bwp(|bwp| !bwp.pucch.is_empty()),
            _ => cell.any_uplink_bwp(|bwp| bwp.pusch.is_some()),
        };
        chosen.then_some(cell)
    }
}
