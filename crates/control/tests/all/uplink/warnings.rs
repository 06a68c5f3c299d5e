//! Each configuration that the standard does not expect gives its own warning, and no other.

use super::*;

const DEDICATED: &str = "spCellConfigDedicated";
const PDSCH: &str = "spCellConfigDedicated.initialDownlinkBWP.pdsch-Config";
const PDCCH: &str = "spCellConfigDedicated.initialDownlinkBWP.pdcch-Config";
const SRS: &str = "spCellConfigDedicated.uplinkConfig.initialUplinkBWP.srs-Config";

/// State 0 has no `typeD`, and states 1 and 2 have.
const STATES: Patch = (
    PDSCH,
    "tci-StatesToAddModList = [
       { tci-StateId = 0, qcl-Type1.referenceSignal.csi-rs = 9 },
       { tci-StateId = 1, qcl-Type1.referenceSignal.csi-rs = 9, qcl-Type2 = { referenceSignal.csi-rs = 9, qcl-Type = 'typeD' } },
       { tci-StateId = 2, qcl-Type1.referenceSignal.csi-rs = 8, qcl-Type2 = { referenceSignal.csi-rs = 8, qcl-Type = 'typeD' } },
     ]",
);

/// Three aperiodic sets of one resource, of which the last has an offset.
const SETS: Patch = (
    CSI,
    "nzp-CSI-RS-ResourceToAddModList = {}
     nzp-CSI-RS-ResourceSetToAddModList = [
       { nzp-CSI-ResourceSetId = 0, nzp-CSI-RS-Resources = [0] },
       { nzp-CSI-ResourceSetId = 1, nzp-CSI-RS-Resources = [0] },
       { nzp-CSI-ResourceSetId = 2, nzp-CSI-RS-Resources = [0], aperiodicTriggeringOffset = 1 },
     ]
     csi-ResourceConfigToAddModList = { nzp-CSI-RS-ResourceSetList = [0, 1, 2], resourceType = 'aperiodic' }
     csi-ReportConfigToAddModList = { nzp-CSI-RS-ResourcesForInterference = 0 }",
);

/// Each fault is a patch, with a word of its warning.
#[track_caller]
fn assert_named(base: &[Patch], faults: &[(&str, &str, &str)]) {
    let warnings = |more: &[Patch]| Ue::new(&[&[CONNECTED], base, more].concat()).controller.warnings();
    assert_eq!(warnings(&[]), [""; 0]);
    let given = faults
        .iter()
        .map(|&(table, text, word)| (word, warnings(&[(table, text)])));
    let wrong: Vec<_> = given
        .filter(|(word, given)| !matches!(&given[..], [only] if only.contains(word)))
        .collect();
    assert!(wrong.is_empty(), "{wrong:?}");
}

#[test]
fn an_unexpected_uplink_configuration_is_named() {
    let faults = [
        (
            PUSCH,
            "pusch-AggregationFactor = 2\npusch-TimeDomainAllocationListForMultiPUSCH = [{ puschAllocationList = [{}] }]",
            "contiguous",
        ),
        (
            BWP,
            "configuredGrantConfig = { periodicity = 'sym2x14', repK = 4, rrc-ConfiguredUplinkGrant = {} }",
            "outlast",
        ),
        (
            BWP,
            "configuredGrantConfig.rrc-ConfiguredUplinkGrant.pusch-RepTypeIndicator = 'pusch-RepTypeB'",
            "type B",
        ),
        (
            BWP,
            "srs-Config.srs-ResourceSetToAddModList = { usage = 'nonCodebook', srs-ResourceIdList = [0, 1, 2, 3, 4] }",
            "four",
        ),
        (
            PUSCH,
            "pusch-TimeDomainAllocationListForMultiPUSCH.puschAllocationList = [{ extendedK2 = 1, numberOfRepetitions = 2 }, { extendedK2 = 2 }]",
            "numberOfRepetitions",
        ),
        (
            SRS,
            "srs-ResourceSetToAddModList = [
               { usage = 'nonCodebook', srs-ResourceIdList = [0] },
               { usage = 'nonCodebook', srs-ResourceIdList = [1, 2], srs-ResourceSetId = 1 },
             ]",
            "differ in size",
        ),
        (
            SRS,
            "srs-ResourceSetToAddModList = { usage = 'nonCodebook', srs-ResourceIdList = [0], csi-RS = 0 }
             srs-ResourceToAddModList.spatialRelationInfo.referenceSignal.ssb-Index = 0",
            "both a spatial relation",
        ),
        (BWP, "ul-TCI-ToAddModList.referenceSignal.srs = 0", "uplink TCI state"),
    ];
    assert_named(&[], &faults);
    assert_named(
        &[STATES],
        &[(
            SRS,
            "srs-ResourceSetToAddModList = { usage = 'nonCodebook', csi-RS = 0 }",
            "has typeD",
        )],
    );
}

#[test]
fn an_unexpected_downlink_configuration_is_named() {
    let faults = [
        (
            PDSCH,
            "fdm-TDM = {}\npdsch-TimeDomainAllocationList.repetitionNumber = 2",
            "repetitionScheme comes",
        ),
        (
            PDSCH,
            "fdm-TDM = {}\npdsch-AggregationFactor = 2",
            "another kind of repetition",
        ),
        (
            PDSCH,
            "pdsch-TimeDomainAllocationListForMultiPDSCH = [{ pdsch-TDRA-List = [{ repetitionNumber = 2 }, { k0 = 1 }] }]",
            "multiple PDSCHs",
        ),
        (PDSCH, "dmrs-DownlinkForPDSCH-MappingTypeA.maxLength = 2", "len2"),
        (
            PDSCH,
            "vrb-ToPRB-Interleaver = 2\nprb-BundlingType.bundleSize = 'n4'",
            "groups of four",
        ),
        (
            DEDICATED,
            "sfnSchemePDCCH = 'sfnSchemeA'\nsfnSchemePDSCH = 'sfnSchemeB'",
            "differ",
        ),
    ];
    assert_named(&[], &faults);
    let from_ssb = (
        PDSCH,
        "tci-StatesToAddModList.qcl-Type1 = { referenceSignal.ssb = 0, qcl-Type = 'typeC' }",
    );
    assert_named(
        &[from_ssb],
        &[(
            PDCCH,
            "controlResourceSetToAddModList.tci-StatesPDCCH-ToAddList = [0]",
            "CORESET 1",
        )],
    );
}

#[test]
fn an_unexpected_trigger_state_is_named() {
    let state =
        |reports: &str| format!("aperiodicTriggerStateList = [{{ associatedReportConfigInfoList = [{reports}] }}]");
    let faults = [
        (
            state("{ resourceSet = 1, qcl-info = [1] }, { resourceSet = 2, qcl-info = [2] }"),
            "two TCI states",
        ),
        (
            state("{ resourceSet = 1, qcl-info = [1], nzp-CSI-RS-ResourcesForInterference = 3 }"),
            "different offsets",
        ),
        (state("{ resourceSet = 3, qcl-info = [0] }"), "fixed to zero"),
    ];
    assert_named(
        &[STATES, SETS],
        &faults.each_ref().map(|(text, word)| (CSI, text.as_str(), *word)),
    );
}
