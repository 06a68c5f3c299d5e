//! Multiplexing and assembly: what goes into an uplink TB, and in which order (TS 38.321 5.4.3).

use std::time::Duration;

use ferrue_nr::config::MacCellGroupConfig;
use ferrue_nr::{Rnti, Slot};

use super::buffer_status::{BufferStatus, RegularBsr};
use super::power_headroom::{Headroom, PowerHeadroom};
use super::{Writer, lcid};
use crate::rlc::bearers::{Bearer, Bearers};

/// A Single Entry PHR has a subheader and two octets.
const PHR_BYTES: usize = 3;

/// TS 38.321 Table 6.2.1-2b: the eLCID of the Multiple Entry Configured Grant Confirmation.
const MULTIPLE_CONFIRMATION: u8 = 252;

/// A PUSCH that needs its transport block.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Grant {
    /// The slot of its last occasion.
    pub slot: Slot,
    /// The HARQ process.
    pub harq: u8,
    /// Whether it is for a new TB.
    pub new_data: bool,
    /// The size of the TB.
    pub bytes: usize,
    /// Whether it is a MsgA, or was granted by a random access response or to a TC-RNTI.
    pub random_access: bool,
    /// Whether it is a configured grant, which is skipped when there is nothing to send.
    pub configured: bool,
    /// Its power, for a power headroom report.
    pub power: Option<Headroom>,
}

/// A `UL-CCCH-Message`, which has 48 bits.
pub(crate) type CcchSdu = [u8; 6];

/// How Msg3 says who asks for access.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Identity {
    /// An `RRCSetupRequest`.
    Ccch(CcchSdu),
    CRnti(Rnti),
}

/// A configured grant confirmation that waits for a grant.
#[derive(Clone, Copy)]
enum Confirmation {
    Single,
    /// A bit for each `configuredGrantConfigIndexMAC`.
    Multiple(u32),
}

impl Confirmation {
    /// With its subheader.
    fn bytes(self) -> usize {
        match self {
            Self::Single => 1,
            Self::Multiple(_) => 6,
        }
    }

    fn write(self, pdu: &mut Writer) -> bool {
        match self {
            Self::Single => pdu.push(lcid::GRANT_CONFIRMATION, None, &[]),
            Self::Multiple(grants) => pdu.push(lcid::EXTENDED, Some(MULTIPLE_CONFIRMATION), &grants.to_le_bytes()),
        }
    }
}

/// Builds each new uplink TB from the logical channels and from the MAC CEs that have been triggered.
#[derive(Default)]
pub(super) struct Multiplexer {
    buffer_status: BufferStatus,
    power_headroom: PowerHeadroom,
    confirmation: Option<Confirmation>,
}

impl Multiplexer {
    /// TS 38.321 5.4.6: a new `phr-Config` triggers a report.
    pub fn restart_power_headroom(&mut self) {
        self.power_headroom = PowerHeadroom::default();
    }

    pub fn tick(&mut self, now: Duration, config: &MacCellGroupConfig, bearers: &mut Bearers) {
        self.buffer_status.tick(now, config, bearers);
    }

    pub fn wants_grant(&self) -> Option<RegularBsr> {
        self.buffer_status.wants_grant()
    }

    pub fn has_data(&self, bearers: &Bearers) -> bool {
        bearers.with_data().next().is_some() || self.confirmation.is_some()
    }

    /// TS 38.321 5.8.2. A grant with an index adds its bit to those that already wait.
    pub fn confirm(&mut self, index: Option<u8>) {
        let waiting = match self.confirmation {
            Some(Confirmation::Multiple(grants)) => grants,
            Some(Confirmation::Single) | None => 0,
        };
        self.confirmation = Some(match index {
            Some(index) => Confirmation::Multiple(waiting | 1 << (index % 32)),
            None => Confirmation::Single,
        });
    }

    /// Msg3 or MsgA. It takes nothing from RLC, so that every attempt can make it anew. `false` means that the grant is
    /// too small for the identity.
    pub fn build_msg3(
        &mut self,
        now: Duration,
        config: &MacCellGroupConfig,
        identity: Identity,
        bearers: &mut Bearers,
        mut pdu: Writer,
    ) -> bool {
        let fits = match identity {
            Identity::Ccch(request) => pdu.push(lcid::CCCH_48, None, &request),
            Identity::CRnti(rnti) => pdu.push(lcid::C_RNTI, None, &rnti.0.to_be_bytes()),
        };
        if let Identity::CRnti(_) = identity {
            self.buffer_status.write(now, config, bearers, &mut pdu);
        }
        pdu.finish();
        fits
    }

    /// TS 38.321 5.4.3.1.3. `false` means that the grant is skipped.
    pub fn build(
        &mut self,
        now: Duration,
        config: &MacCellGroupConfig,
        grant: &Grant,
        bearers: &mut Bearers,
        mut pdu: Writer,
    ) -> bool {
        let phr = config.power_headroom.as_ref().zip(grant.power);
        let phr = phr.filter(|&(phr_config, power)| self.power_headroom.is_due(now, phr_config, power));
        let is_empty = !self.has_data(bearers) && phr.is_none();
        if is_empty && (grant.configured || config.skip_dynamic_grants) {
            return false;
        }
        // Data may have come since the start of the slot.
        self.buffer_status.tick(now, config, bearers);

        // The MAC CEs rank above the data but follow it in the PDU, so their room is set aside first.
        let above_phr = self.confirmation.map_or(0, Confirmation::bytes) + self.buffer_status.reserved_bytes(bearers);
        let phr = phr.filter(|_| above_phr + PHR_BYTES <= pdu.room());
        let reserved = above_phr + phr.map_or(0, |_| PHR_BYTES);
        for round in [Round::WithinBucket, Round::Rest] {
            for bearer in bearers.iter_mut() {
                serve(now, bearer, round, reserved, &mut pdu);
            }
        }

        if self
            .confirmation
            .is_some_and(|confirmation| confirmation.write(&mut pdu))
        {
            self.confirmation = None;
        }
        if let Some((phr_config, power)) = phr {
            pdu.push(lcid::POWER_HEADROOM, None, &power.control_element());
            self.power_headroom.sent(now, phr_config, power);
        }
        self.buffer_status.write(now, config, bearers, &mut pdu);
        pdu.finish();
        true
    }
}

/// The two rounds of logical channel prioritisation, each of which goes by priority.
#[derive(Clone, Copy, PartialEq)]
enum Round {
    /// A channel is served while its Bj is above zero.
    WithinBucket,
    /// A channel is served until it has no more data.
    Rest,
}

/// Takes RLC PDUs from a channel while they fit, and leaves `reserved` bytes free.
fn serve(now: Duration, bearer: &mut Bearer, round: Round, reserved: usize, pdu: &mut Writer) {
    while round == Round::Rest || bearer.bucket > 0.0 {
        let length = pdu.push_with(bearer.config.lcid, reserved, |room| bearer.rlc.pull(now, room));
        if length == 0 {
            return;
        }
        if round == Round::WithinBucket {
            bearer.bucket -= length as f64;
        }
    }
}
