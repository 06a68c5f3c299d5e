//! Random DCI bits and control elements under random valid configurations, from fixed seeds.

use ferrue_control::{Controller, MonitoringOccasion, PdschOccasion, Trace};
use ferrue_nr::channel::DciBits;
use ferrue_nr::{Rnti, RntiKind, Slot};
use ferrue_testkit::allocations_in;
use rand::prelude::*;
use serde_json::{Value, json};

use super::cell;

struct Dice(SmallRng);

impl Dice {
    fn of<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.0.random_range(0..choices.len())].clone()
    }

    fn below(&mut self, limit: u32) -> u32 {
        self.0.random_range(0..limit)
    }

    fn flag(&mut self) -> bool {
        self.0.random()
    }

    /// Drops about half of the members of an object.
    fn some(&mut self, mut object: Value) -> Value {
        object.as_object_mut().unwrap().retain(|_, _| self.flag());
        object
    }

    fn rows(&mut self, most: u32) -> Value {
        let row = |dice: &mut Self| {
            let (mapping, sliv) = dice.of(&[
                ("typeA", 53),
                ("typeA", 27),
                ("typeB", 44),
                ("typeB", 16),
                ("typeB", 91),
                ("", 0),
                ("", 0),
            ]);
            let (mapping, sliv) = if mapping.is_empty() {
                (dice.of(&["typeA", "typeB"]), dice.below(128))
            } else {
                (mapping, sliv)
            };
            let mut row =
                json!({ "k0": dice.of(&[0, 0, 1, 3, 32]), "mappingType": mapping, "startSymbolAndLength": sliv });
            if dice.below(4) == 0 {
                row["repetitionNumber"] = dice.of(&[2, 3, 16]).into();
            }
            row
        };
        (0..=self.below(most)).map(|_| row(self)).collect()
    }

    fn pdsch(&mut self) -> Value {
        let allocations = ["resourceAllocationType0", "resourceAllocationType1", "dynamicSwitch"];
        let dmrs = |dice: &mut Self| json!({ "dmrs-Type": 1 + dice.below(2), "dmrs-AdditionalPosition": dice.below(4), "maxLength": 1 + dice.below(2) });
        let state = |id| json!({ "tci-StateId": id, "qcl-Type1": { "referenceSignal": { "csi-rs": 0 } }, "qcl-Type2": { "referenceSignal": { "csi-rs": 0 }, "qcl-Type": "typeD" } });
        let all = json!({
            "pdsch-TimeDomainAllocationList": self.rows(16),
            "pdsch-TimeDomainAllocationListDCI-1-2": self.rows(16),
            "pdsch-TimeDomainAllocationListForMultiPDSCH": [{ "pdsch-TDRA-List": self.rows(8) }, { "pdsch-TDRA-List": self.rows(1) }],
            "dmrs-DownlinkForPDSCH-MappingTypeA": dmrs(self),
            "dmrs-DownlinkForPDSCH-MappingTypeB": dmrs(self),
            "resourceAllocation": self.of(&allocations),
            "resourceAllocationDCI-1-2": self.of(&allocations),
            "resourceAllocationType1GranularityDCI-1-2": self.of(&[2, 4, 8, 16]),
            "referenceOfSLIVDCI-1-2": true,
            "numberOfBitsForRV-DCI-1-2": self.below(3),
            "harq-ProcessNumberSizeDCI-1-1": 5,
            "rbg-Size": 2,
            "vrb-ToPRB-Interleaver": self.of(&[2, 4]),
            "prb-BundlingType": { "dynamicBundling": { "bundleSizeSet1": "n4-wideband", "bundleSizeSet2": self.of(&["n4", "wideband"]) } },
            "mcs-Table": self.of(&["qam256", "qam64LowSE", "qam1024"]),
            "maxNrofCodeWordsScheduledByDCI": 2,
            "pdsch-AggregationFactor": self.of(&[2, 8]),
            "fdm-TDM": { "repetitionScheme": self.of(&["fdmSchemeA", "fdmSchemeB", "tdmSchemeA"]), "startingSymbolOffsetK": self.below(8) },
            "slotBased": { "tciMapping": "sequentialMapping", "sequenceOffsetForRV": 3 },
            "tci-StatesToAddModList": [state(0), state(1), state(127)],
            "minimumSchedulingOffsetK0": [0, 1],
            "rateMatchPatternToAddModList": [{ "controlResourceSet": 1 }],
        });
        self.some(all)
    }

    fn bwp(&mut self, khz: u32, rbs: u32) -> (Value, Value) {
        let length = 24 + self.below(rbs - 23);
        let start = self.below(rbs - length + 1);
        let riv = |start: u32, length: u32| {
            if length <= 138 {
                275 * (length - 1) + start
            } else {
                275 * (276 - length) + 274 - start
            }
        };
        let generic = json!({ "locationAndBandwidth": riv(start, length), "subcarrierSpacing": khz, "cyclicPrefix": khz == 60 && self.flag() });
        let space = |id, symbols: &str, kind: &str, formats| json!({ "searchSpaceId": id, "controlResourceSetId": 1, "monitoringSymbolsWithinSlot": symbols, "nrofCandidates": { "aggregationLevel1": 1 }, kind: formats });
        let sps = |index: u8, dice: &mut Self| json!({ "sps-ConfigIndex": index, "periodicityExt": 1 + dice.below(9), "nrofHARQ-Processes": 1 + dice.below(8) });
        let dedicated = json!({
            "pdcch-Config": {
                "controlResourceSetToAddModList": [{
                    "frequencyDomainResources": self.of(&["11", "001"]), "duration": 1 + self.below(3),
                    "tci-PresentInDCI": self.flag(), "tci-PresentDCI-1-2": self.below(4),
                }],
                "searchSpacesToAddModList": [
                    space(2, "10000001", "ue-Specific", json!({ "dci-Formats": "formats0-1-And-1-1And-0-2-And-1-2" })),
                    space(3, "1", "ue-Specific", json!({ "dci-Formats": "formats0-0-And-1-0" })),
                    space(5, "1", "common", json!({ "dci-Format0-0-AndFormat1-0": true, "dci-Format4-0": true, "dci-Format4-1-AndFormat4-2": true })),
                ],
            },
            "pdsch-Config": self.pdsch(),
            "sps-ConfigToAddModList": [sps(0, self), sps(1, self)],
            "cfr-ConfigMulticast": { "locationAndBandwidthMulticast": riv(start + 3, length - 5), "pdsch-ConfigMulticast": self.pdsch() },
        });
        (json!({ "genericParameters": generic }), dedicated)
    }

    fn controller(&mut self) -> Controller {
        let khz = self.of(&[15, 30, 60, 120, 480, 960]);
        let rbs = self.of(&[24, 52, 106, 275]);
        let (initial, dedicated) = self.bwp(khz, rbs);
        let (common, other) = self.bwp(khz, rbs);
        let pattern = json!({ "dl-UL-TransmissionPeriodicity": 5, "nrofDownlinkSlots": 3, "nrofDownlinkSymbols": 6, "nrofUplinkSlots": 1, "nrofUplinkSymbols": 4 });
        let tdd = json!({ "dmrs-TypeA-Position": 3, "tdd-UL-DL-ConfigurationCommon": { "referenceSubcarrierSpacing": 15, "pattern1": pattern } });
        cell(&[
            ("spCellConfigCommon", self.some(tdd)),
            (
                "spCellConfigCommon.downlinkConfigCommon.initialDownlinkBWP",
                initial.clone(),
            ),
            ("spCellConfigCommon.uplinkConfigCommon.initialUplinkBWP", initial),
            (
                "spCellConfigDedicated",
                self.some(json!({ "bwp-InactivityTimer": 2, "enableTwoDefaultTCI-States": true })),
            ),
            ("spCellConfigDedicated.initialDownlinkBWP", dedicated),
            (
                "spCellConfigDedicated.downlinkBWP-ToAddModList",
                json!([{ "bwp-Common": common, "bwp-Dedicated": other }]),
            ),
            (
                "spCellConfigDedicated.pdsch-ServingCellConfig",
                json!({ "nrofHARQ-ProcessesForPDSCH": self.of(&[2, 16, 32]), "xOverhead": self.of(&[0, 18]) }),
            ),
            ("physicalCellGroupConfig", json!({ "cs-RNTI": 2, "mcs-C-RNTI": 3 })),
            (
                "mac-CellGroupConfig",
                json!({ "g-RNTI-ConfigToAddModList": [{ "g-RNTI": 4, "harq-FeedbackEnablerMulticast": "dci-enabler" }] }),
            ),
        ])
    }

    /// Zeros are the likelier, or hardly a DCI would be valid.
    fn bits(&mut self, size: usize) -> DciBits {
        let ones = self.of(&[0.05, 0.2, 0.5]);
        (0..size)
            .map(|bit| u8::from(self.0.random_bool(if bit == 0 { 0.8 } else { ones })))
            .collect()
    }

    /// A DCI on a random candidate, and now and then a control element.
    fn random_events(&mut self, ue: &mut Controller, trace: &mut Trace) {
        let count = ue.candidates().len() as u32;
        if let Some(&candidate) = ue.candidates().get(self.below(count.max(1)) as usize) {
            let bits = self.bits(candidate.size);
            let idle = MonitoringOccasion::new(
                candidate.search_space,
                0,
                self.of(&[RntiKind::Si, RntiKind::P, RntiKind::Ra, RntiKind::Mcch]),
            );
            let detection = ue
                .read(&candidate, Rnti(self.of(&[0x4601, 0x4601, 2, 3, 4, 5])), &bits)
                .or_else(|| ue.detect_bits(&idle, &bits).ok());
            let _ = detection.map(|detection| ue.obey(&detection, trace));
        }
        if self.below(20) == 0 {
            let bytes = self.0.random::<[u8; 8]>();
            let channel = self.of(&[
                (48, 0),
                (49, 0),
                (52, 0),
                (53, 0),
                (54, 0),
                (55, 0),
                (34, 233),
                (34, 234),
                (34, 235),
                (34, 236),
                (34, 249),
                (34, 250),
                (34, 250),
            ]);
            let _ = ue.mac_ce(ue.slot(), channel, &bytes[..self.below(9) as usize], trace);
        }
    }
}

fn assert_within_its_bwp_and_slot(reception: &PdschOccasion, slot: Slot, seed: u64) {
    let pdsch = &reception.pdsch;
    let inside = pdsch
        .prbs()
        .all(|prb| reception.bandwidth_part.contains(&(pdsch.origin + prb)));
    let dmrs_inside =
        (pdsch.dmrs.symbols & pdsch.symbols.set()) == pdsch.dmrs.symbols && !pdsch.dmrs.symbols.is_empty();
    let layers: u8 = pdsch.codewords.iter().map(|codeword| codeword.layers).sum();
    assert!(inside && !pdsch.vrbs.is_empty(), "seed {seed}: {reception:?}");
    assert!(
        pdsch.slot == slot && pdsch.symbols.end() <= 14 && dmrs_inside,
        "seed {seed}: {reception:?}"
    );
    assert!(
        usize::from(layers) == pdsch.dmrs.ports.len() && pdsch.codewords.iter().all(|it| it.tbs >= 24 && it.rv < 4),
        "seed {seed}"
    );
}

#[test]
fn no_bits_panic_allocate_or_give_a_pdsch_outside_its_bwp_or_slot() {
    let mut received = std::collections::HashMap::with_capacity(64);
    for seed in 0..ferrue_testkit::rounds(400).into() {
        let mut dice = Dice(SmallRng::seed_from_u64(seed));
        let mut ue = dice.controller();
        let lenient = dice.flag();
        let mut trace = if lenient {
            Trace::default().lenient()
        } else {
            Trace::default()
        };
        let allocations = allocations_in(|| {
            for slot in (0..300).map(Slot) {
                ue.begin_slot(slot);
                for _ in 0..2 {
                    dice.random_events(&mut ue, &mut trace);
                }
                while let Some(reception) = ue.next_pdsch(&mut trace) {
                    assert_within_its_bwp_and_slot(&reception, slot, seed);
                    assert!(
                        reception.omitted || reception.pdsch.symbols.set().is_disjoint(ue.directions(slot).1),
                        "seed {seed}"
                    );
                    *received
                        .entry((reception.format, reception.scheduled_in.is_some()))
                        .or_insert(0) += 1;
                }
            }
        });
        assert_eq!(allocations, 0, "seed {seed}");
    }
    assert!(
        received.len() >= 9 && received.values().all(|&count| count > 20),
        "{received:?}"
    );
}
