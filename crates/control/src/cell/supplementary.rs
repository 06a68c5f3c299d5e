//! The supplementary uplink of a cell, and which of its two uplinks a DCI schedules (TS 38.212 7.3.1.1).

use ferrue_nr::RntiKind;
use ferrue_nr::config::BwpUplinkDedicated;

use super::{Cell, ConfigError, Found};
use crate::Capabilities;
use crate::dci::{Dci, Format};

impl Cell {
    /// Adds the supplementary uplink, if one is configured. It has no downlink symbols, like paired spectrum.
    pub(crate) fn supplement(&mut self, found: &Found) -> Result<(), ConfigError> {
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
            found,
            Capabilities {
                half_duplex: false,
                ..self.capabilities
            },
        )?;
        cell.unpaired = false;
        cell.active = (self.active.0, 0);
        cell.activate(None, cell.first_active().1);
        self.two_puschs = self.has(|bwp| bwp.pusch.is_some()) && cell.has(|bwp| bwp.pusch.is_some());
        cell.two_puschs = self.two_puschs;
        self.supplementary = Some(Box::new(cell));
        Ok(())
    }

    /// Whether any uplink bandwidth part is so configured.
    pub(crate) fn has(&self, wanted: impl Fn(&BwpUplinkDedicated) -> bool) -> bool {
        self.uplink_parts
            .iter()
            .filter_map(|part| self.config.uplink_bwp(part.id)?.1)
            .any(wanted)
    }

    /// The supplementary uplink, if the DCI is for it. Random access stays on the normal one.
    pub(crate) fn supplementary_for(&self, dci: &Dci, kind: RntiKind) -> Option<&Self> {
        let cell = self
            .supplementary
            .as_deref()
            .filter(|_| dci.format.is_uplink() && kind != RntiKind::Tc)?;
        let chosen = match dci.format {
            _ if self.two_puschs => dci.ul_sul == 1,
            Format::F0_0 => cell.has(|bwp| !bwp.pucch.is_empty()),
            _ => cell.has(|bwp| bwp.pusch.is_some()),
        };
        chosen.then_some(cell)
    }
}
