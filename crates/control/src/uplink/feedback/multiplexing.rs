//! The PUCCHs of one slot, once those that overlap have been merged (TS 38.213 9.2.4 and 9.2.5).

use std::cmp::Reverse;

use arrayvec::ArrayVec;
use ferrue_nr::Slot;
use ferrue_nr::channel::UciBits;
use ferrue_nr::config::{CsiReportConfig, CsiReportType, SchedulingRequestResource};

use super::acks::PendingAcks;
use super::codebook::AckChannel;
use super::csi::Measurements;
use super::reports::Reports;
use super::resources::PucchResource;
use crate::riv_sliv::bits_for;
use crate::uplink::context::UplinkContext;

/// What one PUCCH carries.
#[derive(Clone, Debug, Default, PartialEq)]
pub(in crate::uplink) struct UciContents {
    pub ack: bool,
    /// The SR configurations with an occasion in it, as a bit for each `schedulingRequestResourceId`.
    requests: u16,
    /// The one of them that is positive.
    pub positive: Option<PositiveSr>,
    pub reports: Reports,
}

/// A scheduling request that is pending on one of its occasions.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::uplink) struct PositiveSr {
    /// `schedulingRequestResourceId`.
    resource_id: u8,
    /// `schedulingRequestID`.
    pub request_id: u8,
}

/// A PUCCH that the UE would send.
#[derive(Clone, Debug)]
pub(in crate::uplink) struct PucchCandidate {
    pub resource: PucchResource,
    pub contents: UciContents,
}

/// All that decides the PUCCHs of one slot: the HARQ-ACKs, the pending SRs and the periodic CSI.
///
/// The planner asks it for the [`pucchs`](Self::pucchs) of the slot, and for the [`payload`](Self::payload) of one only
/// when that is sent.
#[derive(Clone, Copy)]
pub(in crate::uplink) struct UciSources<'a> {
    pub ctx: &'a UplinkContext<'a>,
    pub slot: Slot,
    pub acks: &'a PendingAcks,
    pub measurements: &'a Measurements,
    /// A bit for each `schedulingRequestID` that is pending.
    pub pending: u8,
}

type Candidates = ArrayVec<PucchCandidate, 16>;

impl UciSources<'_> {
    /// The PUCCHs of the slot, of which no two overlap.
    pub(in crate::uplink) fn pucchs(&self) -> Candidates {
        let mut set = Candidates::new();
        let ack = self.acks.resource(self.ctx, self.slot, self.ack_bits());
        self.add_reports(ack, &mut set);
        set.extend(ack.map(|resource| PucchCandidate {
            resource,
            contents: UciContents {
                ack: true,
                ..UciContents::default()
            },
        }));
        self.add_requests(&mut set);
        // TS 38.213 9.2.5: the earliest PUCCH that overlaps others is merged with them, until none does.
        loop {
            set.sort_unstable_by_key(|it| (it.resource.symbols.start, Reverse(it.resource.symbols.length)));
            let Some(first) = (1..set.len()).find(|&next| set[next - 1].resource.overlaps(set[next].resource.symbols))
            else {
                break;
            };
            let symbols = set[first - 1].resource.symbols;
            let end = first
                + set[first..]
                    .iter()
                    .take_while(|it| it.resource.overlaps(symbols))
                    .count();
            let merged = self.merge(&set[first - 1..end]);
            set.drain(first - 1..end);
            set.extend(merged);
        }
        // A negative SR alone is not sent.
        set.retain(|it| it.contents.ack || it.contents.positive.is_some() || !it.contents.reports.is_empty());
        set
    }

    /// The resource of the HARQ-ACK, if a DCI has chosen it.
    pub(in crate::uplink) fn indicated_resource(&self) -> Option<PucchResource> {
        self.acks
            .has_dci(self.slot)
            .then(|| self.acks.resource(self.ctx, self.slot, self.ack_bits()))?
    }

    fn ack_bits(&self) -> usize {
        self.acks.bits(self.ctx, self.slot, AckChannel::Pucch).len()
    }

    fn csi_bits(&self, reports: &Reports) -> usize {
        self.measurements.parts(self.ctx, reports)[0].len()
    }

    fn payload_bits(&self, contents: &UciContents) -> usize {
        let ack = if contents.ack { self.ack_bits() } else { 0 };
        ack + usize::from(request_bits(contents)) + self.csi_bits(&contents.reports)
    }

    /// The payload. On formats 0 and 1 a scheduling request takes no bit.
    pub(in crate::uplink) fn payload(&self, candidate: &PucchCandidate) -> UciBits {
        let contents = &candidate.contents;
        let mut bits = if contents.ack {
            self.acks.bits(self.ctx, self.slot, AckChannel::Pucch)
        } else {
            UciBits::new()
        };
        if candidate.resource.format < 2 {
            bits.truncate(2);
            return bits;
        }
        // TS 38.213 9.2.5.1: the positive SR is given by its place among those with an occasion, from 1. None is 0.
        let number = contents
            .positive
            .map_or(0, |sr| (contents.requests % (2 << sr.resource_id)).count_ones());
        let request = (0..request_bits(contents)).rev().map(|bit| (number >> bit & 1) as u8);
        let [csi, _] = self.measurements.parts(self.ctx, &contents.reports);
        let room = bits.remaining_capacity();
        bits.extend(request.chain(csi).take(room));
        bits
    }

    fn report_resource(&self, report: &CsiReportConfig) -> Option<PucchResource> {
        let own = report
            .pucch_resources
            .iter()
            .find(|resource| resource.bwp == self.ctx.bwp.id)?;
        PucchResource::dedicated(self.ctx, self.ctx.pucch(false)?, own.resource).filter(|resource| resource.format >= 2)
    }

    /// The periodic reports of the slot: in one resource of `multi-CSI-PUCCH-ResourceList`, or else two at the most.
    fn add_reports(&self, ack: Option<PucchResource>, set: &mut Candidates) {
        let ctx = self.ctx;
        let periodic = ctx
            .csi()
            .into_iter()
            .flat_map(|csi| &csi.reports)
            .filter(|it| it.report_type == CsiReportType::Periodic);
        let mut due = Reports::default();
        for report in periodic.filter(|it| it.periodicity.contains(self.slot) && self.report_resource(it).is_some()) {
            due.merge(ctx, &Reports::single(ctx, report.id));
        }
        let mut collided = false;
        for report in due.configs(ctx) {
            let Some(resource) = self.report_resource(report) else {
                continue;
            };
            let overlaps = set.iter().any(|other| other.resource.overlaps(resource.symbols));
            let both_long = resource.format > 2 && set.iter().any(|other| other.resource.format > 2);
            collided |= overlaps;
            if !overlaps && !both_long && set.len() < 2 {
                set.push(PucchCandidate {
                    resource,
                    contents: UciContents {
                        reports: Reports::single(ctx, report.id),
                        ..UciContents::default()
                    },
                });
            }
        }
        if let Some(resource) = collided
            .then(|| self.multiple_report_resource(self.csi_bits(&due)))
            .flatten()
        {
            set.clear();
            set.push(self.fitted(
                resource,
                UciContents {
                    reports: due,
                    ..UciContents::default()
                },
            ));
        }
        // Without `simultaneousHARQ-ACK-CSI`, CSI is dropped if it overlaps the HARQ-ACK, or if both are long PUCCHs.
        let is_long = |resource: &PucchResource| !matches!(resource.format, 0 | 2);
        let collides =
            |csi: &PucchResource, ack: &PucchResource| csi.overlaps(ack.symbols) || is_long(csi) && is_long(ack);
        set.retain(|csi| csi.resource.takes_ack_and_csi || !ack.is_some_and(|ack| collides(&csi.resource, &ack)));
    }

    fn multiple_report_resource(&self, bits: usize) -> Option<PucchResource> {
        let config = self.ctx.pucch(false)?;
        let resources = config
            .multi_csi_resources
            .iter()
            .filter_map(|&id| PucchResource::dedicated(self.ctx, config, id));
        let large_enough = resources
            .clone()
            .filter(|resource| resource.holds(bits))
            .min_by_key(PucchResource::capacity);
        large_enough.or_else(|| resources.max_by_key(PucchResource::capacity))
    }

    /// The SR occasions that are positive, or that overlap HARQ-ACK or CSI.
    fn add_requests(&self, set: &mut Candidates) {
        let others = set.len();
        let per_slot = self.ctx.bwp.clock.symbols_per_slot();
        for config in self.ctx.bwp.dedicated.iter().flat_map(|dedicated| &dedicated.pucch) {
            for &SchedulingRequestResource {
                id,
                request,
                periodicity,
                resource,
                ..
            } in &config.sr_resources
            {
                let Some(period) = periodicity.filter(|period| period.contains(self.slot) && id < 15) else {
                    continue;
                };
                let Some(mut resource) = resource.and_then(|id| PucchResource::dedicated(self.ctx, config, id)) else {
                    continue;
                };
                let positive = (self.pending.checked_shr(request.into()).unwrap_or(0) & 1 == 1).then_some(PositiveSr {
                    resource_id: id,
                    request_id: request,
                });
                // A period of less than a slot has several occasions in it.
                let step = period.symbols.map_or(per_slot, |symbols| symbols.min(per_slot / 2));
                for start in (resource.symbols.start % step..=per_slot - resource.symbols.length).step_by(step.into()) {
                    resource.symbols.start = start;
                    if !set.is_full()
                        && (positive.is_some() || set[..others].iter().any(|it| it.resource.overlaps(resource.symbols)))
                    {
                        set.push(PucchCandidate {
                            resource,
                            contents: UciContents {
                                requests: 1 << id,
                                positive,
                                ..UciContents::default()
                            },
                        });
                    }
                }
            }
        }
    }

    /// TS 38.213 9.2.5.1 and 9.2.5.2: the one PUCCH for a group that overlaps.
    fn merge(&self, group: &[PucchCandidate]) -> Option<PucchCandidate> {
        let ack = group.iter().find(|it| it.contents.ack);
        let positive = group.iter().find(|it| it.contents.positive.is_some());
        let csi = group
            .iter()
            .filter(|it| !it.contents.reports.is_empty())
            .min_by_key(|it| it.contents.reports.priority(self.ctx));
        // Nothing is multiplexed on a common resource, where the gNB expects no SR or CSI yet, nor on a repeated PUCCH.
        if group.iter().any(|it| it.resource.common || it.resource.slots > 1) {
            return ack.or(positive).or(csi).cloned();
        }
        let mut contents = UciContents {
            ack: ack.is_some(),
            positive: positive.and_then(|it| it.contents.positive),
            ..UciContents::default()
        };
        contents.requests = group.iter().fold(0, |requests, it| requests | it.contents.requests);
        let resource = match (ack, csi) {
            // On format 0 the cyclic shift shows the SR. On format 1 the HARQ-ACK shows it by moving to the SR's
            // resource, and an SR of format 0 is dropped.
            (Some(ack), None) if ack.resource.format < 2 => {
                let on_request = positive.filter(|it| ack.resource.format == 1 && it.resource.format == 1);
                contents.positive = contents
                    .positive
                    .filter(|_| ack.resource.format == 0 || on_request.is_some());
                on_request.unwrap_or(ack).resource
            }
            // The DCI's resource indicator chooses again, in the set for the whole payload.
            (Some(_), _) if csi.is_none() || self.acks.has_dci(self.slot) => {
                for member in group {
                    contents.reports.merge(self.ctx, &member.contents.reports);
                }
                self.acks.resource(self.ctx, self.slot, self.payload_bits(&contents))?
            }
            // An SR, and a HARQ-ACK without a DCI, go on the resource of the CSI.
            (_, Some(csi)) => {
                contents.reports = csi.contents.reports.clone();
                csi.resource
            }
            _ => return positive.cloned(),
        };
        Some(self.fitted(resource, contents))
    }

    /// Drops reports, the lowest priority first, until the payload is within the code rate. A report that is alone
    /// stays.
    fn fitted(&self, resource: PucchResource, mut contents: UciContents) -> PucchCandidate {
        while contents.reports.list.len() > usize::from(!contents.ack) && !resource.holds(self.payload_bits(&contents))
        {
            contents.reports.list.pop();
        }
        PucchCandidate { resource, contents }
    }

    /// With the HARQ-ACK of a DCI, formats 2 and 3 use no more RBs than they need.
    pub(in crate::uplink) fn narrowed(&self, candidate: &PucchCandidate, bits: usize) -> PucchResource {
        let reduces = candidate.contents.ack && (candidate.contents.reports.is_empty() || self.acks.has_dci(self.slot));
        if reduces {
            candidate.resource.narrowed(bits)
        } else {
            candidate.resource
        }
    }
}

fn request_bits(contents: &UciContents) -> u8 {
    bits_for(contents.requests.count_ones() as usize + 1)
}
