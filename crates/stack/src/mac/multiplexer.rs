//! The uplink HARQ buffers, and the assembly of what goes into them (TS 38.321 5.4.2 and 5.4.3).

use std::time::Duration;

use ferrue_nr::config::MacCellGroupConfig;
use ferrue_nr::{Rnti, Slot};

use super::buffer_status::{BufferStatus, Regular};
use super::power_headroom::{Headroom, PowerHeadroom};
use super::{Direction, Writer, lcid};
use crate::bearers::{Bearer, Bearers};

const PROCESSES: usize = 32;

/// Above the largest transport block of one codeword.
const MAX_BLOCK_BYTES: usize = 170_000;

/// A subheader and two octets: a C-RNTI or a power headroom report.
const SHORT_ELEMENT_BYTES: usize = 3;

/// The eLCID of the multiple entry configured grant confirmation.
const MULTIPLE_CONFIRMATION: u8 = 252;

/// A PUSCH that needs its transport block.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Grant {
    /// The slot of its last occasion.
    pub slot: Slot,
    /// The HARQ process.
    pub harq: u8,
    /// Whether it is for a new block.
    pub new_data: bool,
    /// The size of the block.
    pub bytes: usize,
    /// Whether it is a MsgA, or was granted by a random access response or to a TC-RNTI.
    pub random_access: bool,
    /// Whether it is a configured grant, which is skipped when there is nothing to send.
    pub configured: bool,
    /// Its power, for a power headroom report.
    pub power: Option<Headroom>,
}

/// Who asks for access.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Identity {
    /// An `RRCSetupRequest`.
    Ccch([u8; 6]),
    CRnti(Rnti),
}

/// The last block of each process.
pub(crate) struct HarqBuffers {
    bytes: Vec<u8>,
    lengths: [usize; PROCESSES],
}

impl HarqBuffers {
    pub fn new() -> Self {
        Self {
            bytes: vec![0; PROCESSES * MAX_BLOCK_BYTES],
            lengths: [0; PROCESSES],
        }
    }

    pub fn flush(&mut self, process: u8) {
        self.lengths[usize::from(process) % PROCESSES] = 0;
    }

    pub fn flush_all(&mut self) {
        self.lengths = [0; PROCESSES];
    }

    /// The block to send again, or else the one that `build` makes if it wants to.
    ///
    /// A retransmission of a block that is not there is new to us: we missed the grant for its first transmission.
    pub fn block(&mut self, grant: &Grant, build: impl FnOnce(Writer) -> bool) -> Option<&[u8]> {
        let process = usize::from(grant.harq) % PROCESSES;
        let block = self.bytes[process * MAX_BLOCK_BYTES..][..MAX_BLOCK_BYTES].get_mut(..grant.bytes)?;
        if grant.new_data || self.lengths[process] != grant.bytes {
            self.lengths[process] = if build(Writer::new(Direction::Uplink, block)) {
                grant.bytes
            } else {
                0
            };
        }
        (self.lengths[process] > 0).then_some(block)
    }
}

#[derive(Default)]
pub(crate) struct Multiplexer {
    pub config: MacCellGroupConfig,
    buffer_status: BufferStatus,
    power_headroom: PowerHeadroom,
    confirmation: Option<Confirmation>,
}

#[derive(Clone, Copy)]
enum Confirmation {
    Single,
    /// A bit for each `configuredGrantConfigIndexMAC`.
    Multiple(u32),
}

impl Multiplexer {
    pub fn configure(&mut self, config: &MacCellGroupConfig) {
        if config.power_headroom != self.config.power_headroom {
            self.power_headroom = PowerHeadroom::default();
        }
        self.config = config.clone();
    }

    pub fn tick(&mut self, now: Duration, bearers: &mut Bearers) {
        self.buffer_status.tick(now, &self.config, bearers);
    }

    pub fn wants_grant(&self) -> Option<Regular> {
        self.buffer_status.wants_grant()
    }

    pub fn has_data(&self, bearers: &Bearers) -> bool {
        bearers.with_data().next().is_some() || self.confirmation.is_some()
    }

    /// TS 38.321 5.8.2.
    pub fn confirm(&mut self, index: Option<u8>) {
        let earlier = if let Some(Confirmation::Multiple(grants)) = self.confirmation {
            grants
        } else {
            0
        };
        let multiple = |index: u8| Confirmation::Multiple(earlier | 1 << (index % 32));
        self.confirmation = Some(index.map_or(Confirmation::Single, multiple));
    }

    /// Msg3 or MsgA. It takes nothing from RLC, so that every attempt can make it anew.
    pub fn build_for_access(
        &mut self,
        now: Duration,
        identity: Identity,
        bearers: &mut Bearers,
        mut pdu: Writer,
    ) -> bool {
        let fits = match identity {
            Identity::Ccch(request) => pdu.push(lcid::CCCH_48, None, &request),
            Identity::CRnti(rnti) => pdu.push(lcid::C_RNTI, None, &rnti.0.to_be_bytes()),
        };
        if let Identity::CRnti(_) = identity {
            self.buffer_status.write(now, &self.config, bearers, &mut pdu);
        }
        pdu.finish();
        fits
    }

    /// TS 38.321 5.4.3.1.3. `false` means that the grant is skipped.
    pub fn build(&mut self, now: Duration, grant: &Grant, bearers: &mut Bearers, mut pdu: Writer) -> bool {
        let headroom = self.config.power_headroom.as_ref().zip(grant.power);
        let headroom = headroom.filter(|&(config, power)| self.power_headroom.is_due(now, config, power));
        let is_empty = !self.has_data(bearers) && headroom.is_none();
        if is_empty && (grant.configured || self.config.skip_dynamic_grants) {
            return false;
        }
        // Data may have come since the start of the slot.
        self.buffer_status.tick(now, &self.config, bearers);
        let confirmation = self
            .confirmation
            .map_or(0, |it| if let Confirmation::Single = it { 1 } else { 6 });
        let urgent = confirmation + self.buffer_status.reserved_bytes(bearers);
        let headroom = headroom.filter(|_| urgent + SHORT_ELEMENT_BYTES <= pdu.room());
        let reserved = urgent + headroom.map_or(0, |_| SHORT_ELEMENT_BYTES);
        for within_bucket in [true, false] {
            bearers
                .0
                .iter_mut()
                .for_each(|bearer| serve(now, bearer, within_bucket, reserved, &mut pdu));
        }
        self.confirmation.take_if(|confirmation| match *confirmation {
            Confirmation::Single => pdu.push(lcid::GRANT_CONFIRMATION, None, &[]),
            Confirmation::Multiple(grants) => {
                pdu.push(lcid::EXTENDED, Some(MULTIPLE_CONFIRMATION), &grants.to_le_bytes())
            }
        });
        if let Some((config, power)) = headroom {
            pdu.push(lcid::POWER_HEADROOM, None, &power.control_element());
            self.power_headroom.sent(now, config, power);
        }
        self.buffer_status.write(now, &self.config, bearers, &mut pdu);
        pdu.finish();
        true
    }
}

/// Takes PDUs from a channel while they fit: in the first round, only while its bucket is not empty.
fn serve(now: Duration, bearer: &mut Bearer, within_bucket: bool, reserved: usize, pdu: &mut Writer) {
    while !within_bucket || bearer.bucket > 0.0 {
        match pdu.push_with(bearer.config.lcid, reserved, |room| bearer.rlc.pull(now, room)) {
            0 => return,
            length if within_bucket => bearer.bucket -= length as f64,
            _ => {}
        }
    }
}
