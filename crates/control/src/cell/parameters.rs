//! The scheduling offsets and CSI trigger states that are in force in a cell, by its configuration and its commands.

use ferrue_nr::Rnti;
use ferrue_nr::config::{CsiAperiodicTriggerState, MbsRntiConfig, PucchConfig};

use super::{Command, ServingCell};
use crate::dci::{Dci, DciContext, Format};
use crate::trace::{Trace, explain};

impl ServingCell {
    /// TS 38.213 4.2: Koffset in uplink slots. Random access takes the `cell_specific` value, without the UE's own.
    pub(crate) fn koffset(&self, cell_specific: bool) -> u64 {
        let differential_ms = if cell_specific {
            0
        } else {
            self.activated.differential_koffset
        };
        let of_cell_ms = self.config.common.koffset.unwrap_or(0);
        u64::from(of_cell_ms.saturating_sub(differential_ms.into())) << self.ul().clock.mu()
    }

    /// The `PUCCH-Config` of a priority.
    pub(crate) fn pucch(&self, high_priority: bool) -> Option<&PucchConfig> {
        let configs = &self.active_uplink_dedicated()?.pucch;
        if high_priority { configs.last() } else { configs.first() }
    }

    /// TS 38.213 9.2.3: the values of K1 that a format chooses from, where -1 is inapplicable.
    pub(crate) fn k1_values(&self, format: Format, high_priority: bool) -> &[i8] {
        let configured = self.pucch(high_priority).map(|pucch| match format {
            Format::F1_2 if !pucch.k1_1_2.is_empty() => &pucch.k1_1_2[..],
            Format::F1_1 | Format::F1_2 | Format::F4_2 => &pucch.k1,
            Format::F4_1 => &pucch.k1_4_1,
            _ => &[],
        });
        // Format 1_0, and any format without a list, has fixed values.
        configured
            .filter(|values| !values.is_empty())
            .unwrap_or(match self.ul().clock.mu() {
                5 => &[7, 8, 12, 16, 20, 24, 28, 32],
                6 => &[13, 16, 24, 32, 40, 48, 56, 64],
                _ => &[1, 2, 3, 4, 5, 6, 7, 8],
            })
    }

    /// The configuration of a G-RNTI or G-CS-RNTI.
    pub(crate) fn group(&self, rnti: Rnti) -> Option<&MbsRntiConfig> {
        self.config
            .mac
            .g_rntis
            .iter()
            .chain(&self.config.mac.g_cs_rntis)
            .find(|group| group.rnti == rnti)
    }

    /// TS 38.212 table 7.3.1.1.2-33: the applied K_0min.
    pub(crate) fn minimum_k0(&self) -> u8 {
        self.dl().pdsch.minimum_k0[usize::from(self.activated.minimum_offset % 2)]
    }

    /// TS 38.212 table 7.3.1.1.2-33: the applied K_2min.
    pub(crate) fn minimum_k2(&self) -> u8 {
        let pusch = self.active_uplink_dedicated().and_then(|bwp| bwp.pusch.as_ref());
        pusch
            .and_then(|pusch| pusch.minimum_k2.get(usize::from(self.activated.minimum_offset % 2)))
            .map_or(0, |&k2| k2)
    }

    /// TS 38.214 5.2.1.5.1: the position of the trigger state that a CSI request names.
    pub(crate) fn csi_trigger_position(&self, format: Format, request: u32) -> Option<usize> {
        let csi = self.config.dedicated.as_ref()?.csi.as_ref()?;
        let bits = if format == Format::F0_2 {
            csi.trigger_bits_0_2
        } else {
            csi.trigger_bits
        };
        let states = csi.aperiodic_triggers.len();
        // If the field has too few codepoints for all states, a MAC CE selects those that it maps to. Codepoint 0 is
        // none.
        let selected = self.activated.trigger_states;
        (0..states)
            .filter(|state| states < 1 << bits || selected >> state & 1 == 1)
            .nth((request as usize).checked_sub(1)?)
    }

    pub(crate) fn csi_trigger(&self, format: Format, request: u32) -> Option<&CsiAperiodicTriggerState> {
        self.config
            .dedicated
            .as_ref()?
            .csi
            .as_ref()?
            .aperiodic_triggers
            .get(self.csi_trigger_position(format, request)?)
    }

    /// TS 38.214 5.3.1: follows the minimum applicable scheduling offset indicator of a DCI that schedules this cell.
    pub(crate) fn change_minimum_offset(&mut self, dci: &Dci, dci_ctx: &DciContext, trace: &mut Trace) {
        // A CG-DFI has no such field.
        if dci.dfi != 0 {
            return;
        }
        // The delay is the larger of the old K0min and Z of table 5.3.1-1, both in slots of the scheduling cell. Z is
        // one more for a PDCCH that ends after the first three symbols.
        let z = dci_ctx.clock.by_numerology([1, 1, 2, 2, 8, 16]) + u8::from(dci_ctx.symbols.end() > 3);
        let scheduled = if self.index == 0 {
            dci_ctx.clock
        } else {
            self.dl().clock
        };
        let old_k0_min = (u64::from(self.minimum_k0()) << dci_ctx.clock.mu()).div_ceil(1 << scheduled.mu());
        let slot = dci_ctx.slot + old_k0_min.max(z.into());
        let command = Command::MinimumOffset(dci.minimum_offset as u8);
        explain!(
            trace,
            command.clause(),
            "{command} from slot {} of the scheduling cell",
            slot.0
        );
        self.defer(dci_ctx.clock.at(slot, 0), command);
    }
}
