//! A grant together with the parameters that apply to it (TS 38.214 6.1), and the way from there to an allocation.

use ferrue_nr::channel::{Dmrs, DmrsType, SequenceHopping, TransformPrecoding};
use ferrue_nr::config::{
    CodebookSubset, ConfiguredGrantConfig, DmrsUplinkConfig, FullPower, PuschConfig, RrcConfiguredGrant,
    SrsResourceSet, SrsUsage, TxConfig,
};
use ferrue_nr::{Rnti, RntiKind, Slot};

use super::allocation::{GrantSource, PuschAllocation};
use super::dmrs::{DmrsPositions, PortTable, Ports};
use super::frequency::Hopping;
use super::precoding::{Coherence, Precoding};
use super::time::TdraEntry;
use crate::dci::{Dci, Format};
use crate::tbs::TbSize;
use crate::trace::{Rejection, Trace, explain, require};
use crate::uplink::context::UplinkContext;

/// How a grant reached the UE.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct GrantDelivery {
    pub source: GrantSource,
    pub rnti: Rnti,
    pub kind: RntiKind,
    pub common_search_space: bool,
    /// Its PDCCH is in CORESET 0.
    pub coreset0: bool,
    /// The FDRA field has the size for the initial BWP.
    pub initial_size: bool,
    /// The UE has asked for Msg3 repetition.
    pub msg3_repetition: bool,
    /// It is the first PUSCH of a configured grant of type 2.
    pub activates: bool,
    /// With interlaces, the RB set of a grant that names none.
    pub rb_set: u8,
}

/// A grant with all that is needed to read it. It only borrows, and changes no state.
///
/// A RAR grant and a configured grant of type 1 come as the DCI that would say the same, so that one set of rules reads
/// them all. Most methods answer which parameter applies, as that depends on the format and on the `delivery`.
#[derive(Clone, Copy)]
pub(crate) struct PuschRequest<'a> {
    pub ctx: &'a UplinkContext<'a>,
    pub dci: &'a Dci,
    pub delivery: GrantDelivery,
    /// The configured grant that it is, or that it retransmits.
    pub configured: Option<&'a ConfiguredGrantConfig>,
}

/// One PUSCH of a grant, once its place in time is known.
#[derive(Clone, Copy)]
pub(in crate::uplink) struct Placement {
    pub slot: Slot,
    pub entry: TdraEntry,
    pub rv: u8,
    /// It carries CSI and no TB.
    pub csi_alone: bool,
    /// What the HARQ process holds, if this is a retransmission.
    pub earlier: Option<TbSize>,
}

impl<'a> PuschRequest<'a> {
    /// A request for asking what depends on the format and the configuration alone, such as the widths of fields.
    pub(crate) fn of_format(ctx: &'a UplinkContext<'a>, dci: &'a Dci) -> Self {
        let delivery = GrantDelivery {
            source: GrantSource::Dci(dci.format),
            ..GrantDelivery::default()
        };
        Self {
            ctx,
            dci,
            delivery,
            configured: None,
        }
    }

    pub(crate) fn config(&self) -> &'a PuschConfig {
        self.ctx.pusch()
    }

    /// Chooses between two values of a parameter: format 0_2 has its own of most.
    pub(crate) fn by_format<T>(&self, of_others: T, of_0_2: T) -> T {
        if self.dci.format == Format::F0_2 {
            of_0_2
        } else {
            of_others
        }
    }

    pub(crate) fn is_fallback(&self) -> bool {
        self.dci.format == Format::F0_0
    }

    pub(in crate::uplink) fn is_msg3(&self) -> bool {
        self.delivery.source == GrantSource::Rar || self.delivery.kind == RntiKind::Tc
    }

    /// The configured grant whose parameters all apply: a retransmission takes only a few of them.
    pub(in crate::uplink) fn recurring(&self) -> Option<&'a ConfiguredGrantConfig> {
        self.configured
            .filter(|_| matches!(self.delivery.source, GrantSource::Configured(_)))
    }

    pub(super) fn type1(&self) -> Option<&'a RrcConfiguredGrant> {
        self.recurring()?.grant.as_ref()
    }

    /// TS 38.214 6.1.3: Msg3 and format 0_0 follow `msg3-transformPrecoder`, and so does any PUSCH whose own parameter
    /// is absent.
    pub(crate) fn transform_precoding(&self) -> bool {
        let configured = match self.recurring() {
            _ if self.is_msg3() => None,
            Some(grant) => grant.transform_precoder,
            _ if self.is_fallback() => None,
            _ => self.config().transform_precoder,
        };
        configured.unwrap_or_else(|| self.ctx.rach().is_some_and(|rach| rach.msg3_transform_precoder))
    }

    /// TS 38.212 table 7.3.1.1.2-36: the SRS resource set indicator is 0 or 1 for one set, and 2 or 3 for both.
    pub(super) fn uses_both_srs_sets(&self) -> bool {
        self.dci.srs_set >= 2
    }

    /// The SRS resource sets that the PUSCH follows.
    pub(crate) fn srs_sets(&self) -> impl Iterator<Item = &'a SrsResourceSet> + use<'a> {
        let usage = match self.config().tx_config.filter(|_| !self.is_fallback()) {
            Some(TxConfig::Codebook) => Some(SrsUsage::Codebook),
            Some(_) => Some(SrsUsage::NonCodebook),
            None => None,
        };
        let sets = self.ctx.srs().map_or(&[][..], |srs| {
            // TS 38.214 6.1.2.3: a grant of type 1 takes two sets from whichever list has them.
            let has_two = |sets: &[SrsResourceSet]| sets.iter().filter(|set| Some(set.usage) == usage).count() > 1;
            let uses_list_0_2 = match self.type1() {
                Some(_) => has_two(&srs.sets_0_2) && !has_two(&srs.sets),
                None => self.by_format(false, !srs.sets_0_2.is_empty()),
            };
            if uses_list_0_2 { &srs.sets_0_2 } else { &srs.sets }
        });
        sets.iter().filter(move |set| Some(set.usage) == usage)
    }

    /// TS 38.214 6.1.1: the transmission scheme, with what its SRS resource set and codebook allow.
    pub(crate) fn precoding(&self) -> Precoding {
        let config = self.config();
        let serving = self.ctx.pusch_serving_cell();
        let Some(set) = self.srs_sets().next() else {
            return Precoding::SinglePort;
        };
        let resources = set.resources.len().min(4) as u8;
        if set.usage == SrsUsage::NonCodebook {
            let max_rank = self.by_format(serving.max_layers, serving.max_layers_0_2).unwrap_or(4);
            return Precoding::NonCodebook { resources, max_rank };
        }
        let ports = set
            .resources
            .iter()
            .filter_map(|&id| self.ctx.srs_resource(id))
            .map(|resource| resource.ports);
        let coherence = match self.by_format(config.codebook_subset, config.codebook_subset_0_2) {
            CodebookSubset::NonCoherent => Coherence::None,
            CodebookSubset::PartialAndNonCoherent => Coherence::Partial,
            _ => Coherence::Full,
        };
        let max_rank = if self.transform_precoding() {
            1
        } else {
            self.by_format(config.max_rank, config.max_rank_0_2)
        };
        let full_power_mode_1 = config.full_power == Some(FullPower::Mode1);
        Precoding::Codebook {
            resources,
            ports: ports.max().unwrap_or(1),
            coherence,
            max_rank,
            full_power_mode_1,
        }
    }

    /// The DM-RS configuration of a mapping type, if there is one.
    pub(crate) fn dmrs_config(&self, type_b: bool) -> Option<&'a DmrsUplinkConfig> {
        let config = self.config();
        let (a, b) = self.by_format(
            (&config.dmrs_a, &config.dmrs_b),
            (&config.dmrs_a_0_2, &config.dmrs_b_0_2),
        );
        let dedicated = if type_b { b } else { a }.as_ref().filter(|_| !self.is_msg3());
        self.recurring().map(|grant| &grant.dmrs).or(dedicated)
    }

    pub(crate) fn port_table(&self, config: Option<&DmrsUplinkConfig>) -> PortTable {
        let transform_precoding = self.transform_precoding();
        let type2 = !transform_precoding && config.is_some_and(|config| config.dmrs_type == 2);
        let len2 = config.is_some_and(|config| config.max_length == 2);
        PortTable {
            kind: if type2 { DmrsType::Two } else { DmrsType::One },
            len2,
            transform_precoding,
        }
    }

    /// The whole allocation of one PUSCH, but for its HARQ process and its CSI reports.
    pub(in crate::uplink) fn allocate(
        &self,
        placement: Placement,
        trace: &mut Trace,
    ) -> Result<PuschAllocation, Rejection> {
        let GrantDelivery { source, rnti, kind, .. } = self.delivery;
        let mut allocation = PuschAllocation {
            source,
            rnti,
            kind,
            ..PuschAllocation::default()
        };
        let mut repetition = self.repetition(placement, trace)?;
        repetition.hopping = self.set_prbs(repetition.is_multiple(), &mut allocation.shape, trace)?;
        let layers = self.set_precoding(&mut allocation, trace)?;
        let single_layer = repetition.is_multiple() && (!repetition.is_type_b() || self.config().bundling.enabled);
        trace.expect(
            layers == 1 || !single_layer,
            "38.214 6.1.2.1",
            "repetitions are limited to a single layer",
        )?;
        self.set_dmrs(placement.entry, layers, repetition.hopping, &mut allocation, trace)?;
        allocation.shape.tboms_slots = repetition.slots;
        self.set_codeword(placement, layers, &mut allocation, trace)?;
        repetition.lay_out(self.ctx, &mut allocation.occasions, trace)?;
        allocation.bundling = self.bundling(&repetition, &allocation.occasions, trace);
        allocation.high_priority = self
            .recurring()
            .map_or(self.dci.priority == 1, |grant| grant.priority == 1);
        allocation.beam = self.beam(trace);
        allocation.uci = self.uci(allocation.high_priority);
        allocation.power = self.power();
        Ok(allocation)
    }

    /// TS 38.214 6.1.1: sets the SRS resources and the TPMI for each SRS resource set, and gives the number of layers.
    fn set_precoding(&self, allocation: &mut PuschAllocation, trace: &mut Trace) -> Result<u8, Rejection> {
        let precoding = self.precoding();
        let dci = self.dci;
        let reserved = Rejection::new(
            "38.212 7.3.1.1.2",
            "the SRS resource indicator or the precoding is reserved",
        );
        let has_srs_resource = self.is_fallback()
            || self.config().tx_config != Some(TxConfig::NonCodebook)
            || self.srs_sets().any(|set| !set.resources.is_empty());
        trace.expect(
            has_srs_resource,
            "38.214 6.1.1.2",
            "no SRS resource is configured for non-codebook transmission",
        )?;
        let (layers, tpmi) = precoding.first(dci.sri, dci.precoding).ok_or(reserved)?;
        let resources = precoding.resources(dci.sri).ok_or(reserved)?;
        allocation.shape.srs_resources = [resources; 2];
        allocation.shape.tpmi = [tpmi; 2];
        // When both SRS resource sets are used, the second has fields of its own, with the rank of the first.
        if self.uses_both_srs_sets() {
            allocation.shape.srs_resources[1] = precoding.second_resources(layers, dci.sri2).ok_or(reserved)?;
            if tpmi.is_some() {
                allocation.shape.tpmi[1] = Some(precoding.second(layers, dci.precoding2).ok_or(reserved)?);
            }
        }
        match (precoding, tpmi) {
            (Precoding::NonCodebook { .. }, _) => {
                explain!(
                    trace,
                    "38.214 6.1.1.2",
                    "non-codebook: the SRI names {layers} SRS resource(s), one for each layer"
                );
            }
            (_, Some(tpmi)) => explain!(trace, "38.214 6.1.1.1", "codebook: {layers} layer(s) with TPMI {tpmi}"),
            _ => explain!(trace, "38.214 6.1.1", "one layer on one antenna port"),
        }
        Ok(layers)
    }

    /// TS 38.214 6.2.2: sets the ports, the symbols and the scrambling of the DM-RS.
    fn set_dmrs(
        &self,
        entry: TdraEntry,
        layers: u8,
        hopping: Hopping,
        allocation: &mut PuschAllocation,
        trace: &mut Trace,
    ) -> Result<(), Rejection> {
        let config = self.dmrs_config(entry.type_b);
        // Format 0_0 has a fixed DM-RS pattern unless it activates a configured grant. It still takes the scrambling.
        let pattern = config.filter(|_| !self.is_fallback() || self.recurring().is_some());
        let table = self.port_table(pattern);
        let ports = self.ports(table, layers, entry.symbols.length)?;
        let positions = DmrsPositions {
            type_a: (!entry.type_b).then(|| self.ctx.dmrs_type_a_position()),
            additional: pattern.map_or(2, |config| config.additional_position),
            double: ports.double,
            intra_slot_hopping: hopping == Hopping::IntraSlot,
        };
        let nominal = ferrue_nr::SymbolRange::new(0, entry.symbols.length);
        let symbols = positions.of(nominal);
        require(
            symbols.is_some(),
            "38.211 6.4.1.1.3",
            "the DM-RS has no positions in a PUSCH of this length",
        )?;
        let count = symbols.unwrap_or_default().len() as u8;
        explain!(
            trace,
            "38.214 6.2.2",
            "DM-RS in {count} symbol(s) with {} CDM group(s) without data",
            ports.groups_without_data
        );
        let shape = &mut allocation.shape;
        shape.positions = positions;
        shape.dmrs_symbols = count;
        shape.nominal = self.is_type_b().then_some(entry.symbols.length - count);
        shape.dmrs = dmrs(table.kind, ports);
        let identities = config.map_or([None; 2], |config| [config.scrambling_id0, config.scrambling_id1]);
        shape.dmrs.scrambling_ids = identities.map(|identity| identity.unwrap_or(self.ctx.pci()));
        shape.dmrs.n_scid = self.dci.dmrs_init == 1;
        shape.dmrs.sequence_per_group =
            config.is_some_and(|config| config.low_papr) && !self.delivery.common_search_space;
        shape.transform_precoding = table.transform_precoding.then(|| low_papr_sequence(self.ctx, config));
        Ok(())
    }

    fn ports(&self, table: PortTable, layers: u8, length: u8) -> Result<Ports, Rejection> {
        // Format 0_0 has port 0, and data beside its DM-RS only in a PUSCH of up to two symbols without transform
        // precoding.
        if self.is_fallback() {
            let all = if table.kind == DmrsType::Two { 3 } else { 2 };
            let groups_without_data = if length <= 2 && !table.transform_precoding {
                1
            } else {
                all
            };
            return Ok(Ports {
                groups_without_data,
                set: 1,
                double: false,
            });
        }
        let reserved = Rejection::new("38.212 7.3.1.1.2", "the antenna ports are reserved for this rank");
        table.row(layers, self.dci.antenna_ports).ok_or(reserved)
    }
}

/// A DM-RS without its symbols and its scrambling.
pub(super) fn dmrs(kind: DmrsType, ports: Ports) -> Dmrs {
    let mut dmrs = Dmrs::default();
    dmrs.kind = kind;
    dmrs.double = ports.double;
    dmrs.groups_without_data = ports.groups_without_data;
    dmrs.ports = (0..12).filter(|port| ports.set >> port & 1 == 1).collect();
    dmrs
}

/// TS 38.211 6.4.1.1.1.2: the identity and the hopping of the DM-RS sequence with transform precoding.
pub(super) fn low_papr_sequence(ctx: &UplinkContext, config: Option<&DmrsUplinkConfig>) -> TransformPrecoding {
    let group = config
        .and_then(|config| config.group_hopping)
        .unwrap_or(ctx.bwp.common.pusch.group_hopping);
    let hopping = match (group, config.is_some_and(|config| config.sequence_hopping)) {
        (true, _) => SequenceHopping::Group,
        (false, true) => SequenceHopping::Sequence,
        (false, false) => SequenceHopping::Neither,
    };
    TransformPrecoding {
        id: config.and_then(|config| config.pusch_identity).unwrap_or(ctx.pci()),
        hopping,
    }
}
