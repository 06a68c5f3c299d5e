//! The uplink timeline, driven as a pipeline drives it.

mod access;
mod csi;
mod feedback;
mod properties;
mod timeline;
mod warnings;

use ferrue_control::{
    AckId, Capabilities, Controller, Dci, Format, MonitoringOccasion, Rejection, Trace, Transmission, UplinkChannel,
};
use ferrue_nr::channel::{Pucch, Pusch};
use ferrue_nr::config::Configuration;
use ferrue_nr::{Rnti, RntiKind, Slot};
use serde_json::{Value, json};

/// TOML, and the table that it belongs in.
type Patch<'a> = (&'a str, &'a str);

const TOP: &str = "";
const COMMON: &str = "servingCellConfigCommon";
const BWP_COMMON: &str = "servingCellConfigCommon.uplinkConfigCommon.initialUplinkBWP";
const RACH: &str = "servingCellConfigCommon.uplinkConfigCommon.initialUplinkBWP.rach-ConfigCommon";
const CSI: &str = "spCellConfigDedicated.csi-MeasConfig";
const BWP: &str = "spCellConfigDedicated.uplinkConfig.initialUplinkBWP";
const PUCCH: &str = "spCellConfigDedicated.uplinkConfig.initialUplinkBWP.pucch-Config";
const PUSCH: &str = "spCellConfigDedicated.uplinkConfig.initialUplinkBWP.pusch-Config";

/// 51 RBs at 30 kHz in paired spectrum, with the common search space 1.
const CELL: Patch = (
    COMMON,
    "physCellId = 7
     ssb-PeriodicityServingCell = 20
     [downlinkConfigCommon.initialDownlinkBWP.pdcch-ConfigCommon]
     commonControlResourceSet.controlResourceSetId = 2
     ra-SearchSpace = 1
     commonSearchSpaceList = { searchSpaceId = 1, controlResourceSetId = 2, common.dci-Format0-0-AndFormat1-0 = true }
     [uplinkConfigCommon.initialUplinkBWP]
     rach-ConfigCommon.preambleReceivedTargetPower = -100
     pucch-ConfigCommon = { pucch-ResourceCommon = 0, p0-nominal = -90 }
     pusch-ConfigCommon = { p0-NominalWithGrant = -80, msg3-DeltaPreamble = 1 }",
);

/// DDDSU, with 6 downlink and 4 uplink symbols in the special slot.
const TDD: Patch = (
    COMMON,
    "[tdd-UL-DL-ConfigurationCommon.pattern1]
     dl-UL-TransmissionPeriodicity = 2.5
     nrofDownlinkSlots = 3
     nrofDownlinkSymbols = 6
     nrofUplinkSlots = 1
     nrofUplinkSymbols = 4",
);

/// Search space 2. PUCCH resource 0 is for two bits, 1 for more, 2 for SR and 3 for CSI, all in symbols 12 and 13.
const CONNECTED: Patch = (
    "spCellConfigDedicated",
    "pdsch-ServingCellConfig.nrofHARQ-ProcessesForPDSCH = 16
     [initialDownlinkBWP.pdcch-Config]
     controlResourceSetToAddModList.controlResourceSetId = 1
     searchSpacesToAddModList = { searchSpaceId = 2, controlResourceSetId = 1, ue-Specific.dci-FormatsExt = 'formats0-1-And-1-1And-0-2-And-1-2' }
     [uplinkConfig.initialUplinkBWP.pusch-Config]
     pusch-PowerControl.p0-AlphaSets = { p0 = 2, alpha = 0.8 }
     [uplinkConfig.initialUplinkBWP.pucch-Config]
     dl-DataToUL-ACK = [1, 2, 3, 4, 5, 6, 7, 8]
     format2 = { maxCodeRate = 0.25, simultaneousHARQ-ACK-CSI = true }
     resourceSetToAddModList = [{ pucch-ResourceSetId = 0, resourceList = [0] }, { pucch-ResourceSetId = 1, resourceList = [1] }]
     resourceToAddModList = [
       { pucch-ResourceId = 0, startingPRB = 10, format = 0, startingSymbolIndex = 12, nrofSymbols = 2 },
       { pucch-ResourceId = 1, startingPRB = 20, format = 2, startingSymbolIndex = 12, nrofSymbols = 2, nrofPRBs = 4 },
       { pucch-ResourceId = 2, startingPRB = 30, format = 0, startingSymbolIndex = 12, nrofSymbols = 2 },
       { pucch-ResourceId = 3, startingPRB = 40, format = 2, startingSymbolIndex = 12, nrofSymbols = 2, nrofPRBs = 3 },
     ]",
);

/// In slots 9, 19 and so on.
const SR: Patch = (
    PUCCH,
    "schedulingRequestResourceToAddModList = { periodicityAndOffset.sl10 = 9, resource = 2 }",
);

/// Report 0 on a CSI-RS of two ports, in slots 9, 29 and so on.
const PERIODIC_CSI: Patch = (
    CSI,
    "nzp-CSI-RS-ResourceToAddModList = { resourceMapping = { nrofPorts = 2, cdm-Type = 'fd-CDM2', frequencyDomainAllocation = '000001' } }
     nzp-CSI-RS-ResourceSetToAddModList = { nzp-CSI-RS-Resources = [0] }
     csi-ResourceConfigToAddModList = { nzp-CSI-RS-ResourceSetList = [0], resourceType = 'periodic' }
     [csi-ReportConfigToAddModList]
     reportConfigType = 'periodic'
     reportSlotConfig.slots20 = 9
     pucch-CSI-ResourceList.pucch-Resource = 3
     codebookConfig.typeI-SinglePanel-ri-Restriction = '00000011'",
);

fn merge(into: &mut Value, patch: Value) {
    match (into, patch) {
        (Value::Object(fields), Value::Object(more)) => {
            for (name, value) in more {
                merge(fields.entry(name).or_insert(Value::Null), value);
            }
        }
        (into, patch) => *into = patch,
    }
}

fn configuration(patches: &[Patch]) -> Configuration {
    let mut all = json!({});
    for (table, text) in [CELL].iter().chain(patches) {
        let patch: Value = toml::from_str(text).unwrap_or_else(|error| panic!("{error}"));
        let names = table.rsplit('.').filter(|name| !name.is_empty());
        merge(&mut all, names.fold(patch, |inner, name| json!({ name: inner })));
    }
    serde_json::from_value(all).unwrap_or_else(|error| panic!("{error}"))
}

struct Ue {
    controller: Controller,
    sent: Vec<Transmission>,
}

impl Ue {
    fn new(patches: &[Patch]) -> Self {
        Self::able(Capabilities::default(), patches)
    }

    fn able(capabilities: Capabilities, patches: &[Patch]) -> Self {
        let mut controller = Controller::from_configuration(&configuration(patches), capabilities).unwrap();
        controller.watch(RntiKind::C, Some(Rnti(0x4601)));
        controller.discard_transmissions(Slot(0).symbol(0));
        Self {
            controller,
            sent: Vec::new(),
        }
    }

    /// Takes all that starts before this slot, and moves there.
    fn run_to(&mut self, slot: u64) -> &[Transmission] {
        self.sent.extend(std::iter::from_fn(|| {
            self.controller.take_transmission(Slot(slot).symbol(0))
        }));
        self.controller.begin_slot(Slot(slot));
        &self.sent
    }

    fn obey(&mut self, slot: u64, (format, kind): (Format, RntiKind), fields: &[(&str, u32)]) -> Result<(), Rejection> {
        self.run_to(slot);
        let mut dci = Dci::new(format);
        for &(name, value) in fields {
            assert!(dci.set_named(name, value), "{name}");
        }
        let space = if matches!(format, Format::F0_0 | Format::F1_0) {
            1
        } else {
            2
        };
        let detection = self.controller.detect(&MonitoringOccasion::new(space, 0, kind), &dci)?;
        self.controller.obey(&detection, &mut Trace::default()).map(drop)
    }

    /// Schedules a PDSCH that is answered in slot `answer`.
    fn pdsch(&mut self, slot: u64, how: (Format, RntiKind), answer: u64, fields: &[(&str, u32)]) -> AckId {
        let timing = [
            ("k1", (answer - slot - 1) as u32),
            ("harq", slot as u32 % 16),
            ("tpc", 1),
        ];
        self.obey(slot, how, &[&timing, fields].concat()).unwrap();
        self.controller
            .next_pdsch(&mut Trace::default())
            .and_then(|reception| reception.ack)
            .unwrap()
    }

    /// The same with format 1_1, and with its outcome.
    fn answered(&mut self, slot: u64, answer: u64, dai: u32, passed: bool) {
        let id = self.pdsch(slot, (Format::F1_1, RntiKind::C), answer, &[("dai", dai)]);
        self.controller.acknowledge(id, [passed, false]);
    }

    /// Grants RBs 0 to 9, by default for the whole of the next slot.
    fn grant(&mut self, slot: u64, fields: &[(&str, u32)]) {
        let defaults = [
            ("fdra", 9 * 51),
            ("mcs", 9),
            ("ul_sch", 1),
            ("dai", 3),
            ("tpc", 1),
            ("harq", slot as u32 % 16),
        ];
        self.obey(slot, (Format::F0_1, RntiKind::C), &[&defaults, fields].concat())
            .unwrap();
    }

    /// The one transmission before this slot.
    fn only(&mut self, slot: u64) -> Transmission {
        assert_eq!(self.run_to(slot).len(), 1, "{:?}", self.sent);
        self.sent.remove(0)
    }

    fn only_pucch(&mut self, slot: u64) -> (Pucch, Option<u8>) {
        match self.only(slot).channel {
            UplinkChannel::Pucch(pucch, request) => (pucch, request),
            other => panic!("{other:?}"),
        }
    }

    fn only_pusch(&mut self, slot: u64) -> Pusch {
        match self.only(slot).channel {
            UplinkChannel::Pusch(pusch, _) => pusch,
            other => panic!("{other:?}"),
        }
    }
}

fn digits(bits: &[u8]) -> String {
    bits.iter().map(u8::to_string).collect()
}

#[track_caller]
fn assert_near(value: f32, expected: f32) {
    assert!((value - expected).abs() < 0.02, "{value} is not {expected}");
}
