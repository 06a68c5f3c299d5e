//! SIB1 and another message of system information, in the JSON form of `ferrue_rrc`.

use ferrue_nr::MAX_RBS;
use ferrue_nr::band::nearest_arfcn;
use serde_json::{Value, json};

use super::access::{MSG3_CRBS, MSG3_MCS};
use super::cell::{Cell, PRACH_CRB};
use super::prach::{FOUR_STEP_PREAMBLES, MSG3_REPETITION_PREAMBLES, TWO_STEP_PREAMBLES};
use crate::core::{Location, Plmn};

/// The start and length indicator value of S = 2 and L = 12.
const PDSCH_SLIV: u8 = 53;
/// The start and length indicator value of S = 0 and L = 14.
const PUSCH_SLIV: u8 = 27;

/// The unit of `ta-Common` (TS 38.331, `NTN-Config`).
const TA_COMMON_UNIT_US: f64 = 4.072e-3;

fn message(kind: &str, content: Value) -> Value {
    json!({"message": {"c1": {kind: content}}})
}

pub(super) fn sib1(cell: &Cell) -> Value {
    let network = json!({
        "plmn-IdentityList": [{"mcc": [0, 0, 1], "mnc": [0, 1]}],
        "trackingAreaCode": format!("{:024b}", 1),
        "cellIdentity": format!("{:036b}", cell.pci),
        "cellReservedForOperatorUse": "notReserved",
    });
    let mut common = json!({
        "downlinkConfigCommon": downlink(cell),
        "uplinkConfigCommon": uplink(cell),
        "ssb-PositionsInBurst": {"inOneGroup": format!("{:08b}", 0x80 >> cell.ssb_index)},
        "ssb-PeriodicityServingCell": "ms20",
        "ss-PBCH-BlockPower": -16,
    });
    if cell.is_tdd() {
        common["tdd-UL-DL-ConfigurationCommon"] = json!({"referenceSubcarrierSpacing": "kHz30", "pattern1": {
            "dl-UL-TransmissionPeriodicity": (["ms2p5", "ms5", "ms10"][(cell.tdd_period() / 10) as usize]),
            "nrofDownlinkSlots": cell.downlink_slots, "nrofDownlinkSymbols": 6,
            "nrofUplinkSlots": cell.uplink_slots, "nrofUplinkSymbols": 4,
        }});
    }
    let timers = json!({"t300": "ms400", "t301": "ms400", "t310": "ms200", "n310": "n2", "t311": "ms1000", "n311": "n1", "t319": "ms400"});
    let mut sib1 = json!({
        "cellSelectionInfo": {"q-RxLevMin": -70},
        "cellAccessRelatedInfo": {"plmn-IdentityInfoList": [network]},
        "servingCellConfigCommon": common,
        "ue-TimersAndConstants": timers,
    });
    if cell.koffset > 0 {
        const NEXT: &str = "nonCriticalExtension";
        sib1[NEXT][NEXT][NEXT]["cellBarredNTN-r17"] = json!("notBarred");
    }
    message("systemInformationBlockType1", sib1)
}

/// The PLMNs of a SIB1 that can be encoded, in the order in which `selectedPLMN-Identity` counts them.
pub(super) fn locations(sib1: &Value) -> Vec<Location> {
    let items = |list: &Value| list.as_array().cloned().unwrap_or_default();
    let digits = |list: &Value| serde_json::from_value::<Vec<u8>>(list.clone()).ok();
    let mut locations = Vec::new();
    let mut mcc = Vec::new();
    for network in items(&sib1["cellAccessRelatedInfo"]["plmn-IdentityInfoList"]) {
        let tac = network["trackingAreaCode"].as_str().unwrap_or_default();
        for plmn in items(&network["plmn-IdentityList"]) {
            // A PLMN without an MCC has that of the one before it.
            mcc = digits(&plmn["mcc"]).unwrap_or(mcc);
            locations.push(Location {
                plmn: Plmn::new(&mcc, &digits(&plmn["mnc"]).unwrap_or_default()),
                tac: u32::from_str_radix(tac, 2).unwrap_or(0),
            });
        }
    }
    locations
}

/// The other system information: SIB19 in a satellite cell, and otherwise SIB2.
pub(super) fn other(cell: &Cell) -> Value {
    let sib2 = json!({
        "cellReselectionInfoCommon": {"q-Hyst": "dB3"},
        "cellReselectionServingFreqInfo": {"threshServingLowP": 0, "cellReselectionPriority": 6},
        "intraFreqCellReselectionInfo": {"q-RxLevMin": -70, "s-IntraSearchP": 31, "t-ReselectionNR": 1, "deriveSSB-IndexFromCell": true},
    });
    let advance = json!({"ta-Common-r17": (cell.common_advance_us / TA_COMMON_UNIT_US).round() as u32});
    let sib19 = json!({"ntn-Config-r17": {"cellSpecificKoffset-r17": cell.koffset, "ta-Info-r17": advance}});
    let sib = if cell.koffset > 0 {
        json!({"sib19-v1700": sib19})
    } else {
        json!({"sib2": sib2})
    };
    message(
        "systemInformation",
        json!({"criticalExtensions": {"systemInformation": {"sib-TypeAndInfo": [sib]}}}),
    )
}

fn subcarrier_spacing(cell: &Cell) -> String {
    format!("kHz{}", cell.numerology.khz())
}

fn frequency_info(cell: &Cell) -> Value {
    json!({
        "frequencyBandList": [{"freqBandIndicatorNR": cell.band()}],
        "scs-SpecificCarrierList": [{"offsetToCarrier": 0, "subcarrierSpacing": subcarrier_spacing(cell), "carrierBandwidth": cell.rbs}],
    })
}

fn full_width_bwp(cell: &Cell) -> Value {
    json!({"locationAndBandwidth": super::cell::riv(&(0..cell.rbs), MAX_RBS as u16), "subcarrierSpacing": subcarrier_spacing(cell)})
}

/// A search space that is monitored in the first symbol of every slot.
pub(super) fn search_space(id: u8, coreset: u8, kind: Value) -> Value {
    let levels = [1, 2, 4, 8, 16].map(|level| {
        (
            format!("aggregationLevel{level}"),
            format!("n{}", Cell::candidates(level)),
        )
    });
    json!({
        "searchSpaceId": id, "controlResourceSetId": coreset,
        "monitoringSlotPeriodicityAndOffset": {"sl1": null}, "monitoringSymbolsWithinSlot": "10000000000000",
        "nrofCandidates": Value::from_iter(levels), "searchSpaceType": kind,
    })
}

/// A `PUSCH-TimeDomainResourceAllocation`.
pub(super) fn pusch_row(k2: u8) -> Value {
    json!({"k2": k2, "mappingType": "typeA", "startSymbolAndLength": PUSCH_SLIV})
}

fn downlink(cell: &Cell) -> Value {
    let mut frequency = frequency_info(cell);
    frequency["offsetToPointA"] = json!(cell.ssb_crb << cell.numerology.mu());
    let pdcch = json!({
        "commonSearchSpaceList": [search_space(1, 0, json!({"common": {"dci-Format0-0-AndFormat1-0": {}}}))],
        "searchSpaceSIB1": 0, "ra-SearchSpace": 1,
    });
    let rows = json!([{"mappingType": "typeA", "startSymbolAndLength": PDSCH_SLIV}]);
    json!({
        "frequencyInfoDL": frequency,
        "initialDownlinkBWP": {
            "genericParameters": full_width_bwp(cell),
            "pdcch-ConfigCommon": {"setup": pdcch},
            "pdsch-ConfigCommon": {"setup": {"pdsch-TimeDomainAllocationList": rows}},
        },
        "bcch-Config": {"modificationPeriodCoeff": "n4"},
        "pcch-Config": {"defaultPagingCycle": "rf128", "nAndPagingFrameOffset": {"oneT": null}, "ns": "one"},
    })
}

fn uplink(cell: &Cell) -> Value {
    let mut frequency = frequency_info(cell);
    if !cell.is_tdd() {
        frequency["absoluteFrequencyPointA"] = json!(nearest_arfcn(cell.prach_carrier().point_a_hz));
    }
    let rows = Value::from_iter(std::iter::once(cell.gap_slots).chain(cell.own_msg3_k2()).map(pusch_row));
    let mut bwp = json!({
        "genericParameters": full_width_bwp(cell),
        "rach-ConfigCommon": {"setup": rach_config_common(cell)},
        "pusch-ConfigCommon": {"setup": {"pusch-TimeDomainAllocationList": rows, "p0-NominalWithGrant": -76}},
        "pucch-ConfigCommon": {"setup": {"pucch-ResourceCommon": 11, "pucch-GroupHopping": "neither", "p0-nominal": -90}},
    });
    if cell.two_step {
        bwp["msgA-ConfigCommon-r16"] = json!({"setup": msg_a_config_common(cell)});
    }
    if cell.msg3_repetitions > 1 {
        // The highest threshold makes every UE ask for repetition.
        bwp["rsrp-ThresholdMsg3-r17"] = json!(127);
        bwp["rach-ConfigCommon"]["setup"]["featureCombinationPreamblesList-r17"] = json!([{
            "featureCombination-r17": {"msg3-Repetitions-r17": "true"},
            "startPreambleForThisPartition-r17": MSG3_REPETITION_PREAMBLES.start,
            "numberOfPreamblesPerSSB-ForThisPartition-r17": MSG3_REPETITION_PREAMBLES.len(),
        }]);
    }
    json!({"frequencyInfoUL": frequency, "initialUplinkBWP": bwp, "timeAlignmentTimerCommon": "infinity"})
}

fn rach_config_common(cell: &Cell) -> Value {
    let mut rach = json!({
        "rach-ConfigGeneric": {
            "prach-ConfigurationIndex": cell.prach_index, "msg1-FDM": "one", "msg1-FrequencyStart": PRACH_CRB.0,
            "zeroCorrelationZoneConfig": cell.zero_correlation_zone, "preambleReceivedTargetPower": -100,
            "preambleTransMax": "n7", "powerRampingStep": "dB4",
            "ra-ResponseWindow": format!("sl{}", cell.numerology.slots_per_frame()),
        },
        "ssb-perRACH-OccasionAndCB-PreamblesPerSSB": {"one": format!("n{}", FOUR_STEP_PREAMBLES.len())},
        "ra-ContentionResolutionTimer": "sf64",
        "prach-RootSequenceIndex": {(if cell.prach.is_long() { "l839" } else { "l139" }): cell.root_index()},
        "restrictedSetConfig": "unrestrictedSet",
    });
    if !cell.prach.is_long() {
        rach["msg1-SubcarrierSpacing"] = json!(subcarrier_spacing(cell));
    }
    rach
}

fn msg_a_config_common(cell: &Cell) -> Value {
    let occasion = json!({
        "msgA-MCS-r16": MSG3_MCS, "nrofSlotsMsgA-PUSCH-r16": 1, "nrofMsgA-PO-PerSlot-r16": "one",
        "msgA-PUSCH-TimeDomainOffset-r16": cell.msg_a_pusch_offset(), "msgA-PUSCH-TimeDomainAllocation-r16": 1,
        "guardBandMsgA-PUSCH-r16": 0, "frequencyStartMsgA-PUSCH-r16": MSG3_CRBS.start,
        "nrofPRBs-PerMsgA-PO-r16": MSG3_CRBS.len(), "nrofMsgA-PO-FDM-r16": "one", "nrofDMRS-Sequences-r16": 1,
        "msgA-DMRS-Config-r16": {"msgA-PUSCH-DMRS-CDM-Group-r16": 0, "msgA-PUSCH-NrofPorts-r16": 0},
    });
    json!({
        "rach-ConfigCommonTwoStepRA-r16": {
            "rach-ConfigGenericTwoStepRA-r16": {"msgB-ResponseWindow-r16": format!("sl{}", cell.numerology.slots_per_frame())},
            "msgA-CB-PreamblesPerSSB-PerSharedRO-r16": TWO_STEP_PREAMBLES.len(), "msgA-RSRP-Threshold-r16": 0,
        },
        "msgA-PUSCH-Config-r16": {"msgA-PUSCH-ResourceGroupA-r16": occasion, "msgA-TransformPrecoder-r16": "disabled"},
    })
}
