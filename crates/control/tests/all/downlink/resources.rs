//! What `ferrue resolve` does not print: candidates, reserved elements and warnings.

use std::ops::Range;

use ferrue_control::{Controller, Dci, Format, MonitoringOccasion, Trace};
use ferrue_nr::channel::Pdsch;
use ferrue_nr::{Rnti, RntiKind, Slot};
use serde_json::json;

use super::{PDCCH, PDSCH, cell};

fn whole_band(ue: &mut Controller, slot: u64, change: impl FnOnce(&mut Dci)) -> Pdsch {
    let mut dci = Dci::new(Format::F1_1);
    dci.fdra = 101;
    dci.harq = slot as u32 % 8;
    change(&mut dci);
    ue.begin_slot(Slot(slot));
    ue.obey(
        &ue.detect(&MonitoringOccasion::new(2, 0, RntiKind::C), &dci).unwrap(),
        &mut Trace::default(),
    )
    .unwrap();
    ue.next_pdsch(&mut Trace::default()).unwrap().pdsch
}

/// The first run of blocks, the symbols and the subcarriers of each reservation.
fn reserved(pdsch: &Pdsch) -> Vec<(Range<u16>, u16, u16)> {
    pdsch
        .reserved
        .iter()
        .map(|it| (it.prbs.ranges().next().unwrap(), it.symbols.0, it.subcarriers))
        .collect()
}

#[test]
fn patterns_hold_always_or_when_their_group_is_indicated() {
    let pattern = |id, rbs, units| json!({ "rateMatchPatternId": id, "resourceBlocks": rbs, "symbolsInResourceBlock": "00001000000000", "periodicityAndPattern": units });
    let patterns = [
        pattern(0, "0110", "01"),
        pattern(1, "00001", "1"),
        pattern(2, "000001", "1"),
    ];
    let config = json!({
        "rateMatchPatternToAddModList": patterns,
        "rateMatchPatternGroup1": [{ "bwpLevel": 1 }],
        "rateMatchPatternGroup2": [{ "bwpLevel": 2 }],
    });
    let mut ue = cell(&[(PDSCH, config)]);
    assert_eq!(reserved(&whole_band(&mut ue, 1, |_| ())), [(1..3, 1 << 4, 0xfff)]);
    assert_eq!(
        reserved(&whole_band(&mut ue, 2, |dci| dci.rate_matching = 2)),
        [(4..5, 1 << 4, 0xfff)]
    );
    assert_eq!(
        reserved(&whole_band(&mut ue, 4, |dci| dci.rate_matching = 1)),
        [(5..6, 1 << 4, 0xfff)]
    );
    assert_eq!(reserved(&whole_band(&mut ue, 40, |_| ())), [(0..20, 0b111100, 0xfff)]);
}

#[test]
fn zero_power_signals_are_left_out_by_period_activation_and_trigger() {
    let resource = |id: u8| {
        let mapping = json!({ "frequencyDomainAllocation": "010", "nrofPorts": 4, "cdm-Type": "fd-CDM2", "firstOFDMSymbolInTimeDomain": 5 + id });
        json!({ "zp-CSI-RS-ResourceId": id, "resourceMapping": mapping, "periodicityAndOffset": { "slots4": id } })
    };
    let set = |id: u8| json!({ "zp-CSI-RS-ResourceSetId": id, "zp-CSI-RS-ResourceIdList": [id] });
    let config = json!({
        "zp-CSI-RS-ResourceToAddModList": [resource(0), resource(1), resource(2)],
        "p-ZP-CSI-RS-ResourceSet": set(0),
        "aperiodic-ZP-CSI-RS-ResourceSetsToAddModList": [set(1)],
        "sp-ZP-CSI-RS-ResourceSetsToAddModList": [set(2)],
    });
    let mut ue = cell(&[(PDSCH, config)]);
    ue.mac_ce(Slot(1), (48, 0), &[0x80, 2], &mut Trace::default()).unwrap();
    assert_eq!(
        reserved(&whole_band(&mut ue, 3, |dci| dci.zp_csi_rs = 1)),
        [(0..51, 1 << 6, 0x0f0)]
    );
    assert_eq!(reserved(&whole_band(&mut ue, 4, |_| ())), [(0..51, 1 << 5, 0x0f0)]);
    assert_eq!(reserved(&whole_band(&mut ue, 6, |_| ())), []);
    assert_eq!(reserved(&whole_band(&mut ue, 10, |_| ())), [(0..51, 1 << 7, 0x0f0)]);
}

#[test]
fn linked_candidates_give_one_dci_whose_pdsch_leaves_both_out() {
    let space = |id, symbols| {
        json!({ "searchSpaceId": id, "controlResourceSetId": 1, "monitoringSymbolsWithinSlot": symbols,
                "nrofCandidates": { "aggregationLevel2": 1 }, "searchSpaceLinkingId": 0 })
    };
    let pdcch = json!({
        "controlResourceSetToAddModList": [{ "controlResourceSetId": 1, "duration": 1 }],
        "searchSpacesToAddModList": [space(2, "1"), space(4, "01")],
    });
    let mut ue = cell(&[
        (PDCCH, pdcch),
        (
            PDSCH,
            json!({ "pdsch-TimeDomainAllocationList": [{ "startSymbolAndLength": 27 }] }),
        ),
    ]);
    ue.begin_slot(Slot(1));
    let mut dci = Dci::new(Format::F1_1);
    dci.fdra = 101;
    let bits = ue.bits(&ue.detect(&MonitoringOccasion::new(2, 0, RntiKind::C), &dci).unwrap());
    let candidates: Vec<_> = ue
        .candidates()
        .iter()
        .copied()
        .filter(|candidate| candidate.size == bits.len())
        .collect();
    let detections: Vec<_> = candidates
        .iter()
        .filter_map(|candidate| ue.read(candidate, Rnti(0x4601), &bits))
        .collect();
    assert_eq!((candidates.len(), detections.len()), (2, 1));
    ue.obey(&detections[0], &mut Trace::default()).unwrap();
    let first = 6 * candidates[0].pdcch.cce;
    assert_eq!(
        reserved(&ue.next_pdsch(&mut Trace::default()).unwrap().pdsch),
        [(first..first + 12, 0b11, 0xfff)]
    );
}

#[test]
fn no_candidate_lies_on_an_uplink_symbol_or_over_a_block() {
    let tdd = json!({ "pattern1": { "nrofDownlinkSlots": 7, "nrofUplinkSlots": 2 } });
    let space = json!([{ "searchSpaceId": 2, "controlResourceSetId": 1, "monitoringSymbolsWithinSlot": "001", "nrofCandidates": { "aggregationLevel4": 4 } }]);
    let mut ue = cell(&[
        ("spCellConfigCommon.tdd-UL-DL-ConfigurationCommon", tdd),
        (&format!("{PDCCH}.searchSpacesToAddModList"), space),
    ]);
    let mut cces = |slot| {
        ue.begin_slot(Slot(slot));
        let mut cces: Vec<_> = ue.candidates().iter().map(|candidate| candidate.pdcch.cce).collect();
        cces.dedup();
        cces
    };
    assert_eq!([cces(0), cces(1), cces(8)], [vec![8, 12], vec![0, 4, 8, 12], vec![]]);
}

#[test]
fn a_lenient_trace_obeys_a_bent_rule_and_names_it() {
    let mut ue = cell(&[]);
    whole_band(&mut ue, 1, |dci| dci.k1 = 7);
    ue.begin_slot(Slot(2));
    let mut dci = Dci::new(Format::F1_1);
    dci.harq = 1;
    let detection = ue.detect(&MonitoringOccasion::new(2, 0, RntiKind::C), &dci).unwrap();
    let mut lenient = Trace::default().lenient();
    let rejection = ue.obey(&detection, &mut Trace::default()).unwrap_err();
    assert!(ue.next_pdsch(&mut Trace::default()).is_none());
    ue.obey(&detection, &mut lenient).unwrap();
    assert_eq!(lenient.bent(), Some(rejection));
    assert!(ue.next_pdsch(&mut lenient).is_some());
}

#[test]
fn a_bandwidth_part_must_end_with_an_rb_set() {
    let warnings = |rbs: u16| {
        let downlink = json!({
            "scs-SpecificCarrierList": [{ "carrierBandwidth": 162 }],
            "initialDownlinkBWP": { "genericParameters": { "locationAndBandwidth": 275 * (rbs - 1) } },
        });
        cell(&[
            ("spCellConfigCommon.channelAccessMode", json!(true)),
            ("spCellConfigCommon.downlinkConfigCommon", downlink),
        ])
        .warnings()
    };
    assert!(warnings(50).is_empty() && warnings(106).is_empty());
    assert_eq!(
        warnings(108),
        ["in bandwidth part 0, the edges are not those of RB sets (TS 38.214 7)"]
    );
}
