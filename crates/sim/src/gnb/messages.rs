//! The RRC messages that the gNB sends, encoded before it starts so that a mistake in a patch shows at once.

use serde_json::{Value, json};

use super::bearer_config::{SRB1, drb_bearer, srb_bearer};
use super::cell::{CSI_RS_SLOT, CSI_RS_SYMBOL, Cell};
use super::pucch::{MAX_CODE_RATE, Resource};
use super::{patch, system_information};
use crate::config::{Config, McsTable};
use crate::core::Location;
use crate::error::Error;

/// The encoded messages. Each is built as JSON, changed by the user's patch, and encoded once.
pub(super) struct Messages {
    pub sib1: Vec<u8>,
    pub other_si: Vec<u8>,
    pub setup: Vec<u8>,
    pub reconfiguration: Vec<u8>,
    /// The cell group of that reconfiguration. With a core, the rest of it is known only when the UE has a session.
    pub cell_group: Value,
    /// The PLMNs that SIB1 lists.
    pub locations: Vec<Location>,
    /// The messages that each step of the script sends on SRB1.
    pub scripted: Vec<Vec<Vec<u8>>>,
}

impl Messages {
    pub fn new(cell: &Cell, config: &Config) -> Result<Self, Error> {
        let mut sib1 = system_information::sib1(cell);
        patch::apply(
            &mut sib1["message"]["c1"]["systemInformationBlockType1"],
            &config.rrc.sib1,
        );
        let mut cell_group_config = cell_group(cell, config);
        patch::apply(&mut cell_group_config, &config.rrc.setup);
        let content = json!({"radioBearerConfig": {"srb-ToAddModList": [{"srb-Identity": 1}]}, "masterCellGroup": cell_group_config});
        let setup = encode("DL-CCCH-Message", &procedure("rrcSetup", 0, content))?;

        // The reconfiguration repeats the cell group of `RRCSetup`, with the DRB in place of SRB1.
        cell_group_config["rlc-BearerToAddModList"] = json!([drb_bearer(1, true, config)]);
        if config.traffic.mcs_table == McsTable::Qam256 {
            patch::apply(
                &mut cell_group_config,
                &json!({"pdsch-Config": {"mcs-Table": "qam256"}, "pusch-Config": {"mcs-Table": "qam256"}}),
            );
        }
        let drb = json!({"drb-ToAddModList": [{"drb-Identity": 1, "cnAssociation": {"eps-BearerIdentity": 5}}]});
        patch::apply(&mut cell_group_config, &config.rrc.reconfiguration);
        let first_cell_group = cell_group_config.clone();
        let reconfiguration = reconfigure(&mut cell_group_config, &Value::Null, json!({"radioBearerConfig": drb}))?;
        let scripted = config.script.iter().map(|step| {
            let changed = step
                .reconfiguration
                .is_object()
                .then(|| reconfigure(&mut cell_group_config, &step.reconfiguration, json!({})));
            let message = json!({"message": {"c1": patch::with_nulls(&step.message)}});
            changed
                .into_iter()
                .chain(step.message.is_object().then(|| encode("DL-DCCH-Message", &message)))
                .collect()
        });
        Ok(Self {
            scripted: scripted.collect::<Result<_, _>>()?,
            sib1: encode("BCCH-DL-SCH-Message", &sib1)?,
            other_si: encode("BCCH-DL-SCH-Message", &system_information::other(cell))?,
            setup,
            reconfiguration,
            cell_group: first_cell_group,
            locations: system_information::locations(&sib1["message"]["c1"]["systemInformationBlockType1"]),
        })
    }
}

pub(super) fn encode(kind: &str, message: &Value) -> Result<Vec<u8>, Error> {
    ferrue_rrc::encode(kind, message)
        .map_err(|error| Error::new(format!("the gNB's {kind} cannot be encoded: {error}")))
}

/// Wraps `content` in the message that begins the RRC procedure `name`.
pub(super) fn procedure(name: &str, transaction: u8, content: Value) -> Value {
    json!({"message": {"c1": {name: {"rrc-TransactionIdentifier": transaction, "criticalExtensions": {name: content}}}}})
}

/// Patches the cell group and encodes all of it as an `RRCReconfiguration`. The bearers are then removed from it, so
/// that later reconfigurations do not add them again.
fn reconfigure(cell_group_config: &mut Value, changes: &Value, mut content: Value) -> Result<Vec<u8>, Error> {
    patch::apply(cell_group_config, changes);
    content["nonCriticalExtension"] = json!({"masterCellGroup": cell_group_config});
    patch::apply(cell_group_config, &json!({"rlc-BearerToAddModList": "absent"}));
    encode("DL-DCCH-Message", &procedure("rrcReconfiguration", 0, content))
}

fn cell_group(cell: &Cell, config: &Config) -> Value {
    let mac = json!({
        "schedulingRequestConfig": {"schedulingRequestToAddModList": [{"schedulingRequestId": 0, "sr-TransMax": "n64"}]},
        "bsr-Config": {"periodicBSR-Timer": "sf10", "retxBSR-Timer": "sf80"},
        "tag-Config": {"tag-ToAddModList": [{"tag-Id": 0, "timeAlignmentTimer": "infinity"}]},
        "phr-Config": {"setup": {
            "phr-PeriodicTimer": "sf100", "phr-ProhibitTimer": "sf100", "phr-Tx-PowerFactorChange": "dB3",
            "multiplePHR": false, "dummy": false, "phr-Type2OtherCell": false, "phr-ModeOtherCG": "real",
        }},
        "skipUplinkTxDynamic": false,
    });
    let uplink = json!({"pucch-Config": {"setup": pucch(cell)}, "pusch-Config": {"setup": pusch(cell, config)}, "srs-Config": {"setup": srs(config)}});
    let mut dedicated = json!({
        "initialDownlinkBWP": {"pdcch-Config": {"setup": pdcch(cell)}, "pdsch-Config": {"setup": pdsch()}},
        "uplinkConfig": {"initialUplinkBWP": uplink},
        "pdsch-ServingCellConfig": {"setup": {"nrofHARQ-ProcessesForPDSCH": "n16", "maxMIMO-Layers": cell.antennas}},
        "tag-Id": 0,
    });
    if cell.csi {
        dedicated["csi-MeasConfig"] = json!({"setup": csi(cell)});
    }
    json!({
        "cellGroupId": 0,
        "rlc-BearerToAddModList": [srb_bearer(SRB1)],
        "mac-CellGroupConfig": mac,
        "physicalCellGroupConfig": {"pdsch-HARQ-ACK-Codebook": "dynamic"},
        "spCellConfig": {"spCellConfigDedicated": dedicated},
    })
}

fn pdcch(cell: &Cell) -> Value {
    let coreset = json!({
        "controlResourceSetId": 1, "frequencyDomainResources": format!("{:0<45}", "1".repeat(cell.dedicated_coreset().rbs.len() / 6)),
        "duration": 2, "cce-REG-MappingType": {"nonInterleaved": null}, "precoderGranularity": "sameAsREG-bundle",
    });
    let space = system_information::search_space(2, 1, json!({"ue-Specific": {"dci-Formats": "formats0-1-And-1-1"}}));
    json!({"controlResourceSetToAddModList": [coreset], "searchSpacesToAddModList": [space]})
}

fn pdsch() -> Value {
    json!({
        "dmrs-DownlinkForPDSCH-MappingTypeA": {"setup": {"dmrs-AdditionalPosition": "pos1"}},
        "resourceAllocation": "resourceAllocationType1", "rbg-Size": "config1",
        "prb-BundlingType": {"staticBundling": {"bundleSize": "wideband"}},
    })
}

fn pusch(cell: &Cell, config: &Config) -> Value {
    let mut pusch = json!({
        "txConfig": "codebook", "codebookSubset": "nonCoherent", "maxRank": config.ue.tx_antennas,
        "dmrs-UplinkForPUSCH-MappingTypeA": {"setup": {"dmrs-AdditionalPosition": "pos1"}},
        "resourceAllocation": "resourceAllocationType1",
    });
    if cell.own_msg3_k2().is_some() {
        // With a list of one row, format 0_1 has the same size in every cell.
        pusch["pusch-TimeDomainAllocationList"] = json!({"setup": [system_information::pusch_row(cell.gap_slots)]});
    }
    pusch
}

/// An SRS that is never triggered. It is configured only to tell the UE how many ports its PUSCH has.
fn srs(config: &Config) -> Value {
    let set = json!({
        "srs-ResourceSetId": 0, "srs-ResourceIdList": [0], "usage": "codebook", "p0": -80,
        "resourceType": {"aperiodic": {"aperiodicSRS-ResourceTrigger": 1}},
    });
    let resource = json!({
        "srs-ResourceId": 0, "nrofSRS-Ports": if config.ue.tx_antennas == 1 { "port1" } else { "ports2" },
        "transmissionComb": {"n2": {"combOffset-n2": 0, "cyclicShift-n2": 0}},
        "resourceMapping": {"startPosition": 0, "nrofSymbols": "n1", "repetitionFactor": "n1"},
        "freqDomainPosition": 0, "freqDomainShift": 0, "freqHopping": {"c-SRS": 0, "b-SRS": 0, "b-hop": 0},
        "groupOrSequenceHopping": "neither", "resourceType": {"aperiodic": {}}, "sequenceId": 0,
    });
    json!({"srs-ResourceSetToAddModList": [set], "srs-ResourceToAddModList": [resource]})
}

fn pucch_resource(cell: &Cell, resource: Resource) -> Value {
    let pucch = cell.resource(resource);
    let mut format = match pucch.format {
        0 => json!({"initialCyclicShift": 0}),
        1 => json!({"initialCyclicShift": 0, "timeDomainOCC": 0}),
        _ => json!({"nrofPRBs": pucch.rbs}),
    };
    format["nrofSymbols"] = json!(pucch.symbols.length);
    format["startingSymbolIndex"] = json!(pucch.symbols.start);
    let mut entry = json!({"pucch-ResourceId": resource as u8, "startingPRB": pucch.first_crb.0, "format": {format!("format{}", pucch.format): format}});
    if let Some(second) = pucch.second_hop {
        entry["intraSlotFrequencyHopping"] = json!("enabled");
        entry["secondHopPRB"] = json!(second.0);
    }
    entry
}

fn pucch(cell: &Cell) -> Value {
    let set = |id: u8, resource: Resource| json!({"pucch-ResourceSetId": id, "resourceList": [resource as u8]});
    let resources = [Resource::FewAcks, Resource::Sr, Resource::ManyAcks, Resource::Csi];
    let coded =
        json!({"setup": {"maxCodeRate": format!("zeroDot{MAX_CODE_RATE}"), "simultaneousHARQ-ACK-CSI": "true"}});
    let mut pucch = json!({
        "resourceSetToAddModList": [set(0, Resource::FewAcks), set(1, Resource::ManyAcks)],
        "resourceToAddModList": resources.map(|resource| pucch_resource(cell, resource)),
        "format1": {"setup": {}}, "format2": coded, "format3": coded,
        "dl-DataToUL-ACK": [1, 2, 3, 4, 5, 6, 7, 8],
    });
    if cell.sr_period_slots > 0 {
        // A period of one slot has no offset: its ASN.1 type is NULL.
        let offset = if cell.sr_period_slots == 1 {
            Value::Null
        } else {
            json!(cell.sr_offset())
        };
        pucch["schedulingRequestResourceToAddModList"] = json!([{
            "schedulingRequestResourceId": 1, "schedulingRequestID": 0, "resource": Resource::Sr as u8,
            "periodicityAndOffset": {format!("sl{}", cell.sr_period_slots): offset},
        }]);
    }
    pucch
}

fn csi(cell: &Cell) -> Value {
    let (allocation, cdm) = match cell.antennas {
        1 => (json!({"row2": "000000000001"}), "noCDM"),
        2 => (json!({"other": "000001"}), "fd-CDM2"),
        _ => (json!({"row4": "001"}), "fd-CDM2"),
    };
    let mapping = json!({
        "frequencyDomainAllocation": allocation, "nrofPorts": format!("p{}", cell.antennas), "cdm-Type": cdm,
        "firstOFDMSymbolInTimeDomain": CSI_RS_SYMBOL, "density": {"one": null},
        "freqBand": {"startingRB": 0, "nrofRBs": cell.rbs.next_multiple_of(4)},
    });
    let resource = json!({
        "nzp-CSI-RS-ResourceId": 0, "resourceMapping": mapping, "powerControlOffset": 0, "scramblingID": cell.pci,
        "periodicityAndOffset": {format!("slots{}", cell.ssb_period()): CSI_RS_SLOT},
    });
    json!({
        "nzp-CSI-RS-ResourceToAddModList": [resource],
        "nzp-CSI-RS-ResourceSetToAddModList": [{"nzp-CSI-ResourceSetId": 0, "nzp-CSI-RS-Resources": [0]}],
        "csi-ResourceConfigToAddModList": [{
            "csi-ResourceConfigId": 0, "bwp-Id": 0, "resourceType": "periodic",
            "csi-RS-ResourceSetList": {"nzp-CSI-RS-SSB": {"nzp-CSI-RS-ResourceSetList": [0]}},
        }],
        "csi-ReportConfigToAddModList": [csi_report(cell)],
    })
}

fn csi_report(cell: &Cell) -> Value {
    let mut report = json!({
        "reportConfigId": 0, "resourcesForChannelMeasurement": 0,
        "reportConfigType": {"periodic": {
            "reportSlotConfig": {format!("slots{}", cell.ssb_period()): cell.csi_offset()},
            "pucch-CSI-ResourceList": [{"uplinkBandwidthPartId": 0, "pucch-Resource": Resource::Csi as u8}],
        }},
        "reportQuantity": {"cri-RI-PMI-CQI": null},
        "reportFreqConfiguration": {"cqi-FormatIndicator": "widebandCQI", "pmi-FormatIndicator": "widebandPMI"},
        "timeRestrictionForChannelMeasurements": "notConfigured", "timeRestrictionForInterferenceMeasurements": "notConfigured",
        "groupBasedBeamReporting": {"disabled": {}}, "cqi-Table": "table1", "subbandSize": "value1",
    });
    let ports = match cell.antennas {
        // With one port there is no precoder to report, and so no codebook.
        1 => return report,
        2 => json!({"two": {"twoTX-CodebookSubsetRestriction": "111111"}}),
        _ => json!({"moreThanTwo": {"n1-n2": {"two-one-TypeI-SinglePanel-Restriction": "11111111"}}}),
    };
    let panel = json!({"nrOfAntennaPorts": ports, "typeI-SinglePanel-ri-Restriction": format!("{:08b}", (1 << cell.antennas) - 1)});
    report["codebookConfig"] =
        json!({"codebookType": {"type1": {"subType": {"typeI-SinglePanel": panel}, "codebookMode": 1}}});
    report
}

#[cfg(test)]
mod tests {
    use ferrue_rrc::InForce;

    use super::*;

    fn messages(text: &str) -> Result<Messages, Error> {
        let config: Config = toml::from_str(text).unwrap();
        Messages::new(&Cell::new(config.cell)?, &config)
    }

    #[test]
    fn every_kind_of_cell_has_messages_that_a_ue_takes_whole() {
        for text in [
            "",
            "cell = { duplex = 'fdd', bandwidth_mhz = 5, antennas = 2, long_pucch = true, sr_period_slots = 1 }",
            "cell = { antennas = 4, two_step = true, msg3_repetitions = 4 }\nue.tx_antennas = 2",
            "traffic = { mcs_table = 'qam256', acknowledged = false }",
            "rrc.reconfiguration.pdsch-Config.pdsch-AggregationFactor = 'n4'",
        ] {
            let messages = messages(text).unwrap();
            let mut in_force = InForce::default();
            let kinds = ["BCCH-DL-SCH-Message", "DL-CCCH-Message", "DL-DCCH-Message"];
            for (kind, bytes) in kinds
                .into_iter()
                .zip([messages.sib1, messages.setup, messages.reconfiguration])
            {
                assert_eq!(in_force.apply(kind, &bytes).unwrap().unsupported, [""; 0], "{text}");
            }
        }
    }

    #[test]
    fn a_misspelt_field_of_a_patch_is_named() {
        let error = messages("rrc.setup.pdsch-Config.mcs-Tabel = 'qam256'").err().unwrap();
        assert!(error.to_string().contains("mcs-Tabel"), "{error}");
    }
}
